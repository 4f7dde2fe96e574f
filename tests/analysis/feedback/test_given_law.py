"""x' = u − x³ at the cost x² + u² has the value function V below, from its HJB equation."""

import math

import pytest
from analysis.systems import system
from pytest import approx

import bolza

V = "(x^2*sqrt(x^4 + 1) + log(x^2 + sqrt(x^4 + 1)) - x^4)/2"
LEAST = (math.sqrt(2) + math.asinh(1) - 1) / 2


@pytest.fixture(scope="module")
def cubic():
    return system({"x": ("u - x^3", 1)}, controls={"u": None}, end=20, running="x^2 + u^2")


def test_the_optimal_law_is_recognised(cubic):
    held = bolza.stabilize(cubic, feedback={"u": "x^3 - x*sqrt(x^4 + 1)"}, lyapunov=V)
    assert held.certificate.lyapunov and held.certificate.optimal
    assert [held.closed_loop.cost, held.optimum.objective] == approx([LEAST, LEAST], rel=1e-7)


def test_a_stabilising_law_that_is_not_optimal(cubic):
    held = bolza.stabilize(cubic, feedback={"u": "-x"}, lyapunov=V)
    assert held.ok and held.certificate.solves_hjb and not held.certificate.optimal
    assert held.optimum.excess == approx(math.log(2) - LEAST, rel=1e-6)


def test_a_false_candidate_gets_a_true_counterexample(cubic):
    test = bolza.stabilize(cubic, feedback={"u": "-x"}, lyapunov="x^2 - x^4", compare=False).certificate
    assert not test.lyapunov and not test.solves_hjb
    assert math.sqrt(0.5) < abs(test.counterexample["x"]) < 0.72


def test_a_law_with_the_wrong_sign(cubic):
    assert bolza.stabilize(cubic, feedback={"u": "x"}, compare=False).verdict == "not-stabilized"


def test_energy_does_not_rise_under_damping():
    pendulum = system({"angle": ("w", 2), "w": ("u - sin(angle)", 0)}, controls={"u": None})
    test = bolza.stabilize(pendulum, feedback={"u": "-w"}, lyapunov="w^2/2 + 1 - cos(angle)").certificate
    assert test.positive and test.trend == "does not rise"


def test_the_law_of_the_wrong_root_is_not_optimal():
    integrator = system({"x": ("u", 1)}, controls={"u": None}, end=1, running="x^2 + u^2")
    held = bolza.stabilize(integrator, feedback={"u": "x"}, lyapunov="-x^2", compare=False)
    assert held.certificate.solves_hjb and not held.certificate.optimal and "another root" in str(held)
