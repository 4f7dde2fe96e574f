"""A run from event to event, on the equations as they are stated and not in the solvers' form."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import casadi as ca
import numpy as np
import sympy as sp

from bolza.errors import SimulationError
from bolza.problem.compile import Array, Kernel, Mask, jacobian, to_casadi
from bolza.problem.curve import Curve
from bolza.problem.equations import Event, symbol
from bolza.problem.events import Occurrence, event_expressions
from bolza.problem.graphs import Graphs
from bolza.problem.overflow import without_overflow
from bolza.problem.system import System
from bolza.simulation.integrate import Run, integrate
from bolza.simulation.schedule import Schedule, idle_level

_JUST_AFTER = 1e-14  # relative: a law is read so much later, so that a step at the instant has happened


@dataclass(frozen=True, eq=False)
class Demand:
    """A requirement or a bound at one event: by how much it is missed, and the size of its terms.

    That size is `own` + `slopes`·(the sizes of the states and the controls).
    """

    label: str
    time: float
    excess: float
    own: float = 0.0
    slopes: Array | None = None


def _compile(graphs: Graphs, event: Event) -> Kernel:
    """(t, x, u, choices, p) → the state after, the cost, the requirements r, and ∂r/∂(x, u, choices)"""
    chosen = ca.SX.sym("chosen", len(event.choose))
    symbols = graphs.symbols | {choice.symbol: chosen[k] for k, choice in enumerate(event.choose)}
    jump = dict(event.jump)
    groups = ([jump.get(v.name, v.symbol) for v in graphs.variables], [event.cost])
    after, cost, rows = (
        to_casadi(map(without_overflow, group), symbols)
        for group in (*groups, [relation.expression for relation in event.require])
    )
    slopes = jacobian(rows, ca.vertcat(graphs.x, graphs.u, chosen))
    return Kernel([graphs.t, graphs.x, graphs.u, chosen, graphs.p], [after, cost, rows, slopes])


class Course:
    """What happens at the instants of one run, and the record of it.

    `laws` decide the held controls and the choices: each is an expression, or a tuple of values in turn.
    """

    def __init__(self, system: System, schedule: Schedule, laws: Mapping[str, sp.Expr]) -> None:
        self.system, self.schedule, self._laws = system, schedule, laws
        self.occurrences: list[Occurrence] = []
        self.demands: list[Demand] = []
        self._turns: Counter[str] = Counter()

    def decided(self, name: str, time: float, x: Array) -> float:
        law, system, graphs = self._laws[name], self.system, self.system.graphs
        if isinstance(law, sp.Tuple):
            law = law[self._turns[name]]
            self._turns[name] += 1
        if law.is_Number:
            return float(law)
        kernel = system.derive(
            (Course, law), lambda: Kernel([graphs.t, graphs.x, graphs.p], [graphs.convert([law])])
        )
        value = float(kernel(time + _JUST_AFTER * abs(time), x, system.p)[0][0, 0])
        if not np.isfinite(value):
            raise SimulationError(f"{name} is not a number at t = {time:.6g}")
        return value

    def passed(self, time: float, x: Array, u: Array) -> Array:
        """The state after the events of this instant, if it has any."""
        for event in self.schedule.due.get(time, ()):
            x = self._happen(event, time, x, u)
        return x

    def _happen(self, event: Event, time: float, x: Array, u: Array) -> Array:
        system, problem = self.system, self.system.problem
        chosen = {
            c.name: self.decided(c.name, time, x) if c.name in self._laws else idle_level(problem, c)
            for c in event.choose
        }
        key = replace(event, at=())  # hashing a thousand times at each of them would cost more than the run
        kernel = system.derive((Course, key), lambda: _compile(system.graphs, event))
        values = list(chosen.values())
        after, (cost,), rows, slopes = (part[0] for part in kernel(time, x, u, values, system.p))
        if not np.isfinite([*after, cost, *rows]).all():
            raise SimulationError(f"{event.label} gives a value that is not a number at t = {time:.6g}")
        for relation, row, slope in zip(event.require, rows.tolist(), np.abs(slopes), strict=True):
            shared, own = np.split(slope, [system.n + system.m])
            excess = abs(row) if relation.equality else row
            self.demands.append(Demand(relation.label, time, excess, float(own @ np.abs(values)), shared))
        for choice, value in zip(event.choose, values, strict=True):
            for side, sign, bound in zip((-1, 1), (">=", "<="), problem.bounds(choice), strict=True):
                label = f"{choice.name} {sign} {bound:.10g}"
                self.demands.append(Demand(label, time, side * (value - bound), abs(value)))
        names = [state.name for state in problem.equations.states]
        before, later = (dict(zip(names, side.tolist(), strict=False)) for side in (x, after))
        self.occurrences.append(
            Occurrence(
                label=event.label, time=time, chosen=chosen, before=before, after=later, cost=float(cost)
            )
        )
        return np.asarray(after)

    def run(self, times: Array, x: Array, curve: Curve, feedback: Mapping[int, sp.Expr]) -> Run:
        """Sampled at the `times`, and twice at each instant, but once at an end that has no event.

        A held control is decided after the events at the start of its period. Only one that an event at the
        very start uses must be decided before.
        """
        system, schedule = self.system, self.schedule
        start, end = schedule.instants[[0, -1]].tolist()
        index = {control.name: j for j, control in enumerate(system.problem.equations.controls)}
        edges = {name: set(own) for name, own in schedule.holds.items() if name in self._laws}
        opening = sp.Tuple(
            *(part for event in schedule.due.get(start, ()) for part in event_expressions(event))
        )
        early = [name for name in edges if opening.has(symbol(name))]
        u, first = curve(start), x
        for name in early:
            u[index[name]] = self.decided(name, start, x)
            edges[name].remove(start)
        kept = system.graphs.algebraic | np.isin(list(index), list(schedule.holds))
        runs: list[Run] = []
        peak, spent, size = np.append(np.abs(x), 0.0), 0.0, None
        for left, right in pairwise(schedule.instants.tolist()):
            x = self.passed(left, x, u)
            for name in (name for name, own in edges.items() if left in own):
                u[index[name]] = self.decided(name, left, x)
            inner = times[np.searchsorted(times, left, "right") : np.searchsorted(times, right)]
            piece = _with_levels(curve, left, right, kept, u)
            own_times = np.concatenate([[left], inner, [right]])
            run = integrate(system, own_times, x, piece, feedback=feedback, clip=False, size=size)
            runs.append(replace(run, cost=spent + run.cost))
            x, u, spent = run.x[-1], run.u[-1].copy(), float(runs[-1].cost[-1])
            peak[:-1] = np.maximum(peak[:-1], np.abs(run.x[0]))
            size = 1e-3 * np.where(peak > 0, peak, peak[peak > 0].min(initial=1.0))
        if start in schedule.due:
            runs.insert(0, Run(np.array([start]), first[None], runs[0].u[:1], np.zeros(1)))
        if end in schedule.due:
            runs.append(Run(np.array([end]), self.passed(end, x, u)[None], u[None], np.array([spent])))
        joined = {
            key: np.concatenate([getattr(run, key) for run in runs]) for key in ("time", "x", "u", "cost")
        }
        return replace(runs[0], **joined, evaluations=sum(run.evaluations for run in runs))


def _with_levels(curve: Curve, left: float, right: float, which: Mask, levels: Array) -> Curve:
    """The elements of the curve that cover a stretch, with some of its components constant."""
    first, last = curve.knots[1:-1].searchsorted(left, "right"), curve.knots[1:-1].searchsorted(right)
    coefficients = curve.coefficients[first : last + 1].copy()
    coefficients[..., which] = 0
    coefficients[:, 0, which] = levels[which]
    return Curve(curve.knots[first : last + 2], coefficients)
