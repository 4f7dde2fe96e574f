import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from bolza.formulations.indirect.chain import Chain


@pytest.mark.parametrize("steps", [1, 2, 3, 7, 16])
@pytest.mark.parametrize("size", [1, 4])
def test_against_the_recurrence_itself(steps, size):
    random = np.random.default_rng(steps)
    transition = np.eye(size) + 0.3 * random.normal(size=(steps, size, size))
    forcing, offsets = random.normal(size=(steps, size, 2)), random.normal(size=(steps, size))
    y, theta = [random.normal(size=size)], random.normal(size=2)
    for phi, g, c in zip(transition, forcing, offsets, strict=True):
        y.append(phi @ y[-1] + g @ theta + c)

    chain = Chain(transition, forcing)
    right, kept = chain.reduce(offsets)
    assert np.linalg.matrix_rank(chain.relation) == size
    assert_allclose(chain.relation @ np.concatenate([y[0], y[-1], theta]), right, atol=1e-12)
    assert_allclose(chain.expand(kept, y[0], y[-1], theta), y, atol=1e-11)


def test_a_horizon_on_which_shooting_overflows():
    """x'' = x with x(0) = x(1000) = 1 is e^(−t) + e^(t − 1000)."""
    steps = 1000
    chain = Chain(np.tile(expm(np.array([[0.0, 1], [1, 0]])), (steps, 1, 1)), np.zeros((steps, 2, 0)))
    right, kept = chain.reduce(np.zeros((steps, 2)))
    ends = np.linalg.solve(np.vstack([chain.relation, np.eye(4)[[0, 2]]]), [*right, 1, 1])
    t = np.arange(steps + 1.0)
    y = chain.expand(kept, ends[:2], ends[2:], np.zeros(0))
    assert_allclose(y[:, 0], np.exp(-t) + np.exp(t - steps), atol=1e-13)
