"""Values: the paper's Lemmas 1 and 2, and SciPy's solve_bvp for the harvest."""

import numpy as np
import pytest
from analysis.systems import at
from papers.digits import digits
from papers.rest import equilibria
from pytest import approx

import bolza
from bolza.readers.load import load_problem


def test_the_equilibria_and_where_their_stability_changes():
    found = bolza.analyze("depensatory-prey", vary={"a2": (0.2, 0.8)})
    origin, inner, boundary = found.equilibria
    assert (origin.kind, boundary.kind, inner.stability) == ("non-hyperbolic", "saddle", "stable")
    assert [*inner.state.values()] == digits("0.6000 3.6923") and boundary.state == {"x": 1, "y": 0}
    points = [(b.kind, b.value) for b in found.diagram.bifurcations]
    assert points == [("exchange of stability", approx(0.3, rel=1e-9)), ("Hopf", approx(0.6, rel=1e-9))]


def test_lemma_2_for_random_parameters():
    model, random = load_problem("depensatory-prey"), np.random.default_rng(2)
    for low, high in [(0.05, 0.5), (0.5, 1), (1, 3), (0.5, 0.5), (1, 1)] * 12:
        ratio = random.uniform(low, high)
        a1, a2, b1 = 10 ** random.uniform(-1.5, 1.5, 3)
        a2 = round(a2, 6)  # so that half of it is as short a decimal
        found = equilibria(model.with_values({"a1": a1, "a2": a2, "b1": b1, "r2": ratio * a2}))
        assert at(found, 0, 0).kind == "non-hyperbolic"
        boundary = "stable node" if ratio > 1 else "saddle" if ratio < 1 else "non-hyperbolic"
        assert at(found, 1, 0).kind == boundary
        inner = at(found, ratio, a1 * ratio * (1 - ratio) / b1)
        if ratio < 1:
            kind = "stable" if ratio > 0.5 else "unstable" if ratio < 0.5 else "non-hyperbolic"
            assert inner.kind.split()[0] == kind


def test_the_harvest():
    result = bolza.solve("predator-harvest")
    found = [result.objective, *result.indirect.initial_costate.values()]
    assert result.verdict == "verified" and found == digits("0.21601926566 0.05829535 1.41560682")
    full, rest = result.arcs["u"]
    assert (full.kind, rest.kind) == ("upper", "interior") and [full.end] == digits("2.345")


def test_the_papers_sweep_reaches_the_same_cost():
    assert bolza.solve("predator-harvest", method="sweep").objective == approx(0.21601926566, rel=1e-8)


@pytest.mark.parametrize("c1", [0.5, 2])
def test_the_printed_cost_asks_for_no_harvest(c1):
    result = bolza.solve("predator-harvest-as-printed", set={"c1": c1})
    assert result.ok and result.objective == approx(0, abs=1e-10)
    assert result.controls["u"] == approx(0, abs=1e-8)
