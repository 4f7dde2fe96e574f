"""SolverFactory("bolza")."""

import math
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import bolza
import bolza.plugin


def regulator():
    """min ∫ x² + u² over [0, 1] with x' = u: the optimum is x(0)²·tanh 1, and x = cosh(1 − t) / cosh 1."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda _, t: m.dx[t] == m.u[t])
    m.x[0].fix(1)
    m.J = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.obj = pyo.Objective(expr=m.J)
    return m


def test_the_model_itself_is_left_discretised_and_solved():
    m, solver = regulator(), pyo.SolverFactory("bolza")
    x = m.x
    results = solver.solve(m)
    pyo.assert_optimal_termination(results)
    assert results.bolza.verdict == "verified" and results.solver.message.startswith("verified")
    assert "scheme" in m.t.get_discretization_info() and m.obj() == pytest.approx(math.tanh(1))
    assert [x[t].value for t in m.t] == pytest.approx([math.cosh(1 - t) / math.cosh(1) for t in m.t])
    assert m.u[0].value == pytest.approx(-math.tanh(1))
    m.x[0].fix(2)
    again = solver.solve(m)
    assert again.bolza is None and "not verified" in again.solver.message
    assert m.obj() == pytest.approx(4 * math.tanh(1))


def test_a_free_final_time_and_a_second_derivative():
    """From rest to rest over a distance of 1 with |u| <= 1 takes a time of 2."""
    m = pyo.ConcreteModel()
    m.t, m.T = ContinuousSet(bounds=(0, 1)), pyo.Var(bounds=(0.1, 9))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(-1, 1))
    m.v, m.a = DerivativeVar(m.x), DerivativeVar(m.x, wrt=(m.t, m.t))
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.a[t] == m.T**2 * m.u[t])
    for end, value in ((m.x[0], 0), (m.x[1], 1), (m.v[0], 0), (m.v[1], 0)):
        end.fix(value)
    m.obj = pyo.Objective(expr=m.T)
    pyo.assert_optimal_termination(pyo.SolverFactory("bolza").solve(m))
    assert m.T.value == pytest.approx(2)
    assert [m.x[t]() for t in m.t if t < 0.5] == pytest.approx([2 * t**2 for t in m.t if t < 0.5], abs=1e-6)


def test_a_problem_with_no_solution_does_not_look_optimal():
    m = regulator()
    m.u.setlb(0)
    m.x[1].fix(0)
    results = pyo.SolverFactory("bolza").solve(m)
    assert not pyo.check_optimal_termination(results) and not results.bolza.ok
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert len(m.t) == 2


def test_options_reach_the_verified_solve():
    m = regulator()
    with pytest.warns(UserWarning, match="max_iter"):
        results = pyo.SolverFactory("bolza", options={"elements": 4}).solve(m, options={"max_iter": 9})
    assert len(m.t.get_finite_elements()) == 5 == len(results.bolza.mesh)


def static(sense=pyo.minimize):
    """The least x² + y² + z² with x >= 1, 2 <= y <= 5 and z >= 3. Each limit c has the price 2c."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=(3, None))
    m.a, m.b = pyo.Constraint(expr=m.x >= 1), pyo.Constraint(expr=(2, m.y, 5))
    m.obj = pyo.Objective(expr=int(sense) * (m.x**2 + m.y**2 + m.z**2), sense=sense)
    m.dual, m.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("driver", ["auto", "casadi"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("at_once", [True, False])
def test_a_static_model_gets_values_and_multipliers(sense, at_once, driver):
    m = static(sense)
    results = pyo.SolverFactory("bolza").solve(m, load_solutions=at_once, options={"solver": driver})
    if not at_once:
        assert m.y.value != pytest.approx(2)
        m.solutions.load_from(results)
    assert (m.x(), m.y(), m.z()) == pytest.approx((1, 2, 3))
    prices = m.dual[m.a], m.dual[m.b], m.ipopt_zL_out[m.z]
    assert prices == pytest.approx([2 * int(sense) * limit for limit in (1, 2, 3)])


def test_a_plain_solve_says_how_it_ended():
    solver, m, ended = pyo.SolverFactory("bolza"), static(), pyo.TerminationCondition
    assert solver.solve(m, options={"max_iter": 1}).solver.termination_condition == ended.maxIterations
    with pytest.raises(bolza.InputError, match="no_such"):
        solver.solve(m, options={"no_such": 1})
    m.x.fix(0)
    assert solver.solve(m).solver.termination_condition == ended.infeasible
    m.y.domain = pyo.Integers
    with pytest.raises(bolza.InputError, match="integer variables"):
        solver.solve(m)


def test_importing_bolza_registers_nothing():
    subprocess.run([sys.executable, "-c", "import bolza, sys; assert 'pyomo' not in sys.modules"], check=True)


def test_a_waypoint_and_a_model_with_no_reading_are_left_solved():
    """Through x(1/2) = 0 the cost is coth(1/2). The kink of |u| is never reached, as u stays negative."""
    m = regulator()
    m.way = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 0 if t == 0.5 else pyo.Constraint.Skip)
    assert pyo.SolverFactory("bolza").solve(m).bolza.ok
    assert (m.obj(), m.x[0.5]()) == pytest.approx((1 / math.tanh(0.5), 0), abs=1e-6)
    m = regulator()
    m.kink = pyo.Constraint(m.t, rule=lambda m, t: abs(m.u[t] - 1) + m.x[t] <= 9)
    assert pyo.SolverFactory("bolza").solve(m).bolza.verdict == "unchecked"
    assert m.obj() == pytest.approx(math.tanh(1))


def test_a_discretised_pde_gets_a_plain_solve():
    """w = t + z solves ∂w/∂t = ∂w/∂z, and differences are exact for it."""
    m = pyo.ConcreteModel()
    m.t, m.z = ContinuousSet(bounds=(0, 1)), ContinuousSet(bounds=(0, 3))
    m.w = pyo.Var(m.t, m.z)
    m.wt, m.wz = DerivativeVar(m.w, wrt=m.t), DerivativeVar(m.w, wrt=m.z)
    m.pde = pyo.Constraint(
        m.t, m.z, rule=lambda m, t, z: m.wt[t, z] == m.wz[t, z] if t * z else m.w[t, z] == t + z
    )
    with pytest.raises(bolza.InputError, match="PDEs"):
        pyo.SolverFactory("bolza").solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=3)
    pyo.assert_optimal_termination(pyo.SolverFactory("bolza").solve(m))
    assert m.w[1, 3]() == pytest.approx(4)


def test_a_model_on_its_own_grid_holds_the_solution_at_its_first_point_too():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=range(5))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(1)
    m.obj = pyo.Objective(expr=sum(m.x[t] ** 2 + m.u[t] ** 2 for t in m.t))
    found = pyo.SolverFactory("bolza").solve(m).bolza
    assert (m.obj(), m.u[0]()) == pytest.approx((found.objective, 0), abs=1e-7)
