"""Values: the paper's, and closed forms for the controlled system."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from analysis.systems import at
from papers.digits import digits, parts
from papers.rest import equilibria
from pytest import approx

import bolza
from bolza.readers.load import load_problem

CLAIMS = Path(__file__).parents[2] / "examples/claims/elettreby-aly-control.toml"
K, START = np.array([0.8, 2.8, 0.3, 0.5]), np.array([0.1, 0.4, 0.3, 0.7])


def test_the_equilibria_and_persistence():
    found = bolza.analyze("two-teams")
    origin, inner, boundary = (e for e in found.equilibria if e.feasible)
    assert origin.eigenvalues == approx([2.9, 0, -0.3, -0.5]) and origin.stability == "unstable"
    assert [*boundary.state.values()] == [2, 2, 0, 0] and boundary.kind == "saddle"
    assert [*inner.state.values()] == digits("0.07899944 0.10850056 1.72082625 1.03249575")
    assert parts(inner.eigenvalues) == digits("-0.08409198 1.00953853 -0.40227621 -3.01968438")
    pair = -0.08409198332 + 1.009538530j
    _, d1, d2, d3, d4 = np.poly([-3.019684381, -0.4022762114, pair, pair.conjugate()])
    third = d3 * (d1 * d2 - d3) - d1**2 * d4
    assert inner.hurwitz == approx([d1, d1 * d2 - d3, third, d4 * third], rel=1e-7)
    assert found.persistence.persistent and "numerical evidence" in str(found)


def test_the_predators_die_out_where_e2_is_stable():
    assert bolza.analyze("two-teams", set={"c1": 9, "c2": 10}).persistence.lost == ("y1", "y2")


def test_the_stability_conditions_of_e2_for_random_parameters():
    model, random, seen = load_problem("two-teams"), np.random.default_rng(3), set()
    for _ in range(30):
        (a1, a2), (c1, c2) = random.uniform(0.1, 3, 2).round(2), (10 ** random.uniform(0, 1.6, 2)).round(2)
        e2 = at(equilibria(model.with_values({"a1": a1, "a2": a2, "c1": c1, "c2": c2})), 2, 2, 0, 0)
        conditions = (c1 + c2 > 8, 4 * (c1 + c2) < c1 * c2)
        assert (e2.stability == "stable") == all(conditions) == (min(e2.hurwitz) > 0)
        seen.add(conditions)
    assert len(seen) == 3  # the second condition implies the first


@pytest.mark.corpus
def test_the_papers_feedback_stabilises_but_is_not_optimal():
    claims = tomllib.loads(CLAIMS.read_text("utf-8"))
    held = bolza.stabilize(
        "two-teams-controlled", feedback=claims["controls"], lyapunov=claims["value_function"]
    )
    assert held.verdict == "stabilized" and held.closed_loop.cost == approx(0.375, rel=1e-9)
    assert held.certificate.lyapunov and not held.certificate.solves_hjb
    assert [held.optimum.objective] == digits("0.2864616356")


def test_the_true_value_function():
    held = bolza.stabilize("two-teams-controlled", compare=False)
    assert np.allclose(held.regulator.P, np.diag(np.sqrt(K**2 + K) - K), 0, 1e-12)
    assert held.certificate.solves_hjb and [held.regulator.predicted_cost] == digits("0.2864616356")


@pytest.mark.corpus
def test_collocation_approaches_it_as_the_horizon_grows():
    root = np.sqrt(K**2 + K)
    for horizon in (1, 4, 20):
        slope = np.tanh(root * horizon)
        exact = START**2 @ (K * slope / (root + K * slope))
        found = bolza.solve("two-teams-controlled", set={"T": horizon}, method="direct").objective
        assert found == approx(exact, rel=1e-8)
    assert [found] == digits("0.2864616356")


@pytest.mark.corpus
def test_the_infinite_horizon_attains_it():
    found = bolza.solve("two-teams-controlled", infinite_horizon=True)
    assert found.verdict == "verified"
    assert found.objective == approx(START**2 @ (np.sqrt(K**2 + K) - K), rel=1e-9)
