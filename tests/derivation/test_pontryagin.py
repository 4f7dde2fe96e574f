"""The derived conditions against derivations by hand, and their rendering."""

import json
import random
import shutil
import subprocess

import pytest
import sympy as sp

import bolza
from bolza.cli import run
from bolza.derivation.pontryagin import conditions_of
from bolza.problem.equations import TIME, symbol
from bolza.problem.symbolic import is_zero, partial, tidy
from bolza.readers.expressions import parse_expression
from bolza.readers.load import load_problem
from bolza.reporting.formulas.notation import Notation

x, y, u, v, lx, ly = map(symbol, ("x", "y", "u", "v", "lambda_x", "lambda_y"))


def same(first, second):
    return sp.simplify(sp.nsimplify(first - second, rational=True)) == 0


@pytest.fixture
def one_state(write):
    def conditions(running, rate="u", control="", sense="minimize", more="", state="initial = 1", end="1"):
        text = f'[time]\nend = {end}\n[states.x]\nrate = "{rate}"\n{state}\n[controls.u]\n{control}\n'
        return conditions_of(
            load_problem(write(f'{text}[objective]\nsense = "{sense}"\nrunning = "{running}"\n{more}'))
        )

    return conditions


def test_predator_harvest(cases):
    found = conditions_of(load_problem(cases / "predator-harvest.toml"))
    a1, a2, b1, c1, c2, r2, most = map(symbol, ("a1", "a2", "b1", "c1", "c2", "r2", "M"))
    assert same(found.adjoints["x"], -lx * (2 * a1 * x - 3 * a1 * x**2 - b1 * y) - ly * a2 * y)
    assert same(found.adjoints["y"], -c1 - lx * (1 - u - b1 * x) - ly * (a2 * x - r2 - u))
    assert found.final_costates == {"x": 0, "y": 0}
    assert found.laws[0].law.doit() == sp.Min(most, sp.Max(0, y * (lx + ly) / (2 * c2)))


@pytest.mark.parametrize(
    ("running", "control", "root"),
    [
        ("-log(u)", "", 1 / lx),
        ("exp(u)", "", sp.log(-lx)),
        ("-2*sqrt(u)", "min = 0", lx**-2),
        ("1/(1 + u)", "min = 0", 1 / sp.sqrt(lx) - 1),
        ("u^4/4", "", -sp.sign(lx) * abs(lx) ** sp.Rational(1, 3)),
    ],
)
def test_closed_forms_beyond_the_quadratic(one_state, running, control, root):
    (law,) = one_state(running, control=control).laws
    (found,) = law.stationary
    costate = -0.3 if "exp" in running else 0.3
    assert float(found.subs(lx, costate)) == pytest.approx(float(root.subs(lx, costate)))


def test_no_closed_form_and_wrong_curvature_are_said(one_state):
    assert one_state("u^2 + exp(u)").laws[0].kind == "numerical"
    assert one_state("u^2", sense="maximize", control="min = 0\nmax = 1").laws[0].kind == "at a bound"


def test_singular_arc_of_the_fishery(cases):
    arc = conditions_of(load_problem(cases / "logistic-fishery.toml")).laws[0].singular
    assert (arc.surfaces, arc.feedback) == ((2 * x - 1,), sp.S.Half)
    assert arc.kelley.subs({x: sp.S.Half, lx: 1}) > 0


def test_singular_control_of_catalyst_mixing(cases):
    """Jackson's value is 0.227142."""
    arc = conditions_of(load_problem(cases / "catalyst-mixing.toml")).laws[0].singular
    ratio = min(sp.solve(arc.surfaces[0].subs(symbol("a"), 1)))
    assert float(arc.feedback.subs({symbol("a"): 1, symbol("b"): ratio})) == pytest.approx(0.227142, abs=1e-6)


def test_fullers_singular_arc_is_of_second_order(write):
    text = '[time]\nend = 1\n[states.x]\nrate = "v"\n[states.v]\nrate = "u"\n'
    text += '[controls.u]\n[objective]\nrunning = "x^2"'
    arc = conditions_of(load_problem(write(text))).laws[0].singular
    assert (arc.derivatives, arc.control, arc.kelley) == ((-lx, 2 * x, 2 * v), 0, 2)


def test_mixed_constraint(cases):
    (arc,) = conditions_of(load_problem(cases / "rayleigh.toml")).arcs
    assert (arc.order, arc.law) == (0, -x / 6)
    assert same(arc.value, x / 3 - 4 * ly)


@pytest.mark.parametrize(("sense", "sign"), [("minimize", ""), ("maximize", "-")])
def test_the_multiplier_of_a_state_constraint_is_positive_for_both_senses(one_state, sense, sign):
    """On x = 1 the costate stays 0, so μ balances the pull 2·x of the cost."""
    (arc,) = one_state(f"{sign}(x^2 + u^2)", sense=sense, state="initial = 2\nmin = 1").arcs
    assert (arc.order, arc.law, arc.value) == (1, 0, 2 * x)


def test_second_order_state_constraint(write):
    text = '[time]\nend = 1\n[states.x]\nrate = "v"\nmin = 0\n[states.v]\nrate = "u - 1"\n[controls.u]\n'
    (arc,) = conditions_of(load_problem(write(text + '[objective]\nrunning = "3*x + u^2"'))).arcs
    assert (arc.order, arc.law, arc.value) == (2, 1, 3)


def test_transversality(one_state):
    more = 'terminal = "x^2 + 3*x(0) + a*t"\n[variables.a]\n[constraints]\nfinal = ["x >= t"]'
    found = one_state("u^2 + a*x", state="", end="{ min = 1 }", more=more)
    nu, a = symbol("nu_1"), symbol("a")
    assert (found.final_costates, found.initial_costates) == ({"x": 2 * x - nu}, {"x": -3})
    assert (found.final_hamiltonian, found.statics) == (-a - nu, {"a": (x, TIME)})


def test_costates_avoid_the_users_names(one_state):
    assert one_state("λ_x*u^2", more="[parameters]\nλ_x = 1").costates["x"].name == "psi_x"


@pytest.mark.corpus
def test_a_large_web_is_left_unsimplified(write):
    count = 50
    rates = (
        f"x{i}*(1 - u - {' - '.join(f'0.0{1 + (i + j) % 9}*x{j}' for j in range(count))})"
        for i in range(count)
    )
    states = "".join(f'[states.x{i}]\nrate = "{rate}"\n' for i, rate in enumerate(rates))
    derivation = bolza.derive(write(f'[time]\nend = 1\n{states}[controls.u]\n[objective]\nrunning = "u^2"'))
    assert "nothing here is simplified" in " ".join(str(derivation).split())
    assert derivation.adjoints["x7"].expand() == -derivation.hamiltonian.diff(symbol("x7")).expand()


def random_expression(rng, depth):
    if not depth:
        return rng.choice(
            [x, y, TIME, x, y, sp.Rational(rng.randint(1, 5), rng.randint(1, 3)), sp.Float(0.25)]
        )
    a, b = random_expression(rng, depth - 1), random_expression(rng, rng.randrange(depth))
    return rng.choice(
        [a + b, a - b, a * b, a / (1 + b**2), a**2, -a, sp.exp(-(a**2)), (1 + a**2) ** sp.Rational(-3, 2)]
    )


def test_derivatives_simplification_and_text_keep_the_value(cases):
    rng, notation = random.Random(3), Notation(load_problem(cases / "rayleigh.toml").equations)
    point = {x: sp.Float(0.7), y: sp.Float(1.3), TIME: sp.Float(0.4)}
    for _ in range(60):
        expression = random_expression(rng, 3)
        reread = parse_expression(notation.write(expression).text, {"x": x, "y": y, "t": TIME}, "text")
        pairs = [
            (partial(expression, x), expression.diff(x)),
            (tidy(expression), expression),
            (reread, expression),
        ]
        for ours, theirs in pairs:
            assert float(ours.xreplace(point)) == pytest.approx(float(theirs.xreplace(point)), abs=1e-12), (
                expression
            )


def test_zero_test():
    assert is_zero(sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1)
    assert not is_zero((x + 1e-9) ** 2 - x**2)
    assert not is_zero(x * sp.Piecewise((1, TIME > 300), (0, True)))


def test_the_command_prints_text_and_json(cases, capsys):
    model = str(cases / "predator-harvest.toml")
    assert run(["derive", model, "--set", "x=0.3"]) == 0
    text = capsys.readouterr().out
    assert "u = min(M, max(0, y*(λ_x + λ_y)/(2*c2)))" in text
    assert "x(0) = 0.3" in text
    assert run(["derive", model, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["transversality"]["final"] == {"x": "0", "y": "0"}
    assert run(["derive", "lotka-volterra"]) == 2


ODD = """
[parameters]
α_max = 2
lambda = 1e-9
Räuber = 1
_k__2 = 1
"捕食" = 1
Δt = 1
e = 3
[time]
end = { min = 1 }
[states.x₁]
rate = "α_max*x₁^2/(1 + x₁)^e - ω*x₁*step(t - Δt) + max(t, 1) + abs(t - 2)"
min = 0
[states.T]
rate = "Räuber*_k__2*捕食*exp(-lambda*T)^2 + w"
[controls.ω]
max = "T"
[controls.w]
[objective]
running = "w^4 + x₁"
[constraints]
final = ["T >= x₁(0)"]
"""


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("model", ["odd names", "goddard.toml"])
def test_latex_compiles(cases, tmp_path, model):
    odd = tmp_path / "50% of $x_1 & {y}#.toml"
    odd.write_text(ODD, encoding="utf-8")
    bolza.derive(odd if model == "odd names" else cases / model).save(tmp_path)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "derivation.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-1500:]


def test_a_limit_that_the_dynamics_keep_needs_no_multiplier(one_state):
    for rate, kept in (
        ("x*(1 - x - u)", True),
        ("u + 1 - x", True),
        ("x - u", False),
        ("(2 - u)*(1 + cos(t)/5) - x", True),
        ("(1 - u)*(1 + cos(t)/5) - x", False),
        ("(2 - u)*(1 + 5*cos(t)) - x", False),
    ):
        found = one_state("u^2", rate=rate, control="min = 0\nmax = 2", state="initial = 1\nmin = 0")
        assert (len(found.kept), len(found.arcs)) == (kept, not kept)


def test_a_car_with_drag_has_no_singular_control(write):
    """λ_v = 0 makes λ_x = 0, and then H(T) = -1 cannot hold."""
    model = """
        time.end = { max = 10 }
        states = { x.rate = "v", v.rate = "u - v^2" }
        controls.u = { min = -1, max = 1 }
        objective = { sense = "minimize", terminal = "t" }
    """
    assert "There is no singular control" in str(bolza.derive(write(model)))
