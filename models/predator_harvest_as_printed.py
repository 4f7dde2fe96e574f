"""The predator harvest with its cost as printed, whose optimum is to do nothing (Al-Nassir).

Source: S. Al-Nassir, "The Dynamics and Optimal Control of a Prey-Predator System", equations (3.1)
and (3.2). The cost c1·u + c2·u² does not see the states. The paper gives no T, M or start.

    x, y    prey, as a share of its carrying capacity, and predators
    a1      growth rate of the prey
    b1      rate at which predators kill prey
    a2      rate at which prey is turned into predators
    r2      death rate of the predators
    u, M    harvesting rate of the predators, and its upper limit
    c1, c2  linear and quadratic weights of the harvesting effort
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral


def build(T: float = 10.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="predator-harvest-as-printed")
    m.t = ContinuousSet(bounds=(0, T))

    m.a1 = pyo.Param(initialize=15, mutable=True)
    m.r2 = pyo.Param(initialize=0.2, mutable=True)
    m.a2 = pyo.Param(initialize=0.3, mutable=True)
    m.b1 = pyo.Param(initialize=0.1, mutable=True)
    m.c1 = pyo.Param(initialize=0.5, mutable=True)
    m.c2 = pyo.Param(initialize=0.07, mutable=True)
    m.M = pyo.Param(initialize=0.5, mutable=True)

    m.x = pyo.Var(m.t)
    m.y = pyo.Var(m.t)
    m.u = pyo.Var(m.t, bounds=(0, m.M))
    m.dx = DerivativeVar(m.x)
    m.dy = DerivativeVar(m.y)

    m.x[0].fix(0.2)
    m.y[0].fix(0.1)

    @m.Constraint(m.t)
    def prey(m, t):
        x, y, u = m.x[t], m.y[t], m.u[t]
        return m.dx[t] == m.a1 * x**2 * (1 - x) - m.b1 * x * y + (1 - u) * y

    @m.Constraint(m.t)
    def predator(m, t):
        x, y, u = m.x[t], m.y[t], m.u[t]
        return m.dy[t] == -m.r2 * y + m.a2 * x * y - u * y

    def running_cost(m, t):
        return m.c1 * m.u[t] + m.c2 * m.u[t] ** 2

    m.running_cost = Integral(m.t, wrt=m.t, rule=running_cost)
    m.cost = pyo.Objective(expr=m.running_cost, sense=pyo.minimize)
    return m
