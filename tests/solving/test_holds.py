"""Held controls, against exact sampled-data solutions."""

import numpy as np
import pytest
from scipy.linalg import expm
from solving.problems import DRIVERS, between, kinds, state

import bolza

CONTINUOUS = (
    9 * np.tanh(2 * 2**0.5) / (2**0.5 + np.tanh(2 * 2**0.5))
)  # of the regulator, by Riccati's equation


def regulator(model, hold, **others):
    return model(2, {"x": state("-x + u", 3)}, {"u": {"hold": hold}}, "x^2 + u^2", **others)


def sampled_regulator(lengths):
    """The discrete Riccati recursion, with each period's cost from Van Loan's exponential."""
    rates, value = np.array([[-1.0, 1.0], [0.0, 0.0]]), 0.0
    for length in lengths[::-1]:
        both = expm(length * np.block([[-rates.T, np.eye(2)], [np.zeros((2, 2)), rates]]))
        step = both[2:, 2:]
        form = step.T @ both[:2, 2:] + value * np.outer(step[0], step[0])
        value = form[0, 0] - form[0, 1] ** 2 / form[1, 1]
    return 9 * value


@pytest.mark.parametrize(
    ("hold", "edges"),
    [(0.75, [0, 0.75, 1.5, 2]), ([0.2, 1.3], [0, 0.2, 1.3, 2]), ([0, 1, 2], [0, 1, 2]), (5, [0, 2])],
)
def test_a_held_regulator_and_the_price_of_holding_it(model, hold, edges):
    result = bolza.solve(regulator(model, hold))
    assert (result.verdict, result.optimality) == ("verified", "global")
    assert result.objective == pytest.approx(sampled_regulator(np.diff(edges)), rel=1e-8)
    assert result.holds["u"] == pytest.approx(edges)
    assert result.holding.continuous_objective == pytest.approx(CONTINUOUS, rel=1e-8)
    assert result.holding.price == pytest.approx(result.objective - CONTINUOUS, rel=1e-6)
    assert len(np.unique(result.best.controls["u"].round(9))) == len(edges) - 1


def test_the_price_falls_with_the_square_of_the_period(model):
    counts = [4, 16, 64]
    results = [bolza.solve(regulator(model, 2 / count)) for count in counts]
    for count, result in zip(counts, results, strict=True):
        assert result.verdict == "verified"
        assert result.objective == pytest.approx(sampled_regulator([2 / count] * count), rel=1e-8)
    prices = np.array([result.holding.price for result in results])
    assert prices[:-1] / prices[1:] == pytest.approx(16, rel=0.07)


def test_lifting_the_holds_gives_the_continuous_optimum(model):
    result = bolza.solve(regulator(model, 1), lift_holds=True)
    assert (result.verdict, result.objective) == ("verified", pytest.approx(CONTINUOUS, rel=1e-8))
    assert not result.holds
    assert "the hold on u is lifted, as was asked" in result.notes


def test_the_period_is_a_parameter_like_any_other(model):
    def exact(period):
        return sampled_regulator([period, period, 2 - 2 * period])

    result = bolza.solve(regulator(model, "p", parameters={"p": 0.3}), set={"p": 0.75})
    assert result.objective == pytest.approx(exact(0.75), rel=1e-8)
    slope = (exact(0.75 + 1e-5) - exact(0.75 - 1e-5)) / 2e-5
    assert result.sensitivities[0].derivative == pytest.approx(slope, rel=1e-5)


def test_the_switching_function_counts_by_its_mean_over_each_period(model):
    """It is t − 1.4, so the control stays on for the period from 1 to 1.5, in which that changes sign."""
    result = bolza.solve(
        model(2, {"x": state("u", 0)}, {"u": between(0, 1) | {"hold": 0.5}}, "t*u", "-1.4*x")
    )
    assert (result.verdict, result.objective) == ("verified", pytest.approx(1.5**2 / 2 - 1.4 * 1.5))
    assert kinds(result, "u") == ["upper", "lower"]
    assert result.holding.price == pytest.approx(0.1**2 / 2)


def test_a_limit_on_a_state_holds_within_a_period(model):
    """Under u the ball rises to 1/(2|u|), at t = 1/|u|, and has fallen back by the end of the period."""
    ball = {"x": state("v", 0, max=0.25), "v": state("u", 1)}
    result = bolza.solve(model(2, ball, {"u": {"hold": 1}}, "u^2"))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(4))


def test_held_controls_share_a_limit_in_every_period(model):
    controls = {"a": {"min": 0, "hold": 1}, "b": {"min": 0, "hold": 2}}
    for relation in ("a + b <= 1", "a + b == 1"):
        path = model(2, {"x": state("t*a + 0.8*b", 0)}, controls, "a^2", "-x", path=[relation])
        # With b = 1 − max(a), the cost is a1² + a2² − a1/2 − 3·a2/2 − 1.6·b.
        expected = -1.6 - 0.4**2 / 8
        result = bolza.solve(path)
        assert (result.verdict, result.objective) == ("verified", pytest.approx(expected))


@pytest.mark.parametrize(("weight", "optimality"), [(0.64, "strict-local"), (0.66, None)])
def test_the_second_variation_knows_only_held_variations(model, weight, optimality):
    """Rest is a saddle from 1/(5/6 + √½) = 0.649 on. For a free control it is from π²/16 = 0.617."""
    path = model(2, {"x": state("u", 0)}, {"u": {"hold": 1, "guess": 0}}, f"u^2 - {weight}*x^2")
    result = bolza.solve(path, method="indirect")
    assert result.verdict == ("unchecked" if optimality else "not-a-minimum")


def test_the_least_time_with_a_held_force(model):
    """With u for the first period and −1 after it, the end is 1.2·(1 + u), and 0.72·u·(1 + u) = 1."""
    car = {"x": state("v", 0, 1), "v": state("u", 0, 0)}
    result = bolza.solve(model(between(0.5, 5), car, {"u": between(-1, 1) | {"hold": 1.2}}, terminal="t"))
    u = (-1 + (1 + 4 / 0.72) ** 0.5) / 2
    assert (result.verdict, result.objective) == ("verified", pytest.approx(1.2 * (1 + u)))
    assert result.holding.continuous_objective == pytest.approx(2)


def test_a_held_control_rests_where_its_cost_has_no_second_derivative(model):
    """1.5·√u is the mean of 1 − t over the period, if that is positive."""
    result = bolza.solve(model(2, {"x": state("u", 0)}, {"u": {"min": 0, "hold": 1}}, "u^1.5 + (t - 1)*u"))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(1 / 27 - 1 / 18))
    assert result.best.controls["u"][-1] == 0


@pytest.mark.corpus
@pytest.mark.parametrize("driver", DRIVERS)
def test_a_daily_control_under_a_cap_that_is_touched_on_many_days(model, driver):
    """The value is from multiple shooting with 20 Runge-Kutta steps a day, and the cap on each step."""
    states = {"S": state("-(1 - u)*0.2*S*I", 0.99), "I": state("(1 - u)*0.2*S*I - 0.1*I", 0.01)}
    path = model(365, states, {"u": between(0, 0.8) | {"hold": 1}}, "u^2", path=["I <= 0.04"])
    result = bolza.solve(path, solver=driver)
    assert (result.verdict, result.objective) == ("verified", pytest.approx(9.50133958, rel=1e-7))
