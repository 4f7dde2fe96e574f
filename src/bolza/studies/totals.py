"""The integral of a rate that a user names, such as an incidence or a cost, under a strategy."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

from bolza.errors import BolzaError, InputError
from bolza.problem.breakpoints import breakpoints
from bolza.problem.compile import Array
from bolza.problem.definitions import along
from bolza.problem.equations import TIME, symbol
from bolza.problem.problem import Problem
from bolza.problem.symbolic import symbols_in
from bolza.problem.values import number, with_breakpoints
from bolza.readers.expressions import parse_expression
from bolza.readers.names import names_of
from bolza.simulation.for_ever import for_ever
from bolza.simulation.schedule import choices
from bolza.simulation.simulate import simulate_problem
from bolza.solving.result_data import Trajectory
from bolza.studies.strategies import Strategy

_GAUSS = np.polynomial.legendre.leggauss(4)
_SAME_TIME = 1e-9  # of the horizon
_GONE = 1e-5  # of its peak: a rate that is this small at the steady state adds nothing more
_POINTS = 201  # of a simulation, whose integral does not depend on them


@dataclass(frozen=True)
class Rate:
    """With the model's stated discount. The terms that hold a choice are counted at each of its events."""

    text: str
    flow: sp.Expr
    lumps: tuple[sp.Expr, ...]

    @classmethod
    def read(cls, problem: Problem, text: str, what: str) -> Rate:
        if not isinstance(text, str):
            raise InputError(f"the {what} must be an expression in text, not {text!r}")
        equations = problem.equations
        chosen = {name: symbol(name) for name in choices(equations)}
        stated = parse_expression(text, chosen | names_of(problem), f"the {what}")
        weight = sp.exp(-equations.discount * (TIME - equations.start))
        lumps = [term for term in sp.Add.make_args(stated) if symbols_in(term) & set(chosen.values())]
        return cls(text, weight * (stated - sp.Add(*lumps)), tuple(weight * term for term in lumps))

    def total(self, problem: Problem, strategy: Strategy) -> float | None:
        """None where it has no finite value."""
        if (path := strategy.trajectory) is None or strategy.objective is None:
            return None
        if strategy.status == "simulated":
            found = self._simulated(problem, strategy)
        else:
            found = self._sampled(problem, strategy, path)
        for event in strategy.events:
            held = {n: float(np.interp(event.time, path.time, u)) for n, u in path.controls.items()}
            known = {
                **problem.values,
                **strategy.statics,
                **held,
                **event.before,
                **event.chosen,
                "t": event.time,
            }
            found += sum(
                number(term, known)
                for term in self.lumps
                if {s.name for s in symbols_in(term)} <= known.keys()
            )
        return found if math.isfinite(found) else None

    def _simulated(self, problem: Problem, strategy: Strategy) -> float:
        """As the running cost of the same run."""
        stated, zero = problem.equations, sp.S.Zero
        events = tuple(replace(event, cost=zero) for event in stated.events)
        reading = replace(stated, running=self.flow, terminal=zero, sense="minimize", events=events)
        try:
            counted = replace(
                problem, model=None, reading=with_breakpoints(reading, problem.values), derived={}
            )
            if stated.endless:
                assert strategy.trajectory is not None
                run = for_ever(counted, strategy.constants, _POINTS, float(strategy.trajectory.time[-1]))
                return math.nan if run.objective is None else run.objective
            return simulate_problem(counted, strategy.constants, points=_POINTS).objective or 0.0
        except BolzaError:
            return math.nan

    def _sampled(self, problem: Problem, strategy: Strategy, path: Trajectory) -> float:
        """Gauss's rule between the samples, on splines that end at each jump and corner."""
        time, (nodes, weights) = path.time, _GAUSS
        series = {name: v for name, v in path.variables.items() if symbol(name) in symbols_in(self.flow)}
        table = np.column_stack([time, *series.values()])
        values = {**problem.values, **strategy.statics}
        kinks = [number(at, values) for at in breakpoints([self.flow], values, (time[0], time[-1]))]

        def rates(times: Array, rows: Array) -> Array:
            known = {**strategy.statics, **dict(zip(series, rows.T[1:], strict=True))}
            return np.asarray(along(problem, [self.flow], times, known)[0])

        times, rows, shares = [], [], []
        for piece in _pieces(time, strategy._junctions):
            own = table[piece]
            edges = np.union1d(own[:, 0], [at for at in kinks if own[0, 0] < at < own[-1, 0]])
            times.append(inside := (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel())
            rows.append(np.clip(CubicSpline(own[:, 0], own)(inside), own.min(axis=0), own.max(axis=0)))
            shares.append(np.outer(np.diff(edges) / 2, weights).ravel())
        sampled = rates(np.concatenate(times), np.vstack(rows))
        total = float(sampled @ np.concatenate(shares))
        if not problem.equations.endless:
            return total
        last = {
            **dict(zip(series, table[-1, 1:], strict=True)),
            **strategy.constants,
            **(strategy.limit or {}),
        }

        def later(t: float) -> float:
            return number(self.flow, {**values, **last, "t": t})

        negligible = _GONE * np.abs(sampled).max()
        if not abs(later(time[-1] + 1e4 * np.ptp(time))) <= negligible:
            return math.nan
        fading = self.flow.has(TIME) and abs(later(time[-1])) > _SAME_TIME * negligible
        span = float(np.ptp(time))
        return total + (
            span * quad(lambda s: later(time[-1] + s * span), 0, np.inf, full_output=1)[0] if fading else 0
        )


def _pieces(time: Array, corners: tuple[float, ...]) -> list[slice]:
    """The runs of samples that hold no jump and no corner."""
    near = _SAME_TIME * np.ptp(time)
    jumps = np.flatnonzero(np.diff(time) <= near)
    cuts = {0, len(time) - 1, *jumps, *(jumps + 1), *(np.abs(time - corner).argmin() for corner in corners)}
    return [slice(a, b + 1) for a, b in pairwise(sorted(cuts)) if time[b] - time[a] > near]
