"""The second variation, on extremals whose conjugate points and Hessians are known in closed form.

The indirect route alone takes no step downhill, so it hands the judge whatever extremal it reaches.
"""

from dataclasses import replace
from math import pi

import numpy as np
import pytest
from solving.problems import TRUTH, between, state

import bolza
from bolza.formulations.budget import Budget
from bolza.problem.structure import Structure
from bolza.problem.system import System
from bolza.readers.load import load_problem
from bolza.solving import plan
from bolza.solving.arc_search import find_extremal
from bolza.solving.guesses import Guesses
from bolza.verification.second_order import curvature
from bolza.verification.tolerances import Tolerances

FREE = {"min": 0.1, "max": 9, "guess": 2}


def sign_at(path, speeds, *, costates=None, active=(frozenset(),), nu=0.0):
    """The extremal beside a guess in which the last states move at `speeds` on equal arcs."""
    system = System(load_problem(path))
    edges, t = np.linspace(0, system.end, len(speeds) + 1), np.linspace(0, system.end, 41)
    u = np.array(speeds, dtype=float)[np.searchsorted(edges[1:-1], t)]
    x = np.zeros((len(t), system.n))
    x[1:, -system.m :] = np.cumsum(u[1:] * t[1], axis=0)
    guess = Guesses(system).along(t, x, u, None if costates is None else np.tile(costates, (len(t), 1)))
    guess = replace(guess, nu=guess.nu + nu)
    structure, tolerances = Structure(tuple(edges), tuple(map(frozenset, active))), Tolerances(1e-8)
    found = find_extremal(system, guess, structure, tolerances, Budget(5), tries=1).solution
    return pytest.approx(found.objective, abs=1e-9), curvature(system, found, tolerances).sign


def at_rest(path):
    result = bolza.solve(path, method="indirect")
    assert result.objective == pytest.approx(0, abs=1e-12)
    return result.verdict, result.optimality


MINIMUM, SADDLE = ("unchecked", "strict-local"), ("not-a-minimum", None)
either_side = pytest.mark.parametrize(("factor", "expected"), [(0.999, MINIMUM), (1.001, SADDLE)])


@either_side
@pytest.mark.parametrize(("final", "conjugate"), [(0, pi), (None, pi / 2)], ids=["fixed end", "free end"])
def test_a_conjugate_point_on_a_regular_arc(model, final, conjugate, factor, expected):
    assert (
        at_rest(model(factor * conjugate, {"x": state("u", 0, final)}, {"u": {}}, "u^2 - x^2 + x^4"))
        == expected
    )


@either_side
def test_a_conjugate_point_of_a_fast_and_unstable_system(model, factor, expected):
    """With u = x' − 40x and both ends fixed, the form ∫ x'² + (1600 − k)x² turns at k = 1600 + π²."""
    weight = 1600 + (factor**20 * pi) ** 2
    assert (
        at_rest(model(1, {"x": state("40*x + u", 0, 0)}, {"u": {}}, f"u^2 - {weight}*x^2 + x^4")) == expected
    )


@either_side
def test_a_free_start(model, factor, expected):
    """Reaching x(1) = 0 costs x(0)², against a reward in x(0)², which a second state carries to the end."""
    states = {"x": state("u", None, 0, guess=0), "moved": state("u", 0)}
    assert at_rest(model(1, states, {"u": {}}, "u^2 + x^4", f"-{factor}*moved^2")) == expected


@pytest.mark.parametrize(("end", "sign"), [(0.99 * pi, "positive"), (1.01 * pi, "negative")])
def test_a_conjugate_point_on_a_singular_arc(model, end, sign):
    path = model(end, {"x": state("y", 0, 0), "y": state("u", 0, 0)}, {"u": between(-1, 1)}, "y^2 - x^2")
    assert sign_at(path, [[0]]) == (0, sign)


@pytest.mark.parametrize(("reward", "sign"), [(0.124, "positive"), (0.126, "negative")])
def test_the_hessian_in_two_switches_that_coincide(model, reward, sign):
    """Moving the switches apart by ±s gives x = −y = 2s, and changes J by (2 − 16·reward)·s²."""
    states, controls = {"x": state("u", 0), "y": state("v", 0)}, dict.fromkeys("uv", between(-1, 1))
    path = model(1, states, controls, "(t - 0.5)*(u + v)", f"(x + y)^2 - {reward}*(x - y)^2")
    assert sign_at(path, [[1, 1], [-1, -1]], active=[{1, 3}, {0, 2}]) == (-0.5, sign)


@pytest.mark.parametrize(("bend", "sign"), [(0.45, "positive"), (0.55, "negative")])
def test_the_curvature_of_a_target(model, bend, sign):
    """The nearest point of y = 1 − bend·x² to the origin leaves the axis once bend passes 1/2."""
    states = {"x": state("u", 0), "y": state("v", 0)}
    path = model(1, states, {"u": {}, "v": {}}, "u^2 + v^2", final=[f"y >= 1 - {bend}*x^2"])
    assert sign_at(path, [[0, 1]], costates=[0, -2], nu=2) == (1, sign)


@pytest.mark.parametrize(("bend", "sign"), [(4.9, "positive"), (4.97, "negative")])
def test_the_curvature_of_a_wall_that_the_path_rests_on(model, bend, sign):
    """Pressed on y >= −bend·x² with unit force, x has the form ∫ x'²/2 − bend·x², which turns at π²/2."""
    states = {"x": state("u", 0, 0), "y": state("v", 0)}
    path = model(1, states, {"u": {}, "v": {}}, "u^2/2 + v^2/2 + y + 9*x^4", path=[f"y >= -{bend}*x^2"])
    assert sign_at(path, [[0, 0]], active=[{0}]) == (0, sign)


@pytest.mark.parametrize(("c", "sign"), [(0.124, "positive"), (0.126, "negative")])
def test_a_free_final_time(model, c, sign):
    """J = 1/T + T/4 − c·(T − 2)² is stationary at T = 2, where J'' = 1/4 − 2c."""
    path = model(FREE, {"x": state("u", 0, 1)}, {"u": {}}, "u^2 + 0.25", f"-{c}*(t - 2)^2")
    assert sign_at(path, [[0.5]], costates=[-1], nu=np.array([1, 0, 0, -1])) == (1, sign)


def test_a_ring_of_optima_is_not_strict(model):
    states = {"x": state("u", 0), "y": state("v", 0)}
    result = bolza.solve(model(1, states, {"u": {}, "v": {}}, "u^2 + v^2", final=["x^2 + y^2 == 1"]))
    assert (result.verdict, result.optimality, result.objective) == (
        "verified",
        "necessary",
        pytest.approx(1),
    )


def test_a_touch_that_the_control_does_not_feel_is_no_saddle(model):
    """After the last lockdown the infectious peak at the cap, and the time of that peak is no freedom."""
    states = {"S": state("-0.301*(1 - u)*S*I", 0.97), "I": state("0.301*(1 - u)*S*I - 0.116*I", 0.0136)}
    result = bolza.solve(model(50.5, states, {"u": between(0, 0.848)}, "I + 1.11*u", path=["I <= 0.107"]))
    assert (result.verdict, result.optimality) == ("verified", "strict-local")


@pytest.fixture
def no_other_starts(monkeypatch):
    monkeypatch.setattr(plan, "survey", lambda search, first, *_, **__: [first])


@pytest.mark.parametrize(
    ("name", "best"),
    [("twin-competitors-saddle", 0.7104233877), ("switch-saddle-lq", -0.56), ("singular-conjugate", -38.4)],
)
def test_a_step_along_negative_curvature_leaves_a_saddle(no_other_starts, name, best):
    result = bolza.solve(TRUTH / f"{name}.toml")
    assert (result.verdict, result.optimality) == ("verified", "strict-local")
    assert result.objective == pytest.approx(best, rel=1e-8)


def test_a_saddle_that_cannot_be_left_is_not_a_minimum(no_other_starts, monkeypatch):
    monkeypatch.setattr("bolza.solving.finish.DESCENTS", 0)
    result = bolza.solve(TRUTH / "switch-saddle-lq.toml")
    assert (result.verdict, result.ok, result.objective) == ("not-a-minimum", False, pytest.approx(-0.5))
    assert [check.name for check in result.checks if not check.passed] == ["second variation"]


@pytest.mark.corpus
def test_a_saddle_is_not_listed_among_the_local_optima():
    result = bolza.solve(TRUTH / "switch-saddle-lq.toml", starts=3)
    assert {round(optimum.objective, 8) for optimum in result.local_optima} == {-0.56}
