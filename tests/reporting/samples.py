"""Results made from a closed form, so that reporting is tested without a solver.

minimise ∫₀¹ x² + u² dt, x' = u, x(0) = 1:  x = cosh(1 - t)/cosh 1,  λ = -2u,  J = tanh 1.
"""

import math
from dataclasses import fields, is_dataclass, replace

import numpy as np

from bolza.api.result import Result
from bolza.problem.events import Occurrence
from bolza.solving.result_data import (
    Arc,
    Context,
    Formula,
    Holding,
    LocalOptimum,
    Replay,
    ResultData,
    Route,
    Section,
    Sensitivity,
    Trajectory,
)
from bolza.verification.verdict import Check

J = math.tanh(1)
TIME = np.linspace(0, 1, 41)
X, U = np.cosh(1 - TIME) / math.cosh(1), -np.sinh(1 - TIME) / math.cosh(1)
AWKWARD = r"=1+1 <b>[red]$\frac{x$ | a_b % #&~^ {α} *é* 鱼"


def result(*, state="x", control="u", **changes):
    """Every field differs from its default, and the direct route is slightly off."""
    series = {"time": TIME, "states": {state: X}, "controls": {control: U}, "outputs": {"square": X**2}}
    indirect = Route(
        **series,
        method="bvp",
        objective=J,
        running_cost=J,
        costates={state: -2 * U},
        hamiltonian=X**2 - U**2,
        statics={"size": 1 / 3},
        elements=40,
        error_estimate=1e-12,
    )
    direct = replace(indirect, method="radau", objective=J + 1e-9, states={state: X + 1e-9})
    replay = Replay(
        **series, objective=J, running_cost=J, max_state_error=1e-9, max_violation=0.0, restarts=2
    )
    data = ResultData(
        name="regulator",
        verdict="verified",
        reason="the routes agree",
        optimality="strict-local",
        sense="minimize",
        objective=J,
        final_time=1.0,
        solver="casadi",
        direct=direct,
        indirect=indirect,
        replay=replay,
        indirect_replay=replace(replay, max_state_error=1e-12),
        arcs={control: (Arc("interior", 0.0, 1.0),)},
        events=(
            Occurrence(
                label="event 1",
                time=0.5,
                chosen={"dose": 0.25},
                before={state: 1.0},
                after={state: 0.75},
                cost=2.0,
            ),
        ),
        holds={control: (0.0, 0.5, 1.0)},
        holding=Holding(0.125, J - 0.125, "direct-only"),
        checks=(Check("objective gap", 1e-9, 1e-8, True, "at t = 1"),),
        control_bounds={control: (-1.0, math.inf)},
        parameters={"x0": 1.0},
        sensitivities=(Sensitivity("x0", 1.0, 2 * J, 2.0),),
        local_optima=(LocalOptimum(J, 3),),
        mesh=tuple(TIME.tolist()),
        options={"tol": 1e-8, "elements": None, "starts": 3, "method": "both"},
        seconds=0.25,
        notes=("u is taken to be the control",),
        versions={"bolza": "0.1.0"},
    )
    idle = Trajectory(time=TIME, states={state: np.ones_like(TIME)}, controls={control: 0 * TIME})
    mathematics = (Section("Problem", (Formula("dynamics", r"x' = \frac{u}{1}"),), "A note."),)
    context = Context(idle, mathematics, {state: (-math.inf, 1.0)})
    return Result._of(replace(data, **{"_context": context, **changes}))


def failed():
    data = ResultData(name="regulator", verdict="failed", reason="x(1) = 9 is out of reach", sense="minimize")
    return Result._of(data)


def contents(value):
    """Everything in a value, in a form that compares bit for bit."""
    if is_dataclass(value):
        return {field.name: contents(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return [(name, contents(item)) for name, item in value.items()]
    if isinstance(value, tuple | np.ndarray):
        return [contents(item) for item in value]
    return repr(float(value)) if isinstance(value, float) else repr(value)
