"""Pulses are found however narrow, and ordinary forcing is left alone."""

from math import pi, sqrt

import numpy as np
import pytest
from solving.problems import state

import bolza
from bolza.problem.system import System
from bolza.readers.load import load_problem

EVEN = np.linspace(0, 10, 41)


@pytest.fixture
def forced(model):
    return lambda forcing, **others: model(10, {"x": state(f"u + {forcing}", 0)}, {"u": {}}, "u^2", **others)


@pytest.mark.parametrize(
    "forcing",
    [
        "(1 + 0.3*cos(2*pi*t))*exp(-0.05*t)",
        "exp(sin(40*pi*t))",
        "sin(300*t)^2",
        "exp(-(t - 5)^2)",
        "tanh(5*(t - 5))",
        "max(0, sin(t))*exp(-t)",
        "step(t - 3)*t^2",
    ],
)
def test_ordinary_forcing_gets_no_knots(forced, forcing):
    system = System(load_problem(forced(forcing)))
    assert np.array_equal(system.resolving_pulses(EVEN), EVEN)
    assert np.array_equal(system.breakpoints(10), system.kinks(10))


@pytest.mark.parametrize("width", [1e-3, 1e-8])
@pytest.mark.parametrize(
    "shape", ["exp(-Z^2)", "1/cosh(Z)^2", "sin(t) + 1e-9/(1 + Z^2)", "exp(t + exp(-Z^2))", "exp(-Z^2 - x)"]
)
def test_a_pulse_gets_knots_and_one_anchor(forced, shape, width):
    system = System(load_problem(forced(shape.replace("Z", f"((t - 6.37)/{width})"))))
    assert (np.abs(system.resolving_pulses(EVEN) - 6.37) < 4 * width).sum() >= 3
    assert system.breakpoints(10) == pytest.approx([6.37], abs=6 * width)


def test_a_simulation_visits_a_pulse_in_the_model_and_one_in_the_control(forced):
    path = forced("1e5*exp(-((t - 3.21)/1e-5)^2)")
    run = bolza.simulate(path, control={"u": "2e4*exp(-((t - 7.77)/1e-4)^2)"})
    assert run.final_state["x"] == pytest.approx(3 * sqrt(pi), rel=1e-8)
    assert run.controls["u"].max() == pytest.approx(2e4, rel=0.02)


def test_a_simulation_reports_a_constraint_that_is_broken_for_an_instant(forced):
    run = bolza.simulate(forced("0", path=["x >= 2*exp(-((t - 4.321)/1e-6)^2) - 1"]))
    assert [violation.amount for violation in run.violations] == pytest.approx([1], rel=0.05)
