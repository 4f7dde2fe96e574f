"""The corpus's own tools find what is wrong, and nothing in what is right. No test here runs the solver."""

from types import SimpleNamespace

import numpy as np
import pytest
from corpus.seeded import reference
from corpus.seeded.draw import model
from corpus.seeded.faults import faults
from corpus.seeded.generate import Problem, problems
from corpus.seeded.multistart import best_objective
from corpus.seeded.reading import Model
from corpus.seeded.runner import breaches
from corpus.seeded.table import table
from corpus.seeded.trial import judge

TWINS = model(
    {},
    5,
    {"x": ("x*(1 - x - 1.5*y - u)", 0.1), "y": ("y*(1 - y - 1.5*x - v)", 0.1)},
    {"u": (0, 0.4), "v": (0, 0.4)},
    sense="maximize",
    running="u*x + v*y",
)
# By SciPy, over the two switching times.
SADDLE = 0.71029845, (0.50821, 0.50821)
MAXIMUM = 0.71042339, (0.1415, 0.8275)


def bryson_denham(cap, shift=0):
    """The least cost is 4/(9·cap) up to a cap of 1/6. From a cap of 1/4 it is 2, at u = −2."""
    states = {"x": ("v", shift), "v": ("u", 1)}
    ends = [f"x == {shift}", "v == -1"]
    return model({}, 1, states, {"u": (-20, 20)}, running="u^2/2", path=[f"x <= {shift + cap}"], final=ends)


def constant(value, end):
    return np.array([0, end]), {"u": np.full(2, value)}


def switched_on(switches):
    time = np.array([0, *np.repeat(np.unique(switches), 2), 5])
    middles = np.repeat(time.reshape(-1, 2).mean(axis=1), 2)
    return time, {name: 0.4 * (middles > switch) for name, switch in zip("uv", switches, strict=True)}


def test_descent_is_found_at_the_saddle_of_twin_stocks_and_not_at_their_maximum():
    found = faults(Model(TWINS), SADDLE[0], *switched_on(SADDLE[1]))
    assert list(found) == ["descent"]
    assert found["descent"] < MAXIMUM[0] / SADDLE[0] - 1
    assert not faults(Model(TWINS), MAXIMUM[0], *switched_on(MAXIMUM[1]))


@pytest.mark.parametrize(("end", "expected"), [(3, []), (3.3, ["descent"])])
def test_descent_keeps_to_an_end_condition_and_begins_at_the_conjugate_point_pi(end, expected):
    text = model({}, end, {"x": ("u", 0)}, {"u": (-1, 1)}, running="u^2 - x^2", final=["x == 0"])
    assert list(faults(Model(text), 0, *constant(0, end))) == expected


@pytest.mark.parametrize(("speed", "expected"), [(1, []), (0.95, ["descent"])])
def test_descent_moves_a_free_final_time(speed, expected):
    """A unit distance costs 1/u + u, which is least at u = 1."""
    text = model({}, (0.1, 5), {"x": ("u", 0)}, {"u": (0, 2)}, running="1 + u^2", final=["x >= 1"])
    assert list(faults(Model(text), 1 / speed + speed, *constant(speed, 1 / speed))) == expected


@pytest.mark.parametrize(("cap", "expected"), [(1 / 8, []), (0.1251, ["descent"])])
def test_descent_keeps_to_a_state_constraint_and_takes_up_its_slack(cap, expected):
    time, u = np.array([0, 3 / 8, 5 / 8, 1]), np.array([-16 / 3, 0, 0, -16 / 3])
    assert list(faults(Model(bryson_denham(cap)), 32 / 9, time, {"u": u}, time[1:])) == expected


def test_a_constraint_is_measured_against_its_travel():
    found = faults(Model(bryson_denham(0.2, shift=1e5)), 2, *constant(-2, 1))
    assert found == {"constraint-broken": pytest.approx(0.2, rel=1e-5)}


def test_an_objective_that_the_control_does_not_give_is_a_fault():
    found = faults(Model(bryson_denham(0.3)), 1.999, *constant(-2, 1))
    assert found == {"cost-differs": pytest.approx(5e-4)}


def test_the_reference_is_near_the_optimum_and_never_beyond_it():
    assert 4 <= best_objective(Model(bryson_denham(1 / 9))) < 4.01
    assert SADDLE[0] < best_objective(Model(TWINS)) <= MAXIMUM[0]


def test_the_stored_references_are_those_of_the_standard_set():
    keys = {reference.key(problem.text) for problem in problems()}
    assert len(keys) == 306
    assert set(reference.stored()) == keys, "run: PYTHONPATH=tests python -m corpus.seeded.reference"


def test_a_saddle_that_is_called_global_breaks_three_promises():
    time, controls = switched_on(SADDLE[1])
    answer = {"objective": SADDLE[0], "time": time, "controls": controls, "arcs": {}}
    result = SimpleNamespace(verdict="verified", ok=True, reason="", optimality="global", **answer)
    outcome = judge(Problem("symmetric", "twins", TWINS), result, 0)
    assert len(breaches([outcome])) == 3
    assert table([outcome]).splitlines()[-1] == "| all | 1 | 1 | 0 | 0 | 1 | 1 | 1 | 0 | 0 | 1 |"
