"""Predation with a carrying capacity and deterioration (El-Sayed and Heikal, case 2).

Source: A. El-Sayed and A. Heikal, "An Optimal Control of The Predation Model", equations (16)–(18).
The paper's final costates of 10 amount to the terminal cost −10·x1 − 10·x2. The running cost is
indefinite in the controls, so the extremal is a saddle and not a minimum.

    x1, x2          prey and predators
    u1, u2          numbers of another prey and another predator
    q1, q2          rates at which those two are present
    alpha           growth rate of the prey
    beta            ingestion rate of the predators
    delta           assimilation efficiency
    gamma           death rate of the predators
    k               carrying capacity of the prey
    theta1, theta2  deterioration rates of prey and predators
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral


def build(T: float = 10.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="predation-2")
    m.t = ContinuousSet(bounds=(0, T))

    m.alpha = pyo.Param(initialize=0.9, mutable=True)
    m.beta = pyo.Param(initialize=0.2, mutable=True)
    m.delta = pyo.Param(initialize=0.2, mutable=True)
    m.gamma = pyo.Param(initialize=0.5, mutable=True)
    m.q1 = pyo.Param(initialize=0.1, mutable=True)
    m.q2 = pyo.Param(initialize=0.1, mutable=True)
    m.theta1 = pyo.Param(initialize=0.01, mutable=True)
    m.theta2 = pyo.Param(initialize=0.01, mutable=True)
    m.k = pyo.Param(initialize=10, mutable=True)

    m.x1 = pyo.Var(m.t)
    m.x2 = pyo.Var(m.t)
    m.u1 = pyo.Var(m.t)
    m.u2 = pyo.Var(m.t)
    m.dx1 = DerivativeVar(m.x1)
    m.dx2 = DerivativeVar(m.x2)

    m.x1[0].fix(1)
    m.x2[0].fix(1)

    growth = m.alpha - m.theta1
    death = m.gamma + m.theta2

    @m.Constraint(m.t)
    def prey(m, t):
        x1, x2 = m.x1[t], m.x2[t]
        return m.dx1[t] == x1 * (growth * (1 - x1 / m.k) - m.beta * x2) + m.q1 * m.u1[t]

    @m.Constraint(m.t)
    def predator(m, t):
        return m.dx2[t] == m.x2[t] * (m.delta * m.x1[t] - death) + m.q2 * m.u2[t]

    def running_cost(m, t):
        x1, x2 = m.x1[t], m.x2[t]
        lost = growth * x1**2 - death * x2**2 - m.delta * m.beta * x1 * x2
        return lost + m.q1 * m.q2 * m.u1[t] * m.u2[t]

    m.running_cost = Integral(m.t, wrt=m.t, rule=running_cost)
    m.cost = pyo.Objective(expr=m.running_cost - 10 * m.x1[T] - 10 * m.x2[T], sense=pyo.minimize)
    return m
