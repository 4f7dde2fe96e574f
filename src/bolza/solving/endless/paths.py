"""The path to one steady state: where to cut the horizon, and the solve up to there."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bolza.formulations.budget import OutOfWork
from bolza.formulations.direct.collocation import NoSolution
from bolza.formulations.indirect.steady import SteadyStates
from bolza.problem.compile import Array, finite_or_zero
from bolza.problem.endless import cut, settling_among, unmet_limit
from bolza.problem.infinite import last_change
from bolza.problem.problem import Problem
from bolza.problem.solution import Solution
from bolza.problem.system import MOST_EFOLDINGS, System
from bolza.problem.tail import Steady, Tail
from bolza.solving.answer import answer_to
from bolza.solving.guesses import Guesses
from bolza.solving.options import Options
from bolza.solving.orders import Answer
from bolza.solving.search import FIRST_WORK, Search
from bolza.solving.user_terms import discount_of
from bolza.verification.at_infinity import (
    ANY_CUT,
    ARRIVAL,
    NEAR,
    cost_at_rest,
    distances,
    holds_everywhere,
    judge_tail,
)
from bolza.verification.tolerances import Tolerances

_AIM = 0.2  # of the distance at the cut that the judge allows
_DEEP = 24.0  # e-foldings of the weight, beyond which a nearer arrival is not worth its windows
_DEEPEST = 60.0  # and those beyond which no arrival is
_LONGER, _SHORTEST = 2.5, 0.2  # factors on a first cut that was too early, and too late
_CREEPING = 30.0  # the most by which a cut grows, for an approach that is not exponential
_PULL = 1e4  # times the cost: what it costs to miss a steady state by its size
_DRAWN = 4.0  # e-foldings of the weight, for a path that can be cut anywhere
_CUTS = 5  # that are tried on rough solves
_RECUTS = 3  # and on whole ones
_PATIENCE = 150  # iterations


@dataclass(frozen=True, eq=False)
class Path:
    """A solution that arrives at a steady state, and the cut at which a finer one should."""

    steady: Steady
    solution: Solution
    end: float


class Paths:
    """Finite problems made from one with an infinite horizon. It is autonomous from the time `settled`."""

    def __init__(
        self, problem: Problem, options: Options, driver: str, progress: Callable[[str], None]
    ) -> None:
        self.problem, self.options, self.driver, self.progress = problem, options, driver, progress
        self.tolerances, self.discount = Tolerances(options.tol), discount_of(problem)
        self.start, self.settled = problem.number(problem.equations.start), last_change(problem)
        self.latest = np.inf
        if self.discount:
            most = self.start + 0.99 * MOST_EFOLDINGS / self.discount
            self.latest = min(self.settled + _DEEPEST / self.discount, most)
        self.system = self.cut_off(
            self.settled + max(self.settled - self.start, min(1 / (self.discount or 1), 1e3))
        )

    def cut_off(self, end: float, steady: Steady | None = None) -> System:
        """Without a steady state, nothing follows the cut."""
        n = len(self.problem.equations.states) + len(self.problem.equations.statics)
        tail = Tail(
            cut=min(end, self.latest),
            discount=self.discount,
            x=steady.x[:n] if steady else np.zeros(n),
            value=steady.running / self.discount if steady and self.discount else 0.0,
            slope=steady.lam[:n] if steady else np.zeros(n),
            curvature=steady.curvature[:n, :n] if steady else np.zeros((n, n)),
            steady=steady,
        )
        return System(cut(self.problem, tail), solving=True, current=True)

    @cached_property
    def guesses(self) -> Guesses:
        return Guesses(self.system)

    @cached_property
    def steady_states(self) -> SteadyStates:
        settling = settling_among(self.system.graphs.variables, self.problem.equations)
        scales = self.guesses.on_lines.scales  # of a guess at which the cost may have no value
        scales = replace(scales, cost=scales.cost if 0 < scales.cost < np.inf else 1.0)
        return SteadyStates(self.system, scales, self.system.end, settling)

    def hints(self) -> Array:
        """The first state, and where constant controls take it in a short time and in a long one."""
        longer = Guesses(self.cut_off(self.settled + 30 * (self.system.end - self.settled)))
        ends = (states[-1] for guesses in (self.guesses, longer) for _, states, _ in guesses.ranked)
        return np.array([self.guesses.first, *ends])

    def search(self, system: System) -> Search:
        return Search(system, replace(self.options, starts=1), self.driver, self.progress)

    def transit(self, steady: Steady) -> float:
        """Roughly how long the way takes: by the greatest speeds towards it on a straight line."""
        guesses, system = self.guesses, self.system
        way = (steady.x - guesses.first) * steady.settling
        line = guesses.first + np.linspace(0, 0.9, 6)[:, None] * way
        t = np.full(len(line), system.end)
        rates = finite_or_zero(
            np.array([system.point(t, line, u)[0] for u in (steady.u, *map(guesses.level, (0.02, 0.98)))])
        )
        speeds = (rates * np.sign(way)).max(axis=0).clip(0).mean(axis=0)
        times = np.abs(way)[speeds > 0] / speeds[speeds > 0]
        slopes = system.graphs.slopes(system.end, steady.x, steady.u, system.p)[0][0, :, : system.n]
        own = 1 / (float(np.abs(np.linalg.eigvals(finite_or_zero(slopes))).max(initial=self.discount)) or 1.0)
        usual = own if np.isinf(steady.decay) else 1 / steady.decay
        return float(np.clip(times.max(initial=0.0), 0.1 * usual, 30 * usual))

    def _cut_after(self, steady: Steady, time: float, distance: float) -> float:
        """When a path that is so far away at this time will be near enough."""
        time = max(time, self.settled)
        near, seen = (
            time + np.log(max(distance / (_AIM * allowed), np.e)) / steady.decay
            for allowed in (self.tolerances.state, NEAR)
        )
        deep = self.start + _DEEP / self.discount if self.discount else np.inf
        return float(min(max(time + 0.3 * (time - self.start), min(near, max(seen, deep))), self.latest))

    def guess(self, system: System, steady: Steady, earlier: Solution | None, until: float) -> Solution:
        """An earlier solution up to some time, and from there a decay onto the steady state."""
        guesses = Guesses(system)
        times, until = guesses.times, min(until, system.end) if earlier else self.start
        rate = steady.decay if np.isfinite(steady.decay) else 6 / max(system.end - until, 1e-9)
        x, u, lam = self.guesses.first, steady.u, steady.lam
        if earlier:
            times = np.sort(np.append(times, np.setdiff1d(earlier.times[earlier.times < until], times)))
            x, u, lam = (
                curve.sampled(np.minimum(times, until)) for curve in (earlier.x, earlier.u, earlier.lam)
            )
        fading = np.exp(-rate * np.maximum(times - until, 0))[:, None]
        rests = np.where(steady.settling, steady.x, x), steady.u, steady.lam
        x, u, lam = (rest + fading * (own - rest) for own, rest in zip((x, u, lam), rests, strict=True))
        return guesses.along(times, x, u, lam)

    def rough(self, system: System, guess: Solution) -> Solution | None:
        search = self.search(system)
        collocation = search.collocation.within(search.budget.share(search.sized(FIRST_WORK) / 8))
        for near in (True, False):
            with suppress(NoSolution, OutOfWork):
                return collocation.explore(guess, near=near, patience=_PATIENCE)
        return None

    def resting_place(self, solution: Solution) -> Steady | None:
        """The steady state near the point at which a solution is slowest, away from its ends."""
        t = np.linspace(self.settled, solution.end, 41)[12:33]
        speeds = np.abs(self.system.point(t, solution.x(t), solution.u(t))[0]) / solution.scales.x
        time = float(t[np.argmin((speeds * self.steady_states.settling).max(axis=1))])
        x, u, lam, mu = (curve(time) for curve in (solution.x, solution.u, solution.lam, solution.mu))
        steady = self.steady_states.near(x, u, lam, mu)
        return self.steady_states.limit_from(steady, x) if steady and steady.stability == "saddle" else steady

    def arrival(self, solution: Solution, steady: Steady) -> tuple[float, float] | None:
        """From when a solution stays near a steady state, and how near. That must be well before its end."""
        t = np.linspace(self.settled, solution.end, 400)
        away = np.maximum.accumulate(distances(self.system, solution, steady, t).max(axis=1)[::-1])[::-1]
        k = int(np.argmax(away <= NEAR))
        return (float(t[k]), float(away[k])) if away[k] <= NEAR and k < 0.9 * len(t) else None

    def stays_at(self, solution: Solution, steady: Steady) -> float | None:
        """The start of a stretch that a solution spends near a steady state, wherever it then goes.

        Near is beside the sizes that it has had so far, since it may go on to grow without bound.
        """
        t = np.union1d(np.linspace(self.start, solution.end, 100), solution.knots)
        x, floor = solution.x(t), 1e-2 * self.steady_states.scales.x
        close = np.abs(x - steady.x) <= 3 * NEAR * np.maximum(np.maximum.accumulate(np.abs(x)), floor)
        near = close[:, steady.settling].all(axis=1) & (t > self.settled)
        near &= distances(self.system, solution, steady, t).max(axis=1) <= 3 * NEAR
        stay = np.diff(t, prepend=t[0])[near]
        return float(t[near][0]) if stay.sum() > 0.1 * (t[-1] - self.settled) else None

    def approach(
        self, steady: Steady, known: list[Steady], earlier: Solution | None = None, until: float = np.inf
    ) -> Path | None:
        """A rough path to this steady state, or to the one that it leads to if that is not `known`."""
        if holds_everywhere(self.system, steady):
            system = self.cut_off(end := self.settled + _DRAWN / self.discount, steady)
            return Path(steady, self.guess(system, steady, None, until), end)
        near = (until, 3 * NEAR) if earlier else (self.settled + 2 * self.transit(steady), 0.3)
        end, failures = self._cut_after(steady, *near), 0
        shortest = self.settled + _SHORTEST * (end - self.settled)
        if not self.driver:
            return Path(steady, self.guess(self.cut_off(end, steady), steady, earlier, until), end)
        for _ in range(_CUTS):
            system = self.cut_off(end, steady)
            if found := self.rough(system, self.guess(system, steady, earlier, until)):
                own = self.steady_states.limit_from(steady, found.x(found.end))
                if arrived := self.arrival(found, own):
                    if self.arrival(found, steady):
                        return Path(own, found, max(self._cut_after(own, *arrived), shortest))
                    steady, earlier, until, end = own, found, found.end, self._cut_after(own, *arrived)
                    continue
                steady, earlier, until = own, found, self.settled + 0.6 * (found.end - self.settled)
                other = self.resting_place(found)
                if other and other.stability == "saddle" and (stay := self.stays_at(found, other)):
                    if any(
                        self.steady_states.alike(other, s) and not self.steady_states.alike(s, steady)
                        for s in known
                    ):
                        return None
                    steady, until = other, stay
                elif end >= self.latest and self._heading_for(found, [steady, *known]) is steady:
                    return Path(steady, found, end)
            elif (failures := failures + 1 + bool(earlier)) > 1:
                break
            if end >= self.latest:
                break
            end = min(self.settled + _LONGER * (end - self.settled), self.latest)
        return None

    def _heading_for(self, solution: Solution, saddles: list[Steady]) -> Steady | None:
        """The nearest of those that a solution is still coming nearer to."""
        t, size = np.linspace(self.start, solution.end, 101), solution.scales.x
        away = [(np.abs(solution.x(t) - s.x) / size * s.settling).max(axis=1) for s in saddles]
        nearing = [(d[80], k) for k, d in enumerate(away) if d[70:90].max() < 0.999 * d[50:70].max()]
        return saddles[min(nearing)[1]] if nearing else None

    def reaches(self, steady: Steady) -> bool:
        """Whether some path leads there, at whatever cost."""
        end = self._cut_after(steady, self.settled + 2 * self.transit(steady), 0.3)
        for _ in range(3):
            scales = self.guess(self.cut_off(end, steady), steady, None, np.inf).scales
            pull = _PULL * (scales.cost + abs(steady.running) * scales.span) * steady.settling / scales.x**2
            system = self.cut_off(end, replace(steady, curvature=np.diag(pull)))
            found = self.rough(system, self.guess(system, steady, None, np.inf))
            if found and (np.abs(found.x(end) - steady.x) <= NEAR * scales.x)[steady.settling].all():
                return True
            end = self.settled + _LONGER * (end - self.settled)
        return False

    def excess(self, steady: Steady) -> float:
        """With no discount, the sign of the running cost at rest. Unless it is 0, the cost diverges."""
        share = 0.0 if self.discount else cost_at_rest(self.system, steady, self.steady_states.scales)
        return float(np.sign(share) * (abs(share) > self.tolerances.at_rest))

    def unmet(self, x: Array, share: float = 1e-6) -> str:
        """A final condition that does not hold in this limit, even nearly."""
        return unmet_limit(self.problem, x, share * self.steady_states.scales.x)

    def finish(self, path: Path, options: Options) -> tuple[Steady, Answer]:
        """The whole solve, again with a later cut or a truer steady state if its tail is not good enough."""
        steady, solution, end = path.steady, path.solution, path.end
        for tries in range(_RECUTS):
            system, aim = self.cut_off(end, steady), steady
            guess = self.guess(system, steady, solution, solution.end)
            answer = answer_to(system, options, self.driver, guess, self.progress)
            if not (best := answer.evidence.best):
                break
            answer = replace(
                answer, evidence=judge_tail(answer.system, answer.evidence, aim, self.tolerances)
            )
            if steady.stability != "saddle":
                break
            solution = replace(best.solution, x=best.solution.x.shifted(answer.system.datum))
            steady = self.steady_states.limit_from(aim, solution.x(end))
            away, off = (
                distances(self.system, solution, s, solution.knots[-1:]).max() for s in (steady, aim)
            )
            good = all(check.passed for check in answer.evidence.checks if check.name in (ARRIVAL, ANY_CUT))
            if (good and off <= NEAR) or (end >= self.latest and off <= 2 * away):
                break
            if off <= 2 * away:  # or else it has arrived, at another member of the family
                creeps = steady.neutral and (tries > 0 or np.isinf(steady.decay))
                later = self.start + creeps * min(away / (_AIM * self.tolerances.state), _CREEPING) * (
                    end - self.start
                )
                end = min(
                    max(self._cut_after(steady, end, max(away, 10 * self.tolerances.state)), later),
                    self.latest,
                )
        return steady, answer
