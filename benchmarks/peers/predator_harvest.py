"""predator-harvest as a user of plain pyomo.dae would write it. It prints the cost and IPOPT's status.

`Integral` is trapezoidal, whatever the scheme, so its cost is not the integral of the collocated solution.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

a1, r2, a2, b1, c1, c2, M, T = 15, 0.2, 0.3, 0.1, 0.5, 0.07, 0.5, 10

m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, T))
m.x = pyo.Var(m.t, initialize=0.2)
m.y = pyo.Var(m.t, initialize=0.1)
m.u = pyo.Var(m.t, bounds=(0, M))
m.dx = DerivativeVar(m.x)
m.dy = DerivativeVar(m.y)
m.x[0].fix(0.2)
m.y[0].fix(0.1)

m.prey = pyo.Constraint(
    m.t,
    rule=lambda m, t: (
        m.dx[t] == a1 * m.x[t] ** 2 * (1 - m.x[t]) - b1 * m.x[t] * m.y[t] + (1 - m.u[t]) * m.y[t]
    ),
)
m.predator = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == (-r2 + a2 * m.x[t] - m.u[t]) * m.y[t])
m.running = Integral(m.t, wrt=m.t, rule=lambda m, t: c1 * m.y[t] + c2 * m.u[t] ** 2)
m.cost = pyo.Objective(expr=m.running)

pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=100, ncp=3)
results = pyo.SolverFactory("ipopt").solve(m)
print(f"{pyo.value(m.cost):.6f}, {results.solver.termination_condition}")
