"""The choice among a programme's multipliers, where its active constraints are not independent."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bolza.formulations.direct.drivers import NlpSolution
from bolza.formulations.direct.nlp import Nlp
from bolza.problem.compile import Array

_MET = 1e-8  # a variable or a row this near its limit may have a multiplier
_DEPENDENT = 1e-8  # the singular value below which active constraints only repeat each other
_UNWANTED = 1e-10  # the weight of a multiplier that may take any value


def nearest_multipliers(nlp: Nlp, found: NlpSolution, rows: Any, wanted: Array) -> NlpSolution:
    """Of the multipliers that make `found` stationary, those that are nearest to `wanted` in these rows.

    They differ from IPOPT's by a vector d with Jᵀ·d = 0, where J holds the active rows and the free
    variables. So multipliers that are unique stay as they are.
    """
    own = nlp.assembly
    values, places = own.values(found.z)[1:], (own.jacobian.rows, own.jacobian.columns)
    slopes = sparse.csr_matrix((own.slopes(found.z), places), own.jacobian.shape)
    active = np.minimum(values - nlp.row_lower, nlp.row_upper - values) < _MET
    free = np.minimum(found.z - nlp.lower, nlp.upper - found.z) > _MET
    weights, miss = np.full(len(values), _UNWANTED), np.zeros(len(values))
    weights[rows], miss[rows] = 1.0, (wanted - found.multipliers)[rows]
    normals = slopes[active][:, free]
    blocks = [
        [_DEPENDENT * sparse.diags(weights[active]), normals],
        [normals.T, -_DEPENDENT * sparse.identity(free.sum())],
    ]
    right = np.append(_DEPENDENT * miss[active], np.zeros(free.sum()))
    change = np.zeros(len(values))
    change[active] = splu(sparse.bmat(blocks, format="csc")).solve(right)[: active.sum()]
    return replace(
        found,
        multipliers=found.multipliers + change,
        bound_multipliers=found.bound_multipliers - ~free * (slopes.T @ change),
    )
