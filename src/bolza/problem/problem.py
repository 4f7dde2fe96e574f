"""The problem that every route works on."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp

from bolza.errors import InputError
from bolza.problem.equations import Equations

if TYPE_CHECKING:
    from bolza.problem.pyomo.layout import Layout

T = TypeVar("T")

END = "time.end"  # the parameter that stands for a horizon that was set


def initial_parameter(state: str) -> str:
    """The parameter that stands for an initial value that was set."""
    return f"{state}.initial"


@dataclass(frozen=True, kw_only=True, eq=False)
class Origin:
    """Where a problem came from, which decides what it takes to change one of its values."""

    layout: Layout | None = None  # None: the Pyomo model is built from the equations
    controls: tuple[str, ...] = ()
    text: str = ""  # of the model file
    rebuild: Callable[[Mapping[str, float]], Problem] | None = None  # takes the `keywords` that were set
    keywords: frozenset[str] = frozenset()
    open_ended: bool = False  # `rebuild` is also to judge any name that nothing else accounts for
    reread: frozenset[str] = frozenset()  # parameters whose values were read as plain numbers
    refusals: Mapping[str, str] = field(default_factory=dict)  # why a name cannot be set
    settings: Mapping[str, float] = field(default_factory=dict)  # all that was set so far


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """An undiscretised Pyomo model, its symbolic reading, and the values of its parameters.

    `values` has every name in `reading.parameters`, and also the numbers that the model was built with.
    It is what counts: `model` keeps the values that it was read with, and `discretize` brings it up to date.
    A problem can be pickled, and the process that receives it needs no copy of the model file.
    """

    name: str
    model: Any = None  # bolza's own copy; the user's model is never changed
    reading: Equations | None = None
    unreadable: str = ""  # why there is no reading, with the component named
    values: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what the reader had to assume, for the user to see
    definitions: Mapping[str, sp.Expr] = field(default_factory=dict, repr=False)  # of a model file, by name
    origin: Origin = field(default_factory=Origin, repr=False)
    derived: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def equations(self) -> Equations:
        """The symbolic reading, for work that cannot do without one."""
        if self.reading is None:
            raise InputError(f"{self.name} cannot be read symbolically: {self.unreadable}")
        return self.reading

    @property
    def state_names(self) -> list[str]:
        """The states that the model declares, also where it has no reading."""
        layout = self.origin.layout
        return layout.states if layout else [state.name for state in self.equations.states]

    @property
    def settable(self) -> list[str]:
        """The names that `with_values` takes."""
        origin = self.origin
        states = [state for state in self.state_names if state not in origin.refusals]
        names = [name for name in self.values if name not in origin.refusals] + sorted(origin.keywords)
        names += [*states, *(f"{state}(0)" for state in states), *([] if origin.layout else [END])]
        return list(dict.fromkeys(names))

    def number(self, expression: sp.Expr) -> float:
        """The value of an expression in the parameters; NaN if it is not real."""
        if expression.is_Symbol:
            return float(self.values[expression.name])
        value = expression.xreplace({s: sp.Float(self.values[s.name], 17) for s in expression.free_symbols})
        return float(value) if value.is_Number or value.is_extended_real else math.nan

    def derive(self, key: Any, make: Callable[[], T]) -> T:
        """Work that depends on the equations but not on the values, done once.

        Problems that differ only in their values share `derived`.
        """
        if key not in self.derived:
            self.derived[key] = make()
        found: T = self.derived[key]
        return found

    def with_values(self, values: Mapping[str, float]) -> Problem:
        """The same problem with other values.

        A name is a keyword of the model's `build()`, a parameter, a state (`x` or `x(0)`) for its initial
        value, or `time.end` for the horizon of a TOML model.
        """
        from bolza.problem.settings import with_values

        return with_values(self, values)

    def __reduce__(self) -> tuple[Any, ...]:
        plain: dict[str, Any] = dict(
            vars(self), model=None, derived={}, origin=replace(self.origin, rebuild=None)
        )
        model = None if self.origin.layout is None else self.model
        return _restore, (plain, _pickle_code(model, self.origin.rebuild))


def _pickle_code(model: Any, rebuild: Any) -> bytes | None:
    """Rules are closures, and their module exists in this process only, so they travel by value."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((model, rebuild)))
    except (pickle.PicklingError, TypeError, ValueError, AttributeError, RecursionError):
        return None  # they hold a lock or an open file, say; the reading is then all that can be sent


def _restore(fields: dict[str, Any], code: bytes | None) -> Problem:
    model, rebuild = pickle.loads(code) if code else (None, None)
    fields.update(model=model, origin=replace(fields["origin"], rebuild=rebuild))
    return Problem(**fields)
