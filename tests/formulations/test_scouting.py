"""The rough solver and its banded equations, against published optima and dense linear algebra."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from solving.problems import between, state

from bolza.formulations.budget import Budget
from bolza.formulations.direct import scouting
from bolza.formulations.direct.assembly import Terms
from bolza.formulations.direct.banded import BandedSystem
from bolza.formulations.direct.mesh import plain_mesh
from bolza.formulations.direct.nlp import Nlp
from bolza.formulations.direct.shapes import Block, Shape
from bolza.formulations.direct.transcription import Transcription
from bolza.problem.scheme import scheme
from bolza.problem.system import System
from bolza.readers.load import load_problem
from bolza.solving.guesses import Guesses

INF = np.inf


@pytest.fixture
def handed_over(monkeypatch):
    """The programmes that were left to IPOPT."""
    calls, real = [], scouting.run_ipopt
    monkeypatch.setattr(scouting, "run_ipopt", lambda *a, **k: calls.append(a[0]) or real(*a, **k))
    return calls


def roughly(values, start, bounds, rows=(), budget=None, **options):
    x, count = ca.SX.sym("x", len(start)), 1 + len(rows)
    shape = Shape(x, ca.SX(0, 1), ca.vertcat(*values(*ca.vertsplit(x))))
    block = Block(
        shape, sparse.identity(len(start)), np.zeros(len(start)), np.zeros(0), sparse.identity(count)
    )
    limits = (*np.array(bounds, dtype=float).T, *np.array(rows, dtype=float).reshape(-1, 2).T)
    nlp = Nlp([block], sparse.coo_matrix((count, len(start))), *limits)
    with np.errstate(all="ignore"):
        return scouting.run_roughly(
            nlp,
            np.array(start, dtype=float),
            driver="casadi",
            tol=1e-8,
            budget=budget or Budget(),
            multipliers=None,
            options=options,
        )


def hock_schittkowski_71(**keywords):
    def values(a, b, c, d):
        return a * d * (a + b + c) + c, a * b * c * d, a**2 + b**2 + c**2 + d**2

    return roughly(values, [1, 5, 5, 1], [(1, 5)] * 4, [(25, INF), (40, 40)], **keywords)


@pytest.mark.parametrize("barrier", ["monotone", "adaptive"])
def test_a_published_optimum_with_its_multipliers(handed_over, barrier):
    found = hock_schittkowski_71(mu_strategy=barrier)
    assert (found.status, handed_over) == ("solved", [])
    assert found.objective == pytest.approx(17.0140173, abs=1e-6)
    assert_allclose(found.z, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-6)
    assert_allclose(found.multipliers, [-0.5522937, 0.1614686], atol=1e-6)
    assert_allclose(found.bound_multipliers, [-1.0878712, 0, 0, 0], atol=1e-6)


def test_it_leaves_a_maximum_on_a_constraint_and_says_that_it_met_one(handed_over):
    found = roughly(lambda a, b: (a, a**2 + b**2), [1, 0.05], [(-INF, INF)] * 2, [(1, 1)])
    assert_allclose(found.z, [-1, 0], atol=1e-6)
    assert any(found.corrections)
    assert not handed_over


def test_a_fixed_variable_stays_and_an_undefined_trial_is_shortened(handed_over):
    found = roughly(lambda a, b: [a - b * ca.log(a)], [50, 0], [(-INF, INF), (2, 2)])
    assert_allclose(found.z, [2, 2], atol=1e-6)
    assert not handed_over


def test_what_needs_a_restoration_is_left_to_ipopt(handed_over):
    found = roughly(lambda a: (a, a**2), [0.5], [(0, 1)], [(4, 4)], tol=1e-4)
    assert (found.status, len(handed_over)) == ("infeasible", 1)


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_a_solve_that_stalls_is_left_to_ipopt(handed_over, tol):
    hock_schittkowski_71(tol=tol, max_iter=2)
    assert len(handed_over) == 1


def test_it_stops_with_its_budget():
    assert hock_schittkowski_71(tol=1e-4, budget=Budget(5e-4)).status == "stalled"


def test_held_controls_keep_the_equations_banded(model):
    path = model(60, {"x": state("u - x", 1)}, {"u": between(0, 1) | {"hold": 1}}, "x^2 + u^2")
    system = System(load_problem(path), solving=True)
    mesh = plain_mesh(system, np.arange(61.0), scheme("radau", 3), widen=False)
    programme = Transcription(system, mesh, Guesses(system).straight())
    banded = scouting._Run(programme.nlp, programme.start, None, 0.1, 1e-4).system
    assert banded._n == banded._size
    assert banded._width <= 20


SWING = {"x": state("v", 1), "v": state("u - sin(x)", 0)}


@pytest.mark.parametrize(
    ("end", "states", "others", "bordered"),
    [
        (3, SWING, {}, False),
        (between(1, 5), SWING, {}, True),
        (3, SWING | {"v": state("u - sin(x)")}, {"final": ["v == v(0)"]}, True),
    ],
    ids=["plain", "free horizon", "periodic"],
)
def test_the_banded_equations_give_newtons_step_and_the_inertia(model, end, states, others, bordered):
    system = System(load_problem(model(end, states, {"u": {}}, "x^2 + u^2", **others)))
    guess = Guesses(system).straight()
    mesh = plain_mesh(system, np.linspace(0, guess.end, 31), scheme("radau", 3), widen=False)
    programme = Transcription(system, mesh, guess)
    own, generator = programme.nlp.assembly, np.random.default_rng(0)
    (height, size), z = own.jacobian.shape, programme.start + 0.1
    equal = (programme.nlp.row_lower == programme.nlp.row_upper)[own.jacobian.rows]
    jacobian = Terms(own.jacobian.rows[equal], own.jacobian.columns[equal], own.slopes(z)[equal])
    curvatures = own.curvatures(z, 30 * generator.normal(size=height))
    banded = BandedSystem(own, jacobian.rows, jacobian.columns, height, size)
    banded.assemble(curvatures, jacobian)
    assert banded._width <= 12  # an element's nine variables, and the state before it
    assert (banded._n < size) == bordered

    slopes, hessian = np.zeros((height, size)), np.zeros((size, size))
    slopes[jacobian.rows, jacobian.columns] = jacobian.values
    hessian[own.hessian.rows, own.hessian.columns] = hessian[own.hessian.columns, own.hessian.rows] = (
        curvatures
    )
    null = linalg.null_space(slopes)
    least = np.linalg.eigvalsh(null.T @ hessian @ null)[0]
    assert not banded.factorise(np.full(size, -least - 0.01))
    assert banded.factorise(np.full(size, -least + 0.01))
    assert banded.factorise(np.full(size, 1 - least))
    stationary, residuals = generator.normal(size=size), slopes @ generator.normal(size=size)
    whole = np.block([[hessian + (1 - least) * np.eye(size), slopes.T], [slopes, np.zeros((height, height))]])
    expected = np.linalg.lstsq(whole, -np.append(stationary, residuals))[0]
    for got, part in zip(banded.solve(stationary, residuals), np.split(expected, [size]), strict=True):
        assert_allclose(got, part, atol=1e-3 * np.abs(part).max())
