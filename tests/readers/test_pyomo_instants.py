"""Costs and conditions at times inside the horizon of a Pyomo model, and phases with a free boundary."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from readers.idioms import on_grid, skeleton, steering, with_cost
from scipy.optimize import least_squares

import bolza
from bolza.readers.load import load_problem
from bolza.readers.pyomo import instants
from bolza.readers.pyomo.residuals import residuals

SEEN = {0.5: 5.9, 1.5: 3.4, 2.5: 1.7, 4.0: 0.8}
TIMES, DATA = np.array(list(SEEN)), np.array(list(SEEN.values()))


def decay(times=SEEN):
    """x = 8·exp(−k·t)"""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4), initialize=list(times))
    m.k, m.x = pyo.Var(initialize=1), pyo.Var(m.t, initialize=4)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.k * m.x[t])
    m.x[0].fix(8)
    return m


def least(misfit=lambda k: 8 * np.exp(-k * TIMES) - DATA):
    return 2 * least_squares(misfit, [0.5], xtol=1e-15, ftol=1e-15, gtol=1e-15).cost


def minimising(m, cost):
    m.obj = pyo.Objective(expr=cost)
    return m


def root_of_a_sum():
    m = decay()
    return minimising(m, pyo.sqrt(sum((m.x[t] - y) ** 2 for t, y in SEEN.items()))), math.sqrt(least())


def output_and_data_in_a_fixed_variable():
    m = decay()
    m.y, m.seen = pyo.Var(m.t), pyo.Var(m.t)
    m.observe = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == pyo.log(m.x[t]))
    for t, y in SEEN.items():
        m.seen[t].fix(math.log(y))
    cost = sum((m.y[t] - m.seen[t]) ** 2 for t in SEEN)
    return minimising(m, cost), least(lambda k: np.log(8 / DATA) - k * TIMES)


def residuals_indexed_by_time():
    m = decay()
    m.e = pyo.Var(m.t)
    m.miss = pyo.Constraint(
        m.t, rule=lambda m, t: m.e[t] == m.x[t] - SEEN[t] if t in SEEN else pyo.Constraint.Skip
    )
    return minimising(m, sum(m.e[t] ** 2 for t in SEEN)), least()


def derivative():
    m = decay()
    cost = sum((m.dx[t] + y / 2) ** 2 for t, y in SEEN.items())
    return minimising(m, cost), least(lambda k: DATA / 2 - 8 * k * np.exp(-k * TIMES))


def shares_of_a_free_initial_value():
    m = decay()
    m.x[0].unfix()
    m.x[4].fix(1)
    return minimising(m, sum((8 * m.x[t] / m.x[0] - y) ** 2 for t, y in SEEN.items())), least()


def waypoint():
    """Up by 2 in half the time and down by 1 in the rest: 4²/2 + 2²/2."""
    m = steering(lambda m, t: 1, m=on_grid([0, 0.5, 1]))
    m.x.setlb(-9)
    m.x[0.5].setlb(2)
    return m, 10


def waypoint_that_a_rule_singles_out_at_a_jump():
    """The same, with the second half at a quarter of the price."""
    m = steering(lambda m, t: 1 if t < 0.5 else 2)
    m.visit = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 2 if t == 0.5 else pyo.Constraint.Skip)
    return m, 8.5


def equal_at_two_times():
    """Two of three units of time are left for the distance 1."""
    m = steering(lambda m, t: 1, m=on_grid([0, 1, 2, 3]))
    m.rest = pyo.Constraint(expr=m.x[1] == m.x[2])
    return m, 1 / 2


def waypoint_in_scaled_time():
    """The waypoint costs 10/T, and time costs T."""
    m = on_grid([0, 0.5, 1])
    m.tf = pyo.Var(bounds=(0.1, 20), initialize=2)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.tf * m.u[t])
    for t, x in ((0, 0), (0.5, 2), (1, 1)):
        m.x[t].fix(x)
    return with_cost(m, lambda m, t: m.tf * (1 + m.u[t] ** 2)), 2 * math.sqrt(10)


def free_boundary():
    """1/(4 − 3τ) + 3(1 − τ)/4 is least at τ = 2/3."""
    m = skeleton()
    m.tau = pyo.Var(bounds=(0, 1), initialize=0.5)
    steering(lambda m, t: pyo.Expr_if(t >= m.tau, 2, 1), m=m)
    m.obj.set_value(m.J + 0.75 * (1 - m.tau))
    return m, 0.75


@pytest.mark.parametrize(
    "build",
    [
        root_of_a_sum,
        output_and_data_in_a_fixed_variable,
        residuals_indexed_by_time,
        derivative,
        shares_of_a_free_initial_value,
        waypoint,
        waypoint_that_a_rule_singles_out_at_a_jump,
        equal_at_two_times,
        waypoint_in_scaled_time,
        free_boundary,
    ],
)
@pytest.mark.parametrize("scheme", ["radau", pytest.param("legendre", marks=pytest.mark.corpus)])
def test_is_verified_and_satisfies_its_own_model(build, scheme):
    model, optimum = build()
    result = bolza.solve(model, scheme=scheme)
    assert result.verdict == "verified", result.reason
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    assert residuals(result.discretized())[:2] == pytest.approx((optimum, 0), abs=1e-7)


def test_a_long_fit_needs_no_state_for_each_sample():
    times = np.linspace(0, 4, 201).tolist()
    m = decay(times)
    m.e = pyo.Var(range(200))
    m.miss = pyo.Constraint(range(200), rule=lambda m, k: m.e[k] == m.x[times[k + 1]] - m.x[times[k]] + 1)
    equations = load_problem(minimising(m, sum(e**2 for e in m.e.values()))).equations
    assert [v.name for v in (*equations.states, *equations.statics)] == ["x", "memory.1", "k"]
    assert len(equations.events) == 200


def test_more_times_than_the_limit_leave_no_reading(monkeypatch):
    monkeypatch.setattr(instants, "MAX_EVENTS", 2)
    assert "at 3 times inside the horizon, and the limit is 2" in load_problem(derivative()[0]).unreadable


def test_a_misread_event_is_caught(monkeypatch):
    usual = instants._Splitter.remembered
    monkeypatch.setattr(
        instants._Splitter, "remembered", lambda self, terms, end: usual(self, terms[1:], end)
    )
    assert "does not agree with its symbolic reading" in load_problem(root_of_a_sum()[0]).unreadable


def test_an_equation_that_is_replaced_at_one_instant_is_no_requirement():
    m = decay()
    m.del_component(m.ode)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == (50 if t == 1.5 else -m.k * m.x[t]))
    assert "ode does not hold at every point" in load_problem(minimising(m, m.x[4] ** 2)).unreadable


def test_a_limit_in_a_loop_gets_a_note_and_a_table_of_data_none():
    m = steering(lambda m, t: 1, m=on_grid([0, 1, 2, 3, 4]))
    m.top = pyo.Param(m.t, initialize={t: t + 1 for t in m.t})
    m.cap = pyo.Constraint(list(m.t), rule=lambda m, t: m.x[t] <= m.top[t])
    (note,) = load_problem(m).notes
    assert "cap holds at 5 points only" in note


def test_a_model_with_an_integral_travels_with_its_problem():
    sent = pickle.loads(pickle.dumps(load_problem(equal_at_two_times()[0])))
    assert pyo.value(bolza.solve(sent).discretized().rest.body) == pytest.approx(0, abs=1e-9)


def test_a_param_that_a_guess_uses_keeps_its_rule():
    """b is k and then 2k, so ∫ b² = 5k²."""
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(bounds=(0, 2)), pyo.Param(initialize=1, mutable=True)
    m.b = pyo.Param(m.t, initialize=lambda m, t: pyo.value(m.k) * (1 if t < 1 else 2))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, initialize=lambda m, t: m.b[t])
    m.dx = DerivativeVar(m.x)
    result = bolza.solve(steering(lambda m, t: m.b[t], m=m), set={"k": 2})
    assert (result.verdict, result.objective) == ("verified", pytest.approx(1 / 20))
