"""Move a load in little time and with little effort: a free final time, in Pyomo.

Time is scaled to [0, 1], and every rate is multiplied by the duration.
Reference: the cost is T + 6·d²/T³, least at T⁴ = 18·d², so the objective is 3.88393417366.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral


def build():
    m = pyo.ConcreteModel()
    m.tau = ContinuousSet(bounds=(0, 1))
    m.d = pyo.Param(initialize=2, mutable=True)
    m.T = pyo.Var(bounds=(0.1, 20), initialize=5)

    m.x = pyo.Var(m.tau)
    m.v = pyo.Var(m.tau)
    m.a = pyo.Var(m.tau)
    m.dx = DerivativeVar(m.x)
    m.dv = DerivativeVar(m.v)

    m.position = pyo.Constraint(m.tau, rule=lambda m, s: m.dx[s] == m.T * m.v[s])
    m.speed = pyo.Constraint(m.tau, rule=lambda m, s: m.dv[s] == m.T * m.a[s])
    m.ends = pyo.ConstraintList()
    for condition in (m.x[0] == 0, m.v[0] == 0, m.x[1] == m.d, m.v[1] == 0):
        m.ends.add(condition)

    m.effort = Integral(m.tau, wrt=m.tau, rule=lambda m, s: m.T * m.a[s] ** 2 / 2)
    m.objective = pyo.Objective(expr=m.T + m.effort)
    return m
