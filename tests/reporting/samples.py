"""Results made from a closed form, so that reporting is tested without a solver.

minimise ∫₀¹ x² + u² dt, x' = u, x(0) = 1:  x = cosh(1 - t)/cosh 1,  λ = -2u,  J = tanh 1.
"""

import math
from dataclasses import fields, is_dataclass, replace

import numpy as np

from bolza.api.result import Result
from bolza.problem.events import Occurrence
from bolza.problem.labels import Label
from bolza.problem.steady_state import SteadyState, Turnpike, ValueFunction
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
    """Only the fields of the long run are at their defaults. The direct route is slightly off."""
    series = {"time": TIME, "states": {state: X}, "controls": {control: U}, "outputs": {"square": X**2}}
    series["definitions"] = {"double": 2 * X}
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
    context = Context(idle, mathematics, {state: (-math.inf, 1.0)}, (Label("double", "Twice", "kg"),))
    return Result._of(replace(data, **{"_context": context, **changes}))


def well(x, **changes):
    """A steady state of `two_wells`."""
    found = SteadyState(
        states={"x": x},
        controls={"u": 0.0},
        costates={"x": 0.0},
        running=0.0,
        kind="interior",
        stability="saddle",
        eigenvalues=(-0.5 + 0j,),
    )
    return replace(found, **changes)


def two_wells(**changes):
    """minimise ∫ exp(−1.5·t)·((|x| − 1)² + u²) dt to ∞, x' = u, x(0) = 2.

    P² + 1.5·P = 1 gives P = 1/2, so V = (|x| − 1)²/2 and x = 1 + exp(−t/2). The threshold is 0, by symmetry.
    """
    time = np.linspace(0, 40, 401)
    away, weight = np.exp(-time / 2), np.exp(-1.5 * time)
    route = Route(
        time=time,
        states={"x": 1 + away},
        controls={"u": -away / 2},
        costates={"x": weight * away},
        current_costates={"x": away},
        hamiltonian=0.75 * weight * away**2,
        method="bvp",
        objective=0.5,
        running_cost=0.5,
        elements=40,
    )
    points = np.r_[np.linspace(-2, 0, 21), np.linspace(0, 2.5, 26)]
    gaps = points - np.repeat([-1, 1], [21, 26])
    data = ResultData(
        name="two wells",
        verdict="verified",
        reason="the routes agree",
        sense="minimize",
        objective=0.5,
        infinite_horizon=True,
        discount=1.5,
        steady_state=well(1.0, objective=0.5),
        other_steady_states=(well(-1.0, objective=4.5), well(0.0, stability="unstable", eigenvalues=())),
        value_function=ValueFunction(
            state="x", points=points, values=gaps**2 / 2, controls={"u": -gaps / 2}, thresholds=(0.0,)
        ),
        direct=route,
        indirect=route,
        arcs={"u": (Arc("interior", 0.0, 40.0),)},
    )
    return Result._of(replace(data, **changes))


def turnpike():
    """The same on a finite horizon."""
    finite = {
        "infinite_horizon": False,
        "final_time": 40.0,
        "other_steady_states": (),
        "value_function": None,
    }
    return two_wells(**finite, steady_state=None, turnpike=Turnpike(well(1.0), 2 * math.log(100), 40.0))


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
