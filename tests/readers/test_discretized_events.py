"""Holds, events and phases in the discretised Pyomo model, at solutions that are known in closed form."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bolza
from bolza import InputError
from bolza.formulations.budget import Budget
from bolza.formulations.direct.drivers import run_ipopt
from bolza.problem.events import Occurrence
from bolza.readers.load import load_problem
from bolza.readers.pyomo.discretize import discretize_at, residuals
from bolza.solving.unreadable.solve import from_samples
from bolza.solving.unreadable.translation import Programme

pytestmark = pytest.mark.parametrize("scheme", ["radau", "legendre"])


def read(tmp_path, text):
    path = tmp_path / "model.toml"
    path.write_text(text)
    return load_problem(path)


def optimised(model):
    programme = Programme(model, lambda _: 1.0, 1)
    start = programme.start + 0.1
    found = run_ipopt(programme.nlp(0.0), start, driver="casadi", tol=1e-10, budget=Budget())
    assert found.status == "solved"
    programme.store(found.z)
    return residuals(model)[:2]


PUSHES = """
time.end = 2
states.x = { rate = "u", initial = 0, final = 5 }
controls.u = { hold = 1 }
objective = { sense = "minimize", running = "u^2", terminal = "x(0) + x" }
[[events]]
at = [0, 1, 2]
choose.push = { min = 0 }
jump.x = "x + push"
cost = "push^2"
"""


def pushed(problem, scheme, push=1, slope=0, knots=(0, 0.4, 1, 2)):
    """Three pushes and two periods share the distance equally."""
    occurrences = [
        Occurrence(
            label="event 1",
            time=k,
            chosen={"push": push},
            before={"x": 2 * k},
            after={"x": 2 * k + 1},
            cost=1,
        )
        for k in range(3)
    ]

    def sample(t):
        return {"x": 1 + t + (t > 1), "u": 1 + slope * t}

    return discretize_at(problem, knots, 3, scheme, sample, {}, occurrences)


def test_jumps_at_the_start_inside_and_at_the_end(tmp_path, scheme):
    problem = read(tmp_path, PUSHES)
    model = pushed(problem, scheme)
    assert residuals(model)[:2] == pytest.approx((10, 0), abs=1e-12)
    assert optimised(model) == pytest.approx((10, 0), abs=1e-7)
    assert "event_1_x_jump" in residuals(pushed(problem, scheme, push=1.1))[2]
    with pytest.raises(InputError, match="the knots must include t = 1"):
        pushed(problem, scheme, knots=(0, 0.4, 2))


def test_the_samples_of_a_result_fill_the_model(tmp_path, scheme):
    problem = read(tmp_path, PUSHES)
    result = bolza.solve(problem, scheme=scheme)
    model = from_samples(problem, result.direct, np.array(result.mesh), 3, scheme, result.events)
    assert residuals(model)[:2] == pytest.approx((10, 0), abs=1e-7)


def test_a_hold_binds_and_has_the_value_just_before(tmp_path, scheme):
    """The cost is ∫ (u − t)² + u(1) + u(2): u = 0 and then 1, at 1/3 + 1/3 + 1."""
    problem = read(
        tmp_path,
        """
        time.end = 2
        states.x = { rate = "1", initial = 0 }
        controls.u = { hold = [1] }
        objective = { sense = "minimize", running = "(u - x)^2", terminal = "u" }
        events = [{ at = 1, cost = "u" }]
        """,
    )
    model = discretize_at(problem, [0, 0.5, 1, 2], 3, scheme, lambda t: {"x": t, "u": t}, {})
    assert "u_hold" in residuals(model)[2]
    assert optimised(model) == pytest.approx((5 / 3, 0), abs=1e-7)


def test_events_at_one_instant_follow_each_other_within_the_limits(tmp_path, scheme):
    """x = 1 becomes 1 + a and then twice that, which may not exceed 3."""
    problem = read(
        tmp_path,
        """
        time.end = 2
        states.x = { rate = "-x*u", initial = 1 }
        controls.u = { min = 0, max = 1 }
        constraints.path = ["x^2 <= 9"]
        objective = { sense = "minimize", running = "u" }
        events = [{ at = 1, choose.a = {}, jump.x = "x + a", cost = "-a/100" }, { at = 1, jump.x = "2*x" }]
        """,
    )
    occurrences = [
        Occurrence(label="event 1", time=1, chosen={"a": 0.5}, before={"x": 1}, after={"x": 1.5}, cost=0),
        Occurrence(label="event 2", time=1, chosen={}, before={"x": 1.5}, after={"x": 3}, cost=0),
    ]
    model = discretize_at(
        problem, [0, 1, 2], 2, scheme, lambda t: {"x": 1 + 2 * (t > 1), "u": 0}, {}, occurrences
    )
    assert residuals(model)[:2] == pytest.approx((-0.005, 0), abs=1e-12)
    assert optimised(model) == pytest.approx((-0.005, 0), abs=1e-7)


@pytest.mark.parametrize("miss", [0, 1e-11, -1e-11])
def test_a_free_boundary_and_the_final_time_stay_where_they_are(tmp_path, scheme, miss):
    problem = read(
        tmp_path,
        """
        time.end = "T"
        variables = { tau = { min = 0, max = 1 }, T = { min = 1 } }
        states.x = { rate = "(1 + step(t - tau))*u", initial = 0, final = 6.5 }
        controls.u = {}
        objective = { sense = "minimize", running = "u^2", terminal = "tau + T" }
        """,
    )

    def sample(t):
        return {"x": np.maximum(t, 4 * t - 1.5), "u": 1 + (t > 0.5)}

    model = discretize_at(problem, [0, 0.5, 2], 3, scheme, sample, {"tau": 0.5 + miss})
    assert residuals(model)[:2] == pytest.approx((9, 0), abs=1e-9)
    assert model.tau.fixed and model.final_time.fixed
    assert pyo.value(model.final_time) == 2
