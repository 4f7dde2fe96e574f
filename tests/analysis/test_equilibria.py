"""Values: closed forms, or SciPy on the same equations."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from analysis.systems import at, system
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx
from scipy.optimize import brentq
from scipy.special import lambertw

import bolza


@pytest.mark.corpus
def test_head_counts_with_slow_births():
    mu, n, beta, gamma = 4e-5, 1e6, 0.5, 0.1
    rates = {"S": ("mu*N - beta*S*I/N - mu*S", n - 10), "I": ("beta*S*I/N - (gamma + mu)*I", 10)}
    found = bolza.analyze(system(rates, {"mu": mu, "N": n, "beta": beta, "gamma": gamma}, end=365))
    r0 = beta / (gamma + mu)
    assert found.complete and len(found.equilibria) == 2
    assert at(found, n, 0).eigenvalues == approx([beta - gamma - mu, -mu], rel=1e-12)
    endemic = at(found, n / r0, mu * n * (r0 - 1) / beta)
    assert endemic.kind == "stable focus" and endemic.eigenvalues[0].real == approx(-mu * r0 / 2, rel=1e-9)


def test_an_epidemic_ends_on_a_line_of_equilibria_at_its_final_size():
    rates = {"S": ("-3*S*I", 0.99), "I": ("3*S*I - I", 0.01), "R": ("I", 0)}
    found = bolza.analyze(system(rates))
    left = -lambertw(-3 * 0.99 * math.exp(-3)).real / 3
    end = at(found, left, 0, 1 - left)
    assert (end.dimension, end.kind, end.stability) == (1, "non-hyperbolic", "neutral")
    assert "I = 0" in end.family and "S + I + R" in [i.expression for i in found.first_integrals]
    assert found.persistence.lost == ("I",)


def test_stability_is_judged_at_a_fixed_total():
    found = bolza.analyze(system({"S": ("I - 4*S*I", 0.9), "I": ("4*S*I - I", 0.1)}))
    assert at(found, 0.25, 0.75).stability == "stable" and at(found, 1, 0).stability == "unstable"


def test_a_free_mass_is_not_called_stable():
    (rest,) = bolza.analyze(system({"x": ("v", 1), "v": ("0", 0)})).equilibria
    assert rest.stability == "undecided"


def test_the_three_states_of_an_exothermic_reactor():
    def k(temperature):
        return 7.2e10 * math.exp(-8750 / temperature)

    def heat(temperature):
        return 350 - temperature + 209 * k(temperature) / (1 + k(temperature)) + 2.09 * (300 - temperature)

    rates = {
        "C": ("1 - C - 7.2e10*exp(-8750/T)*C", 0.8),
        "T": ("350 - T + 209*7.2e10*exp(-8750/T)*C + 2.09*(Tc - T)", 330),
    }
    found = bolza.analyze(system(rates, controls={"Tc": (250, 350)}, end=10), control={"Tc": 300})
    temperatures = [brentq(heat, *span, xtol=1e-13) for span in itertools.pairwise((300, 340, 360, 400))]
    kinds = [at(found, 1 / (1 + k(t)), t).kind for t in temperatures]
    assert kinds == ["stable focus", "saddle", "unstable focus"] and len(found.equilibria) == 3
    assert not found.complete and "may be incomplete" in str(found)


def test_a_pendulum_lists_one_turn():
    found = bolza.analyze(system({"angle": ("w", 1), "w": ("-sin(angle) - w/5", 0)}))
    assert [e.state["angle"] for e in found.equilibria] == approx([-math.pi, 0, math.pi])
    assert [e.kind for e in found.equilibria] == ["saddle", "stable focus", "saddle"]


def food_web(n):
    matrix = np.random.default_rng(n).normal(0, 0.3 / n**0.5, (n, n)).round(3) - np.eye(n)
    growth = [" ".join(f"{a:+}*x{j}" for j, a in enumerate(row)) for row in matrix.tolist()]
    return matrix, system({f"x{i}": (f"x{i}*(1 {terms})", 0.5) for i, terms in enumerate(growth)})


def test_every_face_of_a_small_food_web():
    matrix, model = food_web(4)
    found = bolza.analyze(model)
    assert found.complete and len(found.equilibria) == 16
    for present in map(np.array, itertools.product([False, True], repeat=4)):
        point = np.zeros(4)
        point[present] = np.linalg.solve(matrix[present][:, present], -np.ones(present.sum()))
        assert at(found, *point).stability == ("stable" if present.all() else "unstable")


def test_a_large_food_web_is_searched_and_says_so():
    matrix, model = food_web(12)
    found = bolza.analyze(model)
    assert not found.complete
    assert at(found, *np.linalg.solve(matrix, -np.ones(12))).stability == "stable"


def test_exact_algebra_stops_when_its_budget_is_spent_and_names_the_option():
    model = food_web(4)[1]
    cut = bolza.analyze(model, effort=1e-3)
    assert not cut.complete and bolza.analyze(model).complete
    assert "used up its budget of work (--effort 1 allows more)" in " ".join(cut.notes)


def test_a_pole_is_no_equilibrium():
    found = bolza.analyze(system({"x": ("x*(1 - x) - x*y/(2*(x + y))", 1), "y": ("y*(x/(x + y) - 1/2)", 1)}))
    assert [tuple(e.state.values()) for e in found.equilibria] == [(0.75, 0.75), (1, 0)]


def test_a_slow_rate_is_not_taken_for_zero_nor_a_zero_for_a_rate():
    slow = bolza.analyze(system({"x": ("1e6*(1 - x)", 2), "y": ("1e-9*(x - y)", 2)}))
    assert at(slow, 1, 1).kind == "stable node"
    assert at(bolza.analyze(system({"x": ("-(x - 0.1)^3", 1)})), 0.1).kind == "non-hyperbolic"


def test_no_equilibrium_and_a_blow_up():
    found = bolza.analyze(system({"x": ("1 + x^2", 0)}))
    assert found.complete and not found.equilibria and "grows without bound" in found.fate
    assert found.orbits[0].time[-1] == approx(math.pi / 2, rel=1e-6)


def test_a_heteroclinic_cycle_stays_bounded_and_does_not_persist():
    """May and Leonard's three competitors, with α + β > 2."""
    turns = zip(("xyz", "yzx", "zxy"), (0.5, 0.3, 0.1), strict=True)
    found = bolza.analyze(system({a: (f"{a}*(1 - {a} - 0.8*{b} - 1.3*{c})", x) for (a, b, c), x in turns}))
    assert found.persistence.persistent is False and not found.cycles
    assert "without bound" not in found.fate


def test_an_indexed_pyomo_model_with_a_cost_state_and_an_algebraic_variable():
    m = pyo.ConcreteModel()
    m.t, m.patches = ContinuousSet(bounds=(0, 10)), pyo.Set(initialize=["north", "south"])
    m.x, m.cost, m.crowd = pyo.Var(m.patches, m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.u = pyo.Var(m.t, bounds=(0, 1))
    m.dx, m.dcost = DerivativeVar(m.x, wrt=m.t), DerivativeVar(m.cost)
    m.x[:, 0].fix(1)
    m.cost[0].fix(0)
    m.total = pyo.Constraint(m.t, rule=lambda m, t: m.crowd[t] == sum(m.x[:, t]))
    m.growth = pyo.Constraint(
        m.patches, m.t, rule=lambda m, p, t: m.dx[p, t] == m.x[p, t] * (4 - m.x[p, t] - m.crowd[t] - m.u[t])
    )
    m.spend = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.crowd[t] + m.u[t] ** 2)
    m.objective = pyo.Objective(expr=m.cost[10])
    found = bolza.analyze(m, control={"u": 1})
    assert found.left_out == ("cost",) and found.states == ("x[north]", "x[south]")
    assert at(found, 1, 1).eigenvalues == approx([-1, -3])


def test_a_rate_that_underflows_far_from_the_start():
    found = bolza.analyze(Path(__file__).parents[1] / "cases/goddard.toml")
    assert not found.equilibria  # without thrust, nothing holds the rocket up


def test_a_stock_under_too_large_a_quota_is_exhausted_and_does_not_grow():
    """x' = −(x − 40)·(x − 60)/200 takes 10·ln 2 to go from 30 to 0."""
    found = bolza.analyze(system({"x": ("0.5*x*(1 - x/100) - 12", 30)}))
    assert f"takes x through zero at t = {10 * math.log(2):.5g}" in found.fate


def test_rivals_that_exclude_each_other_are_not_said_to_die_together():
    found = bolza.analyze(system({"x": ("x*(1 - x - 2*y)", 0.5), "y": ("y*(1 - y - 2*x)", 0.4)}))
    counts = re.search(r"in 7 of 7 runs .*x in (\d), y in (\d)", found.persistence.evidence)
    assert int(counts[1]) + int(counts[2]) == 7


def test_a_gompertz_tumour_under_a_heavy_dose_is_followed_to_its_remnant():
    """log(K/N) tends to 0.74/0.01."""
    found = bolza.analyze(system({"N": ("0.01*N*log(1e12/N) - 0.74*N", 1e10)}, end=100))
    left = 74 + (math.log(100) - 74) * math.exp(-1)
    assert found.orbits[0].states["N"][-1] == approx(1e12 * math.exp(-left), rel=1e-8, abs=0)
    assert [e.state["N"] for e in found.equilibria] == approx([1e12 * math.exp(-74)], rel=1e-9, abs=0)
