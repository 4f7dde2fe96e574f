"""Small models with closed forms."""

# J = x(0)² √q tanh(√q T)
REGULATOR = """
[parameters]
q = 1
[time]
end = 1
[states.x]
rate = "u"
initial = 1
max = 5
[controls.u]
[objective]
sense = "minimize"
running = "q*x^2 + u^2"
"""

# The same in Pyomo, with a rule that calls into a second file of the user's.
REGULATOR_PY = """
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.environ import ConcreteModel, Constraint, Objective, Param, Var

import regulator_costs

model = m = ConcreteModel()
m.q = Param(initialize=1, mutable=True)
m.t = ContinuousSet(bounds=(0, 1))
m.x, m.u = Var(m.t), Var(m.t)
m.rate = DerivativeVar(m.x)
m.ode = Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t])
m.x[0].fix(1)
m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: regulator_costs.running(m.q, m.x[t], m.u[t]))
m.objective = Objective(expr=m.cost)
"""

# n equal states under one control: the regulator with q = n.
COPIES_PY = """
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.environ import ConcreteModel, Constraint, Objective, RangeSet, Var


def build(n=1):
    m = ConcreteModel()
    m.t, m.i = ContinuousSet(bounds=(0, 1)), RangeSet(int(n))
    m.x, m.u = Var(m.i, m.t), Var(m.t)
    m.rate = DerivativeVar(m.x, wrt=m.t)
    m.ode = Constraint(m.i, m.t, rule=lambda m, i, t: m.rate[i, t] == m.u[t])
    m.x[:, 0].fix(1)
    m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: sum(m.x[i, t] ** 2 for i in m.i) + m.u[t] ** 2)
    m.objective = Objective(expr=m.cost)
    return m
"""


def toml_model(folder, text=REGULATOR):
    (folder / "model.toml").write_text(text)
    return folder / "model.toml"


def pyomo_model(folder):
    (folder / "regulator_costs.py").write_text("def running(q, x, u):\n    return q * x**2 + u**2\n")
    (folder / "model.py").write_text(REGULATOR_PY)
    return folder / "model.py"
