"""What the reader refuses, what it warns of, and how it finds the model in a file."""

import pyomo.environ as pyo
import pytest
import sympy as sp
from pyomo.dae import ContinuousSet, DerivativeVar
from readers.idioms import IDIOMS, TANH, regulator, skeleton, steering, with_cost

import bolza
from bolza import InputError
from bolza.cli import run
from bolza.readers.load import load_problem
from bolza.readers.pyomo import translate


def with_(**components):
    m = regulator()
    for name, make in components.items():
        m.add_component(name, make(m))
    return m


def discretised():
    m = regulator()
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    return m


def broken_conservation_law():
    m = IDIOMS["redundant_conservation_law"][0]()
    m.y[0].fix(2.5)
    return m


def loop_variable_seen_late():
    m = skeleton()
    for gain in (1, 2):
        if gain == 1:
            m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == gain * m.u[t])  # noqa: B023
    return with_cost(m)


REFUSED = {
    "already discretised in t; remove": discretised,
    "n is an integer or binary variable.*real domain": lambda: with_(n=lambda m: pyo.Var(within=pyo.Binary)),
    "more than one ContinuousSet.*method of lines": lambda: with_(z=lambda m: ContinuousSet(bounds=(0, 1))),
    "several active objectives": lambda: with_(other=lambda m: pyo.Objective(expr=m.x[1])),
    "has no time; add": pyo.ConcreteModel,
    "no equation gives dy": lambda: with_(y=lambda m: pyo.Var(m.t), dy=lambda m: DerivativeVar(m.y)),
    "contradicts another condition": lambda: with_(again=lambda m: pyo.Constraint(expr=m.x[0] == 2)),
    "initial values break the constraint total, by 0.5": broken_conservation_law,
    "bind the loop's variables": loop_variable_seen_late,
    "KeyError.*np.interp": lambda: steering(lambda m, t: {0: 1, 1: 2}[t]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_says_what_to_do(message):
    with pytest.raises(InputError, match=message):
        bolza.solve(REFUSED[message]())


def assigned_but_not_fixed():
    m = regulator()
    m.x[0].unfix()
    return m


def limit_in_a_loop():
    m = with_(cap=lambda m: pyo.ConstraintList())
    for t in m.t:
        m.cap.add(m.x[t] <= 2)
    return m


def cost_in_a_sum():
    m = regulator()
    m.obj.set_value(sum((m.x[t] - 0.5) ** 2 for t in m.t))
    return m


def domain_set_afterwards():
    m = regulator()
    m.x.domain = pyo.NonNegativeReals
    return m


def simulator_inputs():
    m = with_(inputs=lambda m: pyo.Suffix(direction=pyo.Suffix.LOCAL))
    m.inputs[m.u] = {0: 1, 0.5: 2}
    return m


WARNED = {
    "no initial value is given for x": assigned_but_not_fixed,
    "cap holds at the two ends only": limit_in_a_loop,
    "the objective counts the two ends only": cost_in_a_sum,
    "the bounds set on x hold only at the points": domain_set_afterwards,
    "u[1] restricts a control at the last instant only": IDIOMS["control_given_at_the_last_instant"][0],
    "Suffix inputs": simulator_inputs,
    "the table b has no values between": IDIOMS["param_with_a_table"][0],
}


@pytest.mark.parametrize("note", WARNED)
def test_a_likely_slip_gets_a_note(note):
    (found,) = load_problem(WARNED[note]()).notes
    assert note in found


@pytest.mark.parametrize("name", ["plain", "least_time", "static_variable_and_periodic_state"])
def test_a_sound_model_gets_none(name):
    assert load_problem(IDIOMS[name][0]()).notes == ()


def test_a_solution_that_is_zero_throughout_is_verified():
    result = bolza.solve(assigned_but_not_fixed())
    assert (result.verdict, result.objective) == ("verified", pytest.approx(0, abs=1e-12))


def test_a_value_at_the_start_begins_a_simulation_as_in_pyomos_simulator():
    m = skeleton()
    m.x[0], m.x[1] = 3, 7
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    assert bolza.simulate(m, control=1).final_state == pytest.approx({"x": 4})


def test_a_misreading_is_caught_by_the_numerical_check(monkeypatch):
    monkeypatch.setitem(translate.FUNCTIONS, "sinh", sp.sin)
    m = regulator()
    m.obj.set_value(m.J + pyo.sinh(m.x[1]))
    assert "the objective obj does not agree with its symbolic reading" in load_problem(m).unreadable


def test_controls_settles_an_ambiguous_role():
    m = with_(
        y=lambda m: pyo.Var(m.t), link=lambda m: pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == 2 * m.u[t])
    )
    for controls, control, output in ((None, "u", "y"), ([m.y], "y", "u"), (["y"], "y", "u")):
        result = bolza.solve(m, controls=controls)
        assert (list(result.direct.controls), list(result.direct.outputs)) == ([control], [output])
        assert result.objective == pytest.approx(TANH)
    with pytest.raises(InputError, match="x cannot be a control"):
        load_problem(m, controls=["x"])


HEAD = """
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

def state(m, **gain):
    print("building")
    m.t = ContinuousSet(bounds=(0, 1))
    m.gain = pyo.Param(mutable=True, **gain)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.gain * m.u[t])
    m.start = pyo.Constraint(rule=lambda m: m.x[0] == 1)
    return m

def concrete(gain=2):
    return state(pyo.ConcreteModel(), initialize=gain)
"""
MESH = 'pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2)'
SOLVER = 'pyo.SolverFactory("ipopt").solve(m)'
SOLVES = f"\n{MESH}\nraise RuntimeError('no executable found for this solver')"
COST = """
m.J = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + (2 * m.u[t]) ** 2)
m.obj = pyo.Objective(expr=m.J)
"""


@pytest.fixture
def script(tmp_path):
    def write(body):
        path = tmp_path / "plant.py"
        path.write_text(HEAD + body)
        return path

    return write


@pytest.mark.parametrize(
    "body",
    [
        "model, other = concrete(), concrete(5)",
        "plant = concrete()",
        "build = concrete",
        "create_model = concrete",
        "",
        "m = concrete()" + SOLVES,
        "del concrete\nif __name__ == '__main__':\n m = state(pyo.ConcreteModel(), initialize=2)",
        f"concrete.__defaults__ = (7,)\nif __name__ == '__main__':\n m = concrete(2)\n {MESH}\n {SOLVER}",
        "class Plant:\n def __init__(self): self.m = concrete(2)\nplant = Plant()",
        "build = concrete\nm = build(5)" + SOLVES,
        "model = state(pyo.AbstractModel(), initialize=2)",
        "model = state(pyo.AbstractModel())\ninstance = model.create_instance({None: {'gain': {None: 2}}})",
    ],
)
def test_the_model_of_a_file_is_found(script, body, capsys):
    assert load_problem(script(body)).values["gain"] == 2
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "body",
    [
        f"m = concrete(){COST}{MESH}\n{SOLVER}\nopen(__file__, 'w')",
        f"m = concrete(7)\n{MESH}{COST}m.gain = 2\nfor t in m.t: m.x[t] = t\n{SOLVER}",
        f"m = concrete(){COST}{MESH}\ntry: result = {SOLVER}\nexcept: m.gain = 7\nresult.write()",
        f"def build():\n m = concrete(){COST}{MESH}\n{SOLVER}".replace("\n", "\n ").replace("\n  ", "\n "),
        f"m = concrete(){COST}d = pyo.TransformationFactory('dae.collocation')\nd.apply_to(m, ncp=3)\n"
        f"d.reduce_collocation_points(m, var=m.u, ncp=2, contset=m.t)\n{SOLVER}",
    ],
    ids=["at the bottom", "completed on its mesh", "errors caught", "in a function", "reduced points"],
)
def test_a_script_that_discretises_and_solves_is_read_without_its_mesh(script, body):
    """With v = 2u it is the regulator x' = v, at the cost x² + v²."""
    path = script(body)
    result = bolza.solve(path)
    assert (result.verdict, result.objective) == ("verified", pytest.approx(TANH))
    assert "own mesh" in result.notes[0]
    assert path.read_text()
    assert len(discretised().t) == 5  # Pyomo is as it was


def test_an_abstract_model_takes_the_data_file_of_its_name(script):
    path = script("model = state(pyo.AbstractModel())")
    path.with_suffix(".dat").write_text("param gain := 2;")
    problem = load_problem(path)
    assert (problem.values["gain"], problem.notes) == (2, ("the data are those of plant.dat",))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("del concrete", "needs a Pyomo model named `model`"),
        ("a, b = concrete(), concrete()", "choose one with --problem, or add a line such as: model = b"),
        (f"m = concrete()\n{MESH}\nm.gain = gian\n{SOLVER}", "line 19: NameError"),
        ("import math\nm = concrete()\nmath.exp(m.x[0])", "write pyo.exp"),
        ("model = concrete(\n", "line 17"),
        ("model = concret()", "line 17: NameError"),
        ("def build():\n    concrete()", "build() returned nothing"),
        ("model = pyo.AbstractModel()\nmodel.t = ContinuousSet()", "put its data in plant.dat"),
    ],
)
def test_a_faulty_file_exits_2(script, body, message, capsys):
    assert run(["solve", str(script(body))]) == 2
    error = " ".join(capsys.readouterr().err.split())
    assert message in error
    assert "Traceback" not in error
