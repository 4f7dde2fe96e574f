from itertools import pairwise

import numpy as np
import pytest
from solving.problems import between, state

from bolza.problem.structure import Structure, control_arcs, kinds, runs
from bolza.problem.system import System
from bolza.readers.load import load_problem

BLANK = Structure.blank(0, 10, ())


def arcs(structure):
    return [(a, b, set(rows)) for a, b, rows in structure.arcs()]


def test_painting_cuts_arcs_and_joins_equal_neighbours():
    painted = BLANK.painted(2, 5, on=[0]).painted(4, 7, on=[1])
    assert arcs(painted) == [(0, 2, set()), (2, 4, {0}), (4, 5, {0, 1}), (5, 7, {1}), (7, 10, set())]
    assert arcs(painted.only([1])) == [(0, 4, set()), (4, 7, {1}), (7, 10, set())]
    assert painted.painted(0, 10, off=[0, 1]) == BLANK


def test_a_junction_belongs_to_the_arc_before_it():
    painted = BLANK.painted(2, 5, on=[0])
    assert [bool(painted.at(t)) for t in (0, 2, 2.1, 5, 5.1, 10)] == [False, False, True, True, False, False]


@pytest.mark.parametrize("seed", range(10))
def test_painting_agrees_with_a_table_of_cells(seed):
    random, structure, cells = np.random.default_rng(seed), BLANK, np.zeros((10, 3), dtype=bool)
    for _ in range(20):
        (a, b), row, on = sorted(random.choice(11, 2, replace=False)), random.integers(3), random.integers(2)
        structure = structure.painted(a, b, **{"on" if on else "off": [row]})
        cells[a:b, row] = on
        assert [structure.at(k + 0.5) for k in range(10)] == [set(np.flatnonzero(cell)) for cell in cells]
        assert all(before != after for before, after in pairwise(structure.active))


def test_breakpoints_and_touches_keep_their_junctions():
    structure = Structure.blank(0, 10, [3]).touching(2, 6).tidy()
    assert structure.times == (0, 3, 6, 10) and structure.touched(6) == {2}
    assert structure.unpinned([3]).times == (0, 6, 10)
    assert structure.painted(5, 7, on=[2]).touches == ()
    assert structure.touching(2, 10) == structure


def test_moving_keeps_the_pattern():
    structure = BLANK.painted(0, 2, on=[0]).touching(1, 6)
    moved = structure.moved([0, 3, 5, 12])
    assert moved.touches == ((1, 5),) and moved.pattern == structure.pattern


@pytest.mark.parametrize(
    ("breakpoints", "index", "times"),
    [((), 1, (0, 3, 10)), ((), 0, (0, 4, 10)), ((), 2, (0, 2, 10)), ((4,), 1, (0, 4, 10))],
)
def test_the_neighbours_of_a_dropped_arc_meet_in_its_middle_or_at_its_fixed_end(breakpoints, index, times):
    structure = Structure.blank(0, 10, breakpoints).painted(0, 2, on=[0]).painted(4, 10, on=[1])
    assert structure.without_arc(index).times == times


def test_an_arc_between_fixed_times_stays():
    structure = Structure.blank(0, 10, [4]).painted(0, 4, on=[0])
    assert structure.without_arc(0) == structure


def test_switches_that_come_together_are_merged():
    structure = BLANK.painted(0, 4, on=[0]).painted(0, 5, on=[1])
    assert arcs(structure.merged([0, 4.5, 4.5, 10], 1e-9)) == [(0, 4.5, {0, 1}), (4.5, 10, set())]
    assert structure.merged([0, 4.4, 4.5, 10], 1e-9) == structure


def test_each_control_takes_its_law_from_the_active_rows(model):
    states = {"x": state("u", 0, max=1), "y": state("w", 0)}
    graphs = System(load_problem(model(10, states, {"u": between(0, 1), "w": {"max": 2}}, "w^2 - x"))).graphs
    row = {constraint.label: index for index, constraint in enumerate(graphs.constraints)}
    assert kinds(graphs, frozenset()) == ["singular", "interior"]
    assert kinds(graphs, frozenset([row["u >= 0"], row["w <= 2"]])) == ["lower", "upper"]
    structure = BLANK.painted(0, 1, on=[row["u <= 1"]]).painted(1, 10, on=[row["x <= 1"]])
    assert control_arcs(graphs, structure, 0) == [("upper", 0, 1), ("boundary", 1, 10)]
    assert control_arcs(graphs, structure, 1) == [("interior", 0, 10)]


def test_runs():
    assert runs([1, 1, 0, 1]) == [(1, 0, 2), (0, 2, 3), (1, 3, 4)]
