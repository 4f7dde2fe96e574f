"""Values: closed forms."""

import math

import numpy as np
from analysis.systems import at
from papers.digits import digits
from pytest import approx

import bolza


def test_the_saddle_and_the_centre():
    alpha = 0.3
    found = bolza.analyze("lotka-volterra-scaled", set={"alpha": alpha, "u": 1.002})
    assert at(found, 0, 0).kind == "saddle" and at(found, 0, 0).eigenvalues == approx([1, -alpha])
    centre = at(found, 1, 1)
    assert centre.kind == "non-hyperbolic centre" and centre.jacobian.tolist() == [[0, -1], [alpha, 0]]
    (cycle,) = found.cycles
    assert cycle.period == approx(2 * math.pi / math.sqrt(alpha), rel=1e-6)
    assert np.prod(cycle.multipliers) == approx(1, rel=1e-8)


def test_the_push_by_riccati_collocation_and_pontryagin():
    held = bolza.stabilize("origin-push", horizon=1, compare=False)
    decay, p = np.exp(2 * (held.regulator.times - 1)), 2 * held.regulator.Ps  # the cost has a factor ½
    assert p[:, 0, 0] == approx(2 / (1 + decay), rel=1e-9) and p[:, 1, 1] == approx(decay, rel=1e-9)
    direct, indirect = (bolza.solve("origin-push", method=m).objective for m in ("direct", "indirect"))
    costs = [held.regulator.predicted_cost, held.closed_loop.objective, direct, indirect]
    assert costs == digits("0.9484647196") * 4
