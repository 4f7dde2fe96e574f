"""Values: Al-Nassir's predator harvest, solved independently by SciPy's solve_bvp."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bolza
from bolza.cli import run

CASES = Path(__file__).parents[1] / "cases"
J = 0.21601926566


def test_solve_prints_saves_and_resumes_from_its_own_result(tmp_path, capsys):
    assert run(["solve", "predator-harvest", "--out", str(tmp_path)]) == 0
    shown = capsys.readouterr().out
    assert all(
        word in shown for word in ("direct", "indirect", "replay", "0.216019265", "elasticity", "verified: ")
    )
    assert run(["report", str(tmp_path)]) == 0
    capsys.readouterr()

    again = ["solve", "predator-harvest", "--set", "M=0.52", "--guess", str(tmp_path), "--out", str(tmp_path)]
    assert run([*again, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document == json.loads((tmp_path / "result.json").read_text())
    assert document["parameters"]["M"] == 0.52 and document["objective"] < J
    assert {"objective", "running_cost", "final_state", "initial_costate"} <= set(document["direct"])
    assert not (tmp_path / "report.html").exists()


def test_every_flag_reaches_the_solver(capsys):
    options = {"method": "direct", "tol": 1e-5, "elements": 30, "degree": 2, "scheme": "legendre"}
    options |= {"starts": 2, "seed": 7, "time_limit": 300.0}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    run(["solve", "predator-harvest", *flags, "--json"])
    document = json.loads(capsys.readouterr().out)
    assert options.items() <= document["options"].items()
    assert document["indirect"] is None and document["direct"]["elements"] == 30


def test_a_failure_exits_1_and_is_saved(tmp_path):
    assert run(["solve", str(CASES / "no-infeasible.toml"), "--out", str(tmp_path)]) == 1
    assert bolza.load(tmp_path).verdict == "failed"


def test_python_gives_named_trajectories_with_and_without_control():
    result = bolza.solve("predator-harvest")
    assert result.objective == pytest.approx(J, rel=1e-8)
    assert result.costates["y"][0] == pytest.approx(1.41560682, rel=1e-6)
    assert list(result.to_frame()) == ["t", "x", "y", "u", "lambda_x", "lambda_y", "hamiltonian"]

    def rates(_, state):
        x, y = state
        return 15 * x**2 * (1 - x) - 0.1 * x * y + y, -0.2 * y + 0.3 * x * y

    idle = result.uncontrolled
    expected = solve_ivp(rates, (0, 10), (0.2, 0.1), t_eval=idle.time, rtol=1e-10, atol=1e-12).y
    assert idle.time[-1] == 10 and np.allclose(list(idle.states.values()), expected, rtol=1e-6)


def test_the_uncontrolled_state_is_followed_until_it_blows_up(tmp_path):
    (tmp_path / "m.toml").write_text(
        '[time]\nend = 3\n[states.x]\nrate = "x^2 + u"\ninitial = 1\n[controls.u]\n'
        '[objective]\nsense = "minimize"\nrunning = "x^2 + u^2"'
    )
    idle = bolza.solve(tmp_path / "m.toml").uncontrolled
    assert 0.8 < idle.time[-1] < 1 and np.allclose(idle.states["x"], 1 / (1 - idle.time), rtol=1e-5)


def test_the_discretised_model_holds_the_solution():
    from pyomo.environ import Objective, value

    model = bolza.solve("predator-harvest").discretized()
    [objective] = model.component_data_objects(Objective, active=True)
    assert math.isclose(value(objective), J, rel_tol=1e-7)


def test_a_guess_must_be_a_result():
    with pytest.raises(bolza.InputError, match="guess must be a result"):
        bolza.solve("predator-harvest", guess={"u": 0.3})
