"""Derivatives from multipliers, against closed forms and against differences of separate optima."""

import math
from pathlib import Path

import pytest
from studies.toys import REGULATOR, toml_model

import bolza

TESTS = Path(__file__).parents[1]

# A parameter in each place where one can stand, with a free final time and an active state constraint.
EVERYWHERE = """
[parameters]
start = 0.9
target = 0.2
growth = 0.6
cap = 0.5
floor = 0.15
wage = 0.3
price = 0.4
[time]
end = { min = 0.5, max = 20, guess = 3 }
[states.x]
rate = "growth*x*(1 - x) - u"
initial = "start"
final = "target"
[states.y]
rate = "u - y"
initial = 0
max = "2*floor"
[controls.u]
min = 0
max = "cap"
[objective]
sense = "maximize"
running = "-u^2 - wage"
terminal = "price*y"
"""


def test_against_a_closed_form(tmp_path):
    """J = x₀² √q tanh(√q T), at x₀ = 2, q = 1 and T = 1.5."""
    result = bolza.solve(toml_model(tmp_path, REGULATOR), set={"x(0)": 2, "time.end": 1.5})
    tanh, slope = math.tanh(1.5), 1 / math.cosh(1.5) ** 2
    expected = {"q": 2 * (tanh + 1.5 * slope), "x.initial": 4 * tanh, "time.end": 4 * slope}
    assert {s.parameter: s.derivative for s in result.sensitivities} == pytest.approx(expected, rel=1e-7)
    assert {s.parameter: s.elasticity for s in result.sensitivities}["x.initial"] == pytest.approx(
        2, rel=1e-7
    )


@pytest.mark.parametrize(
    "model",
    ["predator-harvest", TESTS / "field" / "sir-hospital-cap.toml", EVERYWHERE],
    ids=["bound", "state constraint", "everywhere"],
)
@pytest.mark.corpus
def test_against_central_differences(model, tmp_path):
    model = toml_model(tmp_path, model) if model is EVERYWHERE else model
    result, step = bolza.solve(model), 1e-3
    assert result.verdict == "verified" and len(result.sensitivities) >= 2
    shifts = [{s.parameter: s.value * (1 + sign * step)} for s in result.sensitivities for sign in (1, -1)]
    optima = bolza.sweep(model, scenarios=shifts, workers=1).to_frame().objective.to_numpy()
    for found, above, below in zip(result.sensitivities, optima[::2], optima[1::2], strict=True):
        elasticity = (above - below) / (2 * step * result.objective)
        assert found.elasticity == pytest.approx(elasticity, rel=1e-4, abs=1e-6), found.parameter
        assert found.derivative == pytest.approx(found.elasticity * result.objective / found.value)
