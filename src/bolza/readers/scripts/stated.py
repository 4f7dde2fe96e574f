"""From what a script gave to its solver to a Problem, with a note on each departure from the script."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyomo.core import Constraint, Objective
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from bolza.errors import InputError
from bolza.host import quiet
from bolza.problem.equations import Equations
from bolza.problem.layout import Layout, ScriptMesh
from bolza.problem.problem import Origin, Problem
from bolza.readers.algebra import named_controls
from bolza.readers.pyomo.internals import own_bounds
from bolza.readers.pyomo.layout import VARIABLES, check_model, components, parameter_values, survey, time_set
from bolza.readers.pyomo.reader import read_model
from bolza.readers.pyomo.rules import copy_model
from bolza.readers.scripts.lookahead import Place
from bolza.readers.scripts.restate import with_end_conditions, with_loops_as_rules, without_derivatives
from bolza.readers.scripts.script import MAX_SOLVES, Script, Stated
from bolza.readers.scripts.unmesh import restore_kinds, without_mesh


def shown(place: Place, where: str) -> str:
    """A place, as seen from the file `where`: "line 3", "cell 2, line 3" or "other.py, line 3"."""
    return f"{place.where}, line {place.line}".removeprefix(f"{where}, ")


def read_stated(stated: Stated, name: str, controls: tuple[str, ...], where: str) -> Problem:
    model, mesh = stated.before, stated.mesh
    if mesh is None or stated.meshed_at is None:
        return read_model(model, name, controls)
    if (part := stated.meshed_at.where) != where:
        mesh = replace(mesh, line=f"{mesh.line} of {Path(part.removeprefix(f'{where}, ')).name}")

    def read(plain: Any) -> Problem:
        plain, notes = without_derivatives(plain, stated.spare)
        problem = read_model(plain, name, controls, mesh)
        return replace(problem, notes=(*problem.notes, *notes))

    with quiet():
        check_model(model)
        if stated.changed is None:
            return read(with_end_conditions(model, stated.ends))
        meshed, declared = with_end_conditions(stated.changed, stated.ends), list(time_set(model))
        if not isinstance(model := without_mesh(meshed, mesh, declared), list):
            return read(model)
        # Loops and sums over the mesh may have a meaning in continuous time. Only a reading shows that.
        meshed = with_loops_as_rules(meshed)
        for sampled in (False, True):
            if not isinstance(plain := without_mesh(meshed, mesh, declared, sampled=sampled), list):
                with contextlib.suppress(InputError):
                    problem = read(plain)
                    if problem.reading and not (sampled and _has_free_control(problem.reading)):
                        return problem
        return _on_its_mesh(stated.changed, mesh, name, controls, model[0])


def _has_free_control(reading: Equations) -> bool:
    return any(not control.algebraic and control.hold is None for control in reading.controls)


def _on_its_mesh(meshed: Any, mesh: ScriptMesh, name: str, controls: tuple[str, ...], cause: str) -> Problem:
    """The script's own programme, which has no symbolic reading."""
    model = copy_model(meshed)
    restore_kinds(model)
    check_model(model, meshed=True)
    layout = replace(survey(model), mesh=mesh, stepwise=True, events=mesh.edges)
    named_controls(controls, [other for other in layout.series if other not in layout.states], layout.states)
    values = parameter_values(model, layout)
    reason = "stands in no expression of the discretised model, which keeps only its number"
    unused = dict.fromkeys(values.keys() - _in_use(model, layout), reason)
    return Problem(
        name=name,
        model=model,
        values=values,
        unreadable=f"the script sets {cause} point by point after it discretises",
        origin=Origin(layout=layout, controls=controls, refusals=unused),
    )


def _in_use(model: Any, layout: Layout) -> set[str]:
    """The parameters that stand in a row or a bound."""
    parts = [row.expr for row in model.component_data_objects((Constraint, Objective), active=True)]
    parts += [limit for variable in model.component_data_objects(VARIABLES) for limit in own_bounds(variable)]
    walks = (identify_mutable_parameters, identify_variables)
    used = {id(leaf) for part in parts if part is not None for walk in walks for leaf in walk(part)}
    found = components(model)
    return {name for name, at in layout.parameters.items() if id(found[at.component][at.key]) in used}


def script_notes(script: Script, stated: Stated | None, where: str) -> list[str]:
    """On the solves that came before a problem, and on a script that did not get to its end."""
    served, notes = script.served[: stated.served if stated else None], []
    if served:
        places = list(dict.fromkeys(shown(place, where) for place, _ in served))
        solves = "solve" if len(served) == 1 else f"{len(served)} solves"
        listed = "; ".join(places[:5]) + ("; …" if places[5:] else "")
        notes.append(f"bolza's IPOPT made the script's earlier {solves} ({listed})")
    for place, answer in [(p, answer) for p, answer in served if answer.ending != "optimal"][:1]:
        notes.append(
            f"the solve at {shown(place, where)} failed ({answer.message}), and the script ran on with "
            "the values that it left"
        )
    optimises = any(other.optimises for other in script.stated)
    if script.failure and stated and not optimises:
        notes.append(
            f"the script fails after this simulation, and before any control problem: {script.failure}"
        )
    elif script.failure:
        notes.append(f"the script fails after this model is complete, so the model is used: {script.failure}")
    if script.cut_short and not (stated and optimises):
        notes.append(f"the script was stopped after {MAX_SOLVES} solves, none of them of a control problem")
    return notes
