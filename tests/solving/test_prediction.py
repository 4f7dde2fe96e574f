"""The start of a sweep's point, against a closed form."""

import numpy as np
import pytest
from solving.problems import between, state

from bolza.readers.load import load_problem
from bolza.solving import prediction, solve


def test_the_secant_predicts_junctions_and_states_to_second_order(model):
    """From rest at a, the least time to the origin is 2·√a, with the switch halfway, at x = a/2."""
    states = {"x": state("v", "a", 0), "v": state("u", 0, 0)}
    problem = load_problem(model(between(0.1, 9), states, {"u": between(-1, 1)}, "1", parameters={"a": 1}))
    near, far, mirrored = (
        solve._kept(solve.solve(problem.with_values({"a": a})))[1].indirect.solution for a in (1, 1.1, -1)
    )
    guess, switch = prediction.between(near, far, 0.4), np.sqrt(1.04)
    assert guess.structure.times == pytest.approx([0, switch, 2 * switch], abs=1e-3)
    assert guess.x(guess.structure.times[1]) == pytest.approx([0.52, -switch], abs=1e-3)
    assert prediction.between(near, mirrored, 0.4) is near
