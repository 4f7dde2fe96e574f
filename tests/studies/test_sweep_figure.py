import numpy as np

from bolza.reporting.figures.sweep import sweep_figure
from bolza.studies.chains import Row
from bolza.studies.points import combine


def drawn(vary=None, scenarios=None):
    """The first axes, for an objective a + 100 b. The first point has failed."""
    points = combine(vary, scenarios, ["a", "b"])
    rows = [Row(i, "verified", "", points[i]["a"] + 100 * points[i].get("b", 0)) for i in range(len(points))]
    return sweep_figure("model", points, [Row(0, "failed", ""), *rows[1:]]).axes[0]


def test_one_value_is_a_curve_with_a_cross_for_the_failure():
    axes = drawn({"a": [100, 1, 10, 1000]})
    curve, cross = axes.lines
    assert np.array_equal(curve.get_ydata(), [1, 10, np.nan, 1000], equal_nan=True)
    assert list(cross.get_xdata()) == [100] and axes.get_xscale() == "log"


def test_two_values_are_curves_or_a_heat_map():
    assert [line.get_label() for line in drawn({"b": [1, 2], "a": range(5)}).lines[:2]] == ["b = 1", "b = 2"]
    cells = drawn({"a": range(5), "b": range(6)}).collections[0].get_array()
    assert cells.shape == (6, 5) and cells[4, 3] == 403 and cells.mask[0, 0]


def test_a_band_marks_each_sequence_of_arcs_and_only_what_changes_gets_a_panel():
    arcs = ["lower", "lower", "upper, lower", "lower"]
    rows = [
        Row(i, "verified", "", i, final_time=i + 1, final_state={"x": i, "y": 1}, arcs={"u": kinds})
        for i, kinds in enumerate(arcs)
    ]
    figure = sweep_figure("model", combine({"T": [1, 2, 3, 4]}, None, ["T"]), rows)
    assert [axes.get_title() for axes in figure.axes] == ["optimal objective", "final $x$"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["u: lower", "u: upper, lower"]
    bands = [(band.get_x(), band.get_x() + band.get_width()) for band in figure.axes[0].patches]
    assert bands == [(1, 2.5), (3.5, 4), (2.5, 3.5)]


def test_scenarios_are_named():
    axes = drawn(scenarios=[{"name": "dry", "a": 1}, {"name": "wet", "a": 2}])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["dry", "wet"]


def test_no_line_joins_two_different_switches():
    arcs = ["interior, lower"] * 2 + ["upper, interior, lower"]
    rows = [
        Row(i, "verified", "", i, arcs={"u": arcs[i]}, switches={"u": times})
        for i, times in enumerate([(7.0,), (8.0,), (1.0, 9.0)])
    ]
    objective, switch = sweep_figure("model", combine({"a": [1, 2, 3]}, None, ["a"]), rows).axes
    assert list(objective.lines[0].get_ydata()) == [0, 1, 2]
    assert np.array_equal(switch.lines[0].get_ydata(), [7, 8, np.nan, 1], equal_nan=True)
