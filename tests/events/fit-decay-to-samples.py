"""Fit the rate of stock' = -loss*stock, stock(0) = 8, to four samples, by least squares."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

seen = {0.5: 5.9, 1.5: 3.4, 2.5: 1.7, 4.0: 0.8}
m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, 4), initialize=list(seen))
m.loss = pyo.Var(bounds=(0, 5), initialize=1)
m.stock = pyo.Var(m.t, initialize=4)
m.rate = DerivativeVar(m.stock)
m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.loss * m.stock[t])
m.stock[0].fix(8)
m.goal = pyo.Objective(expr=sum((m.stock[t] - y) ** 2 for t, y in seen.items()))
