"""Scripts and notebooks as people write them.

Most state min ∫ x² + u² over [0, 2] with x' = −x + u. By the scalar Riccati equation its optimum is
x(0)²·P, where P = tanh(2√2) / (√2 + tanh(2√2)).
"""

import builtins
import json
import math
import pickle
import shutil

import pytest

import bolza
from bolza.cli import run
from bolza.readers.scripts import script as running

P = math.tanh(2 * 2**0.5) / (2**0.5 + math.tanh(2 * 2**0.5))
HEAD = """\
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
def plant(start=3):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.x0 = pyo.Param(initialize=start, mutable=True)
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.x[t] + m.u[t])
    m.first = pyo.Constraint(expr=m.x[0] == m.x0)
    return m
def costed(m):
    m.J = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.obj = pyo.Objective(expr=m.J)
    return m
def meshed(m):
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=4, ncp=3)
    return m
ipopt = pyo.SolverFactory("ipopt")
"""
STATIC = (
    "s = pyo.ConcreteModel()\ns.x = pyo.Var(bounds=(0, 9))\ns.c = pyo.Constraint(expr=s.x**2 + s.x == 12)\n"
)
THEN = "\nipopt.solve(meshed(costed(plant(s.x.value))))"


@pytest.fixture
def script(tmp_path):
    def write(body):
        (tmp_path / "study.py").write_text(HEAD + body)
        return tmp_path / "study.py"

    return write


def start(path, **arguments):
    return bolza.read(path, **arguments).parameters["x0"]


def notes(path, **arguments):
    return "\n".join(bolza.read(path, **arguments).notes)


@pytest.mark.parametrize(
    "solve",
    [
        "pyo.assert_optimal_termination(ipopt.solve(s, tee=True))",
        "import idaes, shutil\nassert shutil.which('ipopt') and ipopt.available()\nipopt.solve(s)",
        "o = pyo.SolverFactory('ipopt', executable='/none/ipopt')\no.options['linear_solver'] = 'ma27'\n"
        "o.options.max_iter = 1e3\no.options['of_another_release'] = 1\no.solve(s).write()",
        "with pyo.SolverFactory('ipopt_v2') as o: s.solutions.load_from(o.solve(s, load_solutions=False))",
        "from pyomo.contrib.appsi.solvers import Ipopt\no = Ipopt()\nassert o.available()\no.solve(s)",
        "pyo.SolverFactory('a_solver_that_is_missing').solve(s)",
    ],
)
def test_a_steady_state_is_served(script, solve):
    assert start(script(STATIC + solve + THEN)) == pytest.approx(3)


def test_the_newer_solver_factory_is_served(script):
    pytest.importorskip("pyomo.contrib.solver.common.factory")
    solve = """
from pyomo.contrib.solver.common.factory import SolverFactory
ipopt = SolverFactory("ipopt")
assert ipopt.available()
pyo.assert_optimal_termination(ipopt.solve(s, solver_options={"tol": 1e-9}))"""
    assert start(script(STATIC + solve + THEN)) == pytest.approx(3)


def test_one_model_is_simulated_and_then_optimised(script):
    """It starts again from where the simulation ends, at 3/e²."""
    result = bolza.solve(
        script(
            "m = meshed(plant())\nm.u.fix(0)\n"
            "m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT); ipopt.solve(m)\n"
            "m.x0 = m.x[2]()\nm.u.unfix()\n"
            "ipopt.solve(costed(m))"
        )
    )
    assert result.parameters["x0"] == pytest.approx(3 / math.e**2, rel=1e-4)
    assert (result.verdict, result.objective) == ("verified", pytest.approx(P * result.parameters["x0"] ** 2))
    assert "bolza's IPOPT made the script's earlier solve (line 22)" in result.notes


def test_a_model_with_an_objective_and_fixed_controls_is_a_simulation(script):
    path = script(
        "m = meshed(costed(plant(5)))\nm.u.fix(0)\nipopt.solve(m)\nm.u.unfix()\nm.x0 = 3\nipopt.solve(m)"
    )
    assert (start(path), start(path, problem=2)) == (3, 5)


def test_a_bound_that_a_loop_sets_at_every_point_holds_at_all_times(script):
    """With u >= 0 it is best to do nothing, at the cost ∫ 9 exp(−2t)."""
    result = bolza.solve(script("m = meshed(costed(plant()))\nfor t in m.t: m.u[t].setlb(0)\nipopt.solve(m)"))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(4.5 * (1 - math.exp(-4))))


TWO = (
    "low = meshed(costed(plant(1)))\nipopt.solve(low)\n"
    "high = meshed(costed(plant(2 + low.x[0]())))\nipopt.solve(high)\n"
)


def test_the_first_problem_is_the_default_and_a_number_or_name_chooses(script):
    path = script(TWO)
    assert [start(path, problem=p) for p in (None, 1, "low", 2, "high")] == pytest.approx([1, 1, 1, 3, 3])
    assert "1 (low, line 21), 2 (high, line 23); --problem chooses another" in notes(path)
    with pytest.raises(bolza.InputError, match=r"no problem 3; it has 1 \(low"):
        bolza.read(path, problem=3)


def test_the_flag_chooses(script, capsys):
    assert run(["solve", str(script(TWO)), "--problem", "high", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(9 * P)
    assert run(["derive", "predator-harvest", "--problem", "2"]) == 2


def test_models_and_functions_that_are_never_solved_can_be_chosen(script):
    assert start(script("a, b = costed(plant(1)), costed(plant(2))"), problem="b") == 2
    path = script("def other():\n pyo.ConcreteModel()\n return plant(7)")
    assert start(path, problem="other") == 7


def test_a_loop_is_not_followed_for_ever(script, monkeypatch):
    path = script("m = meshed(costed(plant()))\nwhile True:\n ipopt.solve(m)\n m.x0 = m.x0() + 1")
    assert (start(path), start(path, problem=12)) == (3, 14)
    assert "and perhaps more" in notes(path)
    monkeypatch.setattr(running, "MAX_SOLVES", 3)
    with pytest.raises(bolza.InputError, match="no problem 9"):
        bolza.read(path, problem=9)


def test_nothing_is_written_after_the_problem_and_nothing_is_shown(script, tmp_path):
    kept = tmp_path / "kept.txt"
    kept.write_text("mine")
    between = (
        "import matplotlib.pyplot as plt\nplt.plot([1])\nplt.pause(1e3)\ninput()\n"
        f"open({str(kept)!r}, 'w')\nhigh ="
    )
    usual = builtins.open, builtins.__import__, shutil.which
    assert "2 (high" in notes(script(TWO.replace("high =", between)))
    assert kept.read_text() == "mine"
    assert usual == (builtins.open, builtins.__import__, shutil.which)


def test_build_is_completed_by_its_main_block(script):
    body = "build = plant\nif __name__ == '__main__':\n ipopt.solve(meshed(costed(build(2))))"
    model = bolza.read(script(body))
    assert (model.sense, model.parameters["x0"]) == ("minimize", 2)


@pytest.mark.parametrize(
    "body",
    [
        "m = costed(plant())\nimport absent\nabsent.f()\nipopt.options.tol = 1\nipopt.solve(meshed(m))",
        "m = meshed(costed(plant()))\nm.note = pyo.Param(initialize=2)\nopen('none.csv')",
        TWO.replace("plant(1)", "plant()").replace("high =", "1 / 0\nhigh ="),
    ],
)
def test_a_failure_after_the_model_is_complete_is_a_note(script, body):
    assert start(script(body)) == 3
    assert "the script fails after this model is complete" in notes(script(body))


@pytest.mark.parametrize(
    "rest",
    [
        "m.x[2].fix(goal)",
        "1 / 0\nm.u.setlb(0)",
        "from missing import limit\nlimit(m)",
        "m.x[2].fixx(0)",
        "1 / 0\nipopt.solve(other)\nm.x0 = 1",
    ],
)
def test_a_failure_before_that_is_an_error(script, rest):
    with pytest.raises(bolza.InputError, match=r"line 2[12]"):
        bolza.read(script(f"m = meshed(costed(plant()))\n{rest}\nipopt.solve(m)"))


def test_a_preliminary_solve_that_fails_is_noted(script):
    assert "the solve at line 23 failed" in notes(
        script(STATIC.replace("12", "-1") + "ipopt.solve(s)" + THEN)
    )


def test_a_script_that_uses_the_plugin_is_read(script):
    body = "import bolza.plugin\nm = costed(plant())\npyo.SolverFactory('bolza').solve(m)\nprint(m.x[2]())"
    assert start(script(body)) == 3


@pytest.fixture
def notebook(tmp_path):
    def write(*cells):
        code = [{"cell_type": "code", "source": cell.splitlines(keepends=True)} for cell in cells]
        text = {"cell_type": "markdown", "source": "A cooling room"}
        (tmp_path / "study.ipynb").write_text(json.dumps({"cells": [text, *code], "nbformat": 4}))
        return tmp_path / "study.ipynb"

    return write


def test_a_notebook_is_read_without_its_lines_for_ipython(notebook, tmp_path):
    (tmp_path / "helpers.py").write_text(HEAD)
    path = notebook(
        "%%capture\n%matplotlib inline\nif True:\n    !pip install \\\n  pyomo\n"
        "files = !ls\nlen?\nimport seaborn",
        "%%bash\nexit 1",
        "%run helpers.py\nfrom IPython.display import Markdown\nstart = (7\n% 4)\n"
        "display(Markdown('''\n!'''))",
        "%%time\nm = meshed(costed(plant(start)))\n%time ipopt.solve(m)",
        "this is no Python",
    )
    assert start(path) == 3


@pytest.mark.parametrize(("cell", "error"), [("\nm = plnt()", "NameError"), ("\nm = = 1", "invalid syntax")])
def test_an_error_in_a_notebook_has_its_cell_and_line(notebook, cell, error):
    with pytest.raises(bolza.InputError, match=f"study.ipynb, cell 3, line 2: {error}"):
        bolza.read(notebook(HEAD, cell))


@pytest.mark.parametrize(
    "text", ["", "<html>", "[]", '{"cells": 1}', '{"cells": [{"cell_type": "code", "source": 1}]}']
)
def test_what_is_no_notebook_is_refused(tmp_path, text):
    (tmp_path / "a.ipynb").write_text(text)
    with pytest.raises(bolza.InputError, match=r"a\.ipynb"):
        bolza.read(tmp_path / "a.ipynb")


@pytest.mark.parametrize(
    ("body", "kind"),
    [
        (
            "m = plant()\nm.z = ContinuousSet(bounds=(0, 1))\nm.w = pyo.Var(m.t, m.z)\n"
            "ipopt.solve(meshed(m))",
            "PDEs",
        ),
        ("m = costed(plant())\nm.u.domain = pyo.Binary\nipopt.solve(meshed(m))", "integer variables"),
        (STATIC + "ipopt.solve(s)", "discrete time"),
    ],
)
def test_a_script_of_another_kind_is_named(script, body, kind):
    with pytest.raises(bolza.InputError, match=f"does not take .*{kind}"):
        bolza.read(script(body))


@pytest.mark.parametrize(
    ("rate", "kind"),
    [
        ("-x(t - 1)", "delays"),
        ("x[t-2]", "delays"),
        ("x(t + 1)", "discrete time"),
        ("x[k]", "discrete time"),
        ("x_zz", "PDEs"),
        ("x(t, z)", "PDEs"),
        ("round(x)", "integer variables"),
    ],
)
def test_an_expression_of_another_kind_is_named(tmp_path, rate, kind):
    (tmp_path / "a.toml").write_text(f'time.end = 1\nstates.x = {{ rate = "{rate}", initial = 1 }}')
    with pytest.raises(bolza.InputError, match=f"does not take .*{kind}"):
        bolza.read(tmp_path / "a.toml")


def test_a_missing_library_matters_only_where_it_is_used(script, tmp_path):
    (tmp_path / "start.txt").write_text("5")
    body = "import absent\nfrom absent.tools import tool\nfrom tqdm import tqdm\n"
    body += "try: import absent\nexcept ImportError: x0 = float(open('start.txt').read())\n"
    assert start(script(body + "for _ in tqdm([1]): ipopt.solve(meshed(costed(plant(x0))))")) == 5
    for body in ("from absent import x0\nm = costed(plant(2 * x0))", "from absent import build"):
        with pytest.raises(bolza.InputError, match="No module named 'absent'"):
            bolza.read(script(body))


def test_a_waypoint_on_the_mesh_is_read_in_continuous_time(script):
    """With x(1) = 0 nothing is left to pay after t = 1, and before it x'' = 2x."""
    result = bolza.solve(script("m = meshed(costed(plant()))\nm.x[1].fix(0)\nipopt.solve(m)"))
    exact = 9 * (2**0.5 / math.tanh(2**0.5) - 1)
    assert (result.verdict, result.objective) == ("verified", pytest.approx(exact))


def test_a_sum_over_the_mesh_is_solved_on_that_mesh(script):
    """One backward step of length 1 gives x₁ = (x₀ + u)/2, and the least x₁² + u² is x₀²/5."""
    path = script("""m = plant()
pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
m.obj = pyo.Objective(expr=m.x[1] ** 2 + sum(m.u[t] ** 2 for t in m.t))
ipopt.solve(m)""")
    result = bolza.solve(path)
    assert (result.verdict, result.objective) == ("unchecked", pytest.approx(9 / 5))
    assert "sets obj point by point" in result.reason and "backward differences on 3 points" in result.reason
    assert result.discretized().obj() == pytest.approx(9 / 5)
    copied = pickle.loads(pickle.dumps(bolza.read(path)))
    assert bolza.solve(copied, set={"x0": 5}).objective == pytest.approx(5)


def test_build_may_use_a_solver_that_the_file_keeps(script):
    steady = STATIC.replace("12", "level").replace("\n", "\n ")
    body = f"def build(level=12):\n {steady}ipopt.solve(s)\n return costed(plant(s.x()))\n"
    model = pickle.loads(pickle.dumps(bolza.read(script(body + "ipopt.solve(meshed(build()))"))))
    assert bolza.read(model, set={"level": 6}).parameters["x0"] == pytest.approx(2)


def test_verbs_that_need_no_objective_take_the_first_model(script, capsys):
    """With u = 0 the state falls from x(0) to x(0)/e²."""
    path = script("s = meshed(plant(5))\ns.u.fix(0)\nipopt.solve(s)\nipopt.solve(meshed(costed(plant())))")
    assert bolza.simulate(path).states["x"][-1] == pytest.approx(5 / math.e**2, rel=1e-5)
    assert start(path) == 3
    for verb in ("simulate", "analyze"):
        assert run([verb, str(path)]) == 0
        assert "number 2 of the file's models: 1 (line 23), 2 (s, line 22" in capsys.readouterr().err
    path = script("build = plant\nif __name__ == '__main__':\n ipopt.solve(meshed(costed(build(2))))")
    assert bolza.simulate(path, control={"u": 0}).states["x"][0] == 3


@pytest.mark.parametrize("kept", ["", "model = costed(plant())\n"])
def test_a_main_block_that_fails_is_noted(script, kept):
    main = "if __name__ == '__main__':\n m = costed(plant())\n m.x[2].fix(goal)\n ipopt.solve(meshed(m))"
    assert "the main block fails" in notes(script(kept + main))
