"""What a new user does first, through the installed command. `make installs` repeats it on other releases."""

import json
import math
import shutil
import subprocess
import sysconfig

import pytest

FISHERY = """
parameters.K = 1
time.end = 10
states.x = { rate = "x*(1 - x/K) - E*x", initial = "K/4" }
controls.E = { min = 0, max = 1 }
objective = { sense = "maximize", running = "E*x" }
"""
CATCH = (8 - math.log(3)) / 4 + math.log(2)  # for each unit of K


@pytest.fixture
def bolza(tmp_path):
    (tmp_path / "fishery.toml").write_text(FISHERY)

    def run(line, status=0):
        command = [shutil.which("bolza", path=sysconfig.get_path("scripts")), *line.split()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert "warning" not in done.stderr.lower()
        return json.loads(done.stdout) if "--json" in line else done.stdout + done.stderr

    return run


def test_solve_and_report(bolza, tmp_path):
    found = bolza("solve predator-harvest --out out --json")
    assert (found["verdict"], found["objective"]) == ("verified", pytest.approx(0.21601926566, rel=1e-8))
    bolza("report out")
    assert "verified" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_analyze(bolza):
    found = bolza("analyze fishery.toml --set K=3 --out out --json")
    assert [(e["state"]["x"], e["stability"]) for e in found["equilibria"]] == [
        (0, "unstable"),
        (3, "stable"),
    ]
    assert found["complete"]


def test_sweep(bolza):
    found = bolza("sweep fishery.toml --vary K=1,2,3 --workers 2 --out out --json")
    assert found["verdicts"] == {"verified": 3}
    assert [p["objective"] for p in found["points"]] == pytest.approx([CATCH, 2 * CATCH, 3 * CATCH], rel=1e-8)


def test_help_and_a_missing_argument(bolza):
    assert "--time-limit" in bolza("solve --help")
    assert "MODEL" in bolza("solve", status=2)
