import json
import math
from pathlib import Path

import numpy as np
import pytest
from studies.toys import REGULATOR, toml_model

import bolza
from bolza.cli import run
from bolza.studies import strategies

CASES = Path(__file__).parents[1] / "cases"


@pytest.mark.parametrize("sign", [1, -1])
def test_every_strategy_of_two_controls_against_closed_forms(sign, tmp_path):
    """With x' = u + v at cost x² + u² + 4v², controls of joint weight r give J = √r tanh(1/√r).

    Constant, they give 1 + w + (1/3 + r) w² for their sum w.
    """
    text = REGULATOR.replace('"u"', '"u + v"').replace("[controls.u]", "[controls.u]\n[controls.v]")
    text = text.replace("q*x^2 + u^2", f"{sign}*(x^2 + u^2 + 4*v^2)")
    model = toml_model(tmp_path, text if sign > 0 else text.replace("minimize", "maximize"))
    found = bolza.compare(model)
    frame = found.to_frame().set_index("strategy")
    best = -1 / (2 * (1 / 3 + 0.8))
    expected = {"no control": 1, "best constant": 1 + best / 2}
    for name, r in {"u alone": 1, "v alone": 4, "optimum": 0.8}.items():
        expected[name] = math.sqrt(r) * math.tanh(1 / math.sqrt(r))
    assert dict(sign * frame.objective) == pytest.approx(expected, rel=1e-8)
    assert frame.loss["no control"] == pytest.approx(1 - expected["optimum"], rel=1e-7)
    assert (frame.share["no control"], frame.share["optimum"]) == (0, 1)
    assert found.strategies["best constant"].constants == pytest.approx(
        {"u": 0.8 * best, "v": 0.2 * best}, rel=1e-6
    )


def test_a_strategy_that_misses_the_target_says_so(tmp_path, capsys):
    model = toml_model(tmp_path, REGULATOR.replace("max = 5", "final = 0"))
    assert run(["compare", str(model), "--json", "--out", str(tmp_path)]) == 0
    idle, constant, optimum = json.loads(capsys.readouterr().out)["strategies"]
    assert (
        idle["status"] == "infeasible"
        and "final condition x = 0" in idle["reason"]
        and idle["objective"] is None
    )
    assert constant["objective"] == pytest.approx(4 / 3, rel=1e-8)
    assert optimum["objective"] == pytest.approx(1 / math.tanh(1), rel=1e-8)
    assert {"strategies.csv", "strategies.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.corpus
def test_no_constant_brings_a_double_integrator_to_rest():
    frame = bolza.compare(CASES / "minimum-time.toml").to_frame()
    assert list(frame.objective.isna()) == [True, True, False] and all(frame.reason[:2])
    assert frame.objective[2] == pytest.approx(2, rel=1e-8)


def test_an_optimum_that_a_constant_beats_is_solved_again_from_that_constant(tmp_path, monkeypatch):
    """In a tilted double well both local optima are constant controls, and so minima of a quartic."""
    text = REGULATOR.replace("initial = 1", "initial = 0").replace("q*x^2 + u^2", "0.1*u^2")
    text += 'terminal = "(x^2 - 1)^2 + 0.3*x"'
    quartic = np.poly1d([1, 0, -1.9, 0.3, 1])
    deep, shallow, _ = sorted(quartic(quartic.deriv().roots))
    trapped = bolza.solve(toml_model(tmp_path, text.replace("[controls.u]", "[controls.u]\nmin = 0.5")))
    assert trapped.objective == pytest.approx(shallow, rel=1e-8)
    real, first = strategies.solve, [trapped]
    monkeypatch.setattr(strategies, "solve", lambda *a, **k: first.pop() if first else real(*a, **k))
    optimum = bolza.compare(toml_model(tmp_path, text)).strategies["optimum"]
    assert (optimum.status, optimum.objective) == ("verified", pytest.approx(deep, rel=1e-8))


@pytest.mark.parametrize("q", [1, 4])
@pytest.mark.one_in(2)
def test_the_report_marks_studies_that_were_made_with_other_values(q, tmp_path):
    model = toml_model(tmp_path)
    bolza.solve(model, set={"q": 1}).save(tmp_path)
    bolza.compare(model, set={"q": q}).save(tmp_path)
    bolza.sweep(model, set={"q": q}, scenarios=[{"scenario": "=low", "x": 0.5}], out=tmp_path, workers=1)
    assert run(["report", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("sweep was made with q = 4" in page) == ("not that of the solve above" in page) == (q == 4)
    assert ">=low<" in page
