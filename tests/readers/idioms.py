"""Pyomo models as people write them, each with its optimum in closed form.

Most state one problem: minimise ∫₀¹ x² + u² dt with x' = u and x(0) = 1. Riccati's equation gives tanh(1).
Others steer x' = b(t)·u from 0 to 1 at least ∫ u² dt, which by Cauchy and Schwarz costs 1 / ∫ b² dt.
"""

import bisect
import functools
import math
from math import exp
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.network import Arc, Port
from scipy.interpolate import CubicSpline, interp1d
from scipy.special import expit

CASES = Path(__file__).parents[1] / "cases"
TANH = math.tanh(1)
IDIOMS = {}


def idiom(optimum):
    def register(build):
        IDIOMS[build.__name__] = build, optimum
        return build

    return register


def skeleton(end=1, **control):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    m.x = pyo.Var(m.t)
    m.u = pyo.Var(m.t, **control)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    return m


def on_grid(points):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=points)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    return m


def with_cost(m, running=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2):
    m.J = Integral(m.t, wrt=m.t, rule=running)
    m.obj = pyo.Objective(expr=m.J)
    return m


def regulator(ode=lambda m, t: m.dx[t] == m.u[t], m=None):
    m = skeleton() if m is None else m
    m.ode = pyo.Constraint(m.t, rule=ode)
    m.x[0].fix(1)
    return with_cost(m)


def steering(gain, end=1, m=None):
    m = skeleton(end) if m is None else m
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == gain(m, t) * m.u[t])
    m.x[0].fix(0)
    m.x[m.t.last()].fix(1)
    return with_cost(m, lambda m, t: m.u[t] ** 2)


@idiom(TANH)
def plain():
    return regulator()


@idiom(TANH)
def derivative_on_the_right_with_a_factor():
    m = skeleton()
    m.mass = pyo.Param(initialize=3, mutable=True)
    return regulator(
        lambda m, t: m.u[t] * m.mass * (1 + m.x[t] ** 2) == (1 + m.x[t] ** 2) * m.dx[t] * m.mass, m
    )


@idiom(TANH)
def skipped_at_the_start():
    return regulator(lambda m, t: pyo.Constraint.Skip if t == m.t.first() else m.dx[t] - m.u[t] == 0)


@idiom(TANH)
def initial_condition_inside_the_rule():
    m = skeleton()
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == 1 if t == 0 else (m.dx[t], m.u[t]))
    return with_cost(m)


@idiom(TANH)
def skipped_at_the_end():
    return regulator(lambda m, t: pyo.Constraint.Skip if t == m.t.last() else m.dx[t] == m.u[t])


@idiom(TANH)
def cost_state_and_constraint_list():
    m = skeleton()
    m.cost = pyo.Var(m.t, within=pyo.NonNegativeReals)
    m.dcost = DerivativeVar(m.cost)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.spending = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.u[t] ** 2)

    def start(m):
        yield m.x[0] == 1
        yield m.cost[0] == 0
        yield pyo.ConstraintList.End

    m.start = pyo.ConstraintList(rule=start)
    m.obj = pyo.Objective(rule=lambda m: m.cost[1])
    return m


@idiom(5 * TANH)
def indexed_variables():
    m = pyo.ConcreteModel()
    m.species = pyo.Set(initialize=["prey", "predator"])
    m.time = ContinuousSet(bounds=(0, 1))
    m.x0 = pyo.Param(m.species, initialize={"prey": 1, "predator": 2}, mutable=True)
    m.x = pyo.Var(m.species, m.time)
    m.u = pyo.Var(m.time, m.species)
    m.dx = DerivativeVar(m.x, wrt=m.time)
    m.ode = pyo.Constraint(m.species, m.time, rule=lambda m, i, t: m.dx[i, t] == m.u[t, i])
    m.start = pyo.Constraint(m.species, rule=lambda m, i: m.x[i, 0] == m.x0[i])
    m.J = Integral(m.species, m.time, wrt=m.time, rule=lambda m, i, t: m.x[i, t] ** 2 + m.u[t, i] ** 2)
    m.obj = pyo.Objective(expr=sum(m.J[i] for i in m.species))
    return m


@idiom(5 * TANH + 1)
def slices_at_one_time():
    m = indexed_variables()
    m.rent = pyo.Param(m.species, m.time, default=lambda m, i, t: t)
    m.effort = pyo.Expression(m.species, m.time, rule=lambda m, i, t: m.u[t, i] ** 2)

    def cost(m, t):
        return sum(x**2 for x in m.x[:, t]) + sum(m.effort[:, t]) + sum(m.rent[:, t])

    m.all = Integral(m.time, wrt=m.time, rule=cost)
    m.obj.set_value(m.all)
    return m


@idiom(1 / (7 / 3 + 1 / 3))
def scipy_tables():
    """b rises from 1 to 2, and then falls from 1 to 0."""
    line, drop = interp1d([0, 1, 2], [1, 2, 1]), interp1d([0, 1, 2], [0, 1, 1], kind="previous")
    return steering(lambda m, t: float(line(t)) - drop(t), end=2)


@idiom(5 / 4)
def scipy_splines():
    """Cubic splines reproduce t²."""
    times = np.array([0, 0.2, 0.4, 0.7, 1])
    one, other = CubicSpline(times, times**2), interp1d(times, times**2, kind="cubic")
    return steering(lambda m, t: float(one(t) + other(t)))


@idiom(-TANH)
def named_expressions_maximised():
    m = skeleton()
    m.half = pyo.Expression(expr=0.5)
    m.push = pyo.Expression(m.t, rule=lambda m, t: m.half * m.u[t])
    m.loss = pyo.Expression(m.t, rule=lambda m, t: m.x[t] ** 2 + 4 * m.push[t] ** 2)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 2 * m.push[t])
    m.start = pyo.Constraint(expr=2 * m.x[0] == 2)
    m.J = Integral(m.t, wrt=m.t, rule=lambda m, t: m.loss[t])
    m.profit = pyo.Expression(expr=-m.J)
    m.obj = pyo.Objective(expr=m.profit, sense=pyo.maximize)
    return m


@idiom(TANH)
def rules_that_close_over_the_model():
    model = skeleton()
    model.a = pyo.Param(initialize=2, mutable=True)
    x, parts, half = model.x, {"u": model.u}, 1 / model.a

    def rate(t):
        return model.a * half * parts["u"][t]

    model.ode = pyo.Constraint(model.t, rule=lambda _, t: model.dx[t] == rate(t))
    x[0].fix(1)
    return with_cost(model, lambda _, t, u=model.u: x[t] ** 2 + u[t] ** 2)


@idiom(TANH)
def methods_and_partials():
    class Plant:
        def __init__(self):
            self.m, self.numerics = skeleton(), np
            self.m.ode = pyo.Constraint(self.m.t, rule=self.ode)
            self.m.x[0].fix(1)

        def ode(self, _, t):
            return self.m.dx[t] == self.m.u[t]

    def running(weight, u, m, t):
        return weight * m.x[t] ** 2 + u[t] ** 2

    m = Plant().m
    cost = functools.partial(running, 1, m.u)
    return with_cost(m, lambda m, t: cost(m, t))


@idiom(TANH)
def several_blocks():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.valve = pyo.Block()
    m.valve.u = pyo.Var(m.t)

    @m.Block([1])
    def tank(b, _):
        b.x, b.inflow = pyo.Var(m.t), pyo.Var(m.t)
        b.dx = DerivativeVar(b.x)
        b.balance = pyo.Constraint(m.t, rule=lambda b, t: b.dx[t] == b.inflow[t])
        b.x[0].fix(1)

    m.pipe = pyo.Constraint(m.t, rule=lambda m, t: m.tank[1].inflow[t] == m.valve.u[t])
    return with_cost(m, lambda m, t: m.tank[1].x[t] ** 2 + m.valve.u[t] ** 2)


@idiom(TANH)
def explicit_algebraic_variables():
    m = skeleton()
    m.y, m.loss = pyo.Var(m.t), pyo.Var(m.t)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.loss_is = pyo.Constraint(m.t, rule=lambda m, t: m.loss[t] == m.y[t] ** 2 / 4 + m.u[t] ** 2)
    m.y_is = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] - 2 * m.x[t] == 0)
    m.y[0].fix(2)
    return with_cost(m, lambda m, t: m.loss[t])


@idiom(TANH)
def implicit_algebraic_variable():
    m = skeleton()
    m.z = pyo.Var(m.t)
    m.z_is = pyo.Constraint(m.t, rule=lambda m, t: m.z[t] ** 3 + m.z[t] == m.u[t] ** 3 + m.u[t])
    return regulator(lambda m, t: m.dx[t] == m.z[t], m)


@idiom(TANH)
def mass_matrix():
    m = skeleton()
    m.y = pyo.Var(m.t)
    m.dy = DerivativeVar(m.y)
    m.y[0].fix(0)
    m.other = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] - m.dy[t] == m.u[t] - m.x[t])
    return regulator(lambda m, t: 2 * m.dx[t] + (1 + m.y[t] ** 2) * (m.dy[t] - m.x[t]) == 2 * m.u[t], m)


@idiom(TANH)
def derivative_as_the_control():
    m = skeleton()
    m.x[0].fix(1)
    return with_cost(m, lambda m, t: m.x[t] ** 2 + m.dx[t] ** 2)


@idiom(TANH)
def deactivated_components():
    m = regulator()
    m.wrong = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] >= 0)
    m.other = pyo.Objective(expr=m.x[1])
    m.spare = pyo.Block()
    m.spare.z = pyo.Var(m.t)
    m.spare.dz = DerivativeVar(m.spare.z)
    m.spare.end = pyo.Constraint(expr=m.x[1] == 5)
    for component in (m.wrong, m.other, m.spare):
        component.deactivate()
    return m


@idiom(TANH)
def a_variable_named_t():
    m = pyo.ConcreteModel()
    m.tau = ContinuousSet(initialize=[0, 0.25, 0.5, 1])
    m.t, m.u = pyo.Var(m.tau), pyo.Var(m.tau)
    m.dt = DerivativeVar(m.t)
    m.gain = pyo.Var(initialize=1)
    m.gain.fix()
    m.ode = pyo.Constraint(m.tau, rule=lambda m, s: m.dt[s] == m.gain * m.u[s])
    m.t[0].fix(1)
    m.u[0].fix(0)
    m.J = Integral(m.tau, wrt=m.tau, rule=lambda m, s: m.t[s] ** 2 + m.u[s] ** 2)
    m.obj = pyo.Objective(expr=m.J)
    return m


@idiom(TANH**2)
def integral_squared():
    m = regulator()
    m.obj.set_value(m.J**2)
    return m


@idiom(12)
def second_derivative():
    """x'' = u from rest at 0 to rest at 1: u = 6 - 12t."""
    m = skeleton()
    m.ddx = DerivativeVar(m.x, wrt=(m.t, m.t))
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.ddx[t] == m.u[t])
    m.ends = pyo.ConstraintList()
    for condition in (m.x[0] == 0, m.dx[0] == 0, m.x[1] == 1, m.dx[1] == 0):
        m.ends.add(condition)
    return with_cost(m, lambda m, t: m.u[t] ** 2)


@idiom(2)
def least_time():
    m = skeleton(bounds=(-1, 1))
    m.v = pyo.Var(m.t)
    m.dv = DerivativeVar(m.v)
    m.tf = pyo.Var(bounds=(0.1, 10), initialize=3)
    m.move = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.tf * m.v[t])
    m.push = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] / m.tf == m.u[t])
    for variable, first in ((m.x, 1), (m.v, 0)):
        variable[0].fix(first)
        variable[1].fix(0)
    m.obj = pyo.Objective(expr=m.tf)
    return m


def _free_time(running):
    m = skeleton()
    m.tf = pyo.Var(within=pyo.NonNegativeReals, initialize=2)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.tf * m.u[t])
    m.x[0].fix(0)
    m.x[1].fix(1)
    return with_cost(m, running)


@idiom(4)
def free_time_outside_the_integral():
    """4T + 1/T is least at T = 1/2."""
    m = _free_time(lambda m, t: 4 + m.u[t] ** 2)
    m.obj.set_value(m.tf * m.J)
    return m


@idiom(0.75)
def free_time_with_explicit_time():
    """∫ t/8 + u² dt = T²/16 + 1/T is least at T = 2."""
    return _free_time(lambda m, t: m.tf * (m.tf * t / 8 + m.u[t] ** 2))


@idiom(2)
def free_time_with_an_energy_budget():
    """∫ u² dt = 1/T must not exceed 1/2."""
    m = _free_time(lambda m, t: m.u[t] ** 2)
    m.budget = pyo.Constraint(expr=m.tf * m.J <= 0.5)
    m.obj.set_value(m.tf)
    return m


@idiom(2 / (1 - math.exp(-2)))
def math_exp_of_time():
    return steering(lambda m, t: math.exp(-t / 2) * exp(-t / 2))


@idiom(2 / math.pi)
def time_indexed_param():
    m = skeleton(math.pi)
    m.b = pyo.Param(m.t, initialize=lambda m, t: np.sin(t), mutable=True)
    return steering(lambda m, t: m.b[t], m=m)


@idiom(1 / (0.3 + 4 * 0.7))
def switch_at_a_time():
    return steering(lambda m, t: 1 if t < 0.3 else 2)


@idiom(1 / (1 + 4 + 9))
def table_by_year():
    m = skeleton(3)
    m.b = pyo.Param(m.t, default=lambda m, t: [1, 2, 3, 4][int(t)])
    return steering(lambda m, t: m.b[t], m=m)


@idiom(1 / (2 * (0.25 * 4 + 0.75)))
def seasons():
    return steering(lambda m, t: 2 if t % 1 < 0.25 else 1, end=2)


@idiom(3 / 14)
def interpolated_table():
    """b rises from 1 to 2 and falls back: ∫ b² = 2·7/3."""
    return steering(lambda m, t: float(np.interp(t, [0, 1, 2], [1, 2, 1])), end=2)


@idiom(3 / 14)
def param_with_a_table():
    m = on_grid([0, 1, 2])
    m.b = pyo.Param(m.t, initialize={0: 1, 1: 2, 2: 1})
    return steering(lambda m, t: m.b[t], m=m)


def _two_compartments():
    m = regulator()
    m.y = pyo.Var(m.t)
    m.dy = DerivativeVar(m.y)
    m.N = pyo.Param(initialize=3, mutable=True)
    m.rest = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == -m.u[t] + 0.1 * (m.N - m.x[t] - m.y[t]))
    m.total = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] + m.y[t] == m.N)
    return m


@idiom(TANH)
def redundant_conservation_law():
    m = _two_compartments()
    m.y[0].fix(2)
    return m


@idiom(TANH)
def conservation_law_that_gives_a_start():
    return _two_compartments()


@idiom(1 / (0.5 + 9 * 0.5))
def bisection_and_expr_if():
    m = skeleton()
    m.when = pyo.Param(initialize=0.5, mutable=True)
    return steering(lambda m, t: pyo.Expr_if(t <= m.when, 1, 3) * [7, 1][bisect.bisect([-1], t)], m=m)


@idiom(0.5**2 * 0.5 + 1.5**2 * 0.5)
def bound_that_varies_in_time():
    """u = 1/2 while it may be no more, then 3/2."""
    return steering(lambda m, t: 1, m=skeleton(bounds=lambda m, t: (None, 0.5 if t < 0.5 else 4)))


@idiom(-2)
def bounds_as_constraints():
    m = skeleton()
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.range = pyo.Constraint(m.t, rule=lambda m, t: pyo.inequality(-4, 2 * m.u[t], 6))
    m.x[0].fix(0)
    m.obj = pyo.Objective(expr=m.x[1])
    return m


@idiom(1)
def static_variable_and_periodic_state():
    """x returns to its start, so the mean of u is -k, and 2(k - 1)² + 2k² is least at k = 1/2."""
    m = skeleton()
    m.k = pyo.Var(bounds=(0, 5))
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + m.k)
    m.periodic = pyo.Constraint(expr=m.x[0] == m.x[1])
    with_cost(m, lambda m, t: 2 * m.u[t] ** 2 + m.x[t] ** 2)
    m.obj.expr += 2 * (m.k - 1) ** 2
    return m


@idiom(3)
def integral_constraint():
    """Least ∫ u² with ∫ x = 1 from x(0) = 0: u = 3(1 - t)."""
    m = skeleton()
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.x[0].fix(0)
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t])
    m.given = pyo.Constraint(expr=m.area == 1)
    return with_cost(m, lambda m, t: m.u[t] ** 2)


@idiom(1 / 5)
def an_equation_for_each_phase():
    m = skeleton(2)
    m.fill = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] if 0 < t < 1 else pyo.Constraint.Skip)
    m.heat = pyo.Constraint(m.t, rule=lambda m, t: 2 * m.u[t] == m.dx[t] if t >= 1 else pyo.Constraint.Skip)
    m.x[0].fix(0)
    m.x[2].fix(1)
    return with_cost(m, lambda m, t: m.u[t] ** 2)


@idiom(1)
def closed_season():
    """Half of each of two years is open, so ∫ b² = 1."""
    m = steering(lambda m, t: 1, m=skeleton(2, bounds=(0, 4)))
    m.closed = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == 0 if t % 1 > 0.5 else pyo.Constraint.Skip)
    return m


@idiom(1)
def control_given_at_the_last_instant():
    m = steering(lambda m, t: 1)
    m.u[1].fix(0)
    return m


@idiom(2 / 3)
def limit_on_an_absolute_value():
    """x falls at the rate 1/2 until t = 2, and then rests at 0."""
    m = skeleton(3)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: abs(m.u[t]) <= 0.5)
    m.x[0].fix(1)
    return with_cost(m, lambda m, t: m.x[t] ** 2)


@idiom(15 / 28)
def data_in_a_fixed_variable():
    m = skeleton()
    m.b = pyo.Var(m.t, initialize=lambda m, t: 1 + t**2)
    m.b.fix()
    return steering(lambda m, t: m.b[t], m=m)


@idiom(TANH)
def ports_and_arcs():
    m = skeleton()
    m.feed = pyo.Var(m.t)
    m.pump, m.tank = Port(initialize={"flow": m.u}), Port(initialize={"flow": m.feed})
    m.pipe = Arc(source=m.pump, destination=m.tank)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    return regulator(lambda m, t: m.dx[t] == m.feed[t], m)


@idiom(1 / (math.log((1 + math.e) / 2) - expit(1) + 0.5))
def logistic_roll_out():
    """The square of the logistic function s is s - s'."""
    return steering(lambda m, t: expit(t))
