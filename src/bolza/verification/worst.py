"""The greatest violation of a condition, and where it is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bolza.problem.compile import Array


@dataclass(frozen=True)
class Worst:
    """The greatest relative violation of a condition, and where it is."""

    value: float
    where: str = ""


def worst(values: Array, t: Array, names: list[str]) -> Worst:
    """From values[time, name]. A value that is not a number counts as infinite."""
    if not values.size:
        return Worst(0.0)
    known = np.where(np.isnan(values), np.inf, values)
    row, column = np.unravel_index(np.argmax(known), known.shape)
    return Worst(max(float(known[row, column]), 0.0), f"{names[column]} at t = {t[row]:.6g}".strip())


def worst_of(*found: Worst) -> Worst:
    return max(found, key=lambda entry: entry.value)
