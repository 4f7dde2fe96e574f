"""How every verb reads its model: the readers, and the IPOPT that they lend to a script."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bolza.problem.infinite import infinite
from bolza.problem.problem import Problem
from bolza.readers.load import load_problem

if TYPE_CHECKING:
    from bolza.readers.pyomo.answers import Answer


def read_problem(
    model: Any, *, solver: str = "auto", infinite_horizon: bool = False, **arguments: Any
) -> Problem:
    """`solver` is the driver of IPOPT, since a process should load only one. The rest is for the readers."""
    problem = load_problem(model, ipopt=functools.partial(_ipopt, solver), **arguments)
    return infinite(problem) if infinite_horizon else problem


def _ipopt(solver: str, model: Any, options: Mapping[str, Any]) -> Answer:
    from bolza.solving.algebraic import solve_algebraic

    return solve_algebraic(model, options, solver=solver)
