"""The claims that cannot be judged where a model has holds, events or free phases."""

from __future__ import annotations

import os

from bolza.derivation.audit.claims import Claims
from bolza.errors import InputError
from bolza.problem.equations import TIME, Variable, symbol
from bolza.problem.problem import Problem


def refuse_beyond_scope(problem: Problem, claims: Claims, path: str | os.PathLike[str]) -> None:
    """Between events, H, the adjoint equations and the laws of unheld controls are the usual ones."""

    def refuse(claim: str, why: str) -> None:
        raise InputError(
            f"{path}: {claim} cannot be audited, because {why}; `bolza derive` gives the conditions"
        )

    equations = problem.equations
    if equations.endless:
        if claims.final or claims.final_hamiltonian is not None:
            refuse("a condition at the final time", "the horizon is infinite")
        if claims.value_function is not None and claims.value_function.has(TIME):
            refuse("a value function that holds t", "on an infinite horizon it is taken in current value")
    for control in equations.held:
        if any(control.name in laws for laws in (claims.controls, claims.interior, claims.switching)):
            refuse(f"a law for {control.name}", "it is held, and so follows no law at each time")
    tied = any(variable.name == equations.end_name for variable in equations.statics)
    kinds = {
        "events": equations.events,
        "a held control": equations.held,
        "a phase with a free end": equations.boundaries,
        "its final time inside its equations": tied,
    }
    if kind := next((kind for kind, present in kinds.items() if present), None):
        if claims.value_function is not None:
            refuse("a value function", f"the model has {kind}")
        if claims.singular:
            refuse("a singular arc", f"the model has {kind}")
    if tied and claims.final_hamiltonian is not None:
        refuse(
            "the final Hamiltonian",
            f"its condition holds integrals and events that depend on {equations.end_name}",
        )
    times = {time for event in equations.events for time in event.at}
    end = symbol(equations.end_name) if isinstance(equations.end, Variable) else equations.end
    for side, time, claimed in (("start", equations.start, claims.initial), ("end", end, claims.final)):
        gaps = (other - time for other in times)
        known = (gap for gap in gaps if {atom.name for atom in gap.free_symbols} <= problem.values.keys())
        if claimed and any(problem.number(gap) == 0 for gap in known):
            refuse(f"a costate at the {side}", "an event there gives it two values")
