import csv
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from studies.toys import COPIES_PY, REGULATOR, pyomo_model, toml_model

import bolza
from bolza.cli import run
from bolza.readers.load import load_problem
from bolza.solving.options import Options
from bolza.studies import chains, local
from bolza.studies.points import points_for

forking = pytest.mark.skipif(not local.FORK, reason="the patch reaches only forked workers")


def regulator(q, end=1.0, start=1.0):
    return start**2 * np.sqrt(q) * np.tanh(np.sqrt(q) * end)


@pytest.mark.corpus
def test_points_equal_separate_solves_also_when_killed_and_resumed(tmp_path):
    count = 200
    values = np.linspace(0.1, 0.9, count).round(6)
    whole = bolza.sweep("predator-harvest", vary={"M": values}, workers=1, out=tmp_path / "whole").to_frame()
    assert list(whole.M) == list(values) and set(whole.verdict) == {"verified"}
    for row in whole.sample(count // 16, random_state=0).to_dict("records"):
        alone = bolza.solve("predator-harvest", set={"M": row["M"]})
        assert row["objective"] == pytest.approx(alone.objective, rel=1e-8)
        assert row["y(T)"] == pytest.approx(alone.states["y"][-1], rel=1e-6)
        assert row["lambda_y(0)"] == pytest.approx(alone.costates["y"][0], rel=1e-6)
        assert row["arcs_u"] == ", ".join(arc.kind for arc in alone.arcs["u"])

    arguments = [
        "sweep",
        "predator-harvest",
        "--vary",
        "M=" + ",".join(map(str, values)),
        "--out",
        str(tmp_path),
    ]
    # Begin from what a first kill would have left, so that only the last 60 points are solved twice.
    journal = tmp_path / "sweep-points.jsonl"
    journal.write_bytes(
        b"".join((tmp_path / "whole" / journal.name).read_bytes().splitlines(True)[: count - 59])
    )
    with subprocess.Popen([sys.executable, "-m", "bolza", *arguments, "--workers", "2"]) as process:
        while process.poll() is None and journal.read_bytes().count(b"\n") <= count - 45:
            time.sleep(0.01)
        process.kill()
    before = journal.read_bytes()
    assert count - 45 < before.count(b"\n") < count and not (tmp_path / "sweep.csv").exists()
    journal.write_bytes(before[:-20])  # as if the kill came in the middle of a line
    assert run([*arguments, "--workers", "1"]) == 0
    assert journal.read_bytes().count(b"\n") == count + 2  # the header, the rows and the torn line
    with (tmp_path / "sweep.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == list(whole)
    assert rows == [["" if pd.isna(cell) else str(cell) for cell in row] for row in whole.values.tolist()]


def test_a_grid_over_a_parameter_the_start_and_the_horizon(tmp_path, capsys):
    grid = ["--vary", "q=0.25:4:3:log", "--vary", "x(0)=1,9", "--vary", "time.end=1:2:2"]
    assert run(["sweep", str(toml_model(tmp_path)), *grid, "--json"]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    wanted = [(q, x, end) for q in (0.25, 1, 4) for x in (1, 9) for end in (1, 2)]
    assert [tuple(point["values"].values()) for point in points] == wanted
    for (q, x, end), point in zip(wanted, points, strict=True):
        if x == 9:  # above its bound
            assert point["verdict"] == "failed" and "x" in point["reason"] and point["objective"] is None
        else:
            assert point["objective"] == pytest.approx(regulator(q, end), rel=1e-8)


def test_switching_times_and_trajectories_across_a_change_of_structure(tmp_path, capsys):
    """Maximise ∫ q x − u with x' = u in [0, 1]: λ = q (1 − t), so u = 1 until t = 1 − 1/q, if q > 1."""
    text = REGULATOR.replace("[controls.u]", "[controls.u]\nmin = 0\nmax = 1").replace("minimize", "maximize")
    model = toml_model(tmp_path, text.replace("q*x^2 + u^2", "q*x - u"))
    assert run(["sweep", str(model), "--vary", "q=0.5,2,4", "--out", str(tmp_path)]) == 0
    assert "upper, lower" in capsys.readouterr().out
    frame = pd.read_csv(tmp_path / "sweep.csv")
    assert list(frame.arcs_u) == ["lower", "upper, lower", "upper, lower"]
    assert list(frame.switch1_u) == pytest.approx([np.nan, 0.5, 0.75], rel=1e-8, nan_ok=True)
    assert list(frame["lambda_x(0)"]) == pytest.approx(list(frame.q), rel=1e-8)
    paths = pd.read_csv(tmp_path / "sweep-trajectories.csv")
    assert set(paths.q) == {0.5, 2, 4}
    assert np.allclose(paths.x, 1 + np.clip(1 - 1 / paths.q, 0, paths.t), rtol=1e-8)

    assert run(["report", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<img") == 2 and "switch1_u" in page and "0.75" in page


def test_neighbours_start_warm_and_share_one_derivation(tmp_path, monkeypatch):
    real, calls = chains.solve, []

    def solve(problem, options, guess, priced, **others):
        assert not priced
        calls.append((guess is not None, id(problem.derived)))
        return real(problem, options, guess=guess, **others)

    monkeypatch.setattr(chains, "solve", solve)
    monkeypatch.setattr(chains, "_FEWEST_CHAINS", 1)
    problem = load_problem(toml_model(tmp_path))
    [chain] = chains.make_chains(points_for(problem, {"q": np.linspace(1, 1.1, 6)}, None))
    assert {row.verdict for row in chains.Job(problem, Options()).run(chain)} == {"verified"}
    assert calls == [(warm, id(problem.derived)) for warm in [False] * 2 + [True] * 4]


def test_a_warm_start_does_not_carry_a_row_into_the_wrong_valley(tmp_path, monkeypatch):
    """A tilted double well. Both valleys are verified optima; a separate solve rolls downhill."""
    well = REGULATOR.replace("initial = 1", "initial = 0").replace("q*x^2 + u^2", "0.1*u^2")
    model = toml_model(tmp_path, well + 'terminal = "(x^2 - 1)^2 + q*x"')
    monkeypatch.setattr(chains, "_FEWEST_CHAINS", 1)
    frame = bolza.sweep(model, vary={"q": np.linspace(-0.3, 0.4, 12)}, workers=1).to_frame()
    assert list(np.sign(frame["x(T)"])) == list(-np.sign(frame.q))


def test_a_value_may_change_the_number_of_states(tmp_path, monkeypatch):
    (tmp_path / "copies.py").write_text(COPIES_PY)
    monkeypatch.setattr(chains, "_FEWEST_CHAINS", 1)
    frame = bolza.sweep(tmp_path / "copies.py", vary={"n": [1, 2, 3]}, workers=1).to_frame()
    assert list(frame.objective) == pytest.approx([regulator(n) for n in (1, 2, 3)], rel=1e-8)


def test_another_sweeps_folder_is_refused(tmp_path):
    model, out = toml_model(tmp_path), tmp_path / "out"
    first = bolza.sweep(model, vary={"q": [1, 2]}, out=out)
    files = {path: path.read_bytes() for path in out.iterdir()}
    for changes, message in [
        ({"tol": 1e-6}, r"other options \(tol was 1e-08, and is now 1e-06\)"),
        ({"vary": {"q": [1, 3]}}, "other points"),
        ({"set": {"x": 2}}, "another model|other values"),
    ]:
        with pytest.raises(bolza.InputError, match=message):
            bolza.sweep(model, **{"vary": {"q": [1, 2]}, "out": out, **changes})
    with pytest.raises(bolza.InputError, match="another model"):
        bolza.sweep(toml_model(tmp_path, REGULATOR.replace('"u"', '"2*u"')), vary={"q": [1, 2]}, out=out)
    assert files == {path: path.read_bytes() for path in out.iterdir()}
    said = []
    commented = toml_model(tmp_path, "# a remark\n" + REGULATOR)
    assert (
        bolza.sweep(commented, vary={"q": [1, 2]}, out=out, progress=said.append).to_dict() == first.to_dict()
    )
    assert said == ["2 of 2 points (2 resumed)"]


@forking
def test_a_dying_worker_loses_nothing_and_a_deadly_point_is_a_row(tmp_path, monkeypatch):
    real, once = chains.solve, tmp_path / "died"

    def solve(problem, *arguments, **keywords):
        if problem.values["q"] == 12 or (problem.values["q"] == 5 and not once.exists()):
            once.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return real(problem, *arguments, **keywords)

    monkeypatch.setattr(chains, "solve", solve)
    frame = bolza.sweep(toml_model(tmp_path), vary={"q": range(1, 25)}, workers=1).to_frame().set_index("q")
    assert frame.verdict[12] == "failed" and "worker died" in frame.reason[12]
    rest = frame.drop(12)
    assert np.allclose(rest.objective, regulator(rest.index), rtol=1e-8, atol=0)


@pytest.mark.corpus
def test_spawned_workers_serve_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "study.py").write_text(
        "import bolza, bolza.studies.local\n"
        "bolza.studies.local.FORK = False\n"
        f"found = bolza.sweep({str(pyomo_model(tmp_path))!r}, vary={{'q': [1, 4]}}, workers=1)\n"
        "print(list(found.to_frame().objective))"
    )
    done = subprocess.run([sys.executable, tmp_path / "study.py"], capture_output=True, text=True)
    assert json.loads(done.stdout) == pytest.approx([regulator(1), regulator(4)], rel=1e-8), done.stderr
