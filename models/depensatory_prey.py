"""A predator on a prey that grows slowly when it is rare (Al-Nassir).

Source: S. Al-Nassir, "The Dynamics and Optimal Control of a Prey-Predator System", equation (2.1).

    x, y    prey, as a share of its carrying capacity, and predators
    a1      growth rate of the prey
    b1      rate at which predators kill prey
    a2      rate at which prey is turned into predators
    r2      death rate of the predators
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(T: float = 100.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="depensatory-prey")
    m.t = ContinuousSet(bounds=(0, T))

    m.a1 = pyo.Param(initialize=20, mutable=True)
    m.r2 = pyo.Param(initialize=0.3, mutable=True)
    m.a2 = pyo.Param(initialize=0.5, mutable=True)
    m.b1 = pyo.Param(initialize=1.3, mutable=True)

    m.x = pyo.Var(m.t)
    m.y = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.dy = DerivativeVar(m.y)

    m.x[0].fix(0.2)
    m.y[0].fix(0.1)

    @m.Constraint(m.t)
    def prey(m, t):
        x, y = m.x[t], m.y[t]
        return m.dx[t] == m.a1 * x**2 * (1 - x) - m.b1 * x * y

    @m.Constraint(m.t)
    def predator(m, t):
        x, y = m.x[t], m.y[t]
        return m.dy[t] == -m.r2 * y + m.a2 * x * y

    return m
