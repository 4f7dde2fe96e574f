"""Newton's method alone, on the first mesh and from straight lines, with no direct solution before it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving.problems import between, state

from bolza.formulations.budget import Budget, OutOfWork
from bolza.formulations.indirect.bvp import BoundaryValueProblem
from bolza.formulations.indirect.newton import newton
from bolza.problem.curve import Curve
from bolza.problem.structure import Structure
from bolza.problem.system import System
from bolza.readers.load import load_problem
from bolza.solving.guesses import Guesses


def first_iterate(path, sides=(), costates=None):
    """`sides` lists (start, end, side) of the arcs on which the control is at a bound."""
    system = System(load_problem(path))
    guess, structure = Guesses(system).straight(), Structure.blank(system.start, system.end, ())
    for start, end, side in sides:
        structure = structure.painted(start, end, on=[system.graphs.bound_row(0, side)])
    if costates:
        guess = replace(guess, lam=Curve.constant(system.start, system.end, np.array(costates)))
    return BoundaryValueProblem(system, guess, structure, frozenset()).first


@pytest.fixture
def regulator(model):
    return first_iterate(model(1, {"x": state("u", 1)}, {"u": {}}, "(x^2 + u^2)/2"))


def test_a_linear_problem_takes_one_iteration(regulator):
    found, misfit = newton(regulator, 1e-10, 1, Budget())
    (arc,) = found.arcs
    assert misfit < 1e-12
    assert_allclose(arc.y.T * np.cosh(1), [np.cosh(1 - arc.t), np.sinh(1 - arc.t)], atol=1e-11)


def test_a_nonlinear_problem(model):
    """With y = ln x it is the shortest way from y = 0 to y = 1, so x = e^t and λ = −1/x."""
    start = first_iterate(model(1, {"x": state("x*u", 1, "exp(1)")}, {"u": {}}, "u^2/2"))
    assert newton(start, 1e-10, 1, Budget())[1] == np.inf
    found, misfit = newton(start, 1e-10, 25, Budget())
    (arc,) = found.arcs
    assert misfit < 1e-10
    assert_allclose(arc.y.T, [np.exp(arc.t), -np.exp(-arc.t)], rtol=1e-8)


def test_the_switch_and_the_final_time_are_found(model):
    """A unit mass goes from 1 to rest at 0 in time 2, and brakes from time 1."""
    states = {"x": state("v", 1, 0), "v": state("u", 0, 0)}
    path = model({"min": 0.1, "max": 10, "guess": 3}, states, {"u": between(-1, 1)}, terminal="t")
    start = first_iterate(path, [(0, 2, -1), (2, 3, 1)], costates=[1.0, 0.5])
    found, misfit = newton(start, 1e-10, 25, Budget())
    assert misfit < 1e-10
    assert_allclose(found.times, [0, 1, 2], atol=1e-10)


def test_conditions_that_cannot_be_met_leave_a_misfit(model):
    """At full speed x(1) is 1, so the target 2 is out of reach."""
    start = first_iterate(model(1, {"x": state("u", 0, 2)}, {"u": between(0, 1)}, "u^2"), [(0, 1, 1)])
    assert newton(start, 1e-10, 25, Budget())[1] > 1e-2


def test_an_undefined_start_is_a_failure(regulator):
    start = replace(regulator, arcs=[replace(arc, y=arc.y * np.nan) for arc in regulator.arcs])
    with np.errstate(all="ignore"):
        assert newton(start, 1e-10, 25, Budget()) == (start, np.inf)


def test_every_step_is_paid_for(regulator):
    newton(regulator, 1e-10, 25, budget := Budget())
    with pytest.raises(OutOfWork):
        newton(regulator, 1e-10, 25, Budget(budget.spent / 4))
