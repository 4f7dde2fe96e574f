"""An infinite horizon for a model that states a finite one.

Every model here minimises ∫ exp(−1.5·t)·(x² + u²) dt with x' = u and x(0) = 1. The Riccati equation
P² + 1.5·P = 1 gives the optimum P = 1/2, and x = exp(−t/2).
"""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import bolza
from bolza.problem.endless import cut
from bolza.problem.infinite import infinite
from bolza.problem.tail import Tail
from bolza.readers.load import load_problem
from bolza.readers.pyomo.discretize import discretize_at, residuals

TOML = """
time.end = 4
states.x = { rate = "u", initial = 1, final = 0 }
controls.u = {}
objective = { running = "x^2 + u^2", terminal = "log(x + 1)", discount = 1.5 }
"""


def cost(m, t):
    return pyo.exp(-m.delta * t) * (m.x[t] ** 2 + m.u[t] ** 2)


def base(end=4, rate=lambda m, t: m.dx[t] == m.u[t], **bounds):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, end))
    m.delta = pyo.Param(initialize=1.5, mutable=True)
    m.T = pyo.Param(initialize=4, mutable=True)
    m.x, m.u = pyo.Var(m.t, **bounds), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(1)
    m.rate = pyo.Constraint(m.t, rule=rate)
    return m


def integral(objective=lambda m: m.I, sense=pyo.minimize, **options):
    m = base(**options)
    m.I = Integral(m.t, wrt=m.t, rule=cost)
    m.objective = pyo.Objective(rule=objective, sense=sense)
    return m


def cost_as_a_state():
    m = base()
    m.J = pyo.Var(m.t, within=pyo.NonNegativeReals)
    m.dJ = DerivativeVar(m.J)
    m.J[0].fix(0)
    m.adding = pyo.Constraint(m.t, rule=lambda m, t: m.dJ[t] == cost(m, t))
    m.objective = pyo.Objective(expr=m.J[4] + 3 * (m.x[4] - 1))
    return m


def final_conditions():
    m = integral(bounds=lambda m, t: (None, 0 if t == m.t.last() else 2))
    m.x[4].fix(0)
    m.near = pyo.Constraint(expr=m.x[4] ** 2 <= 1e-9)
    m.ruled = pyo.Constraint(
        m.t, rule=lambda m, t: m.x[t] <= 0 if t in (4, m.t.last()) else pyo.Constraint.Skip
    )
    return m


def scaled_time():
    m = base(1, lambda m, t: m.dx[t] == m.T * m.u[t])
    m.I = Integral(
        m.t, wrt=m.t, rule=lambda m, t: m.T * pyo.exp(-m.delta * m.T * t) * (m.x[t] ** 2 + m.u[t] ** 2)
    )
    m.objective = pyo.Objective(expr=m.I)
    return m


def objective_as_a_variable():
    m = integral(lambda m: m.x[0])
    m.z = pyo.Var()
    m.total = pyo.Constraint(expr=2 * m.z == 2 * m.I + m.x[4] ** 2)
    m.objective.set_value(m.z)
    return m


STYLES = {
    "integral": integral,
    "terminal cost": lambda: integral(lambda m: (2 * m.I - pyo.log(m.x[4])) / 2),
    "maximum": lambda: integral(lambda m: -(m.I + m.x[4] ** 2), pyo.maximize),
    "cost at an instant": lambda: with_instant(),
    **{build.__name__: build for build in (cost_as_a_state, final_conditions, scaled_time)},
}


def with_instant():
    """The cost at t = 1 vanishes on the optimum."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=[0, 1, 4])
    m.delta = pyo.Param(initialize=1.5, mutable=True)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(1)
    m.rate = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.I = Integral(m.t, wrt=m.t, rule=cost)
    m.objective = pyo.Objective(expr=m.I + (m.x[1] - math.exp(-0.5)) ** 2 + m.x[4] ** 2)
    return m


def optimum(t):
    return {"x": np.exp(-t / 2), "u": -np.exp(-t / 2) / 2, "J": (1 - np.exp(-2.5 * t)) / 2}


def loaded(model, end, scheme, sample=optimum):
    problem = infinite(load_problem(model))
    rest = np.zeros(len(problem.equations.states))
    curvature = np.diag([float(state.name == "x") for state in problem.equations.states])
    tail = Tail(cut=end, discount=1.5, x=rest, value=0.0, slope=rest, curvature=curvature)
    return discretize_at(cut(problem, tail), np.linspace(0, end, 4 * end + 1), 6, scheme, sample, {})


@pytest.mark.parametrize(("end", "scheme"), [(2, "radau"), (4, "radau"), (6, "radau"), (6, "legendre")])
@pytest.mark.parametrize("style", [*STYLES, "toml"])
def test_the_users_model_holds_the_optimum_wherever_it_is_cut(style, end, scheme, write):
    objective, violation, where = residuals(loaded(STYLES.get(style, lambda: write(TOML))(), end, scheme))
    assert objective == pytest.approx(-0.5 if style == "maximum" else 0.5, rel=1e-9)
    assert violation < 1e-6, where


def test_a_fault_beyond_the_models_own_end_is_seen():
    def wrong(t):
        return optimum(t) | {"u": np.where(t > 5.99, 0, optimum(t)["u"])}

    _, violation, where = residuals(loaded(integral(), 6, "radau", wrong))
    assert violation > 1e-5 and where.startswith("dx_disc_eq[6")


def test_what_changes_is_said():
    assert not bolza.read(integral(), infinite_horizon=True).notes
    (note,) = bolza.read(cost_as_a_state(), infinite_horizon=True).notes
    assert "the terminal cost 3*x - 3 is left out" in note
    (note,) = bolza.read(final_conditions(), infinite_horizon=True).notes
    assert "holds in the limit: x = 0" in note


def test_it_is_done_once_and_outlasts_new_values(write):
    finite = load_problem(integral())
    problem = infinite(finite)
    assert infinite(problem) is problem
    assert infinite(finite.with_values({"delta": 1})).derived is problem.with_values({"delta": 2}).derived
    assert pickle.loads(pickle.dumps(problem)).with_values({"x": 2}).equations.endless
    computed = write(f'parameters = {{ a = 1, b = "2*a" }}\n{TOML.replace("1.5", chr(34) + "b" + chr(34))}')
    problem = infinite(load_problem(computed, set={"time.end": 9}))
    again = problem.with_values({"b": 3})
    assert (
        again.equations.endless
        and len(again.notes) == len(problem.notes)
        and again.values == {"a": 1, "b": 3}
    )
    with pytest.raises(bolza.InputError, match="cannot be set: it is infinite"):
        problem.with_values({"time.end": 5})


def only_at_the_end():
    m = base(rate=lambda m, t: m.dx[t] == m.u[t] - m.x[t])
    m.objective = pyo.Objective(expr=m.x[4] ** 2)
    return m


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (only_at_the_end, r"its whole objective, x\*\*2, is paid at the end"),
        (objective_as_a_variable, "write the cost in the objective itself"),
        (
            lambda: integral(rate=lambda m, t: m.dx[t] == m.u[t] + (1 if t > 9 else 0)),
            "past their last switch",
        ),
        (lambda: integral(rate=lambda m, t: m.dx[t] == m.u[t] + t % 1), "past their last switch"),
        (lambda: integral(rate=lambda m, t: m.dx[t] == abs(m.u[t])), "needs a symbolic reading"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(bolza.InputError, match=message):
        bolza.read(build(), infinite_horizon=True)


def test_a_free_final_time_is_refused(write):
    with pytest.raises(bolza.InputError, match="its final time is free"):
        bolza.read(write(TOML.replace("end = 4", "end = { min = 1 }")), infinite_horizon=True)


def test_pyomos_own_refusal_names_the_flag(write):
    source = """
        from pyomo.dae import ContinuousSet
        from pyomo.environ import ConcreteModel
        m = ConcreteModel()
        m.t = ContinuousSet(bounds=(0, float("inf")))
    """
    with pytest.raises(bolza.InputError, match="--infinite-horizon"):
        bolza.read(write(source, ".py"))
