"""Values: closed forms, or SciPy on the same equations."""

import math

import numpy as np
import pytest
from analysis.systems import system
from pytest import approx
from scipy.integrate import solve_ivp

import bolza

FREE = {"u": None}


def test_the_double_integrator():
    held = bolza.stabilize(system({"x": ("v", 1), "v": ("u", 0)}, controls=FREE))
    assert held.regulator.gain[0] == approx([1, math.sqrt(3)])
    assert held.closed_loop.cost == approx(math.sqrt(3), rel=1e-8)
    assert held.verdict == "stabilized" and held.linearization.controllable and held.certificate.optimal


def test_a_clipped_pendulum_costs_what_an_independent_simulation_finds():
    model = system({"angle": ("w", 0), "w": ("u - sin(angle)", 0)}, controls={"u": (-2, 2)})
    held = bolza.stabilize(model, at={"angle": math.pi})
    gain = 1 + math.sqrt(2)

    def rates(_, y):
        u = np.clip(-gain * (y[0] - math.pi + y[1]), -2, 2)
        return [y[1], u - math.sin(y[0]), (y[0] - math.pi) ** 2 + y[1] ** 2 + u**2]

    cost = solve_ivp(rates, (0, 40), [0, 0, 0], "DOP853", rtol=1e-12, atol=1e-13).y[2, -1]
    assert held.regulator.gain[0] == approx([gain, gain]) and held.closed_loop.cost == approx(cost, rel=1e-7)
    assert held.closed_loop.saturation["u"] > 0 and held.closed_loop.controls["u"].max() == 2


@pytest.mark.parametrize(("start", "verdict"), [(0.9, "stabilized"), (1.1, "local-only")])
def test_a_bounded_control_holds_an_unstable_state_only_nearby(start, verdict):
    held = bolza.stabilize(system({"x": ("x + u", start)}, controls={"u": (-1, 1)}))
    assert (held.verdict, held.ok) == (verdict, verdict == "stabilized")


def test_a_mode_out_of_reach():
    held = bolza.stabilize(system({"x": ("u + y", 1), "y": ("0.5*y", 1)}, controls=FREE), at={"x": 0, "y": 0})
    assert held.verdict == "not-stabilizable" and held.linearization.fixed_modes == approx([0.5])


def test_the_models_own_cost_with_a_cross_term():
    """With v = u + x the cost is x² + v² and x' = v, so P = 1 and u = −2x."""
    held = bolza.stabilize(
        system({"x": ("x + u", 1)}, controls=FREE, running="x^2 + (u + x)^2"), compare=False
    )
    assert held.weights.source == "model" and held.law == {"u": "-2*x"}


def test_a_finite_horizon_with_a_gain_that_varies():
    held = bolza.stabilize(system({"x": ("u", 1)}, controls=FREE), horizon=2)
    assert held.regulator.gains[:, 0, 0] == approx(np.tanh(2 - held.regulator.times), abs=1e-9)
    assert held.closed_loop.cost == approx(math.tanh(2), rel=1e-8)


def test_a_seasonal_plant_needs_a_horizon_and_then_meets_the_optimum():
    model = system({"x": ("(1 + sin(t)/2)*x + u", 1)}, controls=FREE, end=5, running="x^2 + u^2")
    with pytest.raises(bolza.InputError, match="give --horizon"):
        bolza.stabilize(model)
    p = solve_ivp(lambda t, p: p**2 - (2 + np.sin(t)) * p - 1, (5, 0), [0], rtol=1e-11, atol=1e-13).y[0, -1]
    held = bolza.stabilize(model, horizon=5)
    assert [held.closed_loop.objective, held.optimum.objective] == approx([p, p], rel=1e-8)


def test_default_weights_for_head_counts_do_not_depend_on_the_unit():
    def poles(unit):
        model = system({"x": (f"x*(1 - x/{unit}) - u*x", 0.1 * unit)}, controls={"u": (0, 1)})
        held = bolza.stabilize(model, at={"x": unit / 2})
        assert held.ok and held.weights.source == "scaled" and held.trim["u"] == approx(0.5)
        return held.closed_loop.eigenvalues

    assert poles(1e6) == approx(poles(1e12))


def test_what_the_target_omits_is_solved_for_without_washing_out():
    growth = "s/(1 + s + s^2/4)"
    rates = {"s": (f"D*(10 - s) - 2*x*{growth}", 1), "x": (f"x*({growth} - D)", 1)}
    held = bolza.stabilize(system(rates, controls={"D": (0.1, 1)}), at={"s": 4})
    assert held.ok and (held.target["x"], held.trim["D"]) == approx((3, 4 / 9))


def test_a_rounded_target_is_moved_onto_the_models_own_equilibrium():
    rates = {"x": ("10*(y - x)", 1), "y": ("x*(28 - z) - y + u", 1), "z": ("x*y - 8/3*z", 1)}
    held = bolza.stabilize(system(rates, controls=FREE, end=5), at={"x": 8.485, "y": 8.485, "z": 27})
    assert held.ok and held.target["x"] == approx(math.sqrt(72), rel=1e-12) and held.trim == {"u": 0}


def test_a_target_beyond_the_control_names_the_value_it_would_take():
    with pytest.raises(bolza.InputError, match=r"it would take u = 0\.9\b"):
        bolza.stabilize(system({"x": ("x*(1 - x - u)", 1)}, controls={"u": (0, 0.5)}), at={"x": 0.1})


def test_a_cost_of_effort_alone_gives_way_to_plain_weights():
    held = bolza.stabilize(system({"x": ("u", 1)}, controls=FREE, running="u^2"))
    assert held.ok and held.weights.source == "identity" and held.law == {"u": "-x"}


def test_a_chemostat_at_a_given_dilution_is_held_alive():
    """Growth equals dilution at S = 2·D/(0.5 − D), and then X = 0.4·(20 − S)."""
    rates = {"S": ("D*(20 - S) - 1.25*S*X/(2 + S)", 10), "X": ("(0.5*S/(2 + S) - D)*X", 0.5)}
    held = bolza.stabilize(system(rates, controls={"D": (0, 0.6)}), at={"D": 0.3})
    assert held.ok and dict(held.target) == approx({"S": 3, "X": 6.8})


def test_rounding_does_not_take_the_infected_below_zero_between_epidemics():
    rates = {"S": ("195 - 1e-7*S*I - (3.9e-5 + v)*S", 4999000), "I": ("1e-7*S*I - 0.1*I", 1000)}
    held = bolza.stabilize(system(rates, controls={"v": (0, 0.05)}), at={"I": 500})
    offset, gain = np.array([1e6, 500]), held.regulator.gain[0]

    def in_logarithms(_, y):
        s, i = np.exp(y)
        v = np.clip(1.06e-4 - gain @ ([s, i] - offset), 0, 0.05)
        return [195 / s - 1e-7 * i - 3.9e-5 - v, 1e-7 * s - 0.1]

    loop = held.closed_loop
    span, care = loop.time[[0, -1]], {"rtol": 1e-10, "atol": 1e-10, "max_step": 10}
    again = solve_ivp(in_logarithms, span, np.log([4999000, 1000]), "LSODA", loop.time, **care)
    assert held.verdict == "stabilized" and loop.states["I"].min() < 1e-20
    assert loop.states["I"] == approx(np.exp(again.y[1]), rel=1e-4, abs=1e-80)


def test_a_control_that_can_take_a_population_below_zero_still_does():
    """Under u = 2, x' = −x − 2 goes from 1 to −2."""
    model = system({"x": ("-x - u", 1)}, controls={"u": (0, 2)})
    held = bolza.stabilize(model, at={"x": -2}, feedback={"u": 2})
    assert held.closed_loop.states["x"] == approx(3 * np.exp(-held.closed_loop.time) - 2, abs=1e-9)


def test_a_compartment_that_starts_empty_keeps_its_digits_when_it_is_rare_again():
    """With u = 0, E = t·exp(−t) and I = t²·exp(−t)/2."""
    model = system({"S": ("u - S", 1), "E": ("S - E", 0), "I": ("E - I", 0)}, controls={"u": (0, 1)}, end=100)
    orbit = bolza.analyze(model).orbits[0]
    loop = bolza.stabilize(model, at={"S": 0, "E": 0, "I": 0}, feedback={"u": 0}).closed_loop
    assert orbit.states["I"][-1] == approx(5000 * math.exp(-100), rel=1e-7, abs=0)
    assert loop.final_state["I"] > 0
    assert loop.states["I"] == approx(loop.time**2 * np.exp(-loop.time) / 2, rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("at", [{"V": 1e5}, {"u": 0.8}])
def test_a_stiff_infection_is_held_from_a_trace(at):
    """At rest with virus, (1 − u)·T = 23/(3000·2.4e-8); above u = 49/72 the virus is cleared."""
    infection = "(1 - u)*2.4e-8*T*V"
    rates = {
        "T": (f"1e4 - 0.01*T - {infection}", 1e6),
        "I": (f"{infection} - I", 0),
        "V": ("3000*I - 23*V", 1e-3),
    }
    held = bolza.stabilize(system(rates, controls={"u": (0, 0.9)}, end=100), at=at)
    assert held.verdict == "stabilized"
    assert held.closed_loop.final_state["T"] == approx(1e6 - at.get("V", 0) * 23 / 30, rel=1e-9)


def test_of_two_targets_with_one_rival_extinct_the_stable_one_is_taken():
    rates = {"x": ("x*(1 - x - 1.5*y)", 0.3), "y": ("y*(0.8 - y - 1.1*x - u)", 0.4)}
    held = bolza.stabilize(system(rates, controls={"u": (0, 1)}), at={"u": 0.4})
    assert held.ok and dict(held.target) == approx({"x": 1, "y": 0})
