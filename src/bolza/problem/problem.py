"""The problem that every route works on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import sympy as sp

from bolza.errors import InputError
from bolza.problem.equations import Equations, symbol

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """An undiscretised Pyomo model, its symbolic reading, and the values of its parameters."""

    name: str
    model: Any = None  # bolza's own copy; the user's model is never changed
    reading: Equations | None = None
    unreadable: str = ""  # why there is no reading, with the component named
    values: Mapping[str, float] = field(default_factory=dict)
    derived: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def equations(self) -> Equations:
        """The symbolic reading, for work that cannot do without one."""
        if self.reading is None:
            raise InputError(f"{self.name} cannot be read symbolically: {self.unreadable}")
        return self.reading

    def number(self, expression: sp.Expr) -> float:
        """The value of an expression in the parameters."""
        return float(expression.xreplace({symbol(name): sp.Float(v, 17) for name, v in self.values.items()}))

    def derive(self, key: Any, make: Callable[[], T]) -> T:
        """Work that depends on the equations but not on the values, done once.

        Problems that differ only in their values share `derived`.
        """
        if key not in self.derived:
            self.derived[key] = make()
        found: T = self.derived[key]
        return found
