"""A programme's values and derivatives, against CasADi's own derivatives of it written out in full."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bolza.formulations.direct.nlp import Nlp
from bolza.formulations.direct.shapes import Block, Shape

VARIABLES, ROWS = 7, 5


def scattered(generator, height, width):
    """Some of its entries share a place, and some are zero."""
    count = 2 * max(height, width)
    places = generator.integers(0, height, count), generator.integers(0, width, count)
    return sparse.coo_matrix((generator.integers(-2, 3, count) / 3, places), (height, width))


def programme(seed):
    generator = np.random.default_rng(seed)
    v, c = ca.SX.sym("v", 3), ca.SX.sym("c")
    curved = Shape(v, c, ca.vertcat(ca.sin(v[0] * v[1]), c * v[2] ** 3))
    flat = Shape(v, c, c * v[0] - v[1])
    blocks = [
        Block(
            shape,
            scattered(generator, 3 * count, VARIABLES),
            generator.normal(size=3 * count),
            generator.normal(size=constants),
            scattered(generator, 1 + ROWS, shape.outputs * count),
        )
        for shape, count, constants in [(curved, 4, (4, 1)), (flat, 2, 1), (curved, 1, 1)][
            seed % 2 :: 1 + seed % 4
        ]
    ]
    bounds = (np.zeros(size) for size in (VARIABLES, VARIABLES, ROWS, ROWS))
    linear = scattered(generator, 1 + ROWS, VARIABLES)
    return Nlp(blocks, linear, *bounds, anchor=generator.normal(size=VARIABLES), pull=0.7 * (seed > 3))


def in_full(nlp):
    z, weights = ca.SX.sym("z", VARIABLES), ca.SX.sym("weights", 1 + ROWS)
    values = ca.DM(nlp.linear.toarray()) @ z
    values[0] += nlp.pull / 2 * ca.sumsqr(z - nlp.anchor)
    for block in nlp.blocks:
        inputs = ca.vertsplit(ca.DM(block.gather.toarray()) @ z + block.offset, 3)
        constants = np.broadcast_to(block.constants, (block.count, 1))
        outputs = [block.shape.value(*point) for point in zip(inputs, constants, strict=True)]
        values += ca.DM(block.scatter.toarray()) @ ca.vertcat(*outputs)
    hessian = ca.triu(ca.hessian(ca.dot(weights, values), z)[0])
    return ca.Function("full", [z, weights], [values, ca.jacobian(values, z), hessian])


def dense(derivative, nonzeros):
    return sparse.coo_matrix((nonzeros, (derivative.rows, derivative.columns)), derivative.shape).toarray()


@pytest.mark.parametrize("seed", range(8))
def test_both_forms_have_the_exact_derivatives(seed):
    nlp, generator = programme(seed), np.random.default_rng(seed)
    own, z = nlp.assembly, np.zeros(VARIABLES)
    for moves in (True, False, True):  # the same array each time, and once with new multipliers alone
        z += moves * generator.normal(size=VARIABLES)
        weights = generator.normal(size=1 + ROWS)
        values, slopes, hessian = (part.full() for part in in_full(nlp)(z, weights))
        found = [
            (own.values(z), values[:, 0]),
            (own.gradient(z), slopes[0]),
            (dense(own.jacobian, own.slopes(z)), slopes[1:]),
            (dense(own.hessian, own.curvatures(z, weights[1:], weights[0])), hessian),
            (ca.vertcat(*own.graphs["nlp"](z, [])).full(), values),
            (own.graphs["grad_f"](z, [])[1].full()[:, 0], slopes[0]),
            (own.graphs["jac_g"](z, [])[1].full(), slopes[1:]),
            (own.graphs["hess_lag"](z, [], weights[0], weights[1:]).full(), hessian),
        ]
        for got, expected in found:
            assert_allclose(got, expected, atol=1e-11)
