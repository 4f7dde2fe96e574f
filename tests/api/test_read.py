import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from solving.problems import state

import bolza


@pytest.fixture
def path(model):
    """The least cost is a²·tanh(1)/2."""
    return model(1, {"x": state("u", "a")}, {"u": {}}, "(x^2 + u^2)/2", parameters={"a": 1})


def test_a_model_says_what_was_read(path):
    read = bolza.read(path, set={"a": 2})
    assert (read.name, read.sense, read.parameters["a"], read.notes) == (path.stem, "minimize", 2, ())
    assert "a" in read.settable
    with pytest.raises(TypeError):
        read.parameters["a"] = 3


def test_it_stands_in_for_its_file(path):
    read = bolza.read(path, set={"a": 2})
    path.unlink()
    assert bolza.solve(read, set={"a": 3}).objective == pytest.approx(4.5 * np.tanh(1))
    assert bolza.solve(pickle.loads(pickle.dumps(read))).objective == pytest.approx(2 * np.tanh(1))
    assert bolza.simulate(read).objective == pytest.approx(2)
    swept = bolza.sweep(read, vary={"a": [1]}, workers=1).to_frame()
    assert swept["objective"][0] == pytest.approx(np.tanh(1) / 2)


def test_a_misspelt_name(path):
    with pytest.raises(bolza.InputError, match="'aa'"):
        bolza.read(path, set={"aa": 2})


def test_the_catalogue_describes_models_that_can_be_read():
    assert all(bolza.catalogue().values()) and "holling-tanner" in bolza.catalogue()
    assert bolza.read("holling-tanner").sense is None


def test_an_analysis_draws_on_the_users_axes():
    analysis, axes = bolza.analyze("lotka-volterra-scaled"), Figure().subplots()
    analysis.draw(axes, "portrait")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$u$", "$v$") and axes.lines
    for figure, panel in (("portrait", 1), ("bifurcation", 0), ("potrait", 0)):
        with pytest.raises(bolza.InputError):
            analysis.draw(axes, figure, panel)
