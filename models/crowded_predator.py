"""A logistic prey and a predator that competes with its own kind.

Source: the worksheet "Mathematical Models for Interacting Populations", the model with
intraspecies competition. With gamma = 0.6 and delta = 0.1 the predator dies out.

    x, y   prey and predators
    r, K   growth rate and carrying capacity of the prey
    alpha  rate at which predators kill prey
    gamma  death rate of the predators
    delta  rate at which prey is turned into predators
    beta   competition among the predators
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(T: float = 50.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="crowded-predator")
    m.t = ContinuousSet(bounds=(0, T))

    m.r = pyo.Param(initialize=0.3, mutable=True)
    m.K = pyo.Param(initialize=5, mutable=True)
    m.alpha = pyo.Param(initialize=0.2, mutable=True)
    m.gamma = pyo.Param(initialize=0.3, mutable=True)
    m.delta = pyo.Param(initialize=0.2, mutable=True)
    m.beta = pyo.Param(initialize=0.2, mutable=True)

    m.x = pyo.Var(m.t)
    m.y = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.dy = DerivativeVar(m.y)

    m.x[0].fix(3)
    m.y[0].fix(1)

    @m.Constraint(m.t)
    def prey(m, t):
        x, y = m.x[t], m.y[t]
        return m.dx[t] == m.r * x * (1 - x / m.K) - m.alpha * x * y

    @m.Constraint(m.t)
    def predator(m, t):
        x, y = m.x[t], m.y[t]
        return m.dy[t] == -m.gamma * y + m.delta * x * y - m.beta * y**2

    return m
