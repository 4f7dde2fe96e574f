"""min int_0^2 (heat**2 + power**2) dt, heat' = -heat + power, heat(0) = 3. The power may change only once,
at t = 1: reduce_collocation_points makes it constant on each of two elements.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, 2))
m.heat = pyo.Var(m.t)
m.power = pyo.Var(m.t)
m.rate = DerivativeVar(m.heat)
m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.heat[t] + m.power[t])
m.cost = pyo.Var(m.t)
m.spend = DerivativeVar(m.cost)
m.cost[0].fix(0)
m.bill = pyo.Constraint(m.t, rule=lambda m, t: m.spend[t] == m.heat[t] ** 2 + m.power[t] ** 2)
m.goal = pyo.Objective(expr=m.cost[2])
m.heat[0].fix(3)
mesh = pyo.TransformationFactory("dae.collocation")
mesh.apply_to(m, nfe=2, ncp=5)
mesh.reduce_collocation_points(m, var=m.power, ncp=1, contset=m.t)
pyo.SolverFactory("ipopt").solve(m)
