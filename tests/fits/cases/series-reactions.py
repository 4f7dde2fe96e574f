"""The reactions A -> B <-> C with indexed rates and species, with synthetic concentrations that have gaps."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 20))
    m.k = pyo.Param([1, 2, 3], initialize={1: 0.1, 2: 1.0, 3: 0.5}, mutable=True)
    m.c = pyo.Var(["A", "B", "C"], m.t)
    m.dc = DerivativeVar(m.c, wrt=m.t)

    def balance(m, species, t):
        first = m.k[1] * m.c["A", t]
        second = m.k[2] * m.c["B", t] - m.k[3] * m.c["C", t]
        return m.dc[species, t] == {"A": -first, "B": first - second, "C": second}[species]

    m.balance = pyo.Constraint(["A", "B", "C"], m.t, rule=balance)
    for species, amount in {"A": 1, "B": 0, "C": 0}.items():
        m.c[species, 0].fix(amount)
    return m
