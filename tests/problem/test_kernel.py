"""A kernel gives each point its own result, however the points are batched."""

import casadi as ca
import numpy as np
from numpy.testing import assert_allclose

from bolza.problem.compile import Kernel, jacobian


def test_any_number_of_points_with_dense_and_sparse_results():
    x, p = ca.SX.sym("x", 20), ca.SX.sym("p")
    rates = p * x[1:] * x[:-1]
    kernel, generator, k = (
        Kernel([x, p], [rates, jacobian(rates, x)]),
        np.random.default_rng(0),
        np.arange(19),
    )
    points = [generator.normal(size=(count, 20)) for count in (0, 1, 5, 7, 128, 129, 700, 5)]
    for own, (values, slopes) in zip(points, [kernel(own, [2.0]) for own in points], strict=True):
        expected = np.zeros((len(own), 19, 20))
        expected[:, k, k], expected[:, k, k + 1] = 2 * own[:, 1:], 2 * own[:, :-1]
        assert_allclose(values, 2 * own[:, 1:] * own[:, :-1])
        assert_allclose(slopes, expected)
