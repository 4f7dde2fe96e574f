"""A target counts as stabilised only if it attracts the starts that the run does not visit.

Beside the states of each case stands x' = x + u from 1, under u = −2·x. Each case says why it is what it is.
"""

import pytest
from analysis.systems import system

import bolza


def held(states, law="-2*x", bounds=None, at=None):
    states = {name: rate if isinstance(rate, tuple) else (rate, 0) for name, rate in states.items()}
    model = system({"x": ("x + u", 1), **states}, controls={"u": bounds}, end=10)
    target = dict.fromkeys(["x", *states], 0) | (at or {})
    return bolza.stabilize(model, feedback={"u": law} if law else None, at=target)


def cases(quick, table):
    return [
        pytest.param(*row, id=name, marks=() if name in quick else pytest.mark.corpus)
        for name, row in table.items()
    ]


def spiral(radial):
    """r'/r = radial, in terms of s = r²."""
    radial = radial.replace("s", "(y^2 + z^2)")
    return {"y": f"-z + y*({radial})", "z": f"y + z*({radial})"}


UNSTABLE = {
    "cubic": ({"y": "y^3"}, {}),
    "semi-stable": ({"y": "y^2"}, {}),
    "semi-stable, from the good side": ({"y": "-y^2"}, {}),
    "ninth power": ({"y": "y^9"}, {}),
    "unstable only very near": ({"y": "y^3 - 1e8*y^5"}, {}),  # y settles at ±1e-4
    "off the origin": ({"y": ("(y - 3)^2", 3)}, {"at": {"y": 3}}),
    "through the centre manifold": ({"y": "y*z - y^3", "z": "-z + 2*y^2"}, {}),  # z ≈ 2y², so y' ≈ y³
    "between the axes": ({"y": "-y^3 + 3*y*z^2", "z": "-z^3 + 3*z*y^2"}, {}),  # y' = 2y³ where y = z
    "conserved total": ({"y": "z - y", "z": "y - z"}, {}),
    "centre": (spiral("0"), {}),
    "narrow orbits": ({"y": "z", "z": "-y^3"}, {}),  # y⁴/4 + z²/2 is conserved
    "subcritical Hopf point": (spiral("s"), {}),
    "small limit cycle": (spiral("s - 1e4*s^2"), {}),  # at r = 0.01
    "stable spiral beside a constant": (spiral("-s") | {"w": "w*x"}, {}),  # x = 0 holds any w
    "control that pushes one way": ({}, {"bounds": (-5, 0)}),  # x' = x below 0
    "law with a kink": ({}, {"law": "-2*abs(x)"}),  # x' = 3x below 0
    "turns unstable later": ({"y": "(t/5 - 1)*y"}, {}),
    "stops decaying": ({"y": "-y/(1 + t)^2"}, {}),  # y → y(0)/e
}
STABLE = {
    "cubic": ({"y": "-y^3"}, {}),
    "cubic, excited": ({"y": ("-y^3", 1)}, {}),
    "seventh power": ({"y": "-y^7"}, {}),
    "small basin": ({"y": "-y^3 + 1e6*y^5"}, {}),
    "off the origin": ({"y": ("-(y - 3)^3", 3)}, {"at": {"y": 3}}),
    "with cancellation": ({"y": "sin(y) - y"}, {}),
    "through the centre manifold": ({"y": "y*z + y^3", "z": "-z - 2*y^2"}, {}),  # z ≈ −2y², so y' ≈ −y³
    "two orders": ({"y": "-y^3", "z": "-z^5"}, {}),
    "oblique": ({"y": "z - y - (y + z)^3", "z": "y - z - (y + z)^3"}, {}),  # (y + z)' = −2(y + z)³
    "supercritical Hopf point": (spiral("-s"), {}),
    "cubic damping, excited": ({"y": ("z", 1), "z": "-y - z^3"}, {}),  # LaSalle, with y² + z²
    "nilpotent": ({"y": "z", "z": "-y^3 - z^3"}, {}),  # LaSalle, with y⁴/4 + z²/2
    "relay": ({"y": "-y"}, {"law": "-2*sign(x)"}),
    "one-way control of a stable state": ({"x": ("u - x", 1)}, {"bounds": (-5, 0)}),
    "periodic, stable on average": ({"y": "(2*sin(t) - 0.5)*y"}, {}),
    "fractional power": ({"y": "-y^1.5"}, {}),  # it has no value below 0
}


@pytest.mark.parametrize(
    ("states", "options"), cases({"cubic", "semi-stable", "conserved total", "law with a kink"}, UNSTABLE)
)
def test_a_target_that_nearby_starts_do_not_return_to(states, options):
    found = held(states, **options)
    assert found.verdict == "not-stabilized", found.reason
    assert "a start that is off the target" in found.reason


@pytest.mark.parametrize(("states", "options"), cases({"cubic", "through the centre manifold"}, STABLE))
def test_a_stable_target_that_eigenvalues_do_not_decide(states, options):
    found = held(states, **options)
    assert found.verdict == "stabilized", found.reason


def test_a_conserved_total_is_not_said_to_grow():
    assert "was not seen to return" in held({"y": "z - y", "z": "y - z"}).reason


def test_a_bound_rules_out_the_unstable_side(write):
    text = 'time.end = 10\ncontrols.u = {}\nstates.x = {rate = "u", initial = 1}\n'
    text += 'states.y = {rate = "-y^2", initial = 0%s}'
    assert "lower bound of 0" in bolza.stabilize(write(text % ""), feedback={"u": "-x"}).reason
    assert bolza.stabilize(write(text % ", min = 0"), feedback={"u": "-x"}).ok


def test_a_start_outside_the_basin_of_a_marginal_target():
    assert held({"y": ("-y^3*(y - 1)^2", 2)}).verdict == "local-only"  # y stops at 1


def test_a_marginal_mode_out_of_reach_is_not_said_to_persist():
    found = held({"y": "-y^3"}, law=None)
    assert found.verdict == "not-stabilizable" and "does not decay" not in found.reason
