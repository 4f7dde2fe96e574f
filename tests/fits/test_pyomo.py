"""Fits of Pyomo models, against closed forms."""

import numpy as np
import pytest
from fits.synthetic import Reference, logistic, noisy
from scipy.special import lambertw

import bolza

T = np.linspace(0, 10, 11)
HEAD = """
import math
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

def build(%s):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 5))
%s
    return m
"""
ONE = ["m.x = pyo.Var(m.t)", "m.dx = DerivativeVar(m.x)"]


def rate(text):
    return f"m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == {text})"


def check(write, keywords, lines, estimate, column, exact, truth):
    path = write(HEAD % (keywords, "\n".join(f"    {line}" for line in lines)), ".py")
    y = noisy(exact(truth), 0.02 * np.ptp(exact(truth)))
    found = bolza.fit(path, {"t": T, column: y}, estimate=estimate, starts=1, draws=0)
    reference = Reference(lambda p: exact(p) - y, truth)
    assert found.verdict == "verified", found.reason
    assert [e.value for e in found.estimates.values()] == pytest.approx(reference.values, rel=1e-5)
    assert [e.standard_error for e in found.estimates.values()] == pytest.approx(reference.errors, rel=1e-4)
    return path, found


def test_keywords_count_in_rules_in_params_and_in_initial_values(write):
    lines = [*ONE, "m.cap = pyo.Param(initialize=2*half, mutable=True)", rate("r*m.x[t]*(1 - m.x[t]/m.cap)")]
    lines.append("m.x[0].fix(1 + half/10)")

    def exact(p):
        return logistic(T, p[0], 2 * p[1], 1 + p[1] / 10)

    path, found = check(write, "r=2, half=20", lines, "r,half", "x", exact, [0.8, 50])
    run = bolza.simulate(bolza.read(path, fit=found), end=10)
    assert run.final_state["x"] == pytest.approx(exact(list(found.values.values()))[-1], rel=1e-8)


def test_a_keyword_that_is_both_a_param_and_an_initial_value(write):
    lines = [*ONE, "m.K = pyo.Param(initialize=K, mutable=True)", rate("m.K/2 - m.x[t]"), "m.x[0].fix(K)"]
    check(write, "K=1.0", lines, "K", "x", lambda p: p[0] * (1 + np.exp(-T)) / 2, [7])


@pytest.mark.parametrize(
    "use", [[rate("-math.exp(k)*m.x[t]"), "m.x[0].fix(1)"], [rate("-k*m.x[t]"), "m.x[0].fix(k*k)"]]
)
def test_a_keyword_that_stays_a_plain_number_is_refused(write, use):
    with pytest.raises(bolza.InputError, match=r"k cannot be estimated.*plain number"):
        check(write, "k=0.5", [*ONE, *use], "k", "x", lambda p: np.exp(-p[0] * T), [1])


def test_an_initial_value_that_fix_took_from_an_estimated_param_gets_a_note(write):
    lines = [*ONE, "m.K = pyo.Param(initialize=4, mutable=True)", rate("m.K - m.x[t]"), "m.x[0].fix(m.K)"]
    _, found = check(write, "", lines, "K", "x", lambda p: p[0] + (4 - p[0]) * np.exp(-T), [7])
    assert "x(0) stays at 4, the first guess of K" in found.notes[0]


def test_indexed_states_and_params(write):
    lines = [
        "m.k = pyo.Param([1, 2], initialize={1: 1.0, 2: 0.1}, mutable=True)",
        "m.x = pyo.Var([1, 2], m.t)",
        "m.dx = DerivativeVar(m.x, wrt=m.t)",
        "m.one = pyo.Constraint(m.t, rule=lambda m, t: m.dx[1, t] == -m.k[1]*m.x[1, t])",
        "m.two = pyo.Constraint(m.t, rule=lambda m, t: m.dx[2, t] == m.k[1]*m.x[1, t] - m.k[2]*m.x[2, t])",
        "m.x[1, 0].fix(1); m.x[2, 0].fix(0)",
    ]

    def exact(p):
        return p[0] / (p[0] - p[1]) * (np.exp(-p[1] * T) - np.exp(-p[0] * T)) + p[2] * np.exp(-p[1] * T)

    check(write, "", lines, "k[1],k[2],x[2](0)", "x[2]", exact, [0.7, 0.2, 0.1])


def test_an_implicit_algebraic_variable_is_observed_and_a_static_variable_estimated(write):
    lines = [*ONE, "m.k = pyo.Var(bounds=(0, 5), initialize=1)", "m.z = pyo.Var(m.t, initialize=1)"]
    lines += [rate("-m.k*m.x[t]"), "m.x[0].fix(4)"]
    lines.append("m.root = pyo.Constraint(m.t, rule=lambda m, t: m.z[t]*pyo.exp(m.z[t]) == m.x[t])")
    path, found = check(write, "", lines, "k", "z", lambda p: lambertw(4 * np.exp(-p[0] * T)).real, [0.3])
    run = bolza.simulate(bolza.read(path, fit=found))
    assert run.final_state["x"] == pytest.approx(4 * np.exp(-5 * found.values["k"]))
