"""The verdict can go against a solution."""

from dataclasses import replace

import numpy as np
import pytest
from solving.problems import CASES, between, failed_checks, state

import bolza
from bolza.formulations.budget import Budget
from bolza.formulations.indirect.bvp import BoundaryValueProblem
from bolza.problem.curve import Curve
from bolza.problem.structure import Structure
from bolza.problem.system import System
from bolza.readers.load import load_problem
from bolza.solving.arc_search import find_extremal
from bolza.solving.first_solution import first_solution
from bolza.solving.guesses import Guesses
from bolza.solving.options import Options
from bolza.solving.search import Search
from bolza.solving.solve import solve
from bolza.verification.checks import optimality_checks
from bolza.verification.judge import judge_both

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def routes(path):
    system = System(load_problem(path))
    search = Search(system, Options(), "casadi", lambda _: None)
    coarse = first_solution(search.collocation, Guesses(system), None)
    extremal = find_extremal(system, coarse, coarse.structure, search.tolerances, Budget())
    return system, search.collocation.confirm(extremal.solution), extremal, search.tolerances


@pytest.fixture(scope="module")
def harvest():
    found = routes(CASES / "predator-harvest.toml")
    assert judge_both(*found).verdict == "verified"
    return found


def scaled(solution, name, factor):
    curve = getattr(solution, name)
    return replace(solution, **{name: Curve(curve.knots, curve.coefficients * factor)})


@pytest.mark.parametrize(
    ("name", "factor", "caught_by"),
    [
        ("u", 1 - 1e-4, {"direct replay state gap"}),
        ("u", 0.99, {"control gap", "direct replay objective gap"}),
        ("lam", 1.01, {"costate gap"}),
        ("x", 1.001, {"state gap", "direct replay state gap"}),
    ],
)
def test_a_spoilt_direct_solution(harvest, name, factor, caught_by):
    system, direct, extremal, tolerances = harvest
    finding = judge_both(system, scaled(direct, name, factor), extremal, tolerances)
    assert finding.verdict == "disagree"
    assert caught_by <= failed_checks(finding.checks)


@pytest.mark.parametrize(("name", "caught_by"), [("u", "stationarity"), ("lam", "adjoint equations")])
def test_a_mistake_that_both_routes_share(harvest, name, caught_by):
    system, direct, extremal, tolerances = harvest
    wrong = replace(extremal, solution=scaled(extremal.solution, name, 0.999))
    finding = judge_both(system, scaled(direct, name, 0.999), wrong, tolerances)
    assert finding.verdict == "disagree"
    assert caught_by in failed_checks(finding.checks)


def test_a_mesh_that_is_far_too_coarse():
    result = bolza.solve(CASES / "hypersensitive.toml", elements=20)
    assert (result.verdict, result.ok) == ("disagree", False)
    assert "objective gap" in result.reason
    assert "fixed at 20 elements" in result.reason
    assert result.indirect.objective == pytest.approx(6.72411381, rel=1e-7)


def test_a_fixed_mesh_that_is_fine_enough():
    result = bolza.solve(CASES / "predator-harvest.toml", elements=400)
    assert result.verdict == "verified", result.reason
    assert result.mesh == pytest.approx(np.linspace(0, 10, 401))


def test_a_misreading_that_both_routes_share():
    problem = load_problem("predator-harvest")
    misread = replace(
        problem, reading=replace(problem.reading, running=1.001 * problem.reading.running), derived={}
    )
    outcome = solve(misread)
    assert outcome.verdict == "disagree"
    assert failed_checks(outcome.checks) == {"pyomo model residual"}


def checks_of(system, active, tolerances):
    structure = Structure((system.start, system.end), (frozenset(active),))
    problem = BoundaryValueProblem(system, next(iter(Guesses(system))), structure, frozenset())
    return failed_checks(optimality_checks(system, problem.solve(1e-8, Budget()), tolerances))


def test_the_wrong_bang_arc(harvest):
    system = System(load_problem(CASES / "logistic-fishery.toml"))
    always_full = [system.graphs.bound_row(0, 1)]
    assert {"multiplier signs", "minimum principle"} <= checks_of(system, always_full, harvest[-1])


def test_a_singular_arc_that_maximises(model, harvest):
    """x = 0 is singular for both signs of x², and Kelley's condition tells them apart."""
    for cost, failures in (("x^2", set()), ("-x^2", {"kelley"})):
        system = System(load_problem(model(1, {"x": state("u", 0)}, {"u": between(-1, 1)}, cost)))
        assert checks_of(system, [], harvest[-1]) == failures


def test_a_saddle_is_reported_with_its_extremal(model):
    """Stationarity gives a = b = −1, and so x(1) = −2 and J = 1 − 2."""
    result = bolza.solve(model(1, {"x": state("a + b", 0)}, {"a": {}, "b": {}}, "a*b", "x"))
    assert (result.verdict, result.ok) == ("not-a-minimum", False)
    assert "Legendre-Clebsch" in result.reason
    assert result.objective == pytest.approx(-1)
    assert [arc.kind for arc in result.arcs["a"]] == ["interior"]


def test_an_extremal_past_a_conjugate_point_is_not_verified(model):
    """x = 0 meets every pointwise condition, but sin(πt/4) does better without limit."""
    result = bolza.solve(model(4, {"x": state("u", 0, 0)}, {"u": {}}, "u^2 - x^2"))
    assert result.verdict == "failed"
    assert "unbounded" in result.reason
