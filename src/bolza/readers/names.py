"""The names that a user may write in an expression about a model."""

from __future__ import annotations

import re

import sympy as sp

from bolza.problem.equations import TIME, Equations, symbol
from bolza.problem.problem import END, Problem, initial_parameter
from bolza.readers.tokens import NAME


def settings(equations: Equations) -> set[str]:
    """An initial value or a horizon that was set is a parameter to bolza, but a number to the user."""
    return {END, *(initial_parameter(state.name) for state in equations.states)}


def names_of(problem: Problem) -> dict[str, sp.Expr]:
    """Time, parameters, variables and named expressions. x[1] may also be written x1 or x_1."""
    equations = problem.equations
    varying = [variable.name for variable in (*equations.states, *equations.controls)]
    hidden = settings(equations)
    parameters = [name for name in equations.parameters if name not in hidden]
    declared = [*parameters, *varying, *(static.name for static in equations.statics)]
    names = {name: symbol(name) for name in declared} | dict(equations.outputs)
    solved = {symbol(name): value for name, value in equations.outputs}
    names |= {name: value.xreplace(solved) for name, value in problem.definitions.items()}
    for name, meaning in list(names.items()):
        for alias in spellings(name):
            names.setdefault(alias, meaning)
            if name in varying:
                names.setdefault(f"{alias}(t)", meaning)
    return names | {"t": TIME}


def spellings(name: str) -> list[str]:
    """A name, and for one such as x[1] or tank.level the forms that need no punctuation."""
    if NAME.fullmatch(name):
        return [name]
    words = re.findall(r"\w+", name)
    return [name, "_".join(words), "".join(words)]
