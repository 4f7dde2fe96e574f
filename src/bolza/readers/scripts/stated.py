"""From what a script gave to its solver to a Problem, with a note on each departure from the script."""

from __future__ import annotations

from dataclasses import replace

from bolza.errors import InputError
from bolza.host import quiet
from bolza.problem.problem import Problem
from bolza.readers.pyomo.layout import time_set
from bolza.readers.pyomo.reader import read_model
from bolza.readers.scripts.lookahead import Place
from bolza.readers.scripts.script import MAX_SOLVES, Script, Stated
from bolza.readers.scripts.unmesh import without_mesh


def shown(place: Place, where: str) -> str:
    """A place, as seen from the file `where`: "line 3", "cell 2, line 3" or "other.py, line 3"."""
    return f"{place.where}, line {place.line}".removeprefix(f"{where}, ")


def read_stated(stated: Stated, name: str, controls: tuple[str, ...], where: str) -> Problem:
    model, mesh = stated.before, stated.mesh
    if mesh is None or stated.meshed_at is None:
        return read_model(model, name, controls)
    meshed_at = shown(stated.meshed_at, where)
    if stated.changed is not None:
        with quiet():
            model = without_mesh(stated.changed, mesh, list(time_set(model)))
        if isinstance(model, list):
            raise InputError(
                f"{where} discretises its model at {meshed_at}, and then sets {model[0]} on that mesh"
            )
    problem = read_model(model, name, controls, mesh)
    rest = f", nor anything after its solve at {shown(stated.place, where)}" if stated.solved else ""
    return replace(
        problem, notes=(f"the script's own mesh, from {meshed_at}, is not used{rest}", *problem.notes)
    )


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
    if script.failure:
        notes.append(f"the script fails after this model is complete, so the model is used: {script.failure}")
    if script.cut_short and not (stated and stated.optimises):
        notes.append(f"the script was stopped after {MAX_SOLVES} solves, none of them of a control problem")
    return notes
