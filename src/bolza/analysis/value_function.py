"""The value function of one state on an infinite horizon, and the thresholds between its steady states.

An optimal path of one state is monotone. So the cost V of going to a steady state x* obeys a scalar equation
in the distance r from it, with the price q of `passage`:

    dV/dr = q(x, δV),      V(x*) = L*/δ, or 0 without discounting.

Each such branch solves the HJB equation. If the branches cover the state's range, the least of them is a
viscosity solution, and so the optimum. If they leave a gap, better paths may lead into it, and none counts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy.integrate import LSODA, DenseOutput
from scipy.optimize import brentq

from bolza.analysis.passage import MOST_CONTROLS, MOST_LIMITS, NoOptimum, Passage, PassageGraphs
from bolza.host import without_warnings
from bolza.problem.compile import Array
from bolza.problem.discounting import as_running, counters, current_value
from bolza.problem.equations import TIME, Equations, initial_symbol
from bolza.problem.graphs import Graphs
from bolza.problem.problem import Problem
from bolza.problem.steady_state import SteadyState, ValueFunction

_POINTS, _MOST_POINTS = 201, 400
_MARGIN, _SURVEY = 0.25, 10.0  # of the range of interest: how much more is shown, and how much is covered
_RTOL = 1e-11
_MOST_SLOPES = 10_000  # of one branch
_JUMP = 0.05  # of a curve's range: a greater change between neighbours gets a point between them

# Lengths, relative to the span of the saddles; for a single saddle, to its distance from the initial value.
_SLIVER = 1e-7  # a branch is integrated to about this far from its end, where its slope may be infinite
_SHORT = 1e-4  # a jump is drawn this sharply, and a branch that ends sooner tries another start

# At x* the price is 0/0. A branch starts at a distance from it, and its controls are chosen as if δV were
# lower by an allowance, relative to the size of L. Later pairs serve a steady state that is less exact.
_STARTS = ((1e-14, 1e-11), (1e-10, 1e-10), (1e-7, 1e-8))


def value_function(problem: Problem, steady_states: Sequence[SteadyState]) -> ValueFunction | None:
    """The optimum and the optimal controls against the initial value, which is one of the points.

    None unless the problem is autonomous, has one state, and leads from everywhere to one of the saddles.
    """
    steady_states = [s for s in steady_states if math.isfinite(s.running)]
    if problem.reading is None or not any(s.stability == "saddle" for s in steady_states):
        return None
    compiled = problem.derive((value_function, problem.reading), lambda: _compile(problem.equations))
    if compiled is None:
        return None
    try:
        with np.errstate(all="ignore"), without_warnings():
            return _Landscape(problem, compiled, steady_states).value_function()
    except NoOptimum:
        return None


def _compile(equations: Equations) -> PassageGraphs | None:
    """The graphs in current value, without counters; None where the method does not apply."""
    running, counting = current_value(equations)[1], counters(equations)
    states = tuple(state for state in equations.states if state.name not in counting)
    if (
        not (equations.endless and equations.sense and len(states) == 1 and states[0].final is None)
        or not 1 <= len(equations.controls) <= MOST_CONTROLS
        or any((equations.statics, equations.events, equations.held, equations.boundary))
        or any(relation.equality for relation in equations.path)
        or sp.Tuple(running, states[0].rate, *(r.expression for r in equations.path)).has(TIME)
    ):
        return None
    graphs = Graphs(
        replace(equations, states=states, running=running, terminal=sp.S.Zero, end=sp.S.One, outputs=())
    )
    return PassageGraphs(graphs) if graphs.mixed.sum() <= MOST_LIMITS else None


def _constant_cost(problem: Problem) -> float:
    """The terminal cost, where it is a number once counters are integrals."""
    equations = problem.equations
    starts = {initial_symbol(s.name): s.initial for s in equations.states if s.initial is not None}
    terminal = as_running(equations).terminal.xreplace(starts)
    return (
        problem.number(terminal) if {s.name for s in terminal.free_symbols} <= {*problem.values} else math.nan
    )


@dataclass(frozen=True, eq=False)
class _Rest:
    """A steady state in the minimising form."""

    x: float
    u: Array
    costate: float
    cost: float
    value: float


@dataclass(eq=False)
class _Branch:
    """The paths to a steady state from one `side` of it, ±1. What is integrated is the rise V − V(x*).

    The steps lie at `distances`. The branch ends at `length`, which is at most a sliver further.
    """

    passage: Passage
    discount: float
    rest: _Rest
    side: int
    allowance: float
    distances: list[float]
    rises: list[float]
    controls: list[Array]
    pieces: list[DenseOutput] = field(default_factory=list)
    length: float = 0.0

    @property
    def end(self) -> float:
        return self.rest.x + self.side * self.length

    def covers(self, x: float) -> bool:
        return 0 <= self.side * (x - self.rest.x) <= self.distances[-1]

    def _place(self, x: float) -> tuple[float, float, int]:
        """The nearest distance that was integrated, the rise there, and its step."""
        r = min(max(self.side * (x - self.rest.x), self.distances[0]), self.distances[-1])
        step = int(np.searchsorted(self.distances, r))
        return r, float(self.pieces[step - 1](r)[0]) if step else self.rises[0], step

    def value(self, x: float) -> float:
        return self.rest.value + self._place(x)[1]

    def control(self, x: float) -> Array:
        r, rise, step = self._place(x)
        move = self._move(r, rise, self.controls[step])
        return self.controls[step] if move is None else move

    def _move(self, r: float, rise: float, guess: Array) -> Array | None:
        level = self.rest.cost + self.discount * rise - self.allowance
        return self.passage.cheapest(
            self.rest.x + self.side * r, -self.side, level, guess, 1e-4 * self.allowance
        )

    def extend(self, length: float, span: float, atol: float) -> None:
        """Integrate dV/dr = (L − δV)/|f| at the cheapest move, as far as there is one."""
        slopes, u, found, sliver = 0, self.controls[-1], True, _SLIVER * span

        def slope(r: float, rise: Array) -> float:
            """Where there is no price, the last control serves, so that the integrator can reject a trial."""
            nonlocal slopes, u, found
            if (slopes := slopes + 1) > _MOST_SLOPES:
                raise NoOptimum
            move = self._move(r, rise[0], u)
            u, found = u if move is None else move, move is not None
            rate, cost = self.passage.rates([self.rest.x + self.side * r], u)[:, 0]
            # Close to x* the allowance is paid, or a bang-bang control would chatter to use it up.
            cost += self.allowance if self.discount and r < _SHORT * span else 0.0
            price = (cost - self.rest.cost - self.discount * rise[0]) / abs(rate)
            return float(price) if math.isfinite(price) else 0.0

        stride = length
        while (r := self.distances[-1]) < length:
            goal, failure, u = min(r + stride, length), math.inf, self.controls[-1]
            solver = LSODA(slope, r, self.rises[-1:], goal, min(r, (goal - r) / 8), rtol=_RTOL, atol=atol)
            while solver.status == "running" and failure == math.inf:
                if solver.step():
                    raise NoOptimum
                if not found and self._move(solver.t, solver.y[0], u) is None:
                    failure = solver.t
                    break
                self.distances.append(solver.t)
                self.rises.append(solver.y[0])
                self.controls.append(u)
                self.pieces.append(solver.dense_output())
                probe = min(solver.t + sliver, length)  # short steps may be creeping up to the end
                if solver.step_size < sliver < solver.t and not self._advances(probe):
                    failure = probe
            ahead = failure - self.distances[-1]
            if ahead <= 2 * sliver:
                self.length = self._barrier(self.distances[-1], failure)
                return
            stride = ahead / 2 if math.isfinite(ahead) else 2 * stride
        self.length = length

    def _advances(self, r: float) -> bool:
        """Whether there is a price at this distance, if V goes on as in the last step."""
        rise = self.rises[-1]
        if self.pieces and (step := self.distances[-1] - self.distances[-2]):
            rise += (rise - self.rises[-2]) * (r - self.distances[-1]) / step
        return self._move(r, rise, self.controls[-1]) is not None

    def _barrier(self, near: float, far: float) -> float:
        """The distance at which the price ends, by bisection."""
        for _ in range(12):
            middle = (near + far) / 2
            near, far = (middle, far) if self._advances(middle) else (near, middle)
        return far


class _Landscape:
    """The branches of all saddles, over a range of the state that holds them and the initial value."""

    def __init__(
        self, problem: Problem, compiled: PassageGraphs, steady_states: Sequence[SteadyState]
    ) -> None:
        self.problem, self.graphs = problem, compiled.graphs
        equations = self.graphs.equations
        self.state = equations.states[0]
        self.discount = problem.discount_rate
        self.bounds = problem.bounds(self.state)
        self.saddles = [self._rest(s) for s in steady_states if s.stability == "saddle"]
        self.saddles.sort(key=lambda rest: (rest.x, rest.cost))
        self.others = [self._rest(s) for s in steady_states if s.stability != "saddle"]
        self.starts = [] if self.state.initial is None else [problem.number(self.state.initial)]
        p = np.array([problem.values[name] for name in equations.parameters])
        self.anchors = np.array([*self.starts, *(rest.x for rest in self.saddles)])
        furthest = float(max(self.anchors, key=abs))
        spans = self.saddles[-1].x - self.saddles[0].x, float(np.ptp(self.anchors)), abs(furthest)
        self.span = next((span for span in spans if span > 1e-6 * abs(self.saddles[0].x)), 1.0)
        typical = np.array([rest.u for rest in self.saddles])
        self.passage = Passage(compiled, p, typical, furthest, (self.discount or 1.0) * self.span)
        self.points, self.edges = self._range()
        low = max(self.saddles[0].x - self.span, self.points[0])
        self.nearby = np.linspace([low], min(self.saddles[-1].x + self.span, self.points[-1]), _POINTS)
        self.cost_size = self._cost_size()

    def _rest(self, steady: SteadyState) -> _Rest:
        name, sign = self.state.name, self.graphs.sign
        costate, cost = sign * steady.costates[name], sign * steady.running
        return _Rest(
            float(np.clip(steady.states[name], *self.bounds)),
            np.array([steady.controls[control.name] for control in self.graphs.equations.controls], float),
            costate if math.isfinite(costate) else 0.0,
            cost,
            cost / self.discount if self.discount else 0.0,
        )

    def _range(self) -> tuple[Array, Array]:
        """The points to show, and the ends of the wider range to cover, in the model's domain.

        A state that is positive at all anchors is taken to mean nothing below zero.
        """
        low, high = self.anchors.min(), self.anchors.max()
        beyond = np.array([_MARGIN * max(self.span, high - low), _SURVEY * max(self.span, -low, high)])
        lows, highs = low - beyond, high + beyond
        if low > 0 or (low == 0 and not np.any(self.passage.rates([0.0], self.passage.samples)[0] < 0)):
            lows = np.maximum(lows, low * np.array([_MARGIN, 1e-3]))
        lows, highs = np.maximum(lows, self.bounds[0]), np.minimum(highs, self.bounds[1])
        grid = np.union1d(np.linspace(lows, highs, _POINTS), self.anchors)
        outside = grid[~self.passage.defined(grid)]
        above = outside[outside > high].min(initial=np.inf)
        below = outside[outside < low].max(initial=-np.inf)
        edges = grid[(below < grid) & (grid < above)][[0, -1]]
        shown = np.linspace(max(lows[0], edges[0]), min(highs[0], edges[1]), _POINTS)
        return np.union1d(shown, self.anchors), edges

    def _cost_size(self) -> float:
        """The typical size of the terms of H; of L with any control, if those are zero."""
        terms = []
        for rest in self.saddles:
            rates, costs = np.abs(self.passage.rates(self.nearby, rest.u))
            terms.append(abs(rest.cost) + costs + abs(rest.costate) * rates)
        sampled = np.abs(self.passage.rates([self.nearby.mean()], self.passage.samples)[1])
        sizes = (values[np.isfinite(values) & (values > 0)] for values in (np.concatenate(terms), sampled))
        return next((float(np.median(values)) for values in sizes if len(values)), 1.0)

    def _branch(self, rest: _Rest, side: int) -> _Branch:
        length = abs(self.edges[int(side > 0)] - rest.x)
        speeds = np.abs(self.passage.rates(self.nearby, rest.u)[0])
        rate = max(self.discount, np.nanmedian(speeds) / self.span) or 1.0
        for distance, allowance in _STARTS:
            r = min(distance * self.span + 1e-9 * min(abs(rest.x), self.span), length)
            allowance *= self.cost_size
            rise = side * rest.costate * r
            branch = _Branch(self.passage, self.discount, rest, side, allowance, [r], [rise], [rest.u])
            branch.extend(length, self.span, allowance / rate / 100)
            if branch.length >= min(_SHORT * self.span, length):
                break
        return branch

    def _optimal(self) -> list[tuple[_Branch, _Branch]]:
        """The two branches of each saddle at which it is best to stay."""
        saddles = [self.saddles[0], *(b for a, b in pairwise(self.saddles) if a.x < b.x)]
        if not self.discount:
            saddles = [rest for rest in saddles if abs(rest.cost) <= 1e-9 * self.cost_size]
        pairs = [(self._branch(rest, -1), self._branch(rest, 1)) for rest in saddles]
        branches = [branch for pair in pairs for branch in pair]
        return [
            pair
            for rest, pair in zip(saddles, pairs, strict=True)
            if not any(
                b.rest is not rest and b.covers(rest.x) and b.value(rest.x) < rest.value for b in branches
            )
        ]

    def _threshold(self, left: _Branch, right: _Branch) -> float:
        """Where neighbouring saddles have equal value, or else where the better of their branches ends."""
        low, high = max(right.end, left.rest.x), min(left.end, right.rest.x)
        if low > high + 4 * _SLIVER * self.span:
            raise NoOptimum

        def gap(x: float) -> float:
            return left.value(x) - right.value(x)

        found = low if gap(low) >= 0 else high
        if low < high and gap(low) < 0 < gap(high):
            found = brentq(gap, low, high, xtol=1e-13 * self.span)
        # At a repelling node the branches touch without crossing, and rounding hides their order.
        for rest in self.others if self.discount else ():
            misses = (abs(b.value(rest.x) - rest.value) * self.discount / b.allowance for b in (left, right))
            if low <= rest.x <= high and max(misses) < 10:
                return rest.x
        return float(np.clip(found, left.rest.x, right.rest.x))

    def _stretch(self, pair: tuple[_Branch, _Branch], low: float, high: float) -> Array:
        """Rows of x, V and u between two thresholds, with more points where V or u changes fast."""
        rest = pair[0].rest

        def row(x: float) -> list[float]:
            branch = pair[int(x > rest.x)]
            return [x, rest.value, *rest.u] if x == rest.x else [x, branch.value(x), *branch.control(x)]

        points = np.union1d([low, high], self.points[(low < self.points) & (self.points < high)])
        rows = np.array([row(x) for x in points])
        changes = _JUMP * np.ptp(rows[:, 1:], axis=0) + _SLIVER * np.abs(rows[:, 1:]).max(axis=0)
        while True:
            steps = np.abs(np.diff(rows, axis=0))
            cells = np.flatnonzero((steps[:, 1:] > changes).any(axis=1) & (steps[:, 0] > _SHORT * self.span))
            if not 0 < len(cells) <= _MOST_POINTS - len(rows):
                return rows
            rows = np.insert(rows, cells + 1, [row(rows[i : i + 2, 0].mean()) for i in cells], axis=0)

    def value_function(self) -> ValueFunction | None:
        constant, sliver = _constant_cost(self.problem), 4 * _SLIVER * self.span
        pairs = self._optimal() if self.discount >= 0 and math.isfinite(constant) else []
        if not pairs or max(pairs[0][0].end - self.edges[0], self.edges[1] - pairs[-1][1].end) > sliver:
            return None
        thresholds = [self._threshold(left[1], right[0]) for left, right in pairwise(pairs)]
        cells = list(zip(pairs, pairwise([self.points[0], *thresholds, self.points[-1]]), strict=True))
        for x in self.starts:
            if not any(branch.covers(x) for pair, (a, b) in cells if a <= x <= b for branch in pair):
                return None
        rows = np.vstack([self._stretch(pair, *cell) for pair, cell in cells])
        return ValueFunction(
            state=self.state.name,
            points=rows[:, 0],
            values=self.graphs.sign * rows[:, 1] + constant,
            controls={c.name: rows[:, 2 + j] for j, c in enumerate(self.graphs.equations.controls)},
            thresholds=tuple(x for x in thresholds if self.edges[0] + sliver < x < self.edges[1] - sliver),
        )
