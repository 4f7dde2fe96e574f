"""The problem that every route works on, and changing its values."""

from __future__ import annotations

import math
import pickle
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import sympy as sp

from bolza.errors import InputError
from bolza.problem.breakpoints import fixed_and_free
from bolza.problem.discounting import current_value
from bolza.problem.equations import HORIZON, TIME, Equations, Variable, initial_symbol, symbol
from bolza.problem.labels import Labels
from bolza.problem.layout import Layout
from bolza.problem.tail import Tail
from bolza.problem.text import shorten, suggestion
from bolza.problem.values import in_guesses, number, usage, validate, with_breakpoints

T = TypeVar("T")

END: str = HORIZON.name  # the parameter that stands for a horizon that was set
_FAMILY = "derived work, by equations"


class NoEffect(InputError):
    """A value was set that the problem does not use."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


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
    read_again: Callable[[Problem, Mapping[str, float]], Problem] | None = None  # for other values of those
    refusals: Mapping[str, str] = field(default_factory=dict)  # why a name cannot be set
    settings: Mapping[str, float] = field(default_factory=dict)  # all that was set so far
    restate: Callable[[Problem], Problem] | None = None  # to be done again whenever the model is read again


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
    definitions: Mapping[str, sp.Expr] = field(default_factory=dict, repr=False)  # named expressions
    written_with: frozenset[str] = field(default=frozenset(), repr=False)  # those that its equations use
    exact: Mapping[str, sp.Expr] = field(
        default_factory=dict, repr=False
    )  # values as written, as log(2)/5 is
    labels: Labels = field(default=(), repr=False)  # those of a TOML file
    origin: Origin = field(default_factory=Origin, repr=False)
    tail: Tail | None = field(default=None, repr=False)  # where the horizon is the cut of an infinite one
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
        return list(dict.fromkeys([*names, *self.static_names]))

    @property
    def static_names(self) -> list[str]:
        """The static variables that a setting may fix."""
        reading = self.reading
        return [v.name for v in reading.statics if v.name != reading.end_name] if reading else []

    @property
    def discount_rate(self) -> float:
        """δ, as stated or recognised in the running cost. It is negative where that factor grows."""
        equations = self.equations
        return self.number(self.derive((current_value, equations), lambda: current_value(equations))[0])

    def number(self, expression: sp.Expr) -> float:
        """The value of an expression in the parameters; NaN if it is not real."""
        return number(expression, self.values)

    def bounds(self, variable: Variable) -> tuple[float, float]:
        """±inf for no bound."""
        lower, upper = variable.lower, variable.upper
        return -math.inf if lower is None else self.number(lower), math.inf if upper is None else self.number(
            upper
        )

    def guess(self, variable: Variable) -> float | None:
        """A variable's guess with these values, at the start of the horizon."""
        if variable.formula is None:
            return variable.guess
        start, end = self.number(self.equations.start), self.equations.end
        values = {**self.values, TIME.name: start}
        if variable.formula.has(HORIZON):
            last = (self.guess(end) or math.inf) if isinstance(end, Variable) else self.number(end)
            values[END] = last if last < math.inf else start + 1
        if not math.isfinite(value := number(variable.formula, values)):
            raise self.bad_guess(variable, start)
        return value

    def bad_guess(self, variable: Variable, time: float) -> InputError:
        """The error for a guess that is not finite at this time."""
        when = f" at t = {time:g}" if variable.guess_varies else ""
        shown = shorten(sp.sstr(variable.formula, full_prec=False))
        return InputError(f"{self.name}: the guess of {variable.name}, {shown}, is not a finite number{when}")

    def derive(self, key: Any, make: Callable[[], T]) -> T:
        """Work that depends on the equations but not on the values, done once.

        Problems that differ only in their values share `derived`.
        """
        if key not in self.derived:
            self.derived[key] = make()
        found: T = self.derived[key]
        return found

    def with_values(self, values: Mapping[str, float], *, observed: Collection[str] = ()) -> Problem:
        """The same problem with other values.

        A name is a keyword of the model's `build()`, a parameter, a state (`x` or `x(0)`) for its initial
        value, a static variable, which is then fixed, or `time.end` for the horizon of a TOML model. Only
        that horizon may be infinite. A value that would have no effect is refused, unless it is in an
        `observed` expression of a fit.
        """
        changes = {
            _resolve(self, name): math.inf if _never_ends(self, name, value) else finite(name, value)
            for name, value in values.items()
        }
        origin = self.origin
        changes = {
            n: value for n, value in changes.items() if origin.settings.get(n, self.values.get(n)) != value
        }
        if not changes:
            return self
        settings = {**origin.settings, **changes}
        endless = {name for name, value in settings.items() if value == math.inf} - {END}
        keywords = {n: value for n, value in settings.items() if _is_keyword(self, n) or n in endless}
        others = {name: value for name, value in settings.items() if name not in keywords}
        changed, asked = self, changes.keys() - set(observed)
        # A parameter that a TOML file computes needs the file only once: after that it is like any other.
        if rebuilt := (keywords.keys() & changes.keys()) - (
            self.values.keys() - endless if origin.open_ended else set()
        ):
            if origin.rebuild is None:
                raise InputError(
                    f"{self.name} must be built again to change {min(rebuilt)}, and its code is not here"
                )
            changed, changes = origin.rebuild(keywords), others
        if changed.origin.read_again and changed.origin.reread & changes.keys():
            changed, changes = changed.origin.read_again(changed, others), others
        changed = _revalued(changed, changes, asked)
        changed = origin.restate(changed) if origin.restate else changed
        derived = self.derived
        if changed.reading is not self.reading:
            family = self.derive(_FAMILY, lambda: {self.reading: self.derived})
            derived = family.setdefault(changed.reading, {_FAMILY: family})
        return replace(changed, origin=replace(changed.origin, settings=settings), derived=derived)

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


def finite(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def is_infinite(value: Any) -> bool:
    return isinstance(value, float) and value == math.inf


def _never_ends(problem: Problem, name: str, value: Any) -> bool:
    """Whether this setting makes a TOML model's horizon infinite, by the name that its file gives it."""
    if not is_infinite(value) or problem.origin.layout is not None:
        return False
    equations = problem.equations
    absent = name not in problem.values and _resolve(problem, name) == name  # as an infinite one is
    return name == END or equations.end == symbol(name) or (equations.endless and absent)


def unused(problem: Problem, values: Mapping[str, float], observed: Collection[str] = ()) -> list[str]:
    """The names that the problem does not have, or whose values would have no effect on it."""
    known = {symbol(name) for name in problem.values}
    computed = problem.definitions if problem.origin.open_ended else {}
    names = {*problem.settable, *(n for n, formula in computed.items() if formula.free_symbols <= known)}
    used = {name: value for name, value in values.items() if name in names or name in problem.origin.refusals}
    while True:
        try:
            problem.with_values(used, observed=observed)
        except NoEffect as error:
            if used.pop(error.name, None) is not None:
                continue
        except InputError:
            pass  # for whoever sets them to report
        return [name for name in values if name not in used]


def _is_keyword(problem: Problem, name: str) -> bool:
    unknown = name not in problem.values and name not in problem.static_names and "." not in name
    return name in problem.origin.keywords or (problem.origin.open_ended and unknown)


def _resolve(problem: Problem, name: str) -> str:
    """The name under which a setting is kept."""
    origin = problem.origin
    if name in origin.keywords or (name in problem.values and name not in origin.refusals):
        return name
    states = problem.state_names
    state = name if name in states else re.sub(r"(\(0\)|\[0\]|\.initial)$", "", str(name))
    if reason := origin.refusals.get(name) or origin.refusals.get(state):
        raise InputError(f"{name} cannot be set: it {reason}")
    if state in states:
        return initial_parameter(state)
    if name == END:
        if origin.layout is not None:
            raise InputError(
                f"{END} is for TOML models; in Python, make the horizon a keyword argument of build()"
            )
        return name
    if _is_keyword(problem, name) or name in problem.static_names:
        return name
    known = [other for other in problem.settable if not other.endswith("(0)")]
    if entries := [other for other in known if other.startswith(f"{name}[")]:
        raise InputError(f"{name} is indexed; set one entry at a time, as in {entries[0]}")
    raise InputError(f"{problem.name} has no parameter {name!r}{suggestion(str(name), known)}")


def _revalued(problem: Problem, changes: Mapping[str, float], asked: Collection[str]) -> Problem:
    """New values for symbols, of which those that were `asked` for must have an effect.

    An initial value, a static variable or a horizon becomes a parameter when it is first set.
    """
    equations = problem.reading
    values = {**problem.values, **changes}
    if equations is None:
        return replace(problem, values=values)
    if is_infinite(values.get(END)):
        del values[END]
        changes = {name: value for name, value in changes.items() if name != END}
        equations = with_end(equations, sp.oo)
    for name in changes:
        if name in problem.static_names:
            equations = _with_fixed(replace(problem, reading=equations, values=values), name)
        elif name not in problem.values:
            equations = _with_parameter(equations, name)
    in_use, periodic = problem.derive((usage, equations), lambda: usage(equations))
    if problem.origin.layout is None:  # in Pyomo, it would hide that fix() took the same parameter by value
        in_use |= in_guesses(equations)
    for name in (changes.keys() & asked) - in_use - problem.origin.reread:
        raise NoEffect(
            f"setting {name} would have no effect: it is in no equation, bound or cost"
            + ("" if problem.origin.layout is None else " (fix() and value() keep only its number)"),
            name,
        )
    problem = replace(problem, reading=equations, values=values)
    validate(problem.name, equations, values, changes)
    return replace(problem, reading=with_breakpoints(equations, values)) if periodic else problem


def with_end(equations: Equations, end: sp.Expr | None) -> Equations:
    """With this final time. None makes it the parameter `END`."""
    others = tuple(name for name in equations.parameters if name != END)
    if end is None:
        return replace(equations, end=HORIZON, parameters=(*others, END))
    return replace(equations, end=end, end_name="", parameters=others)


def _with_fixed(problem: Problem, name: str) -> Equations:
    """With a static variable as a parameter. The phases that it ended now end at fixed times."""
    equations, value = problem.equations, problem.values[name]
    lower, upper = problem.bounds(next(v for v in equations.statics if v.name == name))
    if not lower <= value <= upper:
        raise InputError(f"{problem.name}: {name} = {value:g} is outside its bounds, {lower:g} to {upper:g}")
    statics, own = tuple(v for v in equations.statics if v.name != name), {initial_symbol(name): symbol(name)}
    fixed, free = fixed_and_free(equations.boundaries, (variable.symbol for variable in statics))
    return replace(
        equations,
        statics=statics,
        parameters=(*equations.parameters, name),
        terminal=equations.terminal.xreplace(own),
        boundary=tuple(replace(r, expression=r.expression.xreplace(own)) for r in equations.boundary),
        breakpoints=(*equations.breakpoints, *fixed),
        boundaries=free,
    )


def _with_parameter(equations: Equations, name: str) -> Equations:
    if name == END:
        return with_end(equations, None)
    own = symbol(name)
    equations = replace(equations, parameters=(*equations.parameters, name))
    state = next(state for state in equations.states if initial_parameter(state.name) == name)
    for relation in equations.boundary if state.initial is None else ():
        if relation.equality and relation.expression.has(initial_symbol(state.name)):
            raise InputError(
                f"the initial value of {state.name} cannot be set: it follows from {relation.label}"
            )
    return replace(
        equations, states=tuple(replace(s, initial=own) if s is state else s for s in equations.states)
    )
