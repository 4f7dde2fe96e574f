"""The Holling-Tanner model: a predator that can be sated, and a limit cycle.

Source: the worksheet "Mathematical Models for Interacting Populations", the model with
food saturation. With h = 4 and r = 0.8 the cycle gives way to a stable focus.

    x, y  prey and predators
    r, K  growth rate and carrying capacity of the prey
    a     most prey that one predator takes in unit time
    b     prey density at which it takes half of that
    p     growth rate of the predators
    h     prey needed to support one predator
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(T: float = 200.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="holling-tanner")
    m.t = ContinuousSet(bounds=(0, T))

    m.r = pyo.Param(initialize=1, mutable=True)
    m.K = pyo.Param(initialize=5, mutable=True)
    m.a = pyo.Param(initialize=1, mutable=True)
    m.b = pyo.Param(initialize=1, mutable=True)
    m.p = pyo.Param(initialize=0.2, mutable=True)
    m.h = pyo.Param(initialize=0.5, mutable=True)

    m.x = pyo.Var(m.t)
    m.y = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.dy = DerivativeVar(m.y)

    m.x[0].fix(5)
    m.y[0].fix(3)

    @m.Constraint(m.t)
    def prey(m, t):
        x, y = m.x[t], m.y[t]
        return m.dx[t] == m.r * x * (1 - x / m.K) - m.a * x * y / (m.b + x)

    @m.Constraint(m.t)
    def predator(m, t):
        x, y = m.x[t], m.y[t]
        return m.dy[t] == m.p * y * (1 - m.h * y / x)

    return m
