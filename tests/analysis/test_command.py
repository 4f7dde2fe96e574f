import json

import pytest

import bolza
from bolza.cli import run


def test_the_document_and_the_files(tmp_path, capsys):
    flags = [
        "--vary",
        "gamma=0.5:1.5",
        "--start",
        "x=1,y=2",
        "--set",
        "K=4",
        "--out",
        str(tmp_path),
        "--json",
    ]
    assert run(["analyze", "crowded-predator", *flags]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document == json.loads((tmp_path / "analysis.json").read_text())
    alone = next(e for e in document["equilibria"] if e["state"] == {"x": 4, "y": 0})
    assert alone["eigenvalues"] == [pytest.approx([0.5, 0]), pytest.approx([-0.3, 0])]
    assert (alone["kind"], alone["feasible"], document["cycles"]) == ("saddle", True, [])
    assert {"series.png", "portrait.png", "bifurcation.png", "equilibria.csv", "branches.csv"} <= {
        path.name for path in tmp_path.iterdir()
    }


def test_the_result_in_python():
    found = bolza.analyze("crowded-predator")
    assert len(found.to_frame()) == 4 and "stable focus" in str(found) and "saddle" in found._repr_html_()
    with pytest.raises(ValueError, match="read-only"):
        found.orbits[0].time[0] = 1
    with pytest.raises(bolza.InputError, match="needs vary="):
        found.plot("bifurcation")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary a11=1:2", "did you mean 'a1'"),
        ("--vary a1=1", "NAME=LOW:HIGH"),
        ("--vary a1=1:1", "is empty"),
        ("--vary a1=1:2:1e9", "whole number"),
        ("--vary a1=1:2 --vary a2=1:2", "one parameter at a time"),
        ("--control u=3", "outside its bounds"),
        ("--control u=x --vary u=0:1", "cannot be varied"),
        ("--start z=1", "no state 'z'"),
        ("--end -1", "must come after"),
        ("--end nan", "finite"),
    ],
)
def test_bad_input(flags, message, capsys):
    assert run(["analyze", "predator-harvest", *flags.split()]) == 2
    assert message in " ".join(capsys.readouterr().err.split())
