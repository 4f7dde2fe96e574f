"""Values: closed forms, and the calculations of thresholds.py."""

import numpy as np
import pytest
from analysis.thresholds import CASES, Rest, lake, model
from pytest import approx
from scipy.optimize import brentq

from bolza.analysis.value_function import value_function
from bolza.problem.steady_state import SteadyState
from bolza.readers.load import load_problem

RICCATI = (1.9 + (1.9**2 + 4) ** 0.5) / 2  # of x' = x + u at the cost x² + u², with δ = 0.1
REGULATOR = model("x + u", "x^2 + u^2", 0.1, {"u": ""}, sense="minimize")


def saddle(x, controls, costate, running):
    return Rest(x, controls, costate, running, value=abs)


ORIGIN = saddle(0, {"u": 0}, 0, 0)


@pytest.fixture
def solved(write):
    def solved(text, rests, start):
        steady_states = [
            SteadyState(
                states={"x": rest.x},
                controls=rest.controls,
                costates={"x": rest.costate},
                running=rest.running,
                kind="interior",
                stability="saddle" if rest.value else "unstable",
            )
            for rest in rests
        ]
        return value_function(load_problem(write(text.replace("START", repr(start)))), steady_states)

    return solved


def test_the_shallow_lake(solved):
    case = CASES["lake"]()
    found = solved(case.text, case.rests, 0.8)
    assert found.thresholds == approx([0.8183589], abs=5e-9)
    assert found.values[found.points == 0.8] == approx([-76.436509675], abs=2e-9)
    twice = found.points == found.thresholds[0]
    assert np.ptp(found.values[twice]) < 1e-9
    # The loading clears the lake on one side and clouds it on the other. It meets δV = log u − x²/2 − f/u.
    x, u = found.points, found.controls["u"]
    rate = u - 0.65 * x + x**2 / (1 + x**2)
    assert list(np.sign(rate[twice])) == [-1, 1]
    assert np.log(u) - x**2 / 2 - rate / u == approx(0.03 * found.values, abs=1e-7)


@pytest.mark.one_in(3)
@pytest.mark.parametrize("name", CASES)
def test_values_and_thresholds(solved, name):
    case = CASES[name]()
    start, threshold = case.starts[0], case.threshold()
    found = solved(case.text, case.rests, start)
    assert found.thresholds == approx([] if threshold is None else [threshold], rel=1e-8)
    assert np.all(np.diff(found.points) >= 0)
    assert found.values[found.points == start] == approx([case.best(start)[0]], rel=1e-8)
    special = [*found.thresholds, *(rest.x for rest in case.rests)]
    for x, value in zip(found.points[::20], found.values[::20], strict=True):
        if np.abs(x - np.array(special)).min() > 1e-4 * np.ptp(found.points):
            assert value == approx(case.best(x)[0], abs=1e-8 * np.abs(found.values).max())


def test_a_branch_that_ends_where_the_least_loading_holds_the_lake_still(solved):
    case = lake(0.487, 3.773, 0.03, (0.3, 1.3))
    still = brentq(lambda x: 0.001 - 0.487 * x + x**2 / (1 + x**2), 0.5, 1)
    assert solved(case.text, case.rests, 0.3).thresholds == approx([still], rel=1e-8)


def test_bang_bang_feedback_is_sharp(solved):
    case = CASES["effort"]()
    found = solved(case.text, case.rests, 0.9)
    golden, x = case.rests[1], np.linspace(0.0005, 1, 1000)
    fished = ((x > 0.1) & (x < case.threshold())) | (x > golden.x)
    assert np.interp(x, found.points, found.controls["E"]) == approx(0.8 * fished)
    assert found.controls["E"][found.points == golden.x] == approx([golden.controls["E"]])


CLOSED_FORMS = {
    "regulator": (REGULATOR, ORIGIN, 1.0, lambda x: RICCATI * x**2),
    "start at rest": (REGULATOR, ORIGIN, 0.0, lambda x: RICCATI * x**2),
    "far from zero": (
        model("x - 1e5 + u", "(x - 1e5)^2 + u^2", 0.1, {"u": ""}, sense="minimize"),
        saddle(1e5, {"u": 0}, 0, 0),
        1e5 + 1,
        lambda x: RICCATI * (x - 1e5) ** 2,
    ),
    "counter": (
        """
        time.end = inf
        states.x = { rate = "x + u", initial = START }
        states.J = { rate = "exp(-0.1*t)*(x^2 + u^2)", initial = 3 }
        controls.u = {}
        objective = { sense = "minimize", terminal = "J" }
        """,
        ORIGIN,
        1.0,
        lambda x: 3 + RICCATI * x**2,
    ),
    "slow beside the discount": (
        model("0.001*(u - x)", "x", 1, {"u": "min = 0, max = 1"}),
        saddle(1, {"u": 1}, 1 / 1.001, 1),
        0.2,
        lambda x: 1 + (x - 1) / 1.001,
    ),
    "limit on the state": (
        model("u", "x", 0.1, {"u": "min = -1, max = 1"}, more='constraints.path = ["x^3 <= 1"]\n'),
        saddle(1, {"u": 0}, 0, 1),
        0.2,
        lambda x: 10 * x + 100 * (1 - np.exp(0.1 * (x - 1))),
    ),
    "huge cake": (
        model("-u", "2*sqrt(u)", 0.1, {"u": "min = 0"}, ", min = 0"),
        saddle(0, {"u": 0}, np.inf, 0),
        1e12,
        lambda x: 2 * np.sqrt(x / 0.2),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(solved, name):
    text, rest, start, exact = CLOSED_FORMS[name]
    found = solved(text, [rest], start)
    assert found.thresholds == ()
    assert found.values == approx(exact(found.points), abs=1e-9 * np.abs(found.values).max())


@pytest.mark.parametrize("name", ["lake", "critical"])
@pytest.mark.parametrize("kept", [0, -1])
def test_no_curve_if_a_saddle_was_missed(solved, name, kept):
    case = CASES[name]()
    assert solved(case.text, [case.rests[kept]], case.starts[kept]) is None


@pytest.mark.parametrize(
    ("text", "rests"),
    [
        (REGULATOR, []),
        (REGULATOR.replace("inf", "5"), [ORIGIN]),
        (REGULATOR.replace("x + u", "x + u + sin(t)"), [ORIGIN]),
        (REGULATOR.replace("x + u", "y + u") + 'states.y = { rate = "-y", initial = 1 }', [ORIGIN]),
        (model("u", "x^2 - u^2", 0.1, {"u": "min = -1, max = 1"}, sense="minimize"), [ORIGIN]),
        (model("x*(1 - x) - h", "h", 0.1, {"h": "min = 0"}), [saddle(0.45, {"h": 0.2475}, 1, 0.2475)]),
    ],
    ids=["no saddle", "finite", "forced", "two states", "chattering", "impulse"],
)
def test_no_curve_where_the_method_does_not_apply(solved, text, rests):
    assert solved(text, rests, 0.9) is None
