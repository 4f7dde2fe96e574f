"""`bolza.read` and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bolza.api.reading import read_problem
from bolza.host import in_turn
from bolza.problem.problem import Problem
from bolza.readers.pyomo.layout import sense_of
from bolza.reporting.frozen import freeze


@dataclass(frozen=True, eq=False)
class Model:
    """A model that has been read. Every function that takes a model takes this in its place."""

    name: str
    sense: str | None  # "minimize" or "maximize"; None with no objective
    parameters: Mapping[str, float]
    settable: tuple[str, ...] = field(repr=False)  # the names that `set` takes
    notes: tuple[str, ...] = field(repr=False)  # what had to be assumed
    _read: Problem = field(repr=False)


@in_turn
def read(
    model: Any,
    *,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    problem: int | str | None = None,
    infinite_horizon: bool = False,
    fit: Any = None,
) -> Model:
    """Read and check a model once, for several uses.

    `problem` is the number or name of one of the problems in a script or notebook. `fit` is a `Fit`, or
    the folder of a saved one, whose values the model takes wherever `set` gives none. The other arguments are
    those of `bolza.solve`.
    """
    found = read_problem(
        model, set=set, controls=controls, problem=problem, infinite_horizon=infinite_horizon, fit=fit
    )
    sense = found.reading.sense if found.reading else sense_of(found.model)
    return Model(found.name, sense, freeze(found.values), tuple(found.settable), found.notes, found)
