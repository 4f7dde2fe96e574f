"""Turn a moving mass around before it passes a wall: a state constraint of second order, in Pyomo.

Reference: for a wall at l <= 1/6 the mass rests against it for a while, at a cost of 4/(9·l),
so the objective is 3.55555555556.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral


def build():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.wall = pyo.Param(initialize=0.125, mutable=True)

    m.x = pyo.Var(m.t)
    m.v = pyo.Var(m.t)
    m.u = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.dv = DerivativeVar(m.v)
    m.x[0].fix(0)
    m.v[0].fix(1)
    m.x[1].fix(0)
    m.v[1].fix(-1)

    m.position = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.v[t])
    m.speed = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == m.u[t])
    m.clearance = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= m.wall)

    m.effort = Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t] ** 2 / 2)
    m.objective = pyo.Objective(expr=m.effort)
    return m
