"""A solid that decomposes by Arrhenius's law while heated at 10 K a minute, with synthetic masses."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(A=1e8, E=6e4, char=0.1):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 25))
    m.mass = pyo.Var(m.t)
    m.dmass = DerivativeVar(m.mass)

    def loss(m, t):
        kelvin = 450 + 10 * t
        return m.dmass[t] == -A * pyo.exp(-E / (8.314 * kelvin)) * (m.mass[t] - char)

    m.loss = pyo.Constraint(m.t, rule=loss)
    m.mass[0].fix(1)
    return m
