"""Two tanks in series under a recorded pump flow, with synthetic levels of the lower one."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 600))
    m.c1 = pyo.Param(initialize=0.2, mutable=True)
    m.c2 = pyo.Param(initialize=0.015, mutable=True)
    m.pump = pyo.Var(m.t, bounds=(0, None))
    m.upper = pyo.Var(m.t, bounds=(0, None))
    m.lower = pyo.Var(m.t, bounds=(0, None))
    m.dupper = DerivativeVar(m.upper)
    m.dlower = DerivativeVar(m.lower)
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.dupper[t] == m.pump[t] - m.c1 * pyo.sqrt(m.upper[t]))
    m.second = pyo.Constraint(
        m.t, rule=lambda m, t: m.dlower[t] == m.c1 * pyo.sqrt(m.upper[t]) - m.c2 * pyo.sqrt(m.lower[t])
    )
    m.upper[0].fix(1.0)
    m.lower[0].fix(2.0)
    return m
