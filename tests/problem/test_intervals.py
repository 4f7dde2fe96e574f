"""An enclosure holds every value that CasADi computes inside the box, and is no wider than it must be."""

import casadi as ca
import numpy as np
import pytest

from bolza.problem.compile import Kernel
from bolza.problem.intervals import Enclosure, Interval

A, B = ca.SX.sym("a"), ca.SX.sym("b")
BOTH = ca.vertcat(A, B)
UNARY = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf floor ceil sign fabs"


def test_no_value_escapes():
    values = ca.vertcat(
        *(getattr(ca, name)(A) for name in UNARY.split()),
        *(A**power for power in (2, 3, -1, -2, 0.5, -1.5, 200, 201, -201)),
        *(A + B, A - B, A * B, A / B, -A, 2 * A, A**B, A ** ca.floor(B), ca.atan2(A, B)),
        *(ca.fmin(A, B), ca.fmax(A, B), ca.if_else(A < B, ca.log(B - A), A), ca.eq(ca.floor(A), 1)),
        *(ca.ne(ca.floor(A), 1), ca.logic_and(A <= 0, B < 1), ca.logic_or(A <= 0, B < 1)),
    )
    random = np.random.default_rng(0)
    ends = random.normal(0, 3, (2, 400, 2))
    ends[:, :150] = ends[:, :150].round()
    lower, upper = np.sort(ends, axis=0)
    bounds = Enclosure(BOTH, values)([Interval(lower[:, k], upper[:, k]) for k in range(2)])
    for share in random.uniform(size=(30, 2)):
        found = Kernel([BOTH], [values])(lower + share * (upper - lower))[0]
        for k, (least, most) in enumerate(bounds):
            value = np.where(np.isfinite(found[:, k]), found[:, k], np.nan)
            slack = 1e-12 * np.abs(value) + 1e-300
            assert not ((value < least - slack) | (value > most + slack)).any(), values[k]


@pytest.mark.parametrize(
    ("value", "box", "expected"),
    [
        (A**2, (-1, 2), (0, 4)),
        (1 / A, (0, 2), (0.5, np.inf)),
        (1 / A, (-2, 0), (-np.inf, -0.5)),
        (1 / A, (-1, 2), (-np.inf, np.inf)),
        (ca.sin(A), (0, 3), (0, 1)),
        (ca.cos(A), (-np.inf, np.inf), (-1, 1)),
        (ca.sqrt(A), (-4, 4), (0, 2)),
        (A * ca.exp(A), (0, np.inf), (0, np.inf)),
    ],
)
def test_known_ranges(value, box, expected):
    assert Enclosure(A, value)([Interval(*box)])[0] == pytest.approx(expected)
