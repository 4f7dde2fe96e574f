"""What the release of format 1 offered and wrote. The files beside this one are never regenerated."""

import gzip
import importlib
import json
import pickle
import shutil
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pytest
from release.surface import surface

import bolza
from bolza.problem.equations import Equations
from bolza.readers.load import load_problem
from bolza.studies.identity import fingerprint

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text())


def assert_takes(now, then):
    """A call that worked then works now, and means the same."""
    by_place = [argument for argument in then if argument[1].startswith("POSITIONAL")]
    assert now[: len(by_place)] == by_place
    assert [argument for argument in then if argument not in now] == []
    assert all(default != "required" for *_, default in (a for a in now if a not in then))


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_keeps_its_arguments(name):
    assert_takes(surface()["functions"][name], RELEASED["functions"][name])


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_a_class_keeps_its_attributes_and_methods(name):
    now = surface()["classes"][name]
    for member, then in RELEASED["classes"][name].items():
        assert (now[member] is None) == (then is None)
        assert_takes(now[member] or [], then or [])


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_flags(name):
    now = surface()["commands"][name]
    assert {flag: now.get(flag) for flag in RELEASED["commands"][name]} == RELEASED["commands"][name]


def is_within(part, whole):
    if isinstance(part, dict):
        return all(is_within(item, whole[key]) for key, item in part.items())
    if isinstance(part, list):
        return len(part) == len(whole) and all(map(is_within, part, whole))
    return part == whole


def test_a_saved_result_opens_whole(tmp_path):
    """A solve of predator-harvest, thinned to 11 samples. The values are by SciPy's solve_bvp."""
    old = bolza.load(HERE / "result")
    assert old.objective == pytest.approx(0.21601926566, rel=1e-5)
    assert old.costates["y"][0] == pytest.approx(1.41560682, rel=1e-4)
    old.save(tmp_path)
    for path in (HERE / "result").iterdir():
        assert is_within(json.loads(path.read_text()), json.loads((tmp_path / path.name).read_text()))


@pytest.mark.parametrize("path", sorted((HERE / "pickles").iterdir()), ids=lambda path: path.name)
def test_a_pickled_result_opens_whole(path, tmp_path):
    """Each file holds a result, and the document that it gave then."""
    old, document = pickle.loads(gzip.decompress(path.read_bytes()))
    assert type(old) is getattr(bolza, type(old).__name__)
    for found in (old, pickle.loads(pickle.dumps(old))):
        assert is_within(document, json.loads(json.dumps(found.to_dict())))
    assert str(old)


@pytest.mark.parametrize("path", sorted(HERE.glob("pickles/*")), ids=lambda path: path.name)
@pytest.mark.one_in(9)
def test_a_pickled_result_is_saved_and_reported(path, tmp_path):
    old, _ = pickle.loads(gzip.decompress(path.read_bytes()))
    old.save(tmp_path, **({"formats": "pdf"} if hasattr(old, "plot") else {}))
    assert len(list(tmp_path.glob("*.pdf"))) == len(list(tmp_path.glob("*.png")))
    assert "<h2>" in bolza.report(tmp_path).read_text("utf-8")


# The least ∫ q·x² + u² from x = 1 is √q·tanh √q, and the least ∫ q + u² from 0 to 1 is 2√q.
Q = np.array([1, 2, 3, 4])
SWEEPS = {"regulator": Q**0.5 * np.tanh(Q**0.5), "pyomo": Q**0.5 * np.tanh(Q**0.5), "every-field": 2 * Q**0.5}


@pytest.mark.parametrize("name", SWEEPS)
def test_a_half_finished_sweep_resumes(name, tmp_path):
    shutil.copytree(HERE / "sweeps" / name, tmp_path, dirs_exist_ok=True)
    model, said = next(tmp_path.glob("model.*")), []
    with pytest.raises(bolza.InputError, match="effort was None, and is now 2"):
        bolza.sweep(model, vary={"q": Q}, out=tmp_path, effort=2)
    found = bolza.sweep(model, vary={"q": Q}, out=tmp_path, progress=said.append)
    assert said[0] == "2 of 4 points (2 resumed)"
    assert list(found.to_frame().objective) == pytest.approx(SWEEPS[name], rel=1e-8)


def test_a_new_field_of_the_reading_changes_the_fingerprint_only_where_it_is_used():
    @dataclass(frozen=True, kw_only=True)
    class Later(Equations):
        novelty: float = 0.0

    problem = load_problem(HERE / "sweeps" / "every-field" / "model.toml")
    same = {field.name: getattr(problem.reading, field.name) for field in fields(Equations)}
    marks = [fingerprint(replace(problem, reading=Later(**same, novelty=value))) for value in (0.0, 1.0, 2.0)]
    assert marks[0] == fingerprint(problem) and len(set(marks)) == 3


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("cli.common", "parse_assignments"),
        ("problem.equations", "symbol"),
        ("problem.load", "catalogue load_problem"),
        ("problem.problem", "Problem"),
        ("problem.symbolic", "evaluate"),
        ("problem.text", "suggestion"),
        ("reporting.analysis_figures", "panels"),
        ("reporting.files", "check_writable write_file"),
        ("reporting.markup", "Cell Table"),
        ("reporting.style", "figure_bytes new_figure"),
    ],
)
def test_a_copy_of_a_released_runner_finds_what_it_imports(module, names):
    found = importlib.import_module(f"bolza.{module}")
    assert [name for name in names.split() if not hasattr(found, name)] == []
