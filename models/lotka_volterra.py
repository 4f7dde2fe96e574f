"""The Lotka-Volterra system with equal harvesting of both species.

Source: the worksheet "Mathematical Models for Interacting Populations", first section.

    x, y  prey and predators
    a     growth rate of the prey
    b     rate at which predators kill prey
    c     death rate of the predators
    d     rate at which prey is turned into predators
    E     harvesting effort
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(T: float = 50.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="lotka-volterra")
    m.t = ContinuousSet(bounds=(0, T))

    m.a = pyo.Param(initialize=0.8, mutable=True)
    m.b = pyo.Param(initialize=0.2, mutable=True)
    m.c = pyo.Param(initialize=0.4, mutable=True)
    m.d = pyo.Param(initialize=0.2, mutable=True)
    m.E = pyo.Param(initialize=0, mutable=True)

    m.x = pyo.Var(m.t)
    m.y = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.dy = DerivativeVar(m.y)

    m.x[0].fix(8)
    m.y[0].fix(5)

    @m.Constraint(m.t)
    def prey(m, t):
        x, y = m.x[t], m.y[t]
        return m.dx[t] == (m.a - m.E) * x - m.b * x * y

    @m.Constraint(m.t)
    def predator(m, t):
        x, y = m.x[t], m.y[t]
        return m.dy[t] == -(m.c + m.E) * y + m.d * x * y

    return m
