import numpy as np

from bolza.reporting.sweep_figure import sweep_figure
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


def test_scenarios_are_named():
    axes = drawn(scenarios=[{"name": "dry", "a": 1}, {"name": "wet", "a": 2}])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["dry", "wet"]
