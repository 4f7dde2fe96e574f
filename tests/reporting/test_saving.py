import csv
import json
import math
import pickle
import shutil
from dataclasses import MISSING, fields, replace
from pathlib import Path

import numpy as np
import pytest
from reporting.samples import AWKWARD, TIME, J, U, X, contents, failed, result, turnpike, two_wells, well

import bolza
from bolza.reporting.storage import result_writer as documents
from bolza.reporting.storage.files import write_files
from bolza.solving.result_data import ResultData
from bolza.verification.verdict import Check


def stored(saved, folder):
    """The two files that `load` reads, without the cost of a figure."""
    write_files(folder, documents.files(saved), group="solve")
    return folder


def assert_refused(path, damage, message):
    document = json.loads(path.read_text())
    damage(document)
    path.write_text(json.dumps(document))
    with pytest.raises(bolza.InputError, match=message):
        bolza.load(path.parent)


SPIRAL = well(1.0, outputs={"y": 2.0}, eigenvalues=(-1 + 2j, -1 - 2j), objective=-math.inf)
SAMPLES = [result(), two_wells(steady_state=SPIRAL), turnpike()]


def test_the_samples_exercise_every_field():
    for kind, parts in (
        (ResultData, SAMPLES),
        (result().direct, [sample.direct for sample in SAMPLES]),
        (result().replay, [result().replay]),
        (SPIRAL, [SPIRAL]),
        (two_wells().value_function, [two_wells().value_function]),
    ):
        for field in fields(kind):
            default = field.default if field.default_factory is MISSING else field.default_factory()
            assert any(contents(getattr(part, field.name)) != contents(default) for part in parts), field.name


@pytest.mark.parametrize("saved", [*SAMPLES, failed(), result(state=AWKWARD, name=AWKWARD, indirect=None)])
def test_load_gives_back_every_bit(saved, tmp_path):
    assert contents(bolza.load(stored(saved, tmp_path))) == contents(saved)
    assert contents(pickle.loads(pickle.dumps(saved))) == contents(saved)


def test_numbers_that_json_lacks_are_null_and_come_back(tmp_path):
    states = {"x": np.array([math.nan, math.inf, -math.inf, -0.0, 5e-324, *X[5:]])}
    replay = replace(result().replay, objective=math.nan, max_violation=math.inf, states=states)
    saved = result(replay=replay, checks=(Check("gap", math.inf, 1e-8, False),))
    for text in documents.files(saved).values():
        json.loads(text, parse_constant=pytest.fail)
    assert saved.to_dict()["checks"][0]["value"] is None
    assert contents(bolza.load(stored(saved, tmp_path))) == contents(saved)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("result.json", lambda d: d.update(format=2), "format 2.*newer bolza"),
        ("result.json", lambda d: d.pop("format"), "not a result of bolza"),
        ("result.json", lambda d: d.update(verdict="fine"), "damaged at verdict"),
        ("result.json", lambda d: d["direct"].update(objective="1"), "at direct.objective"),
        ("result.json", lambda d: d["arcs"]["u"][0].pop("end"), "at arcs.u.0.end"),
        ("result.json", lambda d: d.update(direct=None), "only one of"),
        ("result.json", lambda d: d.update(id="other"), "different results"),
        ("result.json", lambda d: d.update(non_finite=[{"path": ["no", 1]}]), "non_finite"),
        ("result-data.json", lambda d: d["direct"]["states"]["x"].pop(), "x has 40 samples for 41 times"),
        ("result-data.json", lambda d: d["replay"]["time"].reverse(), "never decrease"),
    ],
)
def test_damage_is_named(name, damage, message, tmp_path):
    assert_refused(stored(result(), tmp_path) / name, damage, message)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("result.json", lambda d: d["steady_state"].update(kind="calm"), "at steady_state.kind"),
        ("result.json", lambda d: d["steady_state"].update(eigenvalues=[1]), "at steady_state.eigenvalues.0"),
        ("result.json", lambda d: d["value_function"].update(state="y"), "y is no state"),
        ("result-data.json", lambda d: d.pop("value_function"), "only one of .* has the value_function"),
        ("result-data.json", lambda d: d["value_function"]["values"].pop(), "46 samples for 47 points"),
    ],
)
def test_damage_to_the_long_run_is_named(name, damage, message, tmp_path):
    assert_refused(stored(two_wells(), tmp_path) / name, damage, message)


def test_missing_and_cut_files_are_named(tmp_path):
    with pytest.raises(bolza.InputError, match="is not a folder"):
        bolza.load(tmp_path / "absent")
    (stored(result(), tmp_path) / "result-data.json").write_text('{"format": 1, "dir')
    with pytest.raises(bolza.InputError, match=r"result-data\.json is damaged"):
        bolza.load(tmp_path)
    (tmp_path / "result.json").unlink()
    with pytest.raises(bolza.InputError, match=r"result\.json is missing"):
        bolza.load(tmp_path)


def test_added_keys_and_an_editors_encoding_do_no_harm(tmp_path):
    path = stored(result(), tmp_path) / "result.json"
    document = json.loads(path.read_text())
    document["later"] = document["checks"][0]["later"] = 1
    path.write_text(json.dumps(document, indent=1), encoding="utf-8-sig", newline="\r\n")
    assert bolza.load(path).objective == J


def test_save_writes_the_tables_and_a_later_result_clears_them(tmp_path):
    folder = result().save(tmp_path / "a" / "b")
    with (folder / "trajectories.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == ["t", "x", "u", "square", "lambda_x", "hamiltonian", "double"]
    assert np.array_equal(np.array(rows, dtype=float).T[:3], [TIME, X, U])
    assert f"| objective | {J + 1e-9:.10g} | {J:.10g} | {J:.10g} |" in (folder / "comparison.md").read_text()
    assert json.loads((folder / "result.json").read_text()) == result().to_dict()
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG")

    moved = Path(shutil.move(folder, tmp_path / "moved"))
    failed().save(moved)
    assert bolza.load(moved).verdict == "failed"
    assert not {"direct.csv", "checks.tex", "sensitivities.md"} & {path.name for path in moved.iterdir()}
