"""The static variables on which free times depend, and values of them that keep every time in its place.

A `Placing` is one such set of values. It fixes the order of the times, and is where a solve begins.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import casadi as ca
import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.compile import Array, Kernel, jacobian, to_casadi
from bolza.problem.equations import Equations, Relation, Variable, symbol
from bolza.problem.events import is_free
from bolza.problem.problem import Problem

Placing = Mapping[str, float]
Gap = tuple[sp.Expr, sp.Expr, float]  # one time, another, and how much later that is

_PROJECTIONS = 200
_MET = 1e-14  # of the horizon
_ROOM = (0.3, 1e-2, 1e-3, 0.0)  # between times in a first placing, in shares of an even spacing


def guessed_end(start: float, guess: float | None, earliest: float, latest: float) -> float:
    """A free final time to begin with. A bound that is not a number is none."""
    shortest = earliest - start if earliest > start else 0.0
    longest = latest - start if np.isfinite(latest) else np.inf
    if guess is not None and guess > start:
        span = guess - start
    elif np.isfinite(longest):
        span = np.sqrt(max(shortest, longest / 100) * longest)
    else:
        span = 2 * shortest or 1.0
    return start + float(np.clip(span, shortest, longest))


class FreeTimes:
    """Of equations whose final time, if it is free, is a static variable."""

    def __init__(self, problem: Problem, equations: Equations) -> None:
        assert isinstance(equations.end, sp.Expr)
        self.problem, self.equations, self.end = problem, equations, equations.end
        lists = [e.at for e in equations.events] + [
            c.hold for c in equations.held if isinstance(c.hold, tuple)
        ]
        timed = sp.Tuple(self.end, *equations.boundaries, *(time for times in lists for time in times))
        used = timed.free_symbols
        self.variables = [variable for variable in equations.statics if variable.symbol in used]
        self.names = [variable.name for variable in self.variables]
        own = {variable.symbol for variable in self.variables}
        known = own | set(map(symbol, equations.parameters))
        self._relations = [
            r
            for r in equations.boundary
            if r.expression.free_symbols & own and r.expression.free_symbols <= known
        ]
        chains = [(equations.start, *times, self.end) for times in (*lists, ())]
        for k in range(len(equations.events), len(lists)):  # a free end need not wait for a held control
            chains[k] = chains[k][: None if lists[k] and is_free(equations, lists[k][-1]) else -1]
        self._order = [a - b for chain in chains for a, b in pairwise(chain) if is_free(equations, a - b)]
        self.lower, self.upper = np.reshape([problem.bounds(v) for v in self.variables], (-1, 2)).T

    def at(self, time: sp.Expr, placing: Placing) -> sp.Expr:
        """A time in the parameters alone."""
        return time.xreplace({symbol(name): sp.Float(placing[name], 17) for name in self.names})

    def value(self, time: sp.Expr, placing: Placing) -> float:
        return self.problem.number(self.at(time, placing))

    def first(self, given: Placing) -> Placing:
        """Near the `given` values, or else the model's guesses, with room between the times."""
        wanted = self._wanted(given)
        span = self.span(wanted)
        # A guess is often a round number, as a breakpoint is. Times that coincide would be tied.
        shifts = 3e-3 * span * (np.arange(1, 1 + len(wanted)) * math.pi % 1)
        near = {name: value + shift for (name, value), shift in zip(wanted.items(), shifts, strict=True)}
        for room in _ROOM[2 * bool(given) :]:
            if (found := self.nearest(near, room=room * span / (1 + len(self._order)))) is not None:
                return found
        raise InputError(
            f"{self.problem.name}: no values of {', '.join(self.names)} within their bounds put the times in "
            "order and within the horizon"
        )

    def _wanted(self, given: Placing) -> dict[str, float]:
        """Variables with no guess are spread over their ranges, in the order in which they are declared."""
        problem, equations = self.problem, self.equations
        start = problem.number(equations.start)
        guesses = [given.get(v.name, problem.guess(v)) for v in self.variables]
        if is_free(equations, self.end):
            k = self.names.index(self.end.name)
            fixed = [problem.number(t) for e in equations.events for t in e.at if not is_free(equations, t)]
            late = guesses[k] or (start + 1.5 * (max(fixed) - start) if fixed else None)
            end = guesses[k] = guessed_end(start, late, self.lower[k], self.upper[k])
        else:
            end = problem.number(self.end)
        lower = np.asarray(np.where(np.isfinite(self.lower), self.lower, np.minimum(start, self.upper)))
        upper = np.maximum(np.minimum(self.upper, lower + end - start), lower)
        shares = np.cumsum([guess is None for guess in guesses]) / (1 + guesses.count(None))
        spread = lower + shares * (upper - lower)
        return {n: float(s if g is None else g) for n, g, s in zip(self.names, guesses, spread, strict=True)}

    def span(self, placing: Placing) -> float:
        return self.value(self.end - self.equations.start, placing)

    def ranges(self, near: Placing) -> tuple[Array, Array]:
        """The bounds, but no further than a horizon from `near`."""
        values, span = np.array([near[name] for name in self.names]), self.span(near)
        return np.maximum(self.lower, values - span), np.minimum(self.upper, values + span)

    def at_random(self, near: Placing, generator: np.random.Generator) -> Placing:
        return dict(zip(self.names, generator.uniform(*self.ranges(near)).tolist(), strict=True))

    def nearest(
        self, near: Placing, exact: Iterable[Gap] = (), least: Iterable[Gap] = (), room: float = 0.0
    ) -> Placing | None:
        """Values that meet the model's limits with some `room`, and have these gaps, `exact` or `least`.

        Each step is the shortest that mends what is broken. A limit that breaks twice stays met.
        """
        rows = [Relation("", a - b + gap, True) for a, b, gap in exact]
        rows += [Relation("", a - b + gap) for a, b, gap in least]
        rows += [Relation("", row + room) for row in self._order]
        rows += [r if r.equality else Relation("", r.expression + room) for r in self._relations]
        kernel = self._compiled([row.expression for row in rows])
        values = np.array([near[name] for name in self.names])
        broken = np.append([2 * row.equality for row in rows], np.zeros(2 * len(values)))
        equality, eye = broken > 0, np.eye(len(values))
        tolerance = _MET * max(abs(self.span(near)), np.abs(values).max(initial=0.0))
        for _ in range(_PROJECTIONS):
            own, slopes = (part[0] for part in kernel(values))
            excess = np.concatenate([own, self.lower - values, values - self.upper])
            wrong = np.where(equality, np.abs(excess), excess) > tolerance / 10
            if not wrong.any() or not np.isfinite(own).all():
                break
            broken += wrong
            held = wrong | (broken > 1)
            values = values - np.linalg.lstsq(np.vstack([slopes, -eye, eye])[held], excess[held])[0]
        if not (np.where(equality, np.abs(excess), excess) <= tolerance).all():
            return None
        found = dict(zip(self.names, np.clip(values, self.lower, self.upper).tolist(), strict=True))
        return found if self.span(found) > 10 * tolerance else None

    def _compiled(self, rows: Sequence[sp.Expr]) -> Kernel:
        chosen = ca.SX.sym("chosen", len(self.variables))
        symbols = {symbol(name): ca.SX(self.problem.values[name]) for name in self.equations.parameters}
        values = to_casadi(rows, symbols | {v.symbol: chosen[k] for k, v in enumerate(self.variables)})
        return Kernel([chosen], [values, jacobian(values, chosen)])


def as_guesses(variables: Iterable[Variable], placing: Placing) -> tuple[Variable, ...]:
    return tuple(
        Variable(name=v.name, lower=v.lower, upper=v.upper, guess=placing[v.name]) if v.name in placing else v
        for v in variables
    )
