"""The commented models that `bolza new` writes. Both state the same problem."""

TOML = """\
# Harvest a fish stock for the greatest profit. Make this model your own, and run
#
#     bolza solve FILE
#
# An expression goes in quotes. It may use + - * / ^, the time t, pi, and functions such as
# exp, log, sqrt and sin. Any number below may be an expression in the parameters.

# Change one for a single run with --set r=0.6
[parameters]
r = 0.8      # growth rate
K = 100      # carrying capacity
price = 2
cost = 40    # of effort
Emax = 0.6

[time]
start = 0
end = 10     # for a free final time: end = { min = 1, max = 20, guess = 10 }
             # for ever: end = inf, with a discount and no terminal cost

# One table for each state. Leave out `initial` or `final` to make it free.
[states.x]
rate = "r*x*(1 - x/K) - catch"    # dx/dt
initial = 40
# final = 50
# min = 10

# One table for each control. The bounds are optional.
[controls.E]
min = 0
max = "Emax"

# Names for expressions that are used more than once.
[definitions]
catch = "E*x"

# The integral of `running`, plus `terminal`, in which states have their final values.
[objective]
sense = "maximize"    # or "minimize"
running = "price*catch - cost*E^2"
terminal = "x"
# discount = 0.05     # weights both by exp(-0.05*t)

# [constraints]
# path = ["catch <= 25"]    # at all times
# final = ["x >= 60"]       # at the end
"""

PYTHON = '''\
"""Harvest a fish stock for the greatest profit. Make this model your own, and run

    bolza solve FILE

It is an ordinary Pyomo DAE model. Leave it undiscretised: bolza chooses the mesh.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral


def build():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 10))

    # A mutable Param keeps its name in derivations, and --set r=0.6 changes it for a single run.
    m.r = pyo.Param(initialize=0.8, mutable=True)  # growth rate
    m.K = pyo.Param(initialize=100, mutable=True)  # carrying capacity
    m.price = pyo.Param(initialize=2, mutable=True)
    m.cost = pyo.Param(initialize=40, mutable=True)  # of effort
    m.Emax = pyo.Param(initialize=0.6, mutable=True)

    # A variable with a derivative is a state. Fix an end to give its value, or leave it free.
    m.x = pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[m.t.first()].fix(40)

    # A variable that no equation determines is a control.
    m.E = pyo.Var(m.t, bounds=(0, m.Emax))

    @m.Constraint(m.t)
    def growth(m, t):
        return m.dx[t] == m.r * m.x[t] * (1 - m.x[t] / m.K) - m.E[t] * m.x[t]

    # A limit at all times, and one at the end:
    # m.quota = pyo.Constraint(m.t, rule=lambda m, t: m.E[t] * m.x[t] <= 25)
    # m.reserve = pyo.Constraint(expr=m.x[m.t.last()] >= 60)

    def profit_rate(m, t):
        return m.price * m.E[t] * m.x[t] - m.cost * m.E[t] ** 2

    m.profit = Integral(m.t, wrt=m.t, rule=profit_rate)
    m.objective = pyo.Objective(expr=m.profit + m.x[m.t.last()], sense=pyo.maximize)
    return m
'''

STARTERS = {".toml": TOML, ".py": PYTHON}
