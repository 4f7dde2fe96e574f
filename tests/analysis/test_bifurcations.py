"""Values: closed forms."""

import math

import numpy as np
import pytest
from analysis.systems import system
from pytest import approx

import bolza


def points(model, **vary):
    return bolza.analyze(model, vary=vary).diagram.bifurcations


def test_the_paradox_of_enrichment():
    rates = {"x": ("x*(1 - x/K) - x*y/(1 + x)", 1), "y": ("y*(x/(1 + x) - 1/2)/2", 1)}
    invasion, hopf = points(system(rates, {"K": 2}), K=(0.5, 10))
    assert (invasion.kind, invasion.value) == ("exchange of stability", approx(1, rel=1e-9))
    assert (hopf.kind, hopf.criticality, hopf.value) == ("Hopf", "supercritical", approx(3, rel=1e-9))
    assert hopf.period == approx(2 * math.pi * math.sqrt(12), rel=1e-8)


def test_the_lorenz_equations():
    rates = {"x": ("10*(y - x)", 1), "y": ("x*(r - z) - y", 1), "z": ("x*y - 8/3*z", 1)}
    pitchfork, *hopfs = points(system(rates, {"r": 0.5}, end=5), r=(0.5, 30))
    assert pitchfork.value == approx(1, rel=1e-7)
    assert [(h.value, h.criticality) for h in hopfs] == [(approx(470 / 19, rel=1e-9), "subcritical")] * 2


def test_washout_and_the_fold_of_an_inhibited_chemostat_along_its_control():
    growth = "s/(1 + s + s^2/4)"
    rates = {"s": (f"D*(10 - s) - 2*x*{growth}", 1), "x": (f"x*({growth} - D)", 1)}
    diagram = bolza.analyze(system(rates, controls={"D": (0.1, 1)}), vary={"D": (0.1, 0.7)}).diagram
    washout, fold = diagram.bifurcations
    assert washout.value == approx(10 / 36, rel=1e-9)
    assert (fold.kind, fold.value, fold.state["s"]) == ("fold", approx(0.5, rel=1e-9), approx(2, rel=1e-6))
    for branch in diagram.branches:
        for rate, s, x, stable in zip(branch.values, *branch.states.values(), branch.stable, strict=True):
            if x > 0 and abs(s - 2) > 1e-5:
                assert stable == (s < 2) and s / (1 + s + s**2 / 4) == approx(rate, rel=1e-8)


def test_a_threshold_is_reported_once_when_the_start_is_a_trace():
    infection = "(1 - u)*2.4e-8*T*V"
    rates = {
        "T": (f"1e4 - 0.01*T - {infection}", 1e6),
        "I": (f"{infection} - I", 0),
        "V": ("3000*I - 23*V", 1e-3),
    }
    (threshold,) = points(system(rates, controls={"u": (0, 1)}), u=(0, 1))
    assert threshold.value == approx(1 - 23 / 72, rel=1e-9)


@pytest.mark.corpus
def test_both_branches_of_an_epidemic_change_stability_at_the_threshold():
    infection = "beta*S*I/(S + E + I + R)"
    rates = {
        "S": (f"400 - {infection} - 4e-5*S", 9.99e6),
        "E": (f"{infection} - 0.20004*E", 5000),
        "I": ("0.2*E - 0.14204*I", 5000),
        "R": ("0.14*I - 4e-5*R", 0),
    }
    found = bolza.analyze(system(rates, {"beta": 0.9}, end=150), vary={"beta": (0.05, 1)})
    threshold = 0.20004 * 0.14204 / 0.2
    assert [np.abs(branch.values - threshold).min() < 1e-9 for branch in found.diagram.branches] == [True] * 2
    # R0 > 1, so the disease persists, though it falls below 1e-80 between two epidemics.
    assert found.persistence.persistent


def test_a_drug_accumulates_once_the_dose_passes_the_greatest_clearance():
    found = bolza.analyze(system({"C": ("u - 10*C/(4 + C)", 0)}, {"u": 6}), vary={"u": (0, 20)})
    assert "An equilibrium is lost near u = 10, where its C grows without bound." in found.notes
