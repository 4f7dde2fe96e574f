"""Discretising the user's own model, and not a copy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bolza.host import quiet
from bolza.problem.endless import cut
from bolza.problem.infinite import infinite
from bolza.problem.problem import Problem
from bolza.readers.pyomo.cut_model import tail_of
from bolza.readers.pyomo.discretize import Discretized
from bolza.readers.pyomo.internals import SCHEMES, put
from bolza.readers.pyomo.layout import components, time_set
from bolza.readers.pyomo.prepare import prepare


def discretize_like(
    model: Any, solved: Any, problem: Problem, mesh: Sequence[float]
) -> list[tuple[Any, float]]:
    """Give the model that `problem` was read from the mesh of a solved copy. Returns the values to load."""
    if tail := tail_of(solved):
        problem = cut(infinite(problem), tail)
    time, found = time_set(solved), components(solved)
    information, own = time.get_discretization_info(), np.array(time.get_finite_elements(), dtype=float)
    scheme = next(name for name, pyomos in SCHEMES.items() if pyomos == information["scheme"])
    ends = (own[0], own[-1]) if problem.reading is None else (mesh[0], mesh[-1])
    knots = own if ends == (own[0], own[-1]) else np.interp(own, own[[0, -1]], ends)
    layout = problem.origin.layout
    assert layout is not None
    statics = {name: found[at.component][at.key].value for name, at in layout.statics.items()}
    with quiet():
        prepare(model, None)
    discretized = Discretized.of(problem, knots, information["ncp"], scheme, statics, into=model)
    pairs = [(entry, statics[name]) for name, entry in discretized.statics().items()]
    for name, entries in discretized.entries().items():
        series = layout.series[name]
        pairs += zip(entries, (found[series.component][series.at(t)].value for t in time), strict=True)
    idle = set(map(id, discretized.idle))
    for entry, value in pairs:
        if id(entry) in idle:  # it is in no equation, and fixed for that reason
            put(entry, value)
    return [(entry, value) for entry, value in pairs if not entry.fixed]
