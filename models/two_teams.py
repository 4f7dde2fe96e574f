"""Two teams of prey and two of predators, each pair helping one another (Elettreby and Aly).

Source: M. F. Elettreby and S. Aly, "Optimal Control of a Two Teams Prey-Predator Interaction Model",
equation (2.1).

    x1, x2  the teams of prey
    y1, y2  the teams of predators
    a1, a2  growth rates of the prey
    c1, c2  death rates of the predators
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(T: float = 100.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="two-teams")
    m.t = ContinuousSet(bounds=(0, T))

    m.a1 = pyo.Param(initialize=1.2, mutable=True)
    m.a2 = pyo.Param(initialize=1.7, mutable=True)
    m.c1 = pyo.Param(initialize=0.3, mutable=True)
    m.c2 = pyo.Param(initialize=0.5, mutable=True)

    m.x1 = pyo.Var(m.t)
    m.x2 = pyo.Var(m.t)
    m.y1 = pyo.Var(m.t)
    m.y2 = pyo.Var(m.t)
    m.dx1 = DerivativeVar(m.x1)
    m.dx2 = DerivativeVar(m.x2)
    m.dy1 = DerivativeVar(m.y1)
    m.dy2 = DerivativeVar(m.y2)

    m.x1[0].fix(0.1)
    m.x2[0].fix(0.4)
    m.y1[0].fix(0.3)
    m.y2[0].fix(0.7)

    @m.Constraint(m.t)
    def first_prey(m, t):
        x1, x2 = m.x1[t], m.x2[t]
        return m.dx1[t] == m.a1 * (x1 * (1 - x1) + x2) - x1 * (m.y1[t] + m.y2[t])

    @m.Constraint(m.t)
    def second_prey(m, t):
        x1, x2 = m.x1[t], m.x2[t]
        return m.dx2[t] == m.a2 * (x2 * (1 - x2) + x1) - x2 * (m.y1[t] + m.y2[t])

    @m.Constraint(m.t)
    def first_predator(m, t):
        return m.dy1[t] == -m.c1 * m.y1[t] + (m.x1[t] + m.x2[t]) * (m.y1[t] + m.y2[t])

    @m.Constraint(m.t)
    def second_predator(m, t):
        return m.dy2[t] == -m.c2 * m.y2[t] + (m.x1[t] + m.x2[t]) * (m.y1[t] + m.y2[t])

    return m
