"""Data as people save them, and requests that cannot be met."""

import numpy as np
import pandas as pd
import pytest
from fits.synthetic import LOGISTIC

import bolza
from bolza.api.reading import read_problem
from bolza.studies.fitting.request import Request
from bolza.studies.fitting.statement import least_squares

TIMES, VALUES = [0, 1, 2, 4], [3.5, 6, 12.25, 40]
PLAIN = "t,x\n0,3.5\n1,6\n2,12.25\n4,40\n"


@pytest.fixture
def stated(write):
    def stated(data, model=LOGISTIC, **options):
        table = write(data, ".csv") if isinstance(data, str | bytes) else data
        problem = read_problem(write(model), needs_objective=False)
        return least_squares(problem, table, Request(**{"estimate": ["r"]} | options))

    return stated


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (PLAIN.encode("utf-16"), {}),
        ("Zählung am Fluß\n\nt;x\n0;3,5\n1;6\n2;12,25\n4;40\n".encode("cp1252"), {}),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-8-sig"), {}),
        ("t,x\n4,40\n0,3.5\n3,NA\n2,12.25\n5,\n1,6\n6,#N/A\n7,-\n", {}),
        ("site,Day,X (kg),remark\n,d,kg,\nA,0,3.5,wet\nA,1,6,\nB,2,12.25,\nB,4,40,\nFrom a survey,,,\n", {}),
        (PLAIN.replace("t,", "age,"), {"time": "age"}),
        (
            "date,x\n2020-02-28,3.5\n2020-02-29,6\n2020-03-01,12.25\n2020-03-03,40\n",
            {"dates": "days since 2020-02-28"},
        ),
        (
            "date,x\n28.02.2020,3.5\n6.3.2020,6\n13.3.2020,12.25\n27.3.2020,40\n",
            {"dates": "weeks since 2020-02-28"},
        ),
        (
            "date,x\nNov 2019,3.5\nDec 2019,6\nJan 2020,12.25\nMar 2020,40\n",
            {"dates": "months since 2019-11-01"},
        ),
        (pd.DataFrame({"t": [*TIMES, 5], "x": [*VALUES, None]}).set_index("t"), {}),
        (
            pd.DataFrame({"date": pd.to_datetime(TIMES, unit="h"), "x": VALUES}),
            {"dates": "hours since 1970-01-01"},
        ),
    ],
)
def test_the_same_observations_in_any_form(stated, data, options):
    squares = stated(data, **options)
    assert (squares.times.tolist(), squares.observed.tolist()) == (pytest.approx(TIMES), VALUES)


def test_calendar_years_have_fractions(stated):
    model = LOGISTIC.replace("time.end = 12", "time = { start = 2020, end = 2021 }")
    squares = stated("date,x\n2020-01-01,3\n2020-07-02,4\n", model, dates="years")
    assert squares.times.tolist() == [2020, 2020.5]


def test_what_is_passed_over_or_assumed_gets_a_note(stated):
    model = LOGISTIC.replace('x/K)"', 'x/K) - effort*x"') + "controls.effort = { min = 0 }"
    notes = " ".join(stated("t,x,efort\n0,3,1\n1,5,1\n1,5,1\n", model).notes)
    assert (
        "efort (is it effort?)" in notes
        and "taken to have been 0" in notes
        and "1 of the rows repeat" in notes
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (PLAIN.replace("1,6", "1,0"), {"errors": "lognormal"}, "line 3, column 'x': 0 has no logarithm"),
        (PLAIN.replace("1,6", "1,<0.5"), {}, "line 3.*<0.5"),
        (PLAIN.replace("1,6", "1,-999"), {}, "line 3.*code for a missing value"),
        (PLAIN.replace("1,6", "1,9999"), {}, "line 3.*code for a missing value"),
        (PLAIN + "Total,61.75\n", {}, "line 6.*row of totals"),
        ("t,x\n0:00,3\n0:30,4\n", {}, "as one number"),
        ("day,x\n20200301,3\n20200302,4\n", {}, "holds dates"),
        (PLAIN.replace("1,6", ",6"), {}, "line 3.*no time"),
        (PLAIN.replace("1,6", "-1,6"), {}, "before the start"),
        (PLAIN.replace("t,x", "t,count"), {}, "no column named after a state"),
        (PLAIN.replace("t,x", "age,x"), {}, "--time"),
        ("year,month,x\n0,1,3\n0,2,4\n", {}, "both .* may be the time"),
        ("year,x\n1990,3\n1991,4\n", {}, "starts at 0"),
        ("date,x\n2020-03-01,3\n2020-03-02,4\n", {}, "holds dates.*days since 2020-03-01"),
        (
            "date,x\n1/2/2020,3\n1/3/2020,4\n",
            {"dates": "days since 2020-01-01"},
            "may be 01 February or 02 January",
        ),
        ("t,x\n0,NA\n1,NA\n", {}, "no values"),
        ("t,x\n1,4\n", {}, "1 observations cannot give 1"),
        (PLAIN, {"observe": {"cpue": "x"}}, "no column 'cpue'"),
        (PLAIN, {"observe": {"x": "q*x"}}, "q"),
        (PLAIN, {"observe": {"x": "max(x, 1)"}}, "jumps or kinks"),
        (PLAIN, {"estimate": ["k"]}, "no parameter 'k'.*K"),
        (PLAIN, {"estimate": ["x", "x(0)"]}, "named twice"),
        (PLAIN, {"bounds": {"K": (0, 1)}}, "K, which is not estimated"),
        (PLAIN, {"bounds": {"r": (2, 1)}}, "leave nothing to estimate"),
        (PLAIN, {"sigma": {"x": 0}}, "must be a positive number"),
        (PLAIN, {"errors": "poisson"}, "normal, lognormal"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(stated, data, options, message):
    with pytest.raises(bolza.InputError, match=message):
        stated(data, **options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("t,x,u\n1,3,1\n2,4,1\n", "record of u begins at t = 1"),
        ("t,x,u\n0,3,1\n1,4,1\n2,5,\n", "record of u ends at t = 1"),
        ("t,x,u\n0,3,1\n1,4,1\n0,3.1,2\n1,5,2\n", "separate experiments"),
    ],
)
def test_a_record_that_does_not_determine_the_control_is_refused(stated, data, message):
    with pytest.raises(bolza.InputError, match=message):
        stated(data, LOGISTIC.replace('x/K)"', 'x/K) - u"') + "controls.u = {}")


def test_too_many_times_are_refused(stated):
    with pytest.raises(bolza.InputError, match="10001 different times"):
        stated({"t": np.arange(10001) / 1000, "x": np.ones(10001)})
