"""min int_0^2 (heat**2 + power**2) dt, heat' = -heat + power, heat(0) = 3. It takes its guess from Pyomo's
Simulator. After discretising, it adds a scalar Param with no time index, for Pyomo's sensitivity toolbox.
"""

import pyomo.environ as pyo
from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation
from pyomo.dae import ContinuousSet, DerivativeVar, Simulator


def create_model():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.leak = pyo.Param(initialize=1.0, mutable=True)
    m.heat = pyo.Var(m.t)
    m.power = pyo.Var(m.t)
    m.rate = DerivativeVar(m.heat)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.leak * m.heat[t] + m.power[t])
    m.cost = pyo.Var(m.t)
    m.spend = DerivativeVar(m.cost)
    m.cost[0].fix(0)
    m.bill = pyo.Constraint(m.t, rule=lambda m, t: m.spend[t] == m.heat[t] ** 2 + m.power[t] ** 2)
    m.goal = pyo.Objective(expr=m.cost[2])
    m.heat[0].fix(3)
    return m


if __name__ == "__main__":
    m = create_model()
    m.profile = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.profile[m.power] = {0: -0.5}
    trial = Simulator(m, package="scipy")
    trial.simulate(numpoints=30, varying_inputs=m.profile)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=20, ncp=3)
    trial.initialize_model()
    m.other_leak = pyo.Param(initialize=1.1)
    sensitivity_calculation("sipopt", m, [m.leak], [m.other_leak])
