"""The policy that is optimal for the estimates, applied blindly to a system with other values."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bolza.errors import BolzaError, InputError
from bolza.problem.equations import Variable
from bolza.problem.problem import Problem
from bolza.simulation.controls import ControlTable
from bolza.simulation.for_ever import Settled, for_ever
from bolza.simulation.simulate import Simulated, simulate_problem
from bolza.solving.result_data import ResultData

_POINTS = 401
_REPRODUCED = 1e-3  # of the objective: an unstable system leaves any path that has no feedback
_FOR_EVER = 1e9  # times the length of the computed path


@dataclass(frozen=True)
class Outcome:
    """Of one replay. `broken` has the worst excess of each constraint, and `failure` says why it stopped."""

    objective: float | None = None
    loss: float | None = None  # beside that draw's own optimum; negative only by breaking a constraint
    broken: Mapping[str, float] = field(default_factory=dict)
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Policy:
    """Controls as functions of time, and all else that the optimum chose. It is not feedback.

    `allowed` is what each constraint is broken by under the estimates themselves, from sampling alone.
    """

    table: ControlTable
    chosen: Mapping[str, float | Sequence[float]]
    end: float | None  # where that is free
    size: float  # of the objective
    interpolation: str = "linear"
    allowed: Mapping[str, float] = field(default_factory=dict)

    def run(self, problem: Problem) -> Simulated:
        chosen = self.chosen or None
        if problem.equations.endless:
            return for_ever(problem, chosen, _POINTS, table=self.table, size=self.size)
        return simulate_problem(
            problem, chosen, table=self.table, interpolation=self.interpolation, end=self.end, points=_POINTS
        )

    def outcome(self, problem: Problem, optimum: float | None) -> Outcome:
        try:
            run = self.run(problem)
        except BolzaError as error:
            return Outcome(failure=str(error))
        broken = {
            _general(v.constraint): v.amount
            for v in run.violations
            if v.amount > 2 * self.allowed.get(_general(v.constraint), 0)
        }
        if run.objective is None or not np.isfinite(run.objective):
            return Outcome(
                broken=broken, failure=run.doubt if isinstance(run, Settled) else "the objective has no value"
            )
        sign = -1.0 if run.sense == "maximize" else 1.0
        return Outcome(run.objective, None if optimum is None else sign * (run.objective - optimum), broken)


def policy_of(problem: Problem, result: ResultData) -> Policy:
    """Between its samples, it takes the interpolation that best reproduces the optimum. Raises BolzaError."""
    route, equations = result.best, problem.equations
    assert route is not None and result.objective is not None
    time, columns = (
        route.time,
        {c.name: route.controls[c.name] for c in equations.controls if not c.algebraic},
    )
    if result.infinite_horizon:
        if result.steady_state is None:
            raise InputError("it tends to no steady state, so its control is not known for ever")
        time = np.append(time, time[-1] + np.ptp(time) * np.array([0.0, _FOR_EVER]))
        columns = {n: np.append(u, [result.steady_state.controls[n]] * 2) for n, u in columns.items()}
    names = dict.fromkeys(name for event in result.events for name in event.chosen)
    chosen: dict[str, float | Sequence[float]] = {
        n: v for n, v in route.statics.items() if n != equations.end_name
    }
    chosen |= {
        name: [event.chosen[name] for event in result.events if name in event.chosen] for name in names
    }
    starts = {s.name: float(route.states[s.name][0]) for s in equations.states if s.initial is None}
    end = float(time[-1]) if isinstance(equations.end, Variable) else None
    plain = Policy(ControlTable("the nominal policy", time, columns, starts), chosen, end, _size(result))
    policies = [plain, replace(plain, interpolation="cubic")][: 1 if result.infinite_horizon else 2]
    runs = [(policy.run(problem), policy) for policy in policies]
    run, policy = min(
        runs, key=lambda r: (len(r[0].violations), abs((r[0].objective or 0) - (result.objective or 0)))
    )
    if run.objective is None or abs(run.objective - result.objective) > _REPRODUCED * plain.size:
        raise InputError("even under the estimates, a replay in one piece does not reproduce it")
    return replace(policy, allowed={_general(v.constraint): v.amount for v in run.violations})


def _general(label: str) -> str:
    """Without the numbers that were computed from a draw, so that all draws share it."""
    return re.sub(r"[\d.]{9,}(e[-+]?\d+)?", "…", label)


def _size(result: ResultData) -> float:
    """Of the objective, which may be nearly zero."""
    assert result.best is not None
    stakes = (np.abs(lam * result.best.states[name]).max() for name, lam in result.best.costates.items())
    return float(max(abs(result.best.objective), abs(result.best.running_cost), *stakes))
