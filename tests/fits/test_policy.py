"""From a saved fit to other commands, and sweeps over draws against closed forms."""

import json
import math
import pickle

import numpy as np
import pytest
from fits.synthetic import noisy

import bolza
from bolza.cli import run

# With x' = g·u, the best u is g·T/2 for all t, and the objective is g²·T³/4 + x(0)·T.
GAIN = """
parameters = { g = 1, T = 2, q = 1, limit = 99 }
time.end = "T"
states.x = { rate = "g*u", initial = 1, max = "limit" }
controls.u = {}
objective = { sense = "maximize", running = "-u^2", terminal = "T*x" }
"""
GAINS = [0.5, 0.8, 1.1, 1.4]
DRAWS = [{"draw": "estimate", "g": 1.0}, *({"draw": k, "g": g} for k, g in enumerate(GAINS))]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, t = tmp_path_factory.mktemp("fit"), np.arange(9.0)
    (folder / "gain.toml").write_text(GAIN)
    rows = zip(t, noisy(3 * (1 + 0.7 * t), 0.3), strict=True)
    (folder / "data.csv").write_text("t,u,y\n" + "".join(f"{time},1,{y}\n" for time, y in rows))
    words = ["fit", str(folder / "gain.toml"), str(folder / "data.csv"), "--estimate", "g", "--estimate", "q"]
    words += ["--observe", "y=q*x", "--set", "q=2", "--bounds", "g=0:", "--draws", "4", "--starts", "2"]
    assert run([*words, "--out", str(folder / "out")]) == 0
    slope, first = np.polyfit(t, np.loadtxt(folder / "data.csv", delimiter=",", skiprows=1)[:, 2], 1)
    return folder / "gain.toml", folder / "out", slope / first


def answer(capsys, *words):
    capsys.readouterr()
    assert run([*map(str, words), "--json"]) == 0
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


def test_commands_take_their_values_from_a_saved_fit(saved, capsys):
    model, folder, g = saved
    result, notes = answer(capsys, "solve", model, "--fit", folder)
    assert (
        result["objective"] == pytest.approx(2 * g**2 + 2, rel=1e-6)
        and "does not use these values of the fit: q" in notes
    )
    assert answer(capsys, "solve", model, "--fit", folder, "--set", "g=2")[0]["objective"] == pytest.approx(
        10
    )
    run, _ = answer(capsys, "simulate", model, "--fit", folder / "fit.json", "--control", "u=1")
    assert run["final_state"]["x"] == pytest.approx(1 + 2 * g, rel=1e-6)


@pytest.mark.parametrize(
    "command", ["analyze", "audit", "compare", "derive", "fit", "simulate", "solve", "stabilize", "sweep"]
)
def test_every_command_with_a_model_reads_the_fit(command, tmp_path, capsys):
    more = {"audit": ["claims.toml"], "fit": ["data.csv", "--estimate", "M"]}.get(command, [])
    assert run([command, "predator-harvest", *more, "--fit", str(tmp_path)]) == 2
    assert "name the folder that `bolza fit --out` wrote" in capsys.readouterr().err


def test_a_fit_for_another_model_or_a_damaged_one_is_refused_or_noted(saved, write, tmp_path):
    _, folder, _ = saved
    with pytest.raises(bolza.InputError, match="uses none of the values"):
        bolza.read("predator-harvest", fit=folder)
    assert (
        "the fit was made with T = 2"
        in bolza.read(write(GAIN.replace("T = 2", "T = 3")), fit=folder).notes[-1]
    )
    document = json.loads((folder / "fit.json").read_text())
    for change, message in (({"values": {"g": "1"}}, "damaged"), ({"format": 2}, "has format 2")):
        with pytest.raises(bolza.InputError, match=message):
            bolza.read(write(GAIN), fit=write(json.dumps(document | change), ".json"))


def test_a_value_that_only_the_old_start_used_is_passed_over(write):
    model, t = write(GAIN.replace("initial = 1", 'initial = "2*q"')), np.arange(6.0)
    y = noisy(1 + t, 0.1)
    fit = bolza.fit(
        model, {"t": t, "x": y}, estimate="g,q", control={"u": 1}, from_end=True, draws=0, starts=1
    )
    today = bolza.read(model, fit=fit)
    assert bolza.simulate(today).final_state["x"] == pytest.approx(np.polyval(np.polyfit(t, y, 1), 5))
    assert today.notes[0].endswith("of the fit: q")


def test_a_limit_that_each_draw_computes_anew_is_one_constraint(write):
    model = write(
        """
        import pyomo.environ as pyo
        from pyomo.dae import ContinuousSet, DerivativeVar

        def build(g=1.0):
            m = pyo.ConcreteModel()
            m.t = ContinuousSet(bounds=(0, 1))
            m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
            m.dx = DerivativeVar(m.x)
            m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - m.u[t] ** 2)
            m.x[0].fix(0)
            m.cap = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] + m.x[t] / 100 <= g / 3)
            m.gain = pyo.Objective(expr=m.x[1], sense=pyo.maximize)
            return m
    """,
        ".py",
    )
    assert list(bolza.sweep(model, scenarios=DRAWS[:3], workers=1).draws["breaks"].values()) == [2]


def test_the_saved_draws_are_swept_resumed_and_reported(saved, capsys):
    model, folder, g = saved
    words = ["sweep", model, "--scenarios", folder / "draws.csv", "--workers", 1, "--out", folder]
    document, _ = answer(capsys, *words)
    assert document["points"][0]["values"] == {"g": pytest.approx(g, rel=1e-6)}
    for point in document["points"]:
        assert point["nominal"]["loss"] == pytest.approx(2 * (point["values"]["g"] - g) ** 2, abs=1e-6)
    assert (document["draws"]["count"], document["draws"]["broken"]) == (4, 0)
    assert answer(capsys, *words)[0] == document
    answer(capsys, "report", folder)
    page = (folder / "report.html").read_text()
    assert all(
        words in page for words in ("<h2>Fit</h2>", "a replay confirms the residuals", "Over the draws")
    )
    assert page.count("<img") == 4


def test_the_band_the_losses_and_the_breaks(write):
    study = bolza.sweep(write(GAIN), scenarios=DRAWS, set={"limit": 3.1}, workers=1)
    # The nominal u = 1 ends at 1 + 2·g. An optimum that would pass the limit ends on it.
    best = np.minimum(GAINS, 1.05 / np.array(GAINS))
    losses = [2 * (2 * g * u - u**2) - 2 * (2 * g - 1) for g, u in zip(GAINS, best, strict=True)]
    assert study.to_frame()["loss"][1:].tolist() == pytest.approx(losses, abs=1e-6)
    assert study.draws["breaks"] == {"x <= limit": 2} and study.draws["broken"] == 2
    assert study.draws["quantities"]["loss where nothing is broken"]["mean"] == pytest.approx(
        np.mean(losses[:2])
    )
    band = study.to_frame("band")
    assert band["u 97.5 %"].tolist() == pytest.approx([np.quantile(best, 0.975)] * len(band), abs=1e-5)
    assert "breaks a constraint under 2 of 4 draws" in str(study)
    assert pickle.loads(pickle.dumps(study)).to_dict() == study.to_dict()


def test_a_budget_that_the_policy_just_meets_is_not_broken_by_its_samples(write):
    model = write("""
        parameters.g = 1
        time.end = 3
        states.x = { rate = "g*u*exp(-2*t)", initial = 0 }
        states.spent = { rate = "u^2", initial = 0, max = 1 }
        controls.u = { max = 1 }
        objective = { sense = "maximize", terminal = "x" }
    """)
    draws = bolza.sweep(model, scenarios=DRAWS[:3], workers=1).draws
    assert (draws["replayed"], draws["broken"]) == (2, 0) and abs(draws["quantities"]["loss"]["mean"]) < 1e-4


def test_held_controls_choices_and_static_variables_are_replayed(write):
    model = write("""
        parameters.g = 1
        time.end = 2
        variables.s = { guess = 0.3 }
        states.x = { rate = "g*(u*t + s)", initial = 0 }
        controls.u = { hold = 1 }
        objective = { sense = "maximize", running = "-u^2 - s^2", terminal = "2*x" }
        [[events]]
        at = [0.5, 1.5]
        choose.c = {}
        jump.x = "x + g*c*t"
        cost = "-c^2"
    """)
    # Each choice is g times its weight, and the squares of those add up to 2.5 + 2 + 2.5.
    frame = bolza.sweep(model, scenarios=DRAWS[:3], workers=1).to_frame()
    assert frame["loss"].tolist() == pytest.approx(7 * (frame["g"] - 1) ** 2, abs=1e-6)


def test_a_free_final_time_is_kept_and_its_goal_missed(write):
    model = write("""
        parameters.g = 1
        time.end = { min = 0.1, max = 9 }
        states.x = { rate = "g*u", initial = 0, final = 1 }
        controls.u = { min = 0, max = 1 }
        objective = { sense = "minimize", running = "1" }
    """)
    study = bolza.sweep(model, scenarios=DRAWS[:3], workers=1)
    replays = [point["nominal"] for point in study.to_dict()["points"]]
    assert [own["objective"] for own in replays] == pytest.approx([1, 1, 1])
    assert [sum(own["broken"].values()) for own in replays] == pytest.approx([0, 0.5, 0.2])
    assert study.plot().axes


def test_an_infinite_horizon_is_replayed_for_ever(write):
    model = write("""
        parameters.g = 1
        time.end = inf
        states.x = { rate = "g*u - x", initial = 0 }
        controls.u = {}
        objective = { sense = "maximize", running = "3*x - u^2", discount = 0.5 }
    """)
    frame = bolza.sweep(model, scenarios=DRAWS[:3], workers=1).to_frame()  # u = g
    assert frame["loss"].tolist() == pytest.approx(2 * (frame["g"] - 1) ** 2, abs=1e-6)


def test_a_fit_in_python_is_plain_data_and_serves_as_scenarios(write):
    model, t = write(GAIN), np.arange(6.0)
    fit = bolza.fit(
        model, {"t": t, "x": noisy(1 + t, 0.1)}, estimate=["g"], control={"u": 1}, set={"T": 1}, draws=2
    )
    assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()
    assert "verified" in fit._repr_html_() and "Estimates" in str(fit) and len(fit.to_frame("residuals")) == 6
    frame = bolza.sweep(model, scenarios=fit, workers=1).to_frame()
    assert frame["objective"].tolist() == pytest.approx(frame["g"] ** 2 / 4 + 1)  # T = 1 came with the draws
    frame = bolza.sweep(model, scenarios=fit, set={"T": 2}, workers=1).to_frame()
    assert frame["objective"].tolist() == pytest.approx(2 * frame["g"] ** 2 + 2)
    with pytest.raises(TypeError):
        fit.values["g"] = math.nan
