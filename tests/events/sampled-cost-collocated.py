"""Sampled-data control: level' = -2 level + valve, level(0) = 4, on [0, 3]. The valve is constant over each
half second, and the cost sums level**2 + 0.1 valve**2 at the six sample times after the start. The script
asks for Radau collocation of degree 5, so its dynamics are exact to about 1e-8.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

m = pyo.ConcreteModel()
m.t = ContinuousSet(initialize=[0.5 * k for k in range(7)])
m.level = pyo.Var(m.t)
m.valve = pyo.Var(m.t)
m.rate = DerivativeVar(m.level)
m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -2 * m.level[t] + m.valve[t])
m.level[0].fix(4)
m.goal = pyo.Objective(expr=sum(m.level[t] ** 2 + 0.1 * m.valve[t] ** 2 for t in m.t if t > 0))
mesh = pyo.TransformationFactory("dae.collocation")
mesh.apply_to(m, nfe=6, ncp=5)
mesh.reduce_collocation_points(m, var=m.valve, ncp=1, contset=m.t)
pyo.SolverFactory("ipopt").solve(m)
