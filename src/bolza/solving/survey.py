"""The look for other local optima, from starts whose number grows with the signs of nonconvexity."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import count

import numpy as np
import sympy as sp

from bolza.formulations.budget import OutOfWork
from bolza.formulations.detection import jumping_controls
from bolza.problem.solution import Solution
from bolza.solving.guesses import Guesses
from bolza.solving.other_starts import (
    at_random,
    in_other_seasons,
    lopsided,
    over_span,
    resting_elsewhere,
    shorter,
    unlike,
)
from bolza.solving.search import INDIRECT_WORK, Search, optional
from bolza.verification.policies import better_policy

ELSEWHERE = "the look for other optima"
SAME_STATE = 2e-2  # solutions whose states are closer than this, relative to their size, may be one optimum
MIRROR = 1e-7  # coarse optima whose objectives are so close are images of one another
_SAME_SCOUT = 5e-2  # the same, for a rough solve
_BELIEVED = 3e-2  # the error up to which a rough solve that ends elsewhere is a sign of another optimum
_SEASON_ROUNDS = 4
# Random starts:
_ALWAYS = 2
_FOR_EACH_SIGN = 2
_FOR_EACH_OPTIMUM = 4
_MOST = 20


def distance(a: Solution, b: Solution) -> float:
    """The greatest relative gap between the states, or the horizons, of two solutions."""
    along = np.linspace(0, 1, 101)
    x = [s.x(np.interp(along, [0, 1], s.knots[[0, -1]])) for s in (a, b)]
    gaps = np.abs(x[0] - x[1]) / np.maximum(a.scales.x, b.scales.x)
    return max(float(gaps.max()), abs(a.end - b.end) / a.scales.span)


def survey(search: Search, first: Solution, guesses: Guesses, *, widely: bool = True) -> list[Solution]:
    """Coarse local optima that differ from one another, best first. `first` is among them, or a better twin.

    Unless it looks `widely`, the only other start is a simple policy that beats the first solution.
    """
    look = _Survey(search, first, guesses)
    try:
        look.around(widely=widely)
    finally:
        search.collocation.memory.latest = look.optima[0]
    return look.optima


def with_rival(
    search: Search, optima: list[Solution], guesses: Guesses, guess: Solution, *, sure: bool = True
) -> list[Solution]:
    """The same optima, and the one that a guess leads to if it is another."""
    look = _Survey(search, optima[0], guesses)
    look.optima = optima
    look.follow(guess, sure=sure)
    return look.optima


class _Survey:
    def __init__(self, search: Search, first: Solution, guesses: Guesses) -> None:
        self.search, self.system, self.guesses = search, search.system, guesses
        self.collocation = search.collocation.within(search.allow(INDIRECT_WORK, ELSEWHERE, 0.5))
        self.optima, self.seen, self.elsewhere = [first], [first], 0

    def around(self, *, widely: bool) -> None:
        search = self.search
        if policy := better_policy(self.system, self.optima[0], search.tolerances):
            search.policy = policy
            self.follow(self.guesses.along(policy.run.time, policy.run.x, policy.run.u), sure=True)
        if widely and not search.options.elements:
            with suppress(OutOfWork):
                for guess in self.starts(self.signs() + bool(policy)):
                    self.collocation.budget.check()
                    self.follow(guess)

    def signs(self) -> int:
        """Of nonconvexity, in the model and in the first solve."""
        system, graphs, first = self.system, self.system.graphs, self.optima[0]
        equations = graphs.equations
        decisions = {v.symbol for v in (*graphs.variables, *equations.controls)}
        terms = sp.Tuple(equations.running, equations.terminal, *(s.rate for s in equations.states))
        return sum(
            [
                self.collocation.memory.bent,
                system.free_end or system.has_free_times,
                graphs.quadratic and not system.free_end,  # and yet not convex
                bool((jumping_controls(system, first) & ~graphs.linear & ~system.fixed).any()),
                any(wave.free_symbols & decisions for wave in terms.atoms(sp.sin, sp.cos)),
            ]
        )

    def starts(self, signs: int) -> Iterator[Solution]:
        guesses = self.guesses
        for _ in range(_SEASON_ROUNDS):  # one time moves at once, so a better optimum has new neighbours
            yield from in_other_seasons(guesses, origin := self.optima[0])
            if origin is self.optima[0]:
                break
        yield from unlike(guesses, self.optima[0])
        yield from resting_elsewhere(guesses, self.optima[0])
        yield from lopsided(guesses)
        yield from shorter(guesses, self.optima[0])
        generator = np.random.default_rng(self.search.options.seed)
        for done in count():
            if done >= min(_ALWAYS + _FOR_EACH_SIGN * signs + _FOR_EACH_OPTIMUM * self.elsewhere, _MOST):
                return
            yield at_random(over_span(guesses, self.optima[0].scales.span), generator, bang=done % 2 == 0)

    def follow(self, guess: Solution, *, sure: bool = False) -> None:
        """A rough solve, unless the start is `sure` to be good; then a closer one, if it may be best."""
        search, best = self.search, self.optima[0]
        with optional():
            if not sure:
                guess = self.collocation.scout(guess, near=guess is not self.guesses.on_lines)
                known = [other for other in self.seen if distance(other, guess) < _SAME_SCOUT]
                if any(guess.objective > other.objective - search.doubt(other, guess) for other in known):
                    return
                self.seen.append(guess)
                if guess.objective > best.objective + min(search.doubt(best, guess), 0.1 * best.scales.cost):
                    self.elsewhere += guess.error < _BELIEVED
                    return
            found = self.collocation.near(guess, search.options.elements)
            twins = [other for other in self.optima if distance(other, found) < SAME_STATE]
            if all(found.objective < other.objective - search.doubt(other, found) for other in twins):
                self.elsewhere += not twins
                self.seen.append(found)
                others = [other for other in self.optima if other not in twins]
                first = self.seen[0]  # wins a tie, so that a guess decides between mirror images
                self.optima = sorted(
                    [*others, found], key=lambda s: s.objective - (s is first) * MIRROR * s.scales.cost
                )
