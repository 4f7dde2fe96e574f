"""Meshes that follow moving switches."""

import numpy as np
import pytest

from bolza.problem.grading import refit


def test_a_mesh_that_has_its_edges_stays_as_it_is():
    knots = np.array([0, 1e-7, 0.1, 0.5, 2])
    assert refit(knots, [0, 0.5, 2]) == pytest.approx(knots)


def test_the_elements_of_a_collapsed_arc_are_not_kept():
    knots = np.array([0, 0.5, *(1 + 1e-13 * np.array([0, 2, 1, 3, 4])), 1.5, 2])
    assert refit(knots, [0, 1, 2]) == pytest.approx([0, 0.5, 1, 1.5, 2])
