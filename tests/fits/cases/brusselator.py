"""The Brusselator over five periods, with synthetic concentrations of one of its two species."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(a=0.4, b=6.0):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 36))
    m.x = pyo.Var(m.t)
    m.y = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.dy = DerivativeVar(m.y)
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == a - (b + 1) * m.x[t] + m.x[t] ** 2 * m.y[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == b * m.x[t] - m.x[t] ** 2 * m.y[t])
    m.x[0].fix(1.5)
    m.y[0].fix(1.0)
    return m
