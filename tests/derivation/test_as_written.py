"""Derivations in their author's terms, and the singular arcs that controls share."""

import random
import re
from pathlib import Path

import pytest
import sympy as sp
from solving.problems import FIELD, between, state

import bolza
from bolza.derivation.joint_arcs import joint_arcs
from bolza.derivation.pontryagin import conditions_of
from bolza.problem.equations import symbol
from bolza.readers.load import load_problem
from bolza.reporting.formulas.phrasing import Phrasing

TESTS = Path(__file__).parents[1]
STUDIES = TESTS.parent / "examples" / "studies"
MODELS = [*STUDIES.glob("*.toml"), *TESTS.glob("studies/rankings/*.toml"), *FIELD.glob("*.toml")]

SATURATED = """
    parameters = { beta = 0.5, k = 0.1, mu = "1/70" }
    time.end = 10
    definitions = { N = "S + I", incidence = "beta*S*I/N" }
    states.S = { rate = "-incidence", initial = 9 }
    states.I = { rate = "incidence - u*I/(1 + k*I) - I/70 - mu*I", initial = 1 }
    controls.u = { min = 0, max = 1 }
    objective = { sense = "minimize", running = "I + 200*u^2" }
"""


def test_definitions_fractions_and_denominators_are_the_authors(write):
    found = bolza.derive(write(SATURATED))
    text, latex = str(found), found.to_latex()
    assert "mu = 1/70" in text and "I/70" in text and "0.0142" not in text + latex
    assert "-λ_S*incidence" in text or "- λ_S*incidence" in text
    assert text.count("S + I") == 1 and set(re.findall(r"\([^()]*k\*I[^()]*\)", text)) == {"(1 + k*I)"}
    assert set(re.findall(r"\\begin\{(\w+)\}", latex)) == {"document", "align"} and "newcommand" not in latex


def test_no_factor_of_one_is_left_over(model):
    path = model(
        1, {"x": state("-0.001*x - x*y - u*x", 1), "y": state("x*y + 0.001*x", 1)}, {"u": {}}, "y + u^2"
    )
    assert not re.search(r"[ (-]1\*", str(bolza.derive(path)))


@pytest.mark.parametrize("path", sorted(MODELS), ids=lambda path: path.stem)
@pytest.mark.one_in(12)
def test_rephrasing_changes_no_value(path):
    problem, draw = load_problem(path), random.Random(path.stem)
    found = conditions_of(problem)
    phrasing = Phrasing(problem, found.reserved)
    formulas = [found.augmented, *found.adjoints.values(), *found.gradients.values()]
    formulas += [law.singular.control for law in found.laws if law.singular and law.singular.control]
    formulas += [root for law in found.laws for root in law.stationary]
    for formula in map(sp.S, formulas):
        phrased = phrasing(formula).xreplace(phrasing.meanings)
        point = {
            atom: draw.uniform(0.3, 0.9) for atom in sorted((formula + phrased * 2).free_symbols, key=str)
        }
        assert complex(phrased.xreplace(point)) == pytest.approx(complex(formula.xreplace(point)), rel=1e-9)


def coupled(model, running="(x - t)^2 + (y - x^2)^2"):
    """The cost is 0 on x = t, y = t², which takes u + v = 1 and v = 2·t − x = t."""
    states = {"x": state("u + v", 0), "y": state("v + x", 0)}
    return model(1, states, {"u": between(-3, 3), "v": between(-3, 3)}, running)


def test_two_controls_that_are_singular_at_once(model):
    u, v, t, x, y = map(symbol, "uvtxy")
    (arc,) = (
        own for own in joint_arcs(conditions_of(load_problem(coupled(model)))) if len(own.singular) == 2
    )
    point = {x: t, y: t**2, symbol("lambda_x"): 0, symbol("lambda_y"): 0}
    assert {name: sp.simplify(law.xreplace(point)) for name, law in arc.controls.items()} == {u: 1 - t, v: t}
    assert [sp.simplify(surface.xreplace(point)) for surface in arc.surfaces] == [0, 0] and not arc.goh


def test_a_singular_control_beside_an_interior_one(model):
    """v = −λ_y/2 and σ = λ_x, so σ′ = −2·(x − y) + λ_y²/4."""
    states = {"x": state("u", 0), "y": state("v*x", 1)}
    path = model(1, states, {"u": between(-1, 1), "v": {}}, "(x - y)^2 + v^2*x")
    (arc,) = joint_arcs(conditions_of(load_problem(path)))
    x, y, costate = map(symbol, ("x", "y", "lambda_y"))
    assert arc.interior == {symbol("v"): -costate / 2}
    assert sp.expand(arc.rates[symbol("u")]) == 2 * y - 2 * x + costate**2 / 4
    assert sp.simplify(arc.controls[symbol("u")] - (-costate * x / 2 + costate * (x - y) / 2)) == 0


def test_a_singular_arc_is_written_only_if_the_solution_has_it(model):
    """x falls to 0 by t = 1, and then stays there."""
    texts = {}
    for end in (0.5, 2):
        path = model(end, {"x": state("u", 1)}, {"u": between(-1, 1)}, "x^2")
        texts[end] = str(bolza.derive(path, solution=bolza.solve(path)))
    assert "never singular" in texts[0.5] and "Singular arc" not in texts[0.5]
    assert "Singular arc of u" in texts[2] and "this arc from 1 to 2" in texts[2]


def test_only_the_arcs_of_a_solution_are_derived_with_their_times(model):
    found = conditions_of(load_problem(coupled(model)))
    arcs = {"u": [("upper", 0, 0.2), ("singular", 0.2, 1)], "v": [("singular", 0, 0.7), ("lower", 0.7, 1)]}
    assert [(len(own.singular), own.spans) for own in joint_arcs(found, arcs)] == [(2, ((0.2, 0.7),))]
    arcs["v"] = [("lower", 0, 1)]
    assert not joint_arcs(found, arcs)
