import dataclasses

import numpy as np
import pytest
from reporting.samples import X, failed, result

import bolza


def test_the_named_trajectories_are_the_best_routes():
    assert np.array_equal(result(verdict="disagree").states["x"], X + 1e-9)
    assert np.array_equal(result().states["x"], X)


def test_nothing_can_be_changed():
    sample = result()
    with pytest.raises(dataclasses.FrozenInstanceError):
        sample.objective = 0
    with pytest.raises(ValueError, match="read-only"):
        sample.states["x"][0] = 0
    with pytest.raises(TypeError, match="cannot be changed"):
        sample.direct.controls["u"] = 0
    frame = sample.to_frame()
    frame.loc[0, "x"] = 7
    assert sample.states["x"][0] == 1


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(KeyError, match="did you mean 'prey'"):
        result(state="prey").states["pray"]


def test_the_users_names_win_a_clash_of_columns():
    frame = result(state="hamiltonian", control="lambda_hamiltonian").to_frame()
    assert list(frame) == [
        "t",
        "hamiltonian",
        "lambda_hamiltonian",
        "square",
        "lambda_hamiltonian_",
        "hamiltonian_",
        "double",
    ]
    assert np.array_equal(frame["hamiltonian"], X)


def test_a_failed_result_is_empty_but_usable():
    sample = failed()
    assert not sample.ok and sample.to_frame().empty and not sample.states and not len(sample.time)
    assert "out of reach" in repr(sample) and "out of reach" in str(sample)
    with pytest.raises(bolza.InputError, match="no direct trajectory"):
        sample.to_frame("direct")
    with pytest.raises(bolza.InputError, match="does not hold its model"):
        sample.discretized()
