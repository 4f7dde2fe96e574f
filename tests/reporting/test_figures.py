from dataclasses import replace

import numpy as np
import pytest
from reporting.samples import AWKWARD, TIME, U, X, result

from bolza.reporting.figures.result import result_figure
from bolza.reporting.figures.style import figure_bytes
from bolza.solving.result_data import Context, Trajectory


def with_states(time, states, idle=None):
    route = replace(result().direct, time=time, states=states, costates=states, controls={"u": 0 * time})
    route = replace(route, outputs={}, definitions={})
    return result(direct=route, indirect=None, verdict="direct-only", _context=Context(idle))


def panels(sample):
    return {axes.get_title().replace("$", ""): axes for axes in result_figure(sample).axes}


def test_each_panel_shows_what_it_says():
    found = panels(result(events=()))
    assert list(found) == [
        *("control u", "state x", "costate of x"),
        *("algebraic square", "definition double"),
    ]
    idle, indirect, direct, bound = (line.get_ydata() for line in found["state x"].lines)
    assert list(bound) == [1, 1]
    assert np.array_equal([idle, indirect, direct], [np.ones_like(X), X, X + 1e-9])
    assert np.array_equal(found["costate of x"].lines[0].get_ydata(), -2 * U)
    assert list(found["control u"].lines[-1].get_ydata()) == [-1, -1]
    assert found["control u"].get_ylim()[0] < -1


def test_a_distant_bound_is_named_and_not_drawn():
    axes = panels(result(control_bounds={"u": (-1e6, 1e6)}))["control u"]
    assert axes.get_ylim()[0] > -1 and "1e+06" in axes.get_title("right")


def test_fifty_states_share_panels_by_size():
    states = {f"x{i}": X * (1e6 if i % 2 else 1e-3) * (1 + i / 50) for i in range(50)}
    found = [axes for title, axes in panels(with_states(TIME, states)).items() if "25 states" in title]
    assert [axes.get_ylim()[1] for axes in found] == pytest.approx([2e6, 2e-3], rel=0.1)


def test_a_boundary_layer_gets_a_panel_of_its_own():
    time = np.unique([0, 1e4, *np.geomspace(1e-2, 1e4, 200), *(1e4 - np.geomspace(1e-2, 1e4, 200))])
    found = panels(with_states(time, {"x": np.exp(-time) + np.exp(time - 1e4)}))
    assert {axes.get_xscale() for axes in found.values()} == {"linear"}
    assert found["state x"].get_xlim() == (0, 1e4)
    (start, head), (tail, end) = (found[f"state x, near the {side}"].get_xlim() for side in ("start", "end"))
    assert (start, end) == (0, 1e4) and 3 < head < 30 and 3 < end - tail < 30


def test_a_fast_start_or_a_jump_is_no_boundary_layer():
    time = np.linspace(0, 100, 2001)
    for times, x in ((time, np.exp(-time)), (np.r_[0, time], np.r_[1, 0 * time])):
        assert not [title for title in panels(with_states(times, {"x": x})) if "near" in title]


def test_an_exploding_uncontrolled_state_does_not_flatten_the_solution():
    idle = Trajectory(time=TIME, states={"x": np.exp(700 * TIME)}, controls={})
    assert panels(with_states(TIME, {"x": X}, idle))["state x"].get_ylim()[1] < 3


def test_a_costate_of_zero_is_not_shown_as_its_rounding_noise():
    states, costates = {"x": X, "tally": 1e6 * TIME}, {"x": -2 * U, "tally": 1e-30 * np.cos(40 * TIME)}
    route = replace(result().direct, states=states, costates=costates)
    sample = result(direct=route, indirect=None, replay=None, verdict="direct-only")
    assert panels(sample)["costate of tally"].get_ylim()[1] > 1e-20
    assert "e-30" not in str(sample) and sample.to_dict()["direct"]["initial_costate"]["tally"] == 1e-30


def test_names_are_never_mathtext():
    assert figure_bytes(result_figure(result(state=AWKWARD, name=r"$\bad{$"))).startswith(b"\x89PNG")
