"""Values: closed forms in polar coordinates, elliptic integrals and linear equations."""

import math

import numpy as np
import pytest
from analysis.systems import at, system
from pytest import approx
from scipy.special import ellipk

import bolza


def polar(growth, start, **more):
    """r' = r·growth(r²) and θ' = 1."""
    growth = growth.replace("s", "(x^2 + y^2)")
    return system({"x": (f"x*({growth}) - y", start), "y": (f"y*({growth}) + x", 0), **more})


def test_a_repelling_cycle_inside_an_attracting_one():
    found = bolza.analyze(polar("(s - 1)*(4 - s)/20", 3))
    cycles = {cycle.stability: cycle for cycle in found.cycles}
    assert len(found.cycles) == 2
    for stability, radius, slope in (("unstable", 1, 0.3), ("stable", 2, -1.2)):
        cycle = cycles[stability]
        assert (cycle.period, cycle.maxima["x"]) == approx((2 * math.pi, radius), rel=1e-8)
        assert np.prod(cycle.multipliers) == approx(math.exp(2 * math.pi * slope), rel=1e-7)
        assert cycle.averages["x"] == 0


def test_multipliers_that_differ_by_many_decades_keep_their_digits():
    (cycle,) = bolza.analyze(polar("1 - s", 2, z=("x - 9*z + w", 1), w=("-20*w", 1))).cycles
    assert np.log(cycle.multipliers).real / (2 * math.pi) == approx([0, -2, -9, -20], abs=1e-6)


def test_a_wide_swing_of_a_pendulum():
    found = bolza.analyze(system({"angle": ("w", 2.8), "w": ("-sin(angle)", 0)}))
    (cycle,), (energy,) = found.cycles, found.first_integrals
    assert cycle.period == approx(4 * ellipk(math.sin(1.4) ** 2), rel=1e-9) and cycle.stability == "neutral"
    assert energy.expression == "w^2 - 2*cos(angle)" and energy.drift < 1e-8
    assert at(found, 0, 0).kind == "non-hyperbolic centre"


def test_a_weak_focus_is_not_called_a_centre():
    found = bolza.analyze(polar("-s", 1))
    assert (at(found, 0, 0).kind, found.cycles) == ("non-hyperbolic", ())


def test_the_response_to_periodic_forcing():
    (cycle,) = bolza.analyze(system({"x": ("2 - x + cos(3*t)", 0)})).cycles
    assert cycle.period == approx(2 * math.pi / 3) and cycle.averages["x"] == approx(2, rel=1e-9)
    assert cycle.maxima["x"] == approx(2 + 10**-0.5, rel=1e-8)
    assert cycle.multipliers == approx([math.exp(-2 * math.pi / 3)], rel=1e-8)


def test_floquet_exponents_of_a_seasonal_disease_are_its_mean_rates():
    infection = "476*(1 + 0.1*cos(2*pi*t))*S*I"
    rates = {"S": (f"0.02*(1 - S) - {infection}", 0.06), "I": (f"{infection} - 28.02*I", 0.001)}
    assert at(bolza.analyze(system(rates, end=5)), 1, 0).eigenvalues == approx([447.98, -0.02], rel=1e-7)


def test_eigenvalues_are_withheld_where_they_decide_nothing():
    (rest,) = bolza.analyze(system({"x": ("x*(1 - x) - exp(-t)*x", 0.5)})).equilibria
    assert (rest.kind, rest.eigenvalues) == ("time-varying", ())


def test_the_stiff_cycle_of_the_oregonator():
    """The period is from SciPy's Radau at rtol=1e-11, between upward crossings of x = 100."""
    rates = {"x": ("77.27*(y + x*(1 - 8.375e-6*x - y))", 1), "y": ("(z - (1 + x)*y)/77.27", 2)}
    (cycle,) = bolza.analyze(system(rates | {"z": ("0.161*(x - z)", 3)}, end=10)).cycles
    assert cycle.period == approx(302.858044, rel=1e-8) and cycle.stability == "stable"


@pytest.mark.corpus
def test_a_chaotic_food_chain_is_not_said_to_approach_a_cycle():
    """Hastings and Powell's teacup attractor, in which unstable cycles are dense."""
    grazing, hunting = "5*x*y/(1 + 3*x)", "0.1*y*z/(1 + 2*y)"
    rates = {"x": (f"x*(1 - x) - {grazing}", 0.8), "y": (f"{grazing} - {hunting} - 0.4*y", 0.2)}
    found = bolza.analyze(system(rates | {"z": (f"{hunting} - 0.01*z", 8)}, end=1000))
    assert found.fate.startswith("has reached no equilibrium or cycle")
