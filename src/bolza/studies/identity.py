"""A digest of a problem, by which a stored sweep knows its model."""

from __future__ import annotations

import dataclasses
import hashlib
import io
import re
from typing import Any

import sympy as sp

from bolza.problem.problem import Problem


def fingerprint(problem: Problem) -> str:
    """The same for the same equations, whatever the file's name, comments and parameter values."""
    text = _listing(problem) if problem.reading is None else repr(_spelled(problem.reading))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _spelled(value: Any) -> Any:
    if isinstance(value, sp.Basic):
        return sp.srepr(value, order="none")
    if dataclasses.is_dataclass(value):
        return [_spelled(getattr(value, field.name)) for field in dataclasses.fields(value)]
    return [_spelled(item) for item in value] if isinstance(value, tuple) else value


def _listing(problem: Problem) -> str:
    """For a model with no symbolic reading, its source and Pyomo's account of it, less memory addresses."""
    text = io.StringIO()
    text.write(problem.origin.text)
    problem.model.pprint(ostream=text)
    return re.sub(r"0x[0-9a-fA-F]+", "", text.getvalue())
