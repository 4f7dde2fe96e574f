"""Problems with a brief pulse in time, against closed forms and quadrature."""

from math import erf, exp, log, pi, sqrt

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from scipy.integrate import quad
from scipy.interpolate import interp1d
from scipy.optimize import brentq
from scipy.special import beta, i0e
from solving.problems import between, state, text

import bolza

ROOT_PI = sqrt(pi)


def bell(centre, width):
    """A Gaussian of area 1."""
    return f"exp(-((t - {centre})/{width})^2)/({width}*sqrt(pi))"


def pushed(forcing, area, end=365, **others):
    """x' = u + forcing from 1, at a cost of ∫u² + x(T)²: u is constant, and J = (1 + area)²/(1 + T)."""
    problem = text(end, {"x": state(f"u + {forcing}", 1)}, {"u": {}}, "u^2", "x^2", **others)
    return problem, (1 + area) ** 2 / (1 + end)


def integral(function, a, b):
    return quad(function, a, b, epsabs=0, epsrel=1e-12, limit=500)[0]


def late_arrival():
    """To reach 20 with a gift of 3 on the way costs T + 17²/T."""
    problem = text(
        {"min": 1, "max": 100}, {"x": state(f"u + 3*{bell(7.3, 0.002)}", 0, 20)}, {"u": {}}, "1 + u^2"
    )
    return problem, 34.0


def window_of_effect():
    """x' = b(t)·u: J = 1/(1 + ∫b²)."""
    problem = text(
        100, {"x": state("10*u*exp(-((t - 61.7)/0.01)^2)", 1)}, {"u": between(-9, 9)}, "u^2", "x^2"
    )
    return problem, 1 / (1 + 100 * 0.01 * sqrt(pi / 2))


def closed_but_for_a_moment():
    """The control has an effect, and a cost, only in the pulse b: b·(u² − u) is least at u = 1/2."""
    b = bell(61.7, 0.01)
    return text(100, {"x": state(f"-u*{b}", 5)}, {"u": between(0, 1)}, f"{b}*u^2", "x"), 4.75


def price_spike():
    """Sell while the price 5·exp(−z²) is above the cost of 1."""
    z = sqrt(log(5))
    running = "(5*exp(-((t - 33.3)/0.01)^2) - 1)*u"
    problem = text(100, {"x": state("u", 0)}, {"u": between(0, 1)}, running, sense="maximize")
    return problem, 0.01 * (5 * ROOT_PI * erf(z) - 2 * z)


def dipping_cap():
    """u = min(1, cap), where the cap dips from 2 to 0."""
    z = sqrt(log(2))
    path = ["u <= 2 - 2*exp(-((t - 12.7)/0.005)^2)"]
    problem = text(50, {"x": state("u", 0)}, {"u": {}}, "(u - 1)^2", path=path)
    return problem, 0.005 * integral(lambda s: (2 * exp(-s * s) - 1) ** 2, -z, z)


def gate():
    """x must clear a spike. It rises on the tangent from the origin, follows it to the crest, and stays."""
    centre, width = 6.1, 0.01

    def slope(t):
        return -2 * (t - centre) / width**2 * exp(-(((t - centre) / width) ** 2))

    meet = brentq(lambda t: -2 * t * (t - centre) - width**2, centre - width, centre, xtol=1e-15)
    path = [f"x >= exp(-((t - {centre})/{width})^2)"]
    problem = text(20, {"x": state("u", 0)}, {"u": {}}, "u^2", path=path)
    return problem, meet * slope(meet) ** 2 + integral(lambda t: slope(t) ** 2, meet, centre)


def kicked_car():
    """Least time to rest at 10. A kick of 1 at t = 1 adds speed; the switch comes well after it."""
    states = {"x": state("v", 0, 10), "v": state(f"u + {bell(1, 0.001)}", 0, 0)}
    top = sqrt(10 + 1.5)  # x at the switch is v²/2 − 3/2, and braking takes v²/2
    return text({"min": 0.1, "max": 30}, states, {"u": between(-1, 1)}, "1"), 2 * top - 1


def die_off():
    """x' = u − m(t)·x: J = Φ(0)²/(1 + ∫Φ²), with Φ(t) = exp(−∫ₜ m)."""
    problem = text(40, {"x": state(f"u - x*{bell(25.5, 0.003)}", 5)}, {"u": {}}, "u^2", "x^2")
    inside = 0.003 * integral(lambda z: exp(erf(z) - 1), -8, 8)
    return problem, 25 * exp(-2) / (1 + (25.5 - 0.024) * exp(-2) + inside + 14.5 - 0.024)


def tracked_spike():
    """(u − r)² + u² + u is least at u = r/2 − 1/4, where it is r²/2 + r/2 − 1/8."""
    running = "(u - 30*exp(-((t - 77.7)/0.004)^2))^2 + u^2"
    expected = 450 * 0.004 * sqrt(pi / 2) + 15 * 0.004 * ROOT_PI - 200 / 8
    return text(200, {"x": state("u", 0)}, {"u": {}}, running, "x"), expected


def singular_through_a_pulse():
    """x falls to 0 at full rate, and is held there against a pulse that the control can match."""
    states = {"x": state("u + 0.5*exp(-((t - 6.3)/0.005)^2)", 1)}
    return text(10, states, {"u": between(-1, 1)}, "x^2"), 1 / 3


def switch_after_a_pulse():
    """Invest, then consume for the last unit of time. A windfall doubles the stock on the way."""
    states = {"x": state(f"u*x + log(2)*x*{bell(1.2, 0.0005)}", 1)}
    return text(4, states, {"u": between(0, 1)}, "(1 - u)*x", sense="maximize"), 2 * exp(3)


def unbounded_wait():
    """As `late_arrival`, with no limit on the time, and a pulse far beyond its default guess."""
    states = {"x": state(f"u + 30*{bell(41.3, 0.01)}", 0, 130)}
    return text({"min": 0.1}, states, {"u": {}}, "1 + u^2"), 200.0


CASES = {
    "gaussian": pushed(f"2*{bell(211.13, 1e-5)}", 2),
    "sech": pushed("100/cosh((t - 47.9)/0.005)^2", 1),
    "lorentzian": pushed(
        "500/(1 + ((t - 300.2)/0.001)^2)", 0.5 * (np.arctan(300.2 / 0.001) + np.arctan(64.8 / 0.001))
    ),
    "tanh steps": pushed("20*(tanh((t - 150)/0.002) - tanh((t - 150.05)/0.002))", 2),
    "logistic steps": pushed("10/(1 + exp(-400*(t - 80.2))) - 10/(1 + exp(-400*(t - 80.3)))", 1),
    "logistic parameters": pushed(
        "10/(1 + exp(-k*(t - a))) - 10/(1 + exp(-k*(t - a - 0.1)))", 1, parameters={"k": 400, "a": 80.2}
    ),
    "logistic slope": pushed("300*exp(300*(t - 9.1))/(1 + exp(300*(t - 9.1)))^2", 1),
    "power train": pushed("sin(pi*t)^200", 12 * beta(100.5, 0.5) / pi, end=12),
    "exponential train": pushed("50*exp(-2e5*sin(pi*(t - 0.3))^2)", 50 * 8 * i0e(1e5), end=8),
    "several": pushed(f"{bell(3, 0.01)} - 4*{bell(182.5, 0.001)} + {bell(364.9, 0.002)}", -2),
    "on a season": pushed(f"sin(2*pi*t/73) + 0.01*{bell(123.4, 0.01)}", 0.01),
    "at the start": pushed("1e4*exp(-1e4*t)", 1),
    "triangle": pushed("max(0, 100 - 1e4*abs(t - 200.7))", 1),
    **{
        make.__name__.replace("_", " "): make()
        for make in (
            late_arrival,
            window_of_effect,
            closed_but_for_a_moment,
            price_spike,
            dipping_cap,
            gate,
            kicked_car,
            die_off,
            tracked_spike,
            singular_through_a_pulse,
            switch_after_a_pulse,
            unbounded_wait,
        )
    },
}
QUICK = (
    "gaussian",
    "sech",
    "logistic steps",
    "logistic slope",
    "late arrival",
    "window of effect",
    "dipping cap",
)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.corpus) for name in CASES]
)
def test_a_pulse_is_not_passed_over(write, name):
    problem, expected = CASES[name]
    result = bolza.solve(write(problem))
    assert result.verdict == "verified", result.reason
    assert result.objective == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("method", ["direct", "indirect", "sweep"])
def test_each_method_alone(write, method):
    problem, expected = pushed(f"2*{bell(0.613, 1e-4)}", 2, end=0.9)
    assert bolza.solve(write(problem), method=method).objective == pytest.approx(expected, rel=1e-7)


def test_a_sweep_follows_a_pulse_that_moves_and_narrows(write):
    problem, expected = pushed(f"2*{bell('c', 'w')}", 2, parameters={"c": 100, "w": 5})
    frame = bolza.sweep(write(problem), vary={"c": [100, 250.5], "w": [5, 1e-3]}, workers=1).to_frame()
    assert list(frame.verdict) == ["verified"] * 4
    assert list(frame.objective) == pytest.approx([expected] * 4, rel=1e-7)


def test_sensitivities_to_a_pulse(write):
    """J = (1 + a)²/366, wherever the pulse lies."""
    problem, _ = pushed(f"a*{bell('c', 0.01)}", 2, parameters={"a": 2, "c": 100})
    slopes = {s.parameter: s.derivative for s in bolza.solve(write(problem)).sensitivities}
    assert slopes == pytest.approx({"a": 6 / 366, "c": 0}, abs=1e-7)


def test_a_spike_in_a_table():
    days, rain = [0, 200, 200.01, 200.02, 365], [0, 0, 200, 0, 0]
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 365))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(1)
    table = interp1d(days, rain)
    m.rate = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + table(t))
    m.effort = Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.effort + m.x[365] ** 2)
    result = bolza.solve(m)
    assert (result.verdict, result.objective) == ("verified", pytest.approx(9 / 366, rel=1e-7))
