"""The graphs of a problem together with one set of parameter values."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from bolza.problem.compile import Array
from bolza.problem.discounting import as_running, counted, current_value
from bolza.problem.equations import Equations, Variable, symbol
from bolza.problem.free_times import Placing, guessed_end
from bolza.problem.grading import subdivide, with_knots
from bolza.problem.graphs import Constraint, Graphs
from bolza.problem.jumps import Jumps
from bolza.problem.problem import Problem
from bolza.problem.pulses import Pulses
from bolza.problem.restatement import Angle, as_mixture, restated
from bolza.problem.signals import Signal, signals
from bolza.problem.standard_form import StandardForm, has_timeline, standard_form

MOST_EFOLDINGS = 600.0  # of the weight: double precision ends at about 700


def _signals(equations: Equations, inputs: Iterable[sp.Expr]) -> list[Signal]:
    along = [*(s.rate for s in equations.states), equations.running, *(r.expression for r in equations.path)]
    return [Signal(part) for part in signals([*along, *inputs], set(map(symbol, equations.parameters)))]


def _discount(problem: Problem, equations: Equations) -> float:
    """The rate in a running cost, where the end is fixed and its weight is within double precision."""
    if isinstance(equations.end, Variable):
        return 0.0
    rate, running = problem.derive((current_value, equations), lambda: current_value(equations))
    number, span = problem.number(rate), problem.number(equations.end - equations.start)
    return number if running != 0 and 0 < number * span <= MOST_EFOLDINGS else 0.0


class System:
    """The graphs together with one set of parameter values.

    `inputs` are expressions that will drive the system, so that their pulses count as its own. For `solving`,
    the limits on the controls are restated, and holds, events and phases take their `standard` form;
    otherwise they are left out. A `relaxed` system mixes two values of each control. A `current` one is in
    current value, if its cost is discounted and its times are fixed.
    """

    def __init__(
        self,
        problem: Problem,
        inputs: tuple[sp.Expr, ...] = (),
        datum: tuple[float, ...] = (),
        *,
        solving: bool = False,
        dormant: frozenset[int] = frozenset(),
        relaxed: bool = False,
        standard: StandardForm | None = None,
        current: bool = False,
    ) -> None:
        self.problem = problem
        self.angles: tuple[Angle, ...]
        equations = problem.equations
        if solving and has_timeline(equations):
            standard = standard or standard_form(problem, {})
            equations = standard.equations
        elif equations.events:
            equations = replace(equations, events=())
        self.standard = standard
        equations, self.angles = restated(problem, equations) if solving else (equations, ())
        equations = as_mixture(equations) if relaxed else equations
        self._made_with: dict[str, Any] = {"datum": datum, "solving": solving, "dormant": dormant}
        self._made_with |= {"standard": standard, "current": current}
        self.discount = _discount(problem, equations) if current and not self.has_free_times else 0.0
        # The weight in the cost of each state that adds it up. The solvers see that cost as a running one.
        self.counted: dict[str, float] = {}
        if self.discount or problem.tail:
            weights, equations = problem.derive(
                (counted, equations), lambda: (counted(equations), as_running(equations))
            )
            self.counted = {name: problem.number(weight) for name, weight in weights.items()}
        key = equations, datum, dormant, bool(self.discount)
        self.graphs = problem.derive((Graphs, *key), lambda: Graphs(*key))
        self.n, self.m = self.graphs.n, self.graphs.m
        self.datum: Array = np.array(datum) if datum else np.zeros(self.n)
        own = [problem.values[name] for name in equations.parameters]
        values = dict(zip(map(symbol, equations.parameters), own, strict=True))
        self.p = np.array(own + [self.discount, problem.number(equations.start)] * key[-1], dtype=float)
        data = [rows[0] for rows in self.graphs.data(self.p)]
        self.x_lower, self.x_upper, self.u_lower, self.u_upper, self.initial, self.final = data[:6]
        self.fixed = self.u_lower == self.u_upper  # how users switch a control off
        self.start: float = float(data[6][0])
        earliest, latest = map(float, data[6][1:])
        self.free_end = isinstance(equations.end, Variable)
        self._end_bounds = earliest, latest
        self.end = self._guess_end(problem.guess(equations.end)) if self.free_end else latest
        self._breakpoints = np.unique(data[7])
        compiled = self.derive(
            (Signal, inputs), lambda: _signals(problem.equations if standard else equations, inputs)
        )
        fixed = np.append(self._breakpoints, [] if self.free_end else self.end)
        self._pulses = Pulses(compiled, values, self.start, self.end, fixed)
        self.jumps = Jumps(self.graphs.jumps, data[8:], self.p, self.nudge(self.end))

    def remade(self, **changes: Any) -> System:
        """With some of the arguments that it was made with changed."""
        return System(self.problem, **self._made_with | changes)

    def as_stated(self, u: Array) -> Array:
        """Controls, along the last axis, within the bounds that the model gives them."""
        u = np.clip(u, self.u_lower, self.u_upper)
        for angle in self.angles:
            u[..., angle.index] = angle.wound(u[..., angle.index])
        return u

    def stretched(self, factor: float) -> System:
        """With another guess of a free final time."""
        other = copy(self)
        other.end = self._guess_end(self.start + factor * (self.end - self.start))
        return other

    def _guess_end(self, guess: float | None) -> float:
        return guessed_end(self.start, guess, *self._end_bounds)

    def bound(self, row: Constraint) -> float:
        """The value of a state's or a control's bound."""
        lower, upper = (self.u_lower, self.u_upper) if row.kind == "control" else (self.x_lower, self.x_upper)
        return float((upper if row.side > 0 else lower)[row.index])

    def breakpoints(self, end: float) -> Array:
        """The times inside the horizon that hold a knot fixed: the `kinks`, and one in each brief pulse."""
        return self._inside(np.union1d(self._breakpoints, self._pulses.before(end).anchors), end)

    def kinks(self, end: float) -> Array:
        """The times inside the horizon at which the model's data jump or kink."""
        return self._inside(self._breakpoints, end)

    def _inside(self, times: Array, end: float) -> Array:
        margin = 1e-9 * (end - self.start)
        return times[(times > self.start + margin) & (times < end - margin)]

    @property
    def has_pulses(self) -> bool:
        return len(self._pulses.before(self.end).knots) > 0

    def resolving_pulses(self, knots: Array, parts: int = 1) -> Array:
        """These knots, and more wherever they could pass over a brief pulse. `parts` times more, if asked."""
        wanted = self._pulses.before(knots[-1]).knots
        if len(wanted) < 2:
            return knots
        return with_knots(knots, subdivide(wanted, np.full(len(wanted) - 1, parts)))

    def nudge(self, end: float) -> float:
        """How far to step from a knot into its element, to evaluate the right side of a breakpoint."""
        return 1e-14 * max(abs(self.start), abs(end)) if self._breakpoints.size or self.standard else 0.0

    def derive(self, key: Any, make: Any) -> Any:
        """Compile something from the graphs once, for every set of parameter values."""
        return self.problem.derive((self.graphs, key), make)

    def point(self, t: Array, x: Array, u: Array) -> tuple[Array, Array, Array]:
        """f, L and g, one row for each time."""
        f, running, g = self.graphs.point(t[:, None], x, u, self.p)
        return f, running[:, 0], g

    def ends(self, first: Array, last: Array, end: float) -> tuple[float, Array]:
        """φ and ψ."""
        terminal, psi, _, _ = self.graphs.ends(first, last, end, self.p)
        return float(terminal[0, 0]), psi[0]

    def weight(self, t: ArrayLike) -> Array:
        """What takes a current value to the present. It is 1 unless the system is in current value."""
        return np.asarray(np.exp(-self.discount * (np.asarray(t) - self.start)))

    def end_weights(self, end: float) -> Array:
        """The same for each ν."""
        return np.where(self.graphs.at_the_end, self.weight(end), 1.0)

    def end_costates(self, first: Array, last: Array, end: float, nu: Array) -> tuple[Array, Array, float]:
        """What transversality asks of λ at the start and at the end, and of H at a free end."""
        _, _, terminal, psi = self.graphs.ends(first, last, end, self.p)
        slopes = terminal[0] + (nu * self.end_weights(end)) @ psi[0]
        return -slopes[: self.n], slopes[self.n : -1] / self.weight(end), -float(slopes[-1])

    def stated_costates(self, t: Array, lam: Array) -> Array:
        """In present value, and in the sign of the model's objective. One row for each time."""
        counted = [self.counted.get(variable.name, 0.0) for variable in self.graphs.variables]
        return np.asarray(self.graphs.sign * lam * self.weight(t)[:, None] + counted)

    def first_state(self, chosen: Array) -> Array:
        """The initial values that are given, and `chosen` where they are free."""
        first = np.where(np.isnan(self.initial), chosen, self.initial)
        return self.graphs.first_state(first, self.p)[0][0] if self.standard else first

    @property
    def has_free_times(self) -> bool:
        return bool(self.standard and self.standard.timeline.free.names)

    def with_placing(self, x: Array, placing: Placing) -> Array:
        """A state with these values for the variables on which free times depend."""
        return np.array(
            [placing.get(v.name, value) for v, value in zip(self.graphs.variables, x, strict=True)]
        )

    def placing(self, x: Array) -> Placing:
        """The values in a state of the variables on which free times depend."""
        names = self.standard.timeline.free.names if self.standard else ()
        return {v.name: float(x[i]) for i, v in enumerate(self.graphs.variables) if v.name in names}

    def idle_control(self) -> Array:
        """No control: zero, or the nearest bound. Algebraic variables get their guess, to be solved for."""
        controls = self.graphs.equations.controls
        guesses = [self.problem.guess(c) if c.algebraic else 0.0 for c in controls]
        values = [1.0 if guess is None else guess for guess in guesses]
        return np.clip(np.array(values, dtype=float), self.u_lower, self.u_upper)
