"""Both forms of the equations inside an element, where the flow is linear and so known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from bolza.formulations.indirect.stages import DenseStages, SparseStages
from bolza.problem.scheme import scheme

GAUSS, D = scheme("legendre", 6), 9


def slopes(shape, sizes):
    generator = np.random.default_rng(0)
    return generator.normal(size=shape) * (generator.uniform(size=shape) < 0.3) * sizes


@pytest.mark.parametrize("kind", [DenseStages, SparseStages])
def test_the_transition_of_a_constant_flow_is_its_exponential(kind):
    flows = slopes((3, 1, D, D), 0.5)
    stages = kind(GAUSS, [np.repeat(part, GAUSS.degree, axis=1) for part in (flows[:2], flows[2:])])
    assert_allclose(stages.transition, expm(flows[:, 0]), atol=1e-5)


@pytest.mark.parametrize("kind", [DenseStages, SparseStages])
def test_mild_and_stiff_elements_meet_their_equations(kind):
    flows = slopes((4, GAUSS.degree, D, D), np.array([0, 1, 8, 1e4])[:, None, None, None])
    right = np.random.default_rng(1).normal(size=(4, GAUSS.degree, D, 2))
    inner, change = kind(GAUSS, [flows]).solve(right)
    assert_allclose(inner - np.einsum("ji,kiac->kjac", GAUSS.integration, flows @ inner), right, atol=1e-5)
    assert_allclose(change, np.einsum("j,kjac->kac", GAUSS.weights, flows @ inner), atol=1e-9)
