"""A damped pendulum released from a wide angle and followed for nine swings, with synthetic angles."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 16))
    m.length = pyo.Param(initialize=2.0, mutable=True)
    m.friction = pyo.Param(initialize=0.5, mutable=True)
    m.angle = pyo.Var(m.t)
    m.spin = pyo.Var(m.t)
    m.dangle = DerivativeVar(m.angle)
    m.dspin = DerivativeVar(m.spin)
    m.turning = pyo.Constraint(m.t, rule=lambda m, t: m.dangle[t] == m.spin[t])
    m.torque = pyo.Constraint(
        m.t, rule=lambda m, t: m.dspin[t] == -9.81 / m.length * pyo.sin(m.angle[t]) - m.friction * m.spin[t]
    )
    m.angle[0].fix(1.0)
    m.spin[0].fix(0)
    return m
