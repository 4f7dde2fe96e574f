"""Every name of a model, with the label and the unit that its file gives it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pyomo.core import Expression, Objective

from bolza.problem.labels import OBJECTIVE, Label, Labels
from bolza.problem.layout import Entry, Layout
from bolza.problem.problem import Problem
from bolza.readers.pyomo.internals import units_of
from bolza.readers.pyomo.layout import components, time_position, time_set, timed

_DOC = re.compile(r"(.*?)\s*(?:\[([^][]*)\])?")  # "Prey density [kg/ha]"


def labels_of(problem: Problem) -> Labels:
    layout, names = problem.origin.layout, ["t", *problem.values, *problem.definitions]
    if equations := problem.reading:
        chosen = (choice for event in equations.events for choice in event.choose)
        variables = (*equations.states, *equations.controls, *equations.statics, *chosen)
        names += [*(v.name for v in variables), *dict(equations.outputs), equations.end_name]
    stated = problem.labels if layout is None or problem.model is None else _documented(problem.model, layout)
    found = {name: Label(name) for name in names if name} | {own.name: own for own in stated}
    if equations and not found["t"].unit:  # a final time that has a name has the unit of time
        end = found.get(equations.end_name or getattr(equations.end, "name", ""))
        found["t"] = replace(found["t"], unit=end.unit if end else "")
    return tuple(found.values())


def _documented(model: Any, layout: Layout) -> Iterator[Label]:
    """From each component's `doc`, and from its `units` unless the doc ends with one in square brackets."""
    found = components(model)
    owners = {name: series.component for name, series in layout.series.items()}
    owners |= {name: at.component for name, at in (*layout.statics.items(), *layout.parameters.items())}
    owners |= {series.name: series.component for _, series in timed(model, Expression)}
    for component in model.component_objects(Expression):
        if time_position(component) is None:
            owners |= {Entry(component.name, key).name: component.name for key in component}
    owners["t"] = time_set(model).name
    for objective in model.component_objects(Objective, active=True):
        owners.setdefault(OBJECTIVE, objective.name)
    for name, owner in owners.items():
        component = found[owner]
        parts = _DOC.fullmatch(" ".join(str(component.doc or "").split()))
        assert parts is not None
        index = name.removeprefix(owner) if name.startswith(f"{owner}[") else ""
        yield Label(
            name, f"{parts[1]} {index[1:-1]}".strip() if parts[1] else "", parts[2] or units_of(component)
        )
