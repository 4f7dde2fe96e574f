"""Simulation against closed forms, and control tables as people save them."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import bolza
from bolza import InputError, SimulationError
from bolza.cli import run

# x(2) is the integral of u, and the objective is that of u².
TANK = """
[parameters]
k = 0.5
[time]
end = 2
[states.x]
rate = "u"
initial = 0
max = 3
[controls.u]
min = 0
max = 2
[definitions]
gap = "1 - x"
[objective]
sense = "maximize"
running = "u^2"
"""


@pytest.fixture
def tank(write):
    return write(TANK)


@pytest.mark.parametrize(
    ("control", "level", "objective"),
    [
        (None, 0, 0),
        (0.5, 1, 0.5),
        ({"u": "k*t"}, 1, 2 / 3),
        ("k*gap", 1 - math.exp(-1), (1 - math.exp(-2)) / 4),
        ("step(t - 0.5) - step(t - 0.5001)", 1e-4, 1e-4),
        ("min(1, 2 - x)", 2 - math.exp(-1), 1 + (1 - math.exp(-2)) / 2),
    ],
)
def test_controls_give_their_closed_forms(tank, control, level, objective):
    simulation = bolza.simulate(tank, control=control)
    assert simulation.final_state["x"] == pytest.approx(level, rel=1e-8)
    assert simulation.objective == pytest.approx(objective, rel=1e-8)
    assert simulation.violations == ()


def test_logistic_growth_with_a_new_start(cases):
    simulation = bolza.simulate(cases / "logistic-fishery.toml", set={"x": 0.1}, end=3, points=7)
    assert simulation.time == pytest.approx(np.linspace(0, 3, 7))
    assert simulation.states["x"] == pytest.approx(1 / (1 + 9 * np.exp(-simulation.time)), rel=1e-9)


def test_definitions_survive_a_new_start(tank):
    level = bolza.simulate(tank, control="gap", set={"x": 0.5}).final_state["x"]
    assert level == pytest.approx(1 - math.exp(-2) / 2)


def test_broken_limits_are_reported_and_the_control_is_not_clipped(write):
    simulation = bolza.simulate(write(TANK + '[constraints]\nfinal = ["x <= 1"]'), control="2*t")
    assert simulation.final_state["x"] == pytest.approx(4)
    found = {v.constraint: (v.amount, v.first) for v in simulation.violations}
    assert found == {
        "u <= 2": pytest.approx((2, 1), abs=0.003),
        "x <= 3": pytest.approx((1, math.sqrt(3)), abs=0.003),
        "x <= 1": pytest.approx((3, 2)),
    }


@pytest.mark.parametrize(
    ("interpolation", "level"), [("linear", 0.5 + 0.5), ("hold", 0 + 1), ("cubic", 0.5 + 0.5)]
)
def test_a_time_that_stands_twice_is_a_jump(tank, interpolation, level):
    table = {"t": [0, 1, 1, 2], "u": [0, 1, 1.5, -0.5]}
    simulation = bolza.simulate(tank, table=table, interpolation=interpolation)
    assert simulation.final_state["x"] == pytest.approx(1.5 if interpolation == "hold" else level)
    assert simulation.controls["u"][simulation.time == 1] == pytest.approx(
        [0 if interpolation == "hold" else 1, 1.5]
    )


def test_cubic_interpolation_is_exact_for_a_cubic(tank):
    times = np.linspace(0, 2, 5)
    frame = pd.DataFrame({"u": times**3 / 4}, index=pd.Index(times, name="time"))
    assert bolza.simulate(tank, table=frame, interpolation="cubic").final_state["x"] == pytest.approx(
        1, rel=1e-9
    )


CLEAN = "t,u\n0,0.5\n1.5,1.25\n2,0\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
TABLES = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": ("Fangpläne für 2024\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": 't,u\n0,"0,5"\n"1,5","1,25"\n2,0\n',
    "title": "Plan for u, over time t\n,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "letter case": CLEAN.replace("t,u", "Time, U"),
    "units": CLEAN.replace("t,u", "t (days),u*(t)"),
    "row of units": CLEAN.replace("t,u", "t,u\n[d],[1/d]"),
    "spaces": "# t   u\n0   0.5\n1.5   1.25\n2   0\n",
    "other columns": 'u,remark,t\n0.5,"start, slowly",0\n1.25,,1.5\n0,end,2\n',
    "percent": "t,u\n0,50%\n1.5,125 %\n2,−0\n",
    "trailing commas": CLEAN.replace("\n", ",,\n"),
}


@pytest.mark.parametrize("form", TABLES)
def test_saved_tables_give_the_clean_result(tank, write, form):
    simulation = bolza.simulate(tank, table=write(TABLES[form], ".csv"))
    assert simulation.final_state["x"] == pytest.approx(1.5 * 1.75 / 2 + 0.5 * 1.25 / 2, rel=1e-10)


def test_a_greek_column_in_a_greek_code_page(write):
    model = write(TANK.replace("controls.u", "controls.ω").replace('"u', '"ω'))
    table = write("t,ω\n0,1\n2,1\n".encode("cp1253"), ".csv")
    assert bolza.simulate(model, table=table).final_state["x"] == pytest.approx(2)


def test_letter_case_does_not_confuse_a_state_with_time(write):
    model = write(TANK.replace("states.x", "states.T").replace("1 - x", "1 - T"))
    assert bolza.simulate(model, table=write("T,Time,u\n7,0,1\n9,2,1\n", ".csv")).final_time == 2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "it is empty"),
        ("0,1\n2,1\n", "no header row"),
        ("t,u\n", "no rows"),
        ("t,v\n0,1\n2,1\n", "no column for the control u"),
        ("when,u\n0,1\n2,1\n", "no column named t or time"),
        ("t,u,u\n0,1,1\n2,1,1\n", "columns 2 and 3 are both 'u'"),
        ("t,u\n0,1\n1,\n2,1\n", "line 3, column 'u': the cell is empty"),
        ("t,u\n0,1\n1,NaN\n2,1\n", "line 3.*'NaN' is not a finite number"),
        ("t,u\n0,1\n2,1\n1,1\n", "line 4: time goes back"),
        ("t,u\n0,0,5\n2,1\n", "line 2: more values than"),
        ("t;u\n0;1,250\n2;1\n", "'1,250' may be 1250 or 1.25"),
        ("t;u\n0;0,5\n2;0.5\n", "another decimal mark"),
        ("t,u\n0,1\n1,1\n", "ends at t = 1, but the model runs to 2"),
        ("t,u\n1,1\n2,1\n", "starts at t = 1"),
    ],
)
def test_a_faulty_table_is_explained(tank, write, table, message):
    with pytest.raises(InputError, match=message):
        bolza.simulate(tank, table=write(table, ".csv"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": {"v": 1}}, "'v' is not a control"),
        ({"control": {"k": 1}}, "--set"),
        ({"control": "2*u"}, "depends on a control"),
        ({"control": math.nan}, "finite number"),
        ({"interpolation": "spline"}, "must be one of"),
        ({"end": -1}, "after the start"),
        ({"points": 1}, "from 2 to"),
    ],
)
def test_a_faulty_option_is_explained(tank, options, message):
    with pytest.raises(InputError, match=message):
        bolza.simulate(tank, **options)


def test_what_the_model_leaves_free_must_be_chosen(write):
    model = write('[time]\nend = { min = 1 }\n[variables.a]\n[states.x]\nrate = "a"')
    with pytest.raises(InputError, match="--end"):
        bolza.simulate(model)
    with pytest.raises(InputError, match="--set x=VALUE"):
        bolza.simulate(model, end=3)
    with pytest.raises(InputError, match="--control a=VALUE"):
        bolza.simulate(model, end=3, set={"x": 1})
    simulation = bolza.simulate(model, end=3, set={"x": 1}, control={"a": 2})
    assert (simulation.final_state["x"], simulation.objective) == (pytest.approx(7), None)


def test_a_blow_up_is_placed_in_time(write):
    with pytest.raises(SimulationError, match=r"t = (1|0\.9999)"):
        bolza.simulate(write('[time]\nend = 2\n[states.x]\nrate = "x^2"\ninitial = 1'))


def test_the_result_is_frozen(tank):
    simulation = bolza.simulate(tank)
    with pytest.raises(ValueError, match="read-only"):
        simulation.states["x"][0] = 1
    assert list(simulation.to_frame()) == ["t", "x", "u", "gap"]


def test_the_command_writes_a_table_that_it_reads_back(tank, tmp_path, capsys):
    assert run(["simulate", str(tank), "--control", "u=3*step(t - 1)", "--out", str(tmp_path / "out")]) == 0
    assert "violated: u <= 2, by 1 at t = 1" in capsys.readouterr().out
    assert run(["simulate", str(tank), "--controls", str(tmp_path / "out" / "simulation.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(9, rel=1e-9)
    assert (tmp_path / "out" / "simulation.png").read_bytes().startswith(b"\x89PNG")
