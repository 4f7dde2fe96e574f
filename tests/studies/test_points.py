import pandas as pd
import pytest

from bolza import InputError
from bolza.readers.load import load_problem
from bolza.studies.points import combine, points_for

KNOWN = ["M", "m", "c1", "x", "x(0)"]


def test_scenarios_as_a_spreadsheet_saves_them(tmp_path):
    text = "Harvest plans\r\n\r\nScenario;M;C1;x(0);remark\r\nlow;0,25;1;;cheap\r\nhigh;0,75;;−0,5;\r\n"
    (tmp_path / "plans.csv").write_text(text, "utf-16", newline="")
    points = combine(None, tmp_path / "plans.csv", KNOWN)
    assert points.labels == ("low", "high")
    assert [points[0], points[1]] == [{"M": 0.25, "c1": 1.0}, {"M": 0.75, "x(0)": -0.5}]


def test_each_scenario_meets_each_varied_value():
    frame = pd.DataFrame({"M": [1 / 3, None]}, index=["a", "b"])
    points = combine({"c1": range(2)}, frame, KNOWN)
    assert points.values == ((1 / 3, 0), (1 / 3, 1), (None, 0), (None, 1))
    assert points.labels == ("a", "a", "b", "b")


@pytest.mark.parametrize(
    ("vary", "scenarios", "message"),
    [
        (None, [{"M": 1}, {"c11": 2}], "'c11'.*did you mean 'c1'"),
        (None, [{"M": 1, "c11": 2}, {"M": 2, "c11": "n/a"}], "'c11'.*not a finite number"),
        ({"x": [1], "x(0)": [1]}, None, "the same value"),
        ({"M": [-1]}, None, "above its max"),
        (None, [{"M": "much"}], "'much' is not a finite number"),
        (None, [], "at least one row"),
        ({"M": [1]}, [{"M": 1}], "both varied and a column"),
        ({"M": []}, None, "no values"),
        ({"M": 0.5}, None, "a list or an array"),
        ({"M": [float("nan")]}, None, "finite"),
    ],
)
def test_bad_points_are_refused(vary, scenarios, message):
    with pytest.raises(InputError, match=message):
        points_for(load_problem("predator-harvest"), vary, scenarios)
