"""The direct route on the discretised Pyomo model itself, for models with and without a reading."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from readers.idioms import CASES, IDIOMS, TANH, on_grid, regulator, skeleton, steering, with_cost
from scipy.interpolate import BarycentricInterpolator, interp1d

import bolza
from bolza.cli import run
from bolza.readers.load import load_problem
from bolza.readers.pyomo.residuals import residuals
from bolza.solving.unreadable.passes import solve_in_passes
from bolza.solving.unreadable.solve import from_samples


def solved(model, **options):
    settings = {"elements": None, "degree": 4, "scheme": "radau", "tol": 1e-8, "driver": "casadi"} | options
    return solve_in_passes(load_problem(model), **settings)


def crossing_abs():
    """With y = x + x·|x| the problem is y' = u from -2 to 2, whose least ∫ u² is 16."""
    m = skeleton()
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] * (1 + 2 * abs(m.x[t])) == m.u[t])
    m.x[0].fix(-1)
    m.x[1].fix(1)
    return with_cost(m, lambda m, t: m.u[t] ** 2), 16, "ode"


def resting_on_abs():
    """u² + |u| - 2t·u is least at u = max(0, t - 1/2), and integrates to -1/24."""
    m = skeleton()
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(0)
    return with_cost(m, lambda m, t: m.u[t] ** 2 + abs(m.u[t]) - 2 * t * m.u[t]), -1 / 24, "Integral J"


def switch_on_the_control():
    """The optimal u is negative throughout, so the dearer branch is never taken."""
    m = regulator()
    m.del_component(m.obj), m.del_component(m.J)
    cost = lambda m, t: m.x[t] ** 2 + pyo.Expr_if(m.u[t] >= 0, 9 * m.u[t] ** 2, m.u[t] ** 2)  # noqa: E731
    return with_cost(m, cost), TANH, "not smooth in u"


def distance_from_a_point():
    """With a = x(1/2) the cost is 2a² + 2(1 - a)² + |a - 2|, which is least at a = 5/8."""
    m = steering(lambda m, t: 1, m=on_grid([0, 0.5, 1]))
    m.obj.set_value(m.J + abs(m.x[0.5] - 2))
    return m, 39 / 16, "not smooth in x"


def equation_on_part_of_the_horizon():
    m = steering(lambda m, t: 1)
    m.closed = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 0 if t < 0.3 else pyo.Constraint.Skip)
    return m, 1 / 0.7, "closed"


def delay():
    """x' = u + x(t - 1) on [0, 2]: u moves x(2) with weight 2 - t until t = 1, then 1, so ∫ b² = 10/3."""
    m = on_grid([0, 1, 2])
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + (m.x[round(t - 1, 6)] if t >= 1 else 0))
    m.x[0].fix(0)
    m.x[2].fix(1)
    return with_cost(m, lambda m, t: m.u[t] ** 2), 0.3, "another time"


def opaque_function_of_time():
    curve = BarycentricInterpolator([0, 0.2, 1], [0, 0.04, 1])  # t²
    return steering(lambda m, t: float(curve(t))), 5, "ode"


def hidden_jump():
    steps = interp1d([0, 0.6, 1], [1, 2, 2], kind="nearest")
    return steering(lambda m, t: float(steps(t))), 1 / 3.1, "ode"


def external_function():
    m = skeleton()
    m.f = pyo.ExternalFunction(lambda u, scale: scale * math.sinh(u))
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.f(m.u[t], 1))
    m.x[0].fix(1)
    return with_cost(m, lambda m, t: m.x[t] ** 2 + pyo.sinh(m.u[t]) ** 2), TANH, "ExternalFunction f"


def sum_over_a_grid():
    """Four backward steps of 1/4, each with u = 1."""
    m = on_grid([0, 0.25, 0.5, 0.75, 1])
    m.steps = pyo.ConstraintList()
    for t in m.t:
        m.steps.add(m.dx[t] == m.u[t])
    m.x[0].fix(0)
    m.x[1].fix(1)
    m.obj = pyo.Objective(expr=sum(0.25 * m.u[t] ** 2 for t in m.t if t > 0))
    return m, 1, "inside the horizon"


def data_by_the_point():
    """Two backward steps of 1, with gains 2 and 1."""
    return steering(lambda m, t: {0: 7, 1: 2, 2: 1}[t], m=on_grid([0, 1, 2])), 1 / 5, "on its own grid"


def profile_fixed_at_each_point():
    m = on_grid([0, 1, 2])
    m.b = pyo.Var(m.t, initialize={0: 7, 1: 2, 2: 1})
    m.b.fix()
    return steering(lambda m, t: m.b[t], m=m), 1 / 5, "on its own grid"


def neighbouring_points():
    """Two backward steps, of which the second must be longer by 1: u = 0, then 1."""
    m = steering(lambda m, t: 1, m=on_grid([0, 1, 2]))
    m.ramp = pyo.Constraint(
        m.t, rule=lambda m, t: m.u[t] >= m.u[m.t.prev(t)] + 1 if t > 1 else pyo.Constraint.Skip
    )
    return m, 1, "on its own grid"


UNREADABLE = [
    data_by_the_point,
    profile_fixed_at_each_point,
    neighbouring_points,
    pytest.param(crossing_abs, marks=pytest.mark.corpus),
    resting_on_abs,
    switch_on_the_control,
    distance_from_a_point,
    equation_on_part_of_the_horizon,
    delay,
    opaque_function_of_time,
    hidden_jump,
    external_function,
    sum_over_a_grid,
]


@pytest.mark.parametrize("build", UNREADABLE)
def test_unreadable_model_is_solved_directly_and_the_component_named(build):
    model, optimum, named = build()
    result = bolza.solve(model, tol=1e-6, degree=4)
    assert (result.verdict, result.indirect, result.replay) == ("unchecked", None, None)
    assert named in result.reason
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    objective, violation, where = residuals(result.discretized())
    assert objective == pytest.approx(result.objective, rel=1e-12)
    assert violation < max(1e-6, 10 * (result.direct.error_estimate or 0)), where  # kinks may be rounded


KINKED = """
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, 1))
m.tf = pyo.Var(bounds=(0.1, 10), initialize=3)
m.top = pyo.Param(initialize=9, mutable=True)
m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(0, m.top))
m.dx = DerivativeVar(m.x)
m.drag = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] * (1 + 2 * abs(m.x[t])) == m.tf * m.u[t])
m.x[0].fix(1)
m.x[1].fix(2)
m.J = Integral(m.t, wrt=m.t, rule=lambda m, t: m.tf * (4 + m.u[t] ** 2))
m.obj = pyo.Objective(expr=m.J)
"""


@pytest.fixture
def kinked(tmp_path):
    """x + x² must rise by 4, so the cost is 4T + 16/T, which is least at T = 2."""
    path = tmp_path / "kinked.py"
    path.write_text(KINKED)
    return path


def test_the_command_saves_an_unchecked_result_that_loads_and_reports(kinked, tmp_path, capsys):
    out = tmp_path / "out"
    assert run(["solve", str(kinked), "--json", "--out", str(out)]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["verdict"], document["indirect"], document["replay"]) == ("unchecked", None, None)
    assert "the constraint drag" in document["reason"]
    assert (document["objective"], document["final_time"]) == pytest.approx((16, 2))
    loaded = bolza.load(out)
    assert loaded.direct.controls["u"] == pytest.approx(2, rel=1e-6)
    assert loaded.control_bounds["u"] == (0, 9)
    assert run(["report", str(out)]) == 0


def test_a_scaled_model_holds_its_solution_and_takes_new_values(kinked):
    model = bolza.solve(kinked, set={"top": 1}).discretized()
    assert (pyo.value(model.tf), pyo.value(model.obj)) == pytest.approx((4, 20))
    assert residuals(model)[1] < 1e-7


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"set": {"top": 0.1}}, "no feasible solution"), ({"time_limit": 1e-6}, "time limit")],
)
def test_a_failure_names_its_cause_and_the_component(kinked, options, cause):
    result = bolza.solve(kinked, **options)
    assert result.verdict == "failed"
    assert cause in result.reason
    assert "the constraint drag" in result.reason


@pytest.mark.parametrize("options", [{"method": "indirect"}, {"starts": 4}])
def test_what_needs_a_reading_is_refused(kinked, options):
    with pytest.raises(bolza.InputError, match="the constraint drag"):
        bolza.solve(kinked, **options)


def test_samples_of_a_readable_model_fill_its_pyomo_model():
    build, optimum = IDIOMS["switch_at_a_time"]
    problem = load_problem(build())
    result = bolza.solve(problem)
    model = from_samples(problem, result.direct, np.array(result.mesh), 5, "radau")
    assert residuals(model)[:2] == pytest.approx((optimum, 0), abs=1e-7)


@pytest.mark.parametrize("scheme", ["radau", "legendre"])
@pytest.mark.parametrize(
    "name",
    [
        "explicit_algebraic_variables",
        "implicit_algebraic_variable",
        "second_derivative",
        "integral_squared",
        "free_time_with_explicit_time",
        "seasons",
        "bound_that_varies_in_time",
    ],
)
def test_readable_model_reaches_its_closed_form(name, scheme):
    build, optimum = IDIOMS[name]
    solution = solved(build(), elements=8, scheme=scheme)
    assert solution.success, solution.message
    assert solution.route.objective == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("scheme", ["radau", "legendre"])
def test_control_is_right_where_no_equation_holds_it(scheme):
    solution = solved(regulator(m=skeleton(initialize=77)), scheme=scheme)
    exact = -np.sinh(1 - solution.route.time) / math.cosh(1)
    assert solution.route.controls["u"] == pytest.approx(exact, abs=1e-6)
    assert solution.route.running_cost == pytest.approx(TANH)
    assert solution.route.error_estimate <= 1e-8


def test_toml_model_with_a_free_final_time():
    solution = solved(CASES / "minimum-time.toml", elements=10)
    assert (solution.route.objective, solution.route.time[-1], solution.knots[-1]) == pytest.approx((2, 2, 2))


def test_infeasible_model_fails_with_a_cause():
    solution = solved(steering(lambda m, t: 1, m=skeleton(bounds=(0, 0.5))), elements=4)
    assert not solution.success
    assert "no feasible solution" in solution.message
