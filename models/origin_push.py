"""A linear-quadratic push on the prey near the Lotka-Volterra origin (Dragoescu).

Source: N. Dragoescu, "Study of the Predator-Prey Models Properties", equations (8) and (9).
The paper gives no terminal weight: the cost here is ½∫omega² + ½|x(T)|².

    x1, x2  small numbers of prey and predators
    omega   the push on the prey
    alpha   death rate of the predators over growth rate of the prey
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral


def build(T: float = 1.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="origin-push")
    m.t = ContinuousSet(bounds=(0, T))

    m.alpha = pyo.Param(initialize=1, mutable=True)

    m.x1 = pyo.Var(m.t)
    m.x2 = pyo.Var(m.t)
    m.omega = pyo.Var(m.t)
    m.dx1 = DerivativeVar(m.x1)
    m.dx2 = DerivativeVar(m.x2)

    m.x1[0].fix(1)
    m.x2[0].fix(1)

    @m.Constraint(m.t)
    def prey(m, t):
        return m.dx1[t] == m.x1[t] + m.omega[t]

    @m.Constraint(m.t)
    def predator(m, t):
        return m.dx2[t] == -m.alpha * m.x2[t]

    def running_cost(m, t):
        return m.omega[t] ** 2 / 2

    m.running_cost = Integral(m.t, wrt=m.t, rule=running_cost)
    m.cost = pyo.Objective(expr=m.running_cost + (m.x1[T] ** 2 + m.x2[T] ** 2) / 2, sense=pyo.minimize)
    return m
