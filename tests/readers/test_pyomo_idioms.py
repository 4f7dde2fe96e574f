"""Every idiom is read, solved to its closed form, and left as it was."""

import io

import pytest
from readers.idioms import CASES, IDIOMS

import bolza
from bolza.readers.load import load_problem


def printed(model):
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


@pytest.mark.parametrize("name", IDIOMS)
def test_reaches_its_closed_form_and_is_unchanged(name):
    build, optimum = IDIOMS[name]
    model = build()
    before = printed(model)
    result = bolza.solve(model)
    assert result.verdict == "verified", result.reason
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    assert printed(model) == before


def test_catalogue_model_equals_its_toml_twin():
    python = load_problem("predator-harvest", set={"T": 7})
    toml = load_problem(CASES / "predator-harvest.toml", set={"T": 7})
    assert python.values == toml.values
    assert python.equations.states == toml.equations.states
    assert python.equations.controls == toml.equations.controls
    assert python.equations.running == toml.equations.running
    assert python.number(python.equations.end) == toml.number(toml.equations.end) == 7
