"""`global` is proved for convex problems, and for no others."""

from dataclasses import replace

import numpy as np
import pytest
from solving.problems import between, state

from bolza.problem.curve import Curve
from bolza.problem.scheme import scheme
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.readers.load import load_problem
from bolza.solving.first_solution import first_solution
from bolza.solving.guesses import Guesses
from bolza.solving.options import Options
from bolza.solving.search import Search
from bolza.verification.convexity import proves_global

POSITIVE = {"min": 0}
PARAMETERS = {"a": 0.3, "two": 2, "off": 0}


def with_costate(system, values, stock=1.0):
    """A stand-in for a solution: a constant state, and a costate on straight lines through the values."""
    lam = Curve.linear(
        np.linspace(system.start, system.end, len(values)), np.outer(values, np.ones(system.n))
    )
    rule, nu = scheme("radau", 3), np.zeros(len(system.graphs.conditions))
    x = Curve.constant(system.start, system.end, np.full(system.n, stock))
    return Solution(x=x, u=lam, lam=lam, mu=lam, nu=nu, scheme=rule, scales=None, objective=0.0)


@pytest.fixture
def proved(model):
    def proved(
        running="u^2", terminal=None, *, rate="u", x=None, u=None, lam=(1, -1), stock=1, end=5, **others
    ):
        states = {"x": {**state(rate, 1), **(x or {})}, **others.pop("states", {})}
        path = model(end, states, {"u": u or {}, "v": {}}, running, terminal, parameters=PARAMETERS, **others)
        system = System(load_problem(path))
        return proves_global(system, with_costate(system, lam, stock))

    return proved


@pytest.mark.parametrize(
    "cost",
    [
        "x^2 + x*u + u^2",
        "0.1*x^2 + 0.6*x*u + 0.9*u^2",
        "exp(-a*t)*(x^2 + 2*x*u + u^2)",
        "exp(-a*t)*x^2 + 2*exp(-a*t)*x*u + exp(-a*t)*u^2",
        "x^2 + 1.9*sin(t)*x*u + u^2",
        "(x - t*u)^2 + (1 - t/5)*u^4",
        "(1 + step(t - 2))*u^2 + abs(t - 1)*x^two",
        "x^2 + 2*x*u + u^2 + exp(x - v)",
        "-log(u) - x^a",
        "-x^a*u^(1 - a)",
        "-log(1 - x^2 - u^2)",
        "u*log(u)",
        "sqrt(1 + u^2 + 2*v^2)",
        "cosh(u) + x^2 + cos(x)",
        "u^2 - off*x^2",
        "t*x - u",
    ],
)
def test_convex_costs(proved, cost):
    assert proved(cost)
    assert proved(f"-({cost})", sense="maximize")


@pytest.mark.parametrize(
    "cost",
    [
        "x^2 + 2.000001*x*u + u^2",
        "1e12*x^2 + 2.1*x*u + 1e-12*u^2",
        "x^2 + u^2 + v^2 - 1.1*(x*u + u*v + v*x)",
        "x^2 + x*u",
        "x^2 + 2.01*sin(t)*x*u + u^2",
        "u^2 + (1 - 2*exp(-((t - 1.234)/1e-6)^2))*x^2",
        "u^2 + (1 - 2*step(t - 4.999))*x^2",
        "u^2 - 1e-30*x^4",
        "u^2 + x^3",
        "u^2 + x^(two + 1)",
        "1/x^2",
        "x^(-two)",
        "u^2/x",
        "(x^2 - 1)^2",
        "(x^2 - 1)^1.5",
        "-sqrt(x^2 - 1)",
        "-log(x^2)",
        "-x^0.6*u^0.6",
        "x^2*u^2",
        "exp(-x^2)",
        "sqrt(1 + u^2 - v^2)",
        "-x/(1 + x)",
        "tan(x)^2",
    ],
)
def test_costs_that_are_not_convex(proved, cost):
    assert not proved(cost)


def test_the_sense_matters(proved):
    assert not proved("x^2 + u^2", sense="maximize")
    assert not proved("-u^2", "x^2", sense="maximize")


@pytest.mark.parametrize("cost", ["x^3", "1/x^2", "u^2/x", "-x/(1 + x)", "-(x^(1 - two) - 1)/(1 - two)"])
def test_declared_bounds_are_used(proved, cost):
    assert proved(cost, x=POSITIVE)
    assert not proved(cost, x={"min": -2})


@pytest.mark.parametrize(
    "growth", ["x*(1 - x/two)", "x^a - a*x", "a*x*log(two/x)", "x*(1 - (x/two)^a)", "log(1 + x)"]
)
def test_concave_growth_needs_a_costate_of_one_sign(proved, growth):
    problem = {"running": "log(u)", "terminal": "x", "rate": f"{growth} - u", "sense": "maximize"}
    assert proved(**problem, lam=(-2, -1, 0))
    assert not proved(**problem, lam=(2, 1, 0))
    assert not proved(**problem, lam=(-2, -1e-8, 1e-9, -1e-8))


def test_a_cost_can_outweigh_a_costate_of_the_wrong_sign(proved):
    assert proved("x^2 + u^2", rate="u - x^2", lam=(0.9, -3))
    assert not proved("x^2 + u^2", rate="u - x^2", lam=(1.1, -3))


def test_a_product_of_state_and_control(proved):
    assert not proved("x + u^2", rate="-u*x", u=between(0, 1), lam=(1, 0))
    assert proved("x + v^2", rate="v - u*x", u=between(1, 1))


def test_effort_is_judged_by_its_catch(proved):
    fishery = {"rate": "x*(1 - x - u)", "u": between(0, 1), "lam": (-1, 0), "sense": "maximize"}
    assert proved("exp(-a*t)*u*x", **fishery)
    assert proved("sqrt(u*x) - u^2*x", **fishery, path=["u*x <= 0.4"])
    assert not proved("u*x - a*u", **fishery)
    assert not proved("u*x - u^2", **fishery)
    assert not proved("u*x", **fishery, path=["u + x <= 1"])
    assert not proved("u*x", **fishery | {"lam": (1, 0)})
    assert not proved("u*x", **fishery, stock=0)


def test_a_catch_needs_a_stock_that_cannot_be_negative(proved):
    colony = {"running": "(1 - u)*x", "u": between(0, 1), "sense": "maximize"}
    assert proved(**colony, rate="u*x")
    assert not proved(**colony, rate="u*x", x={"initial": None})
    assert not proved(**colony, rate="u*x - 1")
    assert proved(**colony, rate="u*x - 1", x=POSITIVE)


def test_a_state_counts_only_if_something_depends_on_it(proved):
    assert proved(states={"y": state("sin(x)", 0)})
    assert not proved(states={"y": state("sin(x)", 0, 1)})
    assert not proved(states={"y": state("sin(x)", 0, max=1)})
    assert not proved("u^2 + z", states={"y": state("sin(x)", 0), "z": state("y", 0)})


@pytest.mark.parametrize("kind", ["path", "final"])
@pytest.mark.parametrize(
    ("relation", "convex"),
    [("x^2 + y^2 <= 4", True), ("x + t*y == 1", True), ("x^2 + y^2 >= 1", False), ("x^2 + y == 1", False)],
)
def test_constraints(proved, kind, relation, convex):
    relation = relation.replace("y", "u") if kind == "path" else relation
    assert proved(states={"y": state("v", 0)}, **{kind: [relation]}) == convex


def test_the_ends(proved):
    assert proved(terminal="(x - x(0))^2", x={"initial": None})
    assert proved(terminal="x*x(0)")
    assert not proved(terminal="x*x(0)", x={"initial": None})
    assert not proved(terminal="-x^2")
    assert not proved(end=between(1, 2))


def test_a_domain_at_the_end_says_nothing_of_the_path(proved):
    assert proved("x^3 - log(x)")
    assert not proved("x^3", "-log(x)")


@pytest.mark.parametrize(("rate", "convex"), [("u + k", True), ("u + k*x", False)])
def test_a_static_variable_is_a_decision(write, rate, convex):
    text = f"""
        time.end = 1
        variables.k = {{ min = 0, max = 1 }}
        states.x = {{ rate = "{rate}", initial = 1 }}
        controls.u = {{}}
        objective = {{ sense = "minimize", running = "u^2", terminal = "x + k^2" }}
    """
    system = System(load_problem(write(text)))
    assert proves_global(system, with_costate(system, (1, 1))) == convex


def test_new_parameter_values_get_a_new_proof(model):
    problem = load_problem(
        model(1, {"x": state("u", 1)}, {"u": {}}, "x^2 + a*x*u + u^2", parameters={"a": 1})
    )
    systems = [System(problem.with_values({"a": a})) for a in (1, 3, -2)]
    assert [proves_global(s, with_costate(s, (1, 0))) for s in systems] == [True, False, True]


def test_a_small_price_of_the_wrong_sign_at_the_end_is_not_noise(proved):
    problem = {"running": "u^2 - x", "rate": "u - x^2"}
    assert proved(**problem, lam=(-2, -1, 1e-4))
    assert not proved(**problem, terminal="1e-4*x", lam=(-2, -1, 1e-4))


def test_the_costate_of_a_coarse_solution_serves(model):
    path = model(5, {"x": state("x*(1 - x) - u", 0.5)}, {"u": {}}, "x + u - u^2", sense="maximize")
    system = System(load_problem(path))
    search = Search(system, Options(), "casadi", lambda _: None)
    coarse = first_solution(search.collocation, Guesses(system), None)
    assert proves_global(system, coarse)
    assert not proves_global(system, replace(coarse, objective=np.nan))
