"""Every verb on an infinite horizon.

The model minimises ∫ exp(−1.5·t)·(x² + u²) dt with x' = u and x(0) = 1. By P² + δ·P = 1, the optimum is
P = 1/2, with x = exp(−t/2).
"""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from readers.test_infinite import final_conditions, integral, scaled_time
from scipy.optimize import minimize_scalar

import bolza
import bolza.plugin
from bolza.cli import run

MODEL = """
parameters.delta = {delta}
time.end = {end}
states.x = {{ rate = "{rate}", initial = 1{final} }}
controls.u = {{}}
objective = {{ sense = "minimize", running = "x^2 + u^2", discount = "delta" }}
"""


@pytest.fixture
def file(write):
    return lambda **parts: write(
        MODEL.format(**{"delta": 1.5, "end": "inf", "rate": "u", "final": ""} | parts)
    )


def test_a_pyomo_model_is_solved_and_discretised_for_ever():
    model = integral(lambda m: m.I + m.x[4])
    result = bolza.solve(model, infinite_horizon=True)
    assert result.verdict == "verified" and result.objective == pytest.approx(0.5, rel=1e-8)
    assert "the terminal cost x is left out" in result.notes[-1]
    assert pyo.value(result.discretized().objective) == pytest.approx(0.5, rel=1e-8)
    assert list(model.t) == [0, 4]
    assert result.uncontrolled.time[-1] == result.time[-1] and np.allclose(result.uncontrolled.states["x"], 1)


@pytest.mark.parametrize(("build", "pace"), [(final_conditions, 1), (scaled_time, 4)])
def test_the_plugin_leaves_the_path_in_the_model(build, pace):
    model = build()
    pyo.assert_optimal_termination(
        pyo.SolverFactory("bolza").solve(model, options={"infinite_horizon": True})
    )
    assert pyo.value(model.objective) == pytest.approx(0.5, rel=1e-8)
    assert [model.x[t].value for t in model.t] == pytest.approx(
        [math.exp(-pace * t / 2) for t in model.t], abs=1e-5
    )


def test_a_sweep():
    rates = [0.5, 1.5]
    found = bolza.sweep(integral(), vary={"delta": rates}, infinite_horizon=True, workers=1).to_dict()
    expected = [(math.hypot(rate, 2) - rate) / 2 for rate in rates]
    assert [point["objective"] for point in found["points"]] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("flag", [["--infinite-horizon"], ["--set", "time.end=inf"]])
def test_the_command_line_writes_plain_json(file, flag, capsys):
    assert run(["solve", str(file(end=1)), *flag, "--json"]) == 0
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert document["objective"] == pytest.approx(0.5, rel=1e-8) and document["parameters"] == {"delta": 1.5}


def test_derive(file):
    endless, asked = bolza.derive(file()), bolza.derive(file(end=1), infinite_horizon=True)
    assert str(asked) == str(endless) != str(bolza.derive(file(end=1)))


def test_a_table_as_the_guess(file, write):
    result = bolza.solve(file(), guess=write("t,u\n0,-0.5\n9,0\n", ".csv"))
    assert result.objective == pytest.approx(0.5, rel=1e-8) and not result.notes


def test_a_simulation_must_be_told_where_to_stop(file):
    model = file(final=", final = 0")
    with pytest.raises(bolza.InputError, match="--end"):
        bolza.simulate(model)
    for simulation in (bolza.simulate(model, end=2), bolza.simulate(model, table={"t": [0, 2], "u": [0, 0]})):
        assert simulation.objective == pytest.approx((1 - math.exp(-3)) / 1.5, rel=1e-8)
        assert not simulation.violations and simulation.parameters == {"delta": 1.5}


def test_compare_integrates_for_ever(file):
    """Under a constant u, x' = u − x gives x = u + (1 − u)·exp(−t)."""
    none, constant, optimum = bolza.compare(file(rate="u - x")).to_dict()["strategies"]
    assert none["objective"] == pytest.approx(1 / 3.5, rel=1e-8)
    best = minimize_scalar(lambda u: 2 * u**2 / 1.5 + 2 * u * (1 - u) / 2.5 + (1 - u) ** 2 / 3.5)
    assert constant["objective"] == pytest.approx(best.fun, rel=1e-8)
    assert none["final_time"] is optimum["final_time"] is None
    assert [s["final_state"]["x"] for s in (none, constant, optimum)] == pytest.approx(
        [0, best.x, 0], abs=1e-6
    )


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    ("parts", "status", "objective"),
    [
        ({}, "diverges", None),
        ({"rate": "u - x/50"}, "simulated", pytest.approx(25, rel=1e-7)),
        ({"delta": 1.5, "final": ", final = 0"}, "infeasible", None),
    ],
)
def test_what_no_control_comes_to(file, parts, status, objective):
    found = bolza.compare(file(**{"delta": 0} | parts)).strategies["no control"]
    assert (found.status, found.objective) == (status, objective)


def test_stabilize_gives_no_truncated_objective(file):
    found = bolza.stabilize(file(delta=0), compare=True)
    assert found.closed_loop.objective is None
    assert (found.closed_loop.cost, found.optimum.objective) == pytest.approx((1, 1), rel=1e-6)


def test_audit(file, write):
    assert bolza.audit(file(), write('value_function = "x^2*(sqrt(delta^2 + 4) - delta)/2"')).ok
    assert not bolza.audit(file(), write('value_function = "-x^2*(sqrt(delta^2 + 4) + delta)/2"')).ok
    with pytest.raises(bolza.InputError, match="the horizon is infinite"):
        bolza.audit(file(), write("transversality.x = 0"))
