"""Hold the two teams at their predator-free equilibrium (Elettreby and Aly).

Source: M. F. Elettreby and S. Aly, "Optimal Control of a Two Teams Prey-Predator Interaction Model",
equation (4.3) about E2 = (2, 2, 0, 0), with the cost (4.6). A long horizon stands for the infinite one.

    z1, z2   the teams of prey, less their equilibrium value of 2
    w1, w2   the teams of predators
    u1 … u4  one input for each team
    a1, a2   growth rates of the prey
    c1, c2   death rates of the predators

Each equation is a decay, −k·z, plus a net input: the control and the team's interactions. The cost
is the sum of the squared net inputs and of k·z², with k = (4·a1, 4·a2, c1, c2).
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral


def build(T: float = 20.0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name="two-teams-controlled")
    m.t = ContinuousSet(bounds=(0, T))

    m.a1 = pyo.Param(initialize=0.2, mutable=True)
    m.a2 = pyo.Param(initialize=0.7, mutable=True)
    m.c1 = pyo.Param(initialize=0.3, mutable=True)
    m.c2 = pyo.Param(initialize=0.5, mutable=True)

    m.z1 = pyo.Var(m.t)
    m.z2 = pyo.Var(m.t)
    m.w1 = pyo.Var(m.t)
    m.w2 = pyo.Var(m.t)
    m.u1 = pyo.Var(m.t)
    m.u2 = pyo.Var(m.t)
    m.u3 = pyo.Var(m.t)
    m.u4 = pyo.Var(m.t)
    m.dz1 = DerivativeVar(m.z1)
    m.dz2 = DerivativeVar(m.z2)
    m.dw1 = DerivativeVar(m.w1)
    m.dw2 = DerivativeVar(m.w2)

    m.z1[0].fix(0.1)
    m.z2[0].fix(0.4)
    m.w1[0].fix(0.3)
    m.w2[0].fix(0.7)

    def net_inputs(m, t):
        z1, z2, predators = m.z1[t], m.z2[t], m.w1[t] + m.w2[t]
        return (
            m.u1[t] + m.a1 * (z1 + z2 - z1**2) - (2 + z1) * predators,
            m.u2[t] + m.a2 * (z1 + z2 - z2**2) - (2 + z2) * predators,
            m.u3[t] + (4 + z1 + z2) * predators,
            m.u4[t] + (4 + z1 + z2) * predators,
        )

    @m.Constraint(m.t)
    def first_prey(m, t):
        return m.dz1[t] == -4 * m.a1 * m.z1[t] + net_inputs(m, t)[0]

    @m.Constraint(m.t)
    def second_prey(m, t):
        return m.dz2[t] == -4 * m.a2 * m.z2[t] + net_inputs(m, t)[1]

    @m.Constraint(m.t)
    def first_predator(m, t):
        return m.dw1[t] == -m.c1 * m.w1[t] + net_inputs(m, t)[2]

    @m.Constraint(m.t)
    def second_predator(m, t):
        return m.dw2[t] == -m.c2 * m.w2[t] + net_inputs(m, t)[3]

    def running_cost(m, t):
        prey = 4 * m.a1 * m.z1[t] ** 2 + 4 * m.a2 * m.z2[t] ** 2
        predators = m.c1 * m.w1[t] ** 2 + m.c2 * m.w2[t] ** 2
        return sum(v**2 for v in net_inputs(m, t)) + prey + predators

    m.running_cost = Integral(m.t, wrt=m.t, rule=running_cost)
    m.cost = pyo.Objective(expr=m.running_cost, sense=pyo.minimize)
    return m
