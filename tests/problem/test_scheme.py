"""Against Hairer and Wanner, "Solving Ordinary Differential Equations II", section IV.5."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bolza.problem.scheme import scheme

every_scheme = pytest.mark.parametrize(
    ("name", "degree"), [(name, degree) for name in ("radau", "legendre") for degree in (1, 2, 3, 6, 10)]
)


def test_radau_iia_of_order_five():
    r, found = 6**0.5, scheme("radau", 3)
    butcher = [
        [(88 - 7 * r) / 360, (296 - 169 * r) / 1800, (-2 + 3 * r) / 225],
        [(296 + 169 * r) / 1800, (88 + 7 * r) / 360, (-2 - 3 * r) / 225],
        [(16 - r) / 36, (16 + r) / 36, 1 / 9],
    ]
    assert_allclose(found.tau, [(4 - r) / 10, (4 + r) / 10, 1], atol=1e-15)
    assert_allclose(found.integration, butcher, atol=1e-15)
    assert_allclose(found.weights, butcher[-1], atol=1e-15)


def test_gauss_of_order_four():
    r, found = 3**0.5 / 6, scheme("legendre", 2)
    assert_allclose(found.tau, [0.5 - r, 0.5 + r], atol=1e-15)
    assert_allclose(found.integration, [[0.25, 0.25 - r], [0.25 + r, 0.25]], atol=1e-15)


@every_scheme
def test_the_quadrature_has_its_order_and_no_more(name, degree):
    found, order = scheme(name, degree), 2 * degree - (name == "radau")
    errors = [abs(found.weights @ found.tau**k - 1 / (k + 1)) for k in range(order + 1)]
    assert max(errors[:-1]) < 1e-14 < errors[-1]


@every_scheme
def test_the_matrices_are_exact_for_polynomials(name, degree):
    found = scheme(name, degree)
    p = np.polynomial.Polynomial(np.random.default_rng(degree).normal(size=degree + 1))
    slope = p.deriv()(found.tau)
    assert_allclose(found.differentiation @ p(found.nodes), slope, atol=1e-11)
    assert_allclose(found.integration @ slope, p(found.tau) - p(0), atol=1e-13)
    assert found.extrapolation @ p(found.nodes) == pytest.approx(p(1), abs=1e-13)
