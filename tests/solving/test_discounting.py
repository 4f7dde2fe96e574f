"""Discounted problems on finite horizons, which are solved and checked in current value."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from solving.problems import DRIVERS, ENDLESS, between, kinds, state, switches

import bolza

GOLDEN = brentq(lambda x: 0.5 - x + 0.2 * 0.5 * (1 - x) / (x - 0.2) - 0.1, 0.3, 0.9, xtol=1e-14)


def _last_arc():
    """Its length and final stock: under E = 1 from the golden rule, until the current costate is zero."""

    def rates(_, y):
        return [0.5 * y[0] * (1 - y[0]) - y[0], 0.1 * y[1] - 1 - y[1] * (0.5 - y[0] - 1)]

    def spent(_, y):
        return y[1]

    spent.terminal = True
    run = solve_ivp(rates, (0, 10), [GOLDEN, 1 - 0.2 / GOLDEN], events=spent, rtol=1e-12, atol=1e-14)
    return run.t[-1], run.y[0, -1]


@pytest.mark.parametrize("driver", DRIVERS)
def test_both_routes_have_a_last_arc_whose_weight_is_tiny(driver):
    length, stock = _last_arc()
    long = bolza.solve(ENDLESS / "long-discounted.toml", solver=driver)
    assert (long.verdict, kinds(long, "E")) == ("verified", ["upper", "singular", "upper"])
    assert 200 - switches(long, "E")[1] == pytest.approx(length, abs=1e-7)
    for route in (long.direct, long.indirect):
        assert route.final_state["x"] == pytest.approx(stock, rel=1e-6)
        late = (route.time > 150) & (route.time < 190)
        assert route.states["x"][late] == pytest.approx(GOLDEN, rel=1e-6)
        assert route.current_costates["x"][late] == pytest.approx(1 - 0.2 / GOLDEN, rel=1e-4)
        assert route.costates["x"][late] == pytest.approx(
            (1 - 0.2 / GOLDEN) * np.exp(-0.1 * route.time[late]), rel=1e-4
        )
    assert (long.steady_state, long.discount) == (None, pytest.approx(0.1))
    assert long.turnpike.steady_state.states["x"] == pytest.approx(GOLDEN, rel=1e-10)
    assert long.turnpike.start == pytest.approx(0.6, abs=0.02)


def _regulator(end, delta):
    """For min ∫ e^(−δt)·(x² + u²) and x' = u, P' = P² + δ·P − 1 in current value, with P(T) = 0."""
    high, low = sorted(np.roots([1, delta, -1]), reverse=True)

    def price(t):
        fading = np.exp((high - low) * (t - end))
        return high * low * (1 - fading) / (low - high * fading)

    return price


@pytest.mark.parametrize(
    "running",
    [
        "exp(-d*t)*(x^2 + u^2)",
        "exp(-d*t)*x^2 + u^2/exp(d*t)",
        "(x^2 + u^2)/exp(d)^t",
        "(exp(-d*t/2)*x)^2 + exp(-d*t)*u^2",
    ],
)
def test_the_factor_is_recognised_however_it_is_written(model, running):
    result = bolza.solve(model(8, {"x": state("u", 1)}, {"u": {}}, running, parameters={"d": 4}))
    assert (result.verdict, result.discount) == ("verified", pytest.approx(4))
    price = _regulator(8, 4)
    assert result.objective == pytest.approx(price(0), rel=1e-8)
    assert result.current_costates["x"] == pytest.approx(
        2 * price(result.time) * result.states["x"], abs=1e-7
    )
    slope = (_regulator(8, 4 + 1e-5)(0) - _regulator(8, 4 - 1e-5)(0)) / 2e-5
    assert result.sensitivities[0].derivative == pytest.approx(slope, rel=1e-6)


def test_a_cost_that_a_state_adds_up_keeps_its_costate(model):
    states = {"x": state("u", 1), "J": state("exp(-4*t)*(x^2 + u^2)", 0)}
    result = bolza.solve(model(8, states, {"u": {}}, terminal="3*J"))
    price = _regulator(8, 4)
    assert (result.verdict, result.best.running_cost) == ("verified", pytest.approx(0, abs=1e-9))
    assert result.objective == pytest.approx(3 * price(0), rel=1e-8)
    assert result.costates["J"] == pytest.approx(3)
    assert result.controls["u"] == pytest.approx(-price(result.time) * result.states["x"], abs=1e-7)


def test_a_price_that_grows_at_the_discount_rate_is_solved_in_present_value(model):
    """Hotelling's rule for a cake: u = δ·e^(−δt)/(1 − e^(−δT))."""
    result = bolza.solve(
        model(8, {"x": state("-u", 1, 0)}, {"u": {"min": 0}}, "log(u)", sense="maximize", discount=1)
    )
    assert result.verdict == "verified"
    assert result.costates["x"] == pytest.approx(1 - np.exp(-8), rel=1e-6)


def test_times_that_the_checks_cannot_see_are_named(model):
    """Beyond 600 e-foldings no weight can be held in double precision."""
    result = bolza.solve(
        model(8, {"x": state("u", 1)}, {"u": between(-1, 1)}, "x^2 + u^2", discount=100), effort=0.05
    )
    assert result.objective == pytest.approx(_regulator(8, 100)(0), rel=1e-6)
    assert "weighs too little to check" in result.reason
