"""What is shown of steady states, turnpikes and thresholds. The values are those of `two_wells`."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from reporting.samples import failed, result, turnpike, two_wells, well

from bolza.api.result import Result
from bolza.reporting.figures.result import result_figure
from bolza.reporting.page import report_page
from bolza.reporting.tables import result as tables
from bolza.solving.result_data import Arc, Context


def rows(sample, caption):
    return next(table.rows for table in tables.sheets(sample) if table.caption == caption)


def panels(sample):
    return {axes.get_title().replace("$", ""): axes for axes in result_figure(sample).axes}


def test_the_document_has_the_steady_state_and_thresholds_but_no_final_state():
    document = json.loads(json.dumps(two_wells().to_dict(), allow_nan=False))
    assert document["steady_state"]["states"] == {"x": 1}
    assert document["steady_state"]["eigenvalues"] == [[-0.5, 0]]
    assert document["value_function"] == {"state": "x", "thresholds": [0]}
    assert document["final_time"] is None and document["direct"]["final_state"] == {}
    assert result().to_dict()["steady_state"] is turnpike().to_dict()["steady_state"] is None


def test_current_costates_have_columns_only_with_a_discount():
    found = two_wells()
    assert found.current_costates["x"] == pytest.approx(np.exp(1.5 * found.time) * found.costates["x"])
    assert list(found.to_frame()) == ["t", "x", "u", "lambda_x", "hamiltonian", "lambda_current_x"]
    plain = result()
    assert plain.current_costates is plain.costates and "lambda_current_x" not in plain.to_frame()
    assert failed().current_costates == {}


def test_the_tables():
    found = two_wells()
    assert dict(rows(found, "Steady state")) == {
        "state x": 1,
        "control u": 0,
        "current costate of x": 0,
        "kind": "interior",
        "half-life of the approach": pytest.approx(2 * math.log(2)),
    }
    assert rows(found, "Other steady states") == [
        [-1, 0, "interior", "saddle", 4.5],
        [0, 0, "interior", "unstable", None],
    ]
    assert rows(found, "Thresholds") == [(0, 0.5, -0.5, 0.5)]
    assert rows(found, "Arcs") == [("u", "interior", 0, math.inf)]
    assert dict(rows(turnpike(), "Turnpike"))["from t"] == 2 * math.log(100)
    assert {"steady-state.csv", "thresholds.tex", "value-function.csv"} <= tables.files(found).keys()


def test_an_approach_may_spiral_or_end():
    spiral = two_wells(steady_state=well(1.0, eigenvalues=(0j, -1 + 2j, -1 - 2j)))
    assert dict(rows(spiral, "Steady state"))["period of the approach"] == pytest.approx(math.pi)
    route = two_wells().direct
    route = replace(route, states={"x": np.maximum(1, 2 - route.time)})
    for junction, reached in ((1.0, 1.0), (0.5, None)):
        arcs = {"u": (Arc("lower", 0.0, junction), Arc("singular", junction, 40.0))}
        found = two_wells(
            steady_state=well(1.0, eigenvalues=()),
            indirect=route,
            arcs=arcs,
        )
        assert dict(rows(found, "Steady state")).get("reached at t") == reached


def test_nothing_calls_the_cut_final():
    for text in (str(two_wells()), report_page(two_wells()).partition("<body>")[2]):
        assert "Steady state" in text and "Thresholds" in text
        assert "final time" not in text and "x(T)" not in text
    assert "final time" in str(turnpike()) and "Turnpike" in report_page(turnpike())


def test_a_failure_lists_the_steady_states_that_were_found():
    found = Result._of(replace(failed(), infinite_horizon=True, other_steady_states=(well(3.0),)))
    assert "Steady states" in str(found) and "Steady states" in report_page(found)


def test_a_failure_keeps_its_value_function():
    nothing = dict.fromkeys(("direct", "indirect", "objective", "steady_state"))
    found = two_wells(verdict="failed", **nothing, _context=Context(result().uncontrolled))
    assert "optimal feedback u" in panels(found) and "Thresholds" in str(found)


def test_the_figure_shows_the_approach():
    found = panels(two_wells())
    level, path = found["state x"].lines[:2]
    assert list(level.get_ydata()) == [1, 1]
    assert found["state x"].get_xlim()[1] == pytest.approx(1.5 * 2 * math.log(100), rel=0.02)
    costate = found["current costate of x"].lines[1]
    assert costate.get_ydata() == pytest.approx(np.exp(-path.get_xdata() / 2), rel=1e-3)


def test_the_feedback_is_not_drawn_across_its_jump():
    found = panels(two_wells())
    curve, threshold, saddles, others, start = found["optimal feedback u"].lines
    assert np.array_equal(curve.get_ydata()[20:23], [-0.5, np.nan, 0.5], equal_nan=True)
    assert [list(line.get_xdata()) for line in (threshold, saddles, others, start)] == [
        [0, 0],
        [1, -1],
        [0],
        [2],
    ]
    assert np.nanmax(found["optimal objective"].lines[0].get_ydata()) == 1.5**2 / 2


def test_a_turnpike_is_marked_on_the_whole_horizon():
    axes = panels(turnpike())["state x"]
    assert axes.get_xlim() == (0, 40) and axes.patches[0].get_x() == 2 * math.log(100)
