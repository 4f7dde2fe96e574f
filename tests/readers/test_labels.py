"""Labels, units and definitions, from both kinds of model to the trajectories."""

import numpy as np
import pytest

import bolza
from bolza.cli import run
from bolza.problem.labels import Label
from bolza.readers.labels import labels_of
from bolza.readers.load import load_problem
from bolza.studies.identity import fingerprint

# The regulator: x = cosh(1 − t)/cosh 1 and u = x′, so x² − u² = 1/cosh² 1.
TOML = """
    parameters.q = { value = 1, label = "Weight", unit = "1/kg" }
    time = { end = 1, label = "Time", unit = "days" }
    definitions.constant = "2*q"
    definitions.stock = { value = "q*x^2", label = "Stock", unit = "kg" }
    definitions.excess = "stock - u^2 + t"
    states.x = { rate = "u", initial = 1, label = "Prey", unit = "kg" }
    controls.u = { label = "Effort" }
    objective = { sense = "minimize", running = "stock + u^2" }
"""
PYOMO = """
    from pyomo.dae import ContinuousSet, DerivativeVar, Integral
    from pyomo.environ import ConcreteModel, Constraint, Expression, Objective, Param, Var

    model = m = ConcreteModel()
    m.q = Param(initialize=1, mutable=True, doc="Weight [1/kg]")
    m.t = ContinuousSet(bounds=(0, 1), doc="Time [days]")
    m.x, m.u = Var(m.t, doc="Prey [kg]"), Var(m.t, doc="Effort")
    m.constant = Expression(expr=2 * m.q)
    m.stock = Expression(m.t, rule=lambda m, t: m.q * m.x[t] ** 2, doc="Stock [kg]")
    m.excess = Expression(m.t, rule=lambda m, t: m.stock[t] - m.u[t] ** 2 + t)
    m.rate = DerivativeVar(m.x)
    m.ode = Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t])
    m.x[0].fix(1)
    m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: m.stock[t] + m.u[t] ** 2)
    m.objective = Objective(expr=m.cost)
"""


@pytest.fixture(params=[(TOML, ".toml"), (PYOMO, ".py")], ids=["toml", "pyomo"])
def path(request, write):
    return write(*request.param)


def test_labels_and_units_are_read(path):
    assert {own for own in labels_of(load_problem(path)) if own.label} == {
        Label("q", "Weight", "1/kg"),
        Label("t", "Time", "days"),
        Label("stock", "Stock", "kg"),
        Label("x", "Prey", "kg"),
        Label("u", "Effort"),
    }


def test_definitions_follow_the_released_columns_and_the_table_still_serves_as_input(path, tmp_path):
    result = bolza.solve(path)
    frame = result.to_frame()
    assert list(frame) == ["t", "x", "u", "lambda_x", "hamiltonian", "stock", "excess"]
    assert frame.stock.to_numpy() == pytest.approx((np.cosh(1 - result.time) / np.cosh(1)) ** 2, abs=1e-7)
    assert result.definitions["excess"] == pytest.approx(np.cosh(1) ** -2 + result.time, abs=1e-7)
    frame.to_csv(table := tmp_path / "trajectories.csv", index=False)
    assert run(["simulate", str(path), "--controls", str(table)]) == 0
    assert run(["solve", str(path), "--guess", str(table)]) == 0


def test_a_simulation_has_definitions_at_the_values_that_were_set(path):
    frame = bolza.simulate(path, control={"u": -1}, set={"q": 3}).to_frame()
    assert frame.stock.to_numpy() == pytest.approx(3 * (1 - frame.t.to_numpy()) ** 2, abs=1e-9)


def test_a_label_does_not_stop_a_sweep_from_resuming(write):
    plain, labelled = (load_problem(write(text)) for text in (TOML.replace('label = "Effort"', ""), TOML))
    assert fingerprint(plain) == fingerprint(labelled)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('label = "Effort"', "label = 3", "controls.u.label"),
        ('label = "Effort"', 'units = "kg"', "did you mean 'unit'"),
        ('label = "Effort"', r'label = "$\beta$"', "use single quotes"),
        ('label = "Effort"', f'label = "{"x" * 201}"', "limit is 200"),
        ("value = 1,", "", "parameters.q.*value"),
        ("value = 1,", "value = 1, min = 0,", r"belongs in \[variables\]"),
    ],
)
def test_refusals(old, new, message, write):
    with pytest.raises(bolza.InputError, match=message):
        load_problem(write(TOML.replace(old, new)))
