import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

model = m = pyo.ConcreteModel()
m.q = pyo.Param(initialize=1, mutable=True)
m.t = ContinuousSet(bounds=(0, 1))
m.x, m.u, m.y = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
m.dx = DerivativeVar(m.x)
m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
m.output = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == m.q * m.x[t] ** 2)
m.x[0].fix(1)
m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: m.y[t] + m.u[t] ** 2)
m.objective = pyo.Objective(expr=m.cost)
