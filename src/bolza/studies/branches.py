"""Where the optimal steady state of a sweep passes from one branch to another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bolza.problem.compile import Array, Mask
from bolza.studies.chains import Row

_STEEP = 4.0  # times its neighbours' slopes. A square root, as at a fold, is only 2.4 times as steep
_VISIBLE = 1e-3  # of the size of the states: a shorter step is no jump


def jumps(x: Array, rows: Sequence[Row]) -> list[int]:
    """The rows, in rising order of `x`, whose steady state does not continue that of the row before.

    Either another saddle of one row lies nearer to the steady state of the other, or the step is far longer
    and steeper than those beside it, as when the sweep steps over all values that have both branches.
    """
    chosen = [row.steady_state["states"] if row.steady_state else {} for row in rows]
    names = list(dict.fromkeys(name for states in chosen for name in states))
    if not names or len(rows) < 2:
        return []
    sizes = np.array([max(abs(states.get(name, 0.0)) for states in chosen) or 1.0 for name in names])

    def distance(one: Mapping[str, float], other: Mapping[str, float]) -> float:
        gaps = [one.get(name, np.nan) - other.get(name, np.nan) for name in names]
        return float(np.linalg.norm(gaps / sizes))

    steps = np.array(list(map(distance, chosen, chosen[1:])))
    steep = _stands_out(steps) & _stands_out(steps / np.maximum(np.diff(x), 1e-300))
    found = []
    for k, step in enumerate(steps):
        pairs = ((k, k + 1), (k + 1, k))
        rivals = [
            distance(chosen[one], saddle) for one, other in pairs for saddle in rows[other].other_saddles
        ]
        if step > _VISIBLE and (steep[k] or any(rival < step for rival in rivals)):
            found.append(k + 1)
    return found


def _stands_out(values: Array) -> Mask:
    padded = np.pad(values, 1, constant_values=np.nan)
    return np.asarray(values > _STEEP * np.fmax(padded[:-2], padded[2:]))
