"""Problems whose answers can be worked out on paper."""

import cmath
from math import cosh, e, exp, log, pi, sinh, sqrt, tanh

import numpy as np
import pytest
from solving.problems import CASES, between, kinds, state, switches

import bolza

FREE_END = {"min": 0.1, "max": 50}


def verified(path, objective, **options):
    result = bolza.solve(path, **options)
    assert result.verdict == "verified", result.reason
    for route in (result.direct, result.indirect, result.replay):
        assert route.objective == pytest.approx(objective, rel=2e-8, abs=1e-12)
    return result


@pytest.mark.parametrize("start", [0, -3, 2020])
def test_linear_quadratic(model, start):
    result = verified(model(start + 2, {"x": state("u", 1)}, {"u": {}}, "x^2 + u^2", start=start), tanh(2))
    for route in (result.direct, result.indirect):
        left = start + 2 - route.time
        assert route.states["x"] == pytest.approx(np.cosh(left) / cosh(2), abs=1e-7)
        assert route.controls["u"] == pytest.approx(-np.sinh(left) / cosh(2), abs=1e-6)
        assert route.costates["x"] == pytest.approx(2 * np.sinh(left) / cosh(2), abs=1e-6)
        assert route.hamiltonian == pytest.approx(1 / cosh(2) ** 2, abs=1e-6)


def test_fixed_ends(model):
    verified(model(1, {"x": state("v", 0, 1), "v": state("u", 0, 0)}, {"u": {}}, "u^2"), 12)


def test_a_maximum_has_shadow_prices_of_its_own_sign(model):
    """Eating a cake: c is proportional to exp(−2δt), and J = √(w·(1 − exp(−2δT))/2δ)."""
    path = model(10, {"w": state("-c", 1, 0)}, {"c": {"min": 0}}, "exp(-0.1*t)*sqrt(c)", sense="maximize")
    value = sqrt((1 - exp(-2)) / 0.2)
    assert verified(path, value).direct.initial_costate["w"] == pytest.approx(value / 2, rel=1e-6)


def test_explicit_time(model):
    """u = 1/(t·ln 2) carries x from 0 to 1 between t = 1 and 2."""
    verified(model(2, {"x": state("u", 0, 1)}, {"u": {}}, "t*u^2", start=1), 1 / log(2))


def test_a_free_initial_state(model):
    """x = cosh(t)/(e), from λ(0) = 0 and λ(1) = 2·(x − 1)."""
    result = verified(model(1, {"x": state("u")}, {"u": {}}, "x^2 + u^2", "(x - 1)^2"), sinh(1) / e)
    assert result.states["x"][0] == pytest.approx(1 / e)


@pytest.mark.parametrize(("least", "objective"), [(3, 4.0), (0, 0.0)])
def test_a_final_inequality_binds_only_when_it_must(model, least, objective):
    verified(model(1, {"x": state("u", 1)}, {"u": {}}, "u^2", final=[f"x >= {least}"]), objective)


def test_a_free_final_time(model):
    assert verified(
        model(FREE_END, {"x": state("u", 0, 3)}, {"u": {}}, "1 + u^2"), 6
    ).final_time == pytest.approx(3)


def test_a_final_time_that_ends_on_its_bound(model):
    assert verified(
        model(between(0.1, 2), {"x": state("u", 0, 3)}, {"u": {}}, "1 + u^2"), 6.5
    ).final_time == pytest.approx(2)


def test_when_to_fell_a_stand_that_nobody_controls(model):
    """The growth rate equals the discount rate at x = 8, when exp(t/2) = 36."""
    path = model(FREE_END, {"x": state("0.5*x*(1 - x/10)", 1)}, {}, None, "exp(-0.1*t)*x", sense="maximize")
    assert verified(path, 8 * 36**-0.2).final_time == pytest.approx(2 * log(36))


def test_a_control_law_with_no_closed_form(model):
    """The control is constant, and solves exp(u) + u = 1 + e."""
    result = verified(model(1, {"x": state("u", 0)}, {"u": {}}, "exp(u) + u^2/2", "-(1 + exp(1))*x"), -0.5)
    assert result.controls["u"] == pytest.approx(1)


def test_a_first_order_state_constraint_under_a_linear_control(model):
    states = {"x": state("v", 0, 10), "v": state("u", 0, 0, max=2)}
    result = verified(model(FREE_END, states, {"u": between(-1, 1)}, None, "t"), 7)
    assert kinds(result, "u") == ["upper", "boundary", "lower"]
    assert switches(result, "u") == pytest.approx([2, 5])


def test_a_second_order_state_constraint_makes_the_costate_jump():
    """Bryson and Ho, Applied Optimal Control: λ_x is ±2/(9·l²) off the boundary and 0 on it."""
    result = verified(CASES / "bryson-denham.toml", 4)
    assert kinds(result, "u") == ["interior", "boundary", "interior"]
    assert switches(result, "u") == pytest.approx([1 / 3, 2 / 3])
    assert np.interp([0.1, 0.5, 0.9], result.time, result.costates["x"]) == pytest.approx(
        [18, 0, -18], abs=1e-5
    )


def test_a_touch_point(model):
    """Bryson and Ho: J = 2 + 6·(1 − 4·l)² for 1/6 <= l <= 1/4."""
    result = verified(
        model(1, {"x": state("v", 0, 0, max=0.2), "v": state("u", 1, -1)}, {"u": {}}, "u^2/2"), 2.24
    )
    assert kinds(result, "u") == ["interior"]


def test_two_bang_bang_controls(model):
    """Least fuel: burn for τ at each end, with τ·(8 − τ) = 4."""
    controls = {"a": between(0, 1), "b": between(0, 1)}
    burn = 4 - sqrt(12)
    result = verified(
        model(8, {"x": state("v", 4, 0), "v": state("a - b", 0, 0)}, controls, "a + b"), 2 * burn
    )
    assert switches(result, "b") + switches(result, "a") == pytest.approx([burn, 8 - burn])


def test_an_oscillator_switches_every_half_period(model):
    """Backwards from rest, x + iv turns about u. Any such path is optimal."""
    z = 0j
    for u, time in ((1, 1), (-1, pi), (1, pi), (-1, 2)):
        z = u + (z - u) * cmath.exp(1j * time)
    states = {"x": state("v", z.real, 0), "v": state("u - x", z.imag, 0)}
    result = bolza.solve(model({"min": 0.1}, states, {"u": between(-1, 1)}, None, "t"))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(3 + 2 * pi, rel=1e-8))
    assert switches(result, "u") == pytest.approx([2, 2 + pi, 2 + 2 * pi], abs=1e-7)


@pytest.mark.corpus
def test_a_target_on_the_edge_of_reach_is_not_verified(model):
    """Three whole half turns. Missing the target by ε saves √ε, so no solver has eight digits."""
    path = model(
        FREE_END | {"guess": 10},
        {"x": state("v", 6, 0), "v": state("u - x", 0, 0)},
        {"u": between(-1, 1)},
        None,
        "t",
    )
    result = bolza.solve(path)
    assert result.objective == pytest.approx(3 * pi, rel=1e-6)
    assert result.verdict != "verified"
    assert "edge of what can be reached" in result.reason


def test_an_angle_with_no_bounds(model):
    """The brachistochrone to the bottom of a cycloid of radius 1, entered at its quarter point."""
    states = {
        "x": state("v*sin(a)", pi / 2 - 1, pi),
        "y": state("v*cos(a)", 1, 2),
        "v": state("cos(a)", sqrt(2)),
    }
    result = verified(model(FREE_END, states, {"a": {}}, None, "t"), pi / 2)
    assert np.ptp(result.direct.controls["a"]) == pytest.approx(pi / 4, abs=1e-5)


def test_an_unstable_system_on_a_long_horizon(model):
    result = verified(model(30, {"x": state("x + u", 1)}, {"u": {}}, "x^2 + u^2"), 1 + sqrt(2))
    assert result.replay.restarts > 0
    assert "replayed in" in result.reason


def test_perfect_tracking(model):
    verified(model(3, {"x": state("u", 0)}, {"u": {}}, "(x - sin(t))^2 + (u - cos(t))^2"), 0)


def test_the_lower_of_two_minima_of_the_hamiltonian(model):
    """H = −u² + 3·(2 − t)·u has a local minimum at each bound, and u = 2 wins after t = 5/3."""
    result = verified(model(2, {"x": state("u", 0)}, {"u": between(-1, 2)}, "3*x - u^2"), -8.5)
    assert switches(result, "u") == pytest.approx([5 / 3])


def test_a_price_that_changes_every_period(model):
    """With no state in the cost, u = min(price, 1) in each period."""
    prices = 1 + 0.6 * np.sin(np.arange(30))
    price = " + ".join(f"{change}*step(t - {k})" for k, change in enumerate(np.diff(prices), 1))
    path = model(30, {"x": state("u", 0)}, {"u": between(0, 1)}, f"u^2/2 - ({prices[0]} + {price})*u")
    best = np.minimum(prices, 1)
    result = verified(path, (best**2 / 2 - prices * best).sum())
    assert np.interp(np.arange(30) + 0.5, result.time, result.controls["u"]) == pytest.approx(best)


@pytest.mark.parametrize(
    ("scheme", "degree", "order"), [("radau", 2, 3), ("radau", 3, 5), ("legendre", 1, 2), ("legendre", 2, 4)]
)
def test_order_of_convergence(model, scheme, degree, order):
    """Radau collocation has order 2s − 1 and Legendre 2s."""
    path = model(2, {"x": state("u", 1)}, {"u": {}}, "x^2 + u^2")
    options = {"method": "direct", "scheme": scheme, "degree": degree, "tol": 1e-10}
    errors = [abs(bolza.solve(path, elements=count, **options).objective - tanh(2)) for count in (8, 16)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)
