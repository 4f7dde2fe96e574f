"""Sweeps on an infinite horizon."""

import numpy as np
import pytest

import bolza
from bolza.reporting.figures.sweep import sweep_figure, trajectories_figure
from bolza.reporting.storage.journal import open_journal
from bolza.reporting.tables.sweep import outcomes
from bolza.studies.branches import jumps
from bolza.studies.chains import Row
from bolza.studies.points import combine


def row(index, x, *others):
    steady = {"states": {"x": x}, "controls": {"u": 2 * x}, "costates": {"x": -x}}
    return Row(
        index, "verified", "", index, steady_state=steady, other_saddles=tuple({"x": o} for o in others)
    )


def test_the_steady_state_takes_the_place_of_the_final_one():
    points, rows = combine({"a": [1, 2]}, None, ["a"]), [row(0, 3.0), Row(1, "failed", "")]
    frame = outcomes(points, rows).to_frame()
    assert dict(frame.filter(like="steady").iloc[0]) == {"steady_x": 3, "steady_u": 6, "lambda_steady_x": -3}
    assert "final_time" not in frame and "steady_x" in outcomes(points, rows, brief=True).columns


def test_the_journal_keeps_it(tmp_path):
    with open_journal(tmp_path, dict.fromkeys(("model", "options", "values", "points")), 1) as journal:
        journal.add(row(0, 3.0, 4.0))
    with open_journal(tmp_path, dict.fromkeys(("model", "options", "values", "points")), 1) as journal:
        assert journal.rows == {0: row(0, 3.0, 4.0)}


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ([(1, 2), (2, 1)], [1]),  # a threshold in the initial value
        ([(1, 2), (1.1, 2.1), (1.3, 2.2)], []),
        ([(1, 2), (2.1,)], [1]),
        ([(1,), (1.1,), (3,), (3.1,)], [2]),  # the values with both branches were stepped over
        ([(1,), (1,), (1 + 1e-9,), (1,)], []),
        ([(0,), (0,), (1,), (2**0.5,), (3**0.5,)], []),  # a fold is steep, but continuous
        ([(1,)], []),
    ],
)
def test_jumps(levels, expected):
    assert jumps(np.arange(len(levels)), [row(i, *found) for i, found in enumerate(levels)]) == expected


def test_no_line_joins_two_branches():
    rows = [row(i, x, 3 - x) for i, x in enumerate([2.0, 2.0, 1.0, 1.0])]
    objective, state, _ = sweep_figure("lake", combine({"a": [4, 3, 2, 1]}, None, ["a"]), rows).axes
    assert state.get_title() == "steady $x$" and np.isfinite(objective.lines[0].get_ydata()).all()
    assert np.array_equal(state.lines[0].get_ydata(), [1, 1, np.nan, 2, 2], equal_nan=True)


def test_a_sweep_follows_the_golden_rule(tmp_path):
    """With growth x·(1 − x) and no cost of effort, the marginal growth 1 − 2x equals the discount rate."""
    model = tmp_path / "fishery.toml"
    model.write_text(
        """
        parameters.delta = 0.1
        time.end = inf
        states.x = { rate = "x*(1 - x) - E*x", initial = 0.9 }
        controls.E = { min = 0, max = 2 }
        objective = { sense = "maximize", running = "E*x", discount = "delta" }
        """
    )
    found = bolza.sweep(model, vary={"delta": [0.1, 0.4]}, workers=1)
    assert list(found.to_frame().steady_x) == pytest.approx([0.45, 0.3], rel=1e-8)
    for line in trajectories_figure("", found._points, found._rows).axes[1].lines:  # none stops at its cut
        assert line.get_xdata()[-1] == line.axes.get_xlim()[1] and np.isfinite(line.get_ydata()).all()
    point = found.to_dict()["points"][0]
    assert (point["final_time"], point["final_state"]) == (None, {})
