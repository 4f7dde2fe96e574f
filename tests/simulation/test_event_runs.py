"""Simulations with events and holds against closed forms, and as a check of the solvers."""

import pickle
from math import e, exp

import numpy as np
import pytest

import bolza
from bolza.cli import run

DECAY = """
time.end = 3
states.x = { rate = "-x", initial = 1 }
objective = { sense = "minimize", running = "x", terminal = "10*x" }
[[events]]
at = [0, 1, 3]
choose.dose = { min = 0.25, max = 2 }
require = ["x + dose <= 2"]
jump.x = "x + dose"
cost = "t*dose"
"""
HELD = """
time.end = 1
states.x = { rate = "u", initial = 1 }
controls.u = { hold = 0.3 }
objective = { sense = "minimize", running = "u^2", terminal = "5*u" }
"""
FREE = """
time.end = "T"
variables = { T = { min = 1, max = 4, guess = 2 }, tau = { min = 0, max = 1, guess = 0.5 } }
states.x = { rate = "T*step(t - tau)", initial = 0 }
objective = { sense = "minimize", terminal = "x" }
events = [{ at = ["2*tau", 1.5], jump.x = "2*x" }]
"""


def decay(first, second, third):
    middle = (1 + first) / e + second
    running = (1 + first) * (1 - 1 / e) + middle * (1 - exp(-2))
    return running + second + 3 * third + 10 * (middle * exp(-2) + third)


@pytest.mark.parametrize(
    ("control", "doses"),
    [
        (None, [0.25] * 3),
        (0.5, [0.5] * 3),
        ({"dose": [0.3, 0.4, 0.5]}, [0.3, 0.4, 0.5]),
        ("0.3, 0.4, 0.5", [0.3, 0.4, 0.5]),
        ("1.5 - x", [0.5, 1.5 - 1.5 / e, 1.5 - 1.5 * exp(-2)]),
        ("0.25 + step(t - 1)/2", [0.25, 0.75, 0.75]),
    ],
)
def test_jumps_and_costs_at_the_start_inside_and_at_the_end(write, control, doses):
    found = bolza.simulate(write(DECAY), control=control, points=4)
    assert [event.chosen["dose"] for event in found.events] == pytest.approx(doses, rel=1e-9)
    assert found.objective == pytest.approx(decay(*doses), rel=1e-9)
    assert found.time.tolist() == [0, 0, 1, 1, 2, 3, 3]
    assert found.states["x"][:2].tolist() == [1, 1 + doses[0]]
    assert not found.violations


def test_a_table_gives_choices_at_their_times(write):
    found = bolza.simulate(path := write(DECAY), table={"t": [0, 1, 3], "dose": [0.3, 0.4, 0.5]})
    assert found.objective == pytest.approx(decay(0.3, 0.4, 0.5), rel=1e-9)
    with pytest.raises(bolza.InputError, match="no row for t = 1"):
        bolza.simulate(path, table={"t": [0, 3], "dose": [1, 1]})
    with pytest.raises(bolza.InputError, match="no column for the control dose"):
        bolza.simulate(path, table={"t": [0, 3], "x": [1, 1]})


def test_what_an_event_demands_is_checked(write):
    found = bolza.simulate(path := write(DECAY), control={"dose": [0.25, 3, 0.25]})
    broken = {v.constraint: (v.amount, v.first) for v in found.violations}
    assert broken == {"x + dose <= 2": (pytest.approx(1.25 / e + 1), 1), "dose <= 2": (1, 1)}
    (late,) = bolza.simulate(path, end=2).violations
    assert (late.constraint, late.amount) == ("event 1 within the horizon", 1)


def test_events_at_one_instant_happen_in_their_order(write):
    text = 'time.end = 1\nstates.x = { rate = "0", initial = 1 }\n'
    text += 'events = [{ at = "3*0.1", jump.x = "x + 1" }, { at = 0.3, jump.x = "3*x" }]'
    found = bolza.simulate(write(text), points=2)
    assert found.states["x"].tolist() == [1, 1, 6, 6]


def test_a_held_control_is_sampled_at_the_start_of_each_period(write):
    found = bolza.simulate(write(HELD), control="-x")
    levels = -(0.7 ** np.arange(4))
    assert found.to_dict()["held_levels"]["u"] == pytest.approx(levels, rel=1e-9)
    assert found.objective == pytest.approx(levels**2 @ [0.3, 0.3, 0.3, 0.1] + 5 * levels[-1], rel=1e-9)
    ramp = bolza.simulate(write(HELD), table={"t": [0, 1], "u": [0, 1]})
    assert ramp.final_state["x"] == pytest.approx(1 + 0.3 * (0.3 + 0.6) + 0.1 * 0.9, rel=1e-9)


def test_a_hold_samples_after_a_jump_and_an_event_sees_the_level_before(write):
    found = bolza.simulate(write(HELD + 'events = [{ at = 0.3, jump.x = "10*u" }]'), control="x")
    assert found.to_dict()["held_levels"]["u"] == pytest.approx([1, 10, 13, 16.9], rel=1e-9)


def test_free_times_take_their_given_or_guessed_values(write):
    path = write(FREE)
    assert bolza.simulate(path).objective == pytest.approx((1 * 2 + 1) * 2 + 1, rel=1e-9)
    found = bolza.simulate(path, control={"tau": 0.25, "T": 3})
    assert found.objective == pytest.approx((0.75 * 2 + 3) * 2 + 4.5, rel=1e-9)
    assert found.statics == {"T": 3, "tau": 0.25} and not found.violations
    assert bolza.simulate(path, control={"tau": 0.25}, end=3).objective == found.objective


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (DECAY, {"control": {"dose": [1, 2]}}, "dose needs 3 values, one for each of its times, not 2"),
        (HELD, {"control": "1,2"}, "u needs 4 values, one for each period"),
        (HELD, {"control": {"u": [1, 2, 3, "x"]}}, "must be finite numbers"),
        (FREE, {"control": {"tau": 0.9}}, "t = 1.5 must not come before the time before it, 1.8"),
        (FREE, {"control": {"T": 3}, "end": 2}, "T is the final time"),
    ],
)
def test_bad_input(write, text, keywords, message):
    with pytest.raises(bolza.InputError, match=message):
        bolza.simulate(write(text), **keywords)


def test_a_jump_that_is_no_number_stops_the_run(write):
    with pytest.raises(bolza.SimulationError, match=r"event 1 .* not a number at t = 0"):
        bolza.simulate(write(DECAY.replace('"x + dose"', '"log(dose - x)"')))


def test_the_events_are_printed_saved_and_pickled(write, tmp_path, capsys):
    path = write(DECAY)
    assert run(["simulate", str(path), "--control", "dose=0.5", "--out", str(tmp_path)]) == 0
    assert "x before" in capsys.readouterr().out
    assert (tmp_path / "simulation-events.csv").read_text().splitlines()[1] == "event 1,0.0,0.5,1.0,1.5,0.0"
    found = bolza.simulate(path)
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_a_solved_policy_has_the_solved_objective_when_it_is_simulated(write):
    path = write(
        """
        time.end = 3
        variables.tau = { min = 0.2, max = 0.9 }
        states.x = { rate = "x*(1 - x) - u*x", initial = 0.6 }
        controls.u = { min = 0, max = 1, hold = 1 }
        objective = { sense = "maximize", running = "u*x - u^2", terminal = "x/2 - (tau - 0.5)^2" }
        [[events]]
        at = ["tau", 2]
        choose.h = { min = 0, max = 1 }
        jump.x = "x*(1 - h)"
        cost = "h*x - h^2 + u*h/10"
        """
    )
    solved = bolza.solve(path)
    policy = {"u": solved.to_dict()["held_levels"]["u"], "h": [event.chosen["h"] for event in solved.events]}
    found = bolza.simulate(path, control=policy | solved.best.statics)
    assert found.objective == pytest.approx(solved.objective, rel=1e-8)
    assert [e.after["x"] for e in found.events] == pytest.approx(
        [e.after["x"] for e in solved.events], rel=1e-7
    )
