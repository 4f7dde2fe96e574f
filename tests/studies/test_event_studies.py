"""Comparisons, sweeps, the idle run and analysis of models with events and holds."""

from math import exp

import numpy as np
import pytest

import bolza
from bolza.readers.load import load_problem
from bolza.studies.restriction import decisions, with_distinct_choices
from bolza.studies.uncontrolled import uncontrolled

# x(2) = 1 + a + b + u₁ + u₂, with a and b the two sizes; J = x(2)² + a² + 2·b² + u₁² + u₂².
PUSHES = """
parameters.q = 1
time.end = 2
states.x = { rate = "u", initial = 1 }
controls.u = { hold = 1 }
objective = { sense = "minimize", running = "u^2", terminal = "q*x^2" }
[[events]]
at = [1, 2]
choose.size = {}
jump.x = "x + size"
cost = "t*size^2"
"""
DOUBLING = """
time.end = 2
states.x = { rate = "-x", initial = 1 }
[[events]]
at = [0, 1, 2]
choose.more = { min = 1 }
jump.x = "x*(1 + more)"
"""


def test_choices_count_as_controls_in_a_comparison(write):
    """The least (1 + Σ v)² + Σ w·v² is 1/(1 + Σ 1/w). A constant size counts twice, at a cost of 3·size²."""
    found = bolza.compare(write(PUSHES))
    expected = {"no control": 0, "best constant": 2 + 4 / 3, "u alone": 2, "size alone": 1.5, "optimum": 3.5}
    objectives = {name: strategy.objective for name, strategy in found.strategies.items()}
    assert objectives == pytest.approx({name: 1 / (1 + total) for name, total in expected.items()}, rel=1e-7)
    constant = found.strategies["best constant"]
    assert [event.chosen["size"] for event in constant.events] == pytest.approx([-2 / 13] * 2, rel=1e-6)
    assert list(constant.trajectory.controls) == ["u"]


def test_choices_of_one_name_with_other_bounds_are_told_apart(write):
    text = PUSHES + '[[events]]\nat = 0.5\nchoose.size = { min = 1 }\ncost = "size"'
    names = [decision.name for decision in decisions(with_distinct_choices(load_problem(write(text))))]
    assert names == ["u", "size at event 1", "size at event 2"]


def test_a_sweep_keeps_what_was_chosen(write):
    frame = bolza.sweep(write(PUSHES), vary={"q": [1, 2]}, workers=1).to_frame()
    least = np.array([q / (1 + 3.5 * q) for q in (1, 2)])
    assert list(frame.objective) == pytest.approx(least, rel=1e-7)
    assert list(frame.choice2_size) == pytest.approx(-least / 2, rel=1e-6)


def test_the_idle_run_jumps(write):
    idle = uncontrolled(load_problem(write(DOUBLING)), None)
    twice = np.flatnonzero(np.diff(idle.time) == 0)
    assert idle.time[twice].tolist() == [0, 1, 2]
    assert idle.states["x"][twice + 1] == pytest.approx([2, 4 / exp(1), 8 / exp(2)], rel=1e-7)


def test_an_analysis_says_what_it_leaves_out(write):
    notes = " ".join(bolza.analyze(write(PUSHES), control="-x").notes)
    assert "The events are left out" in notes and "The hold of u is left out" in notes


@pytest.mark.parametrize(
    ("text", "message"), [(PUSHES, "holds u"), (PUSHES.replace("hold = 1", ""), "has events")]
)
def test_no_feedback_is_designed_for_another_model(write, text, message):
    with pytest.raises(bolza.InputError, match=message):
        bolza.stabilize(write(text))
