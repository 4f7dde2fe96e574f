"""Control a pest in several fields at once: a Pyomo model with indexed variables.

Reference: the fields do not interact, and each costs x(0)²·√q·tanh(√q·T), so the objective is 6.60475970352.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

DAMAGE = {"north": 1.0, "south": 4.0, "orchard": 9.0}
PESTS = {"north": 2.0, "south": 1.0, "orchard": 0.5}

model = pyo.ConcreteModel()
model.t = ContinuousSet(bounds=(0, 2))
model.fields = pyo.Set(initialize=list(DAMAGE))
model.q = pyo.Param(model.fields, initialize=DAMAGE, mutable=True)

model.x = pyo.Var(model.fields, model.t)
model.u = pyo.Var(model.fields, model.t)
model.dx = DerivativeVar(model.x, wrt=model.t)
for field, count in PESTS.items():
    model.x[field, 0].fix(count)


@model.Constraint(model.fields, model.t)
def removal(m, field, t):
    return m.dx[field, t] == -m.u[field, t]


def loss_rate(m, t):
    return sum(m.q[field] * m.x[field, t] ** 2 + m.u[field, t] ** 2 for field in m.fields)


model.loss = Integral(model.t, wrt=model.t, rule=loss_rate)
model.objective = pyo.Objective(expr=model.loss)
