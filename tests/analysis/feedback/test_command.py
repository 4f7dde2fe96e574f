import json

import pytest

from bolza.cli import run


def test_the_document_and_the_files(tmp_path, capsys):
    flags = ["--at", "x1=0,x2=0", "--q", "x1=6", "--r", "2", "--out", str(tmp_path), "--json"]
    assert run(["stabilize", "origin-push", *flags]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document == json.loads((tmp_path / "feedback.json").read_text())
    assert document["regulator"]["gain"] == [pytest.approx([3, 0])]  # 1 + √(1 + q/r)
    assert {"closed-loop.png", "closed-loop.csv", "gain.csv"} <= {path.name for path in tmp_path.iterdir()}


def test_a_plant_that_cannot_be_held_exits_with_1(tmp_path, capsys):
    assert run(["stabilize", "predator-harvest", "--at", "x=1,y=0", "--out", str(tmp_path)]) == 1
    assert "add u=0.25 to --at" in capsys.readouterr().out
    assert run(["stabilize", "predator-harvest", "--at", "x=1,y=0,u=0.25"]) == 0  # u > a2 − r2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("two-teams", "has no control"),
        ("predator-harvest --at x=2,y=0", "there is one at x = 1, y = 0"),
        ("origin-push --at x3=1", "no state or control 'x3'"),
        ("origin-push --at x1", "NAME=VALUE"),
        ("origin-push --r 0", "must be positive"),
        ("origin-push --q x1=-1", "must not be negative"),
        ("origin-push --terminal 1", "give --horizon"),
        ("origin-push --horizon 0", "positive length"),
        ("origin-push --lyapunov omega^2", "depends on a control"),
        ("origin-push --horizon 1 --feedback omega=0", "a law of its own"),
    ],
)
def test_bad_input(line, message, capsys):
    assert run(["stabilize", *line.split()]) == 2
    assert message in " ".join(capsys.readouterr().err.split())
