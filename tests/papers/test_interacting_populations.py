"""Values: the worksheet's, closed forms, and SciPy for the periods."""

import math

import numpy as np
import pytest
from analysis.systems import at
from papers.digits import digits, parts
from pytest import approx

import bolza


@pytest.mark.parametrize(
    ("effort", "period", "x", "y"),
    [(0, "13.51843351", 2, 4), (0.3, "12.10484285", 3.5, 2.5), (0.6, "18.48058912", 5, 1)],
)
@pytest.mark.one_in(3)
def test_volterras_principle(effort, period, x, y):
    found = bolza.analyze("lotka-volterra", set={"E": effort})
    (cycle,), (integral,) = found.cycles, found.first_integrals
    assert [cycle.period] == digits(period) and dict(cycle.averages) == approx({"x": x, "y": y}, rel=1e-9)
    # d·x − (c + E)·ln x + b·y − (a − E)·ln y, divided by d
    assert integral.value == approx(13 - x * math.log(8) - y * math.log(5), rel=1e-9)
    prey, predators = found.orbits[0].states.values()
    assert prey + predators - x * np.log(prey) - y * np.log(predators) == approx(integral.value, abs=1e-8)
    assert integral.drift < 1e-9


def test_the_crowded_predator_dies_out():
    found = bolza.analyze("crowded-predator", set={"gamma": 0.6, "delta": 0.1})
    assert found.fate == "tends to the equilibrium at x = 5, y = 0" and found.persistence.lost == ("y",)
    assert at(found, 5, 0).eigenvalues == approx([-0.1, -0.3])
    assert at(found, 0, -3).eigenvalues == approx([0.9, 0.6]) and not at(found, 0, -3).feasible


def test_the_crowded_predator_coexists_with_a_positive_a2():
    (sink,) = (e for e in bolza.analyze("crowded-predator").equilibria if e.stability == "stable")
    assert [*sink.state.values()] == digits("2.307692308 0.8076923077") and sink.hurwitz[0] == approx(0.3)


def focus(r, h):
    """The inner equilibrium's eigenvalue, where r·(1 − x/5)·(1 + x) = x/h."""
    x = max(np.roots([r / 5, 1 / h - 4 * r / 5, -r]))
    slope = r * (1 - 2 * x / 5) - x / h / (1 + x) ** 2
    return max(np.linalg.eigvals([[slope, -x / (1 + x)], [0.2 / h, -0.2]]), key=np.imag)


def test_holling_tanner_with_a_stable_focus():
    found = bolza.analyze("holling-tanner", set={"h": 4, "r": 0.8})
    inner = found.equilibria[0]
    assert inner.kind == "stable focus" and not found.cycles
    assert [*inner.state.values()] == digits("3.765385341 0.9413463354")
    assert inner.eigenvalues[0] == approx(focus(0.8, 4), abs=1e-13)
    # The worksheet computes with ten digits, so its last is not exact.
    assert parts(inner.eigenvalues) == digits("-0.32318803 0.15598839")


def test_holling_tanner_with_a_limit_cycle():
    found = bolza.analyze("holling-tanner", vary={"p": (0.1, 0.3)})
    inner, (cycle,), (hopf,) = found.equilibria[0], found.cycles, found.diagram.bifurcations
    assert inner.kind == "unstable focus" and [*inner.state.values()] == digits("0.7416573868 1.483314774")
    assert inner.eigenvalues[0] == approx(focus(1, 0.5), abs=1e-13)
    assert parts(inner.eigenvalues) == digits("0.007169079 0.35695193")
    assert cycle.stability == "stable" and [cycle.period] == digits("17.77899356")
    assert [*cycle.minima.values(), *cycle.maxima.values()] == digits("0.405044 1.098940 1.434841 2.039358")
    assert (hopf.kind, hopf.criticality) == ("Hopf", "supercritical") and [hopf.value] == digits("0.21433816")
