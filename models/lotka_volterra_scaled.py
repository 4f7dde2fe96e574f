"""The Lotka-Volterra system without dimensions (Dragoescu).

Source: N. Dragoescu, "Study of the Predator-Prey Models Properties", equation (3). The paper gives
no start or horizon. Time is in units of the prey's growth time.

    u, v   prey and predators, relative to their values at the inner equilibrium
    alpha  death rate of the predators over growth rate of the prey
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def build(T: float = 20.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="lotka-volterra-scaled")
    m.t = ContinuousSet(bounds=(0, T))

    m.alpha = pyo.Param(initialize=1, mutable=True)

    m.u = pyo.Var(m.t)
    m.v = pyo.Var(m.t)
    m.du = DerivativeVar(m.u)
    m.dv = DerivativeVar(m.v)

    m.u[0].fix(1.5)
    m.v[0].fix(1)

    @m.Constraint(m.t)
    def prey(m, t):
        return m.du[t] == m.u[t] * (1 - m.v[t])

    @m.Constraint(m.t)
    def predator(m, t):
        return m.dv[t] == m.alpha * m.v[t] * (m.u[t] - 1)

    return m
