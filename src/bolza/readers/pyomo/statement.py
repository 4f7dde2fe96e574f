"""A Pyomo model as it is written, in SymPy: conditions along the path, conditions at points, and a cost."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import sympy as sp
from pyomo.core import Constraint, Expression, Objective, Param
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.expression import ExpressionData
from pyomo.dae import Integral

from bolza.errors import InputError
from bolza.problem import symbolic
from bolza.problem.equations import TIME, initial_symbol, symbol
from bolza.problem.layout import Entry, Layout, Sample, Series
from bolza.readers.pyomo import blame, internals
from bolza.readers.pyomo.collocation import integrand
from bolza.readers.pyomo.interpolants import traceable
from bolza.readers.pyomo.layout import (
    VARIABLES,
    Unreadable,
    components,
    sense_of,
    split,
    time_position,
    time_set,
    timed,
)
from bolza.readers.pyomo.probe import Traced, Tracer, piecewise, stand_ins
from bolza.readers.pyomo.profiles import profile
from bolza.readers.pyomo.rows import (
    Row,
    Side,
    bound_sides,
    constraint_rows,
    constraint_sides,
    evaluate,
    near,
    variable_rows,
    variables_in,
)
from bolza.readers.pyomo.rules import copy_model
from bolza.readers.pyomo.script_mesh import watch_points
from bolza.readers.pyomo.slices import slices_at_any_time
from bolza.readers.pyomo.translate import Translator, number

Key = tuple[Series | Entry, str]  # the constraint or variable, and the slot of the side

SLACK = sp.S.NegativeOne  # stands for an inequality at the times when its rule skips it
_SAME_ROW = 1e-9  # relative: far above rounding, and far below any difference that a rule intends


@dataclass(frozen=True)
class Condition:
    """`expression <= 0`, or `expression == 0`."""

    key: Key
    expression: sp.Expr
    equality: bool
    subject: sp.Expr | None = None  # the variable that stands alone on one side
    at_jump: bool = False  # a rule's row at an end of the horizon, where that rule changes its branch
    # Of an equation that its rule skips for a while: the end of each stretch, and the expression on it.
    stretches: tuple[tuple[float, sp.Expr | None], ...] = ()

    @property
    def name(self) -> str:
        return self.key[0].name


def with_slack(stretches: Iterable[tuple[float, sp.Expr | None]], factor: int = 1) -> sp.Expr:
    """A multiple of a row as one expression, which is `SLACK` wherever the row is absent."""
    return piecewise([(end, SLACK if part is None else factor * part) for end, part in stretches])


def final_symbol(name: str) -> sp.Symbol:
    return symbol(f"{name}(T)")


def sample_symbol(name: str, time: float) -> sp.Symbol:
    return symbol(f"{name}[{time}]")


@dataclass
class Statement:
    """Along the path a series is its `symbol`; at the ends, its `initial_symbol` or `final_symbol`.

    At a time inside the horizon it is its `sample_symbol`.
    """

    along: list[Condition] = field(default_factory=list)
    points: list[Condition] = field(default_factory=list)
    integrals: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    objective: sp.Expr = sp.S.Zero
    sense: Literal["minimize", "maximize"] | None = None
    guesses: dict[str, float | None] = field(default_factory=dict)
    profiles: dict[str, sp.Expr] = field(default_factory=dict)  # the guesses that vary in the model's time
    definitions: dict[str, sp.Expr] = field(default_factory=dict)  # the named Expressions
    written_with: set[str] = field(default_factory=set)  # those that the rules use
    values: dict[sp.Symbol, float] = field(default_factory=dict)  # of the parameters
    by_value: set[str] = field(default_factory=set)  # the parameters that a rule turns into plain numbers
    samples: dict[sp.Symbol, Sample] = field(default_factory=dict)  # those in the objective and at `points`
    followed: set[str] = field(default_factory=set)  # the Params that are needed between their points
    from_the_right: set[float] = field(default_factory=set)  # where an equation jumps, and has its new form
    asks_for_points: bool = False  # a rule looks at the points of the set, so it changes with the mesh
    unreadable: str = ""


class Transcriber:
    """Works on its own copy of the model. The parameters in `constants` are read as numbers."""

    def __init__(self, model: Any, layout: Layout, constants: Collection[str]) -> None:
        self.layout, self.statement = layout, Statement()
        modules = [sys.modules[name] for name in ("pyomo.core", "pyomo.environ") if name in sys.modules]
        self.model = copy_model(model, stand_ins(self.value, modules), traceable)
        self.found = components(self.model)
        self.time = time_set(self.model)
        self.tracer = Tracer(self.time.first(), self.time.last())
        self.rows = [*constraint_rows(self.model), *variable_rows(self.model)]
        self.meanings: dict[int, sp.Expr] = {}
        self.translate = Translator(self.meanings)
        self.values = self.statement.values
        self.interior: dict[sp.Symbol, Sample] = {}
        self.integrals: dict[sp.Symbol, tuple[Any, Any]] = {}
        self.answers: list[Any] = []  # the caches of `intercept`
        self.tracing = self.guessing = False
        self.name_variables()
        self.name_parameters(constants)
        for component in self.model.component_objects((Param, Expression)):
            if time_position(component) is not None:
                self.intercept(component)
        self.read_profiles()
        watch_points(self.time, self.notice_points)

    def notice_points(self) -> None:
        self.statement.asks_for_points |= self.tracing

    def name_variables(self) -> None:
        tracer, guesses = self.tracer, self.statement.guesses
        times, states = list(self.time), set(self.layout.states)
        self.time.add(tracer.key)
        for name, series in self.layout.series.items():
            variable = self.found[series.component]
            with blame.between_points(name):
                generic = variable[series.at(tracer.key)]
            self.meanings[id(generic)] = symbol(name)
            entries = [variable[series.at(time)] for time in times]
            for time, entry in zip(times[1:-1], entries[1:-1], strict=True):
                self.meanings[id(entry)] = sample_symbol(name, time)
                self.interior[self.meanings[id(entry)]] = Sample(name, time)
            self.meanings |= {id(entries[0]): initial_symbol(name), id(entries[-1]): final_symbol(name)}
            given = [entry.value for entry in entries if not entry.fixed and entry.value is not None]
            by_hand = given and (generic.value is None or (len(given) > 1 and len(set(given)) == 1))
            guesses[name] = float(np.mean(given)) if by_hand else generic.value
            if not entries[0].fixed and entries[0].value not in (None, generic.value) and name in states:
                guesses[name] = entries[0].value  # m.x[0] = 1, as Pyomo's Simulator takes it
        for name, at in self.layout.statics.items():
            static = self.found[at.component][at.key]
            self.meanings[id(static)], guesses[name] = symbol(name), static.value
        for component in self.model.component_objects(Integral):
            for key, entry in component.items():
                meaning = self.meanings[id(entry)] = symbol(Entry(component.name, key).name)
                self.integrals[meaning] = component, key

    def read_profiles(self) -> None:
        """Guesses that vary in time. What their rules take by value or branch on is not the model's."""
        tracer, statement = self.tracer, self.statement
        before = set(statement.by_value), set(tracer.jumps), set(tracer.instants)
        times = [time for time in self.time if time != tracer.key]
        for name, series in self.layout.series.items():
            found = profile(self.found[series.component], series, times, self.traced_guess, self.values)
            if found is not None:
                statement.profiles[name] = found
        statement.by_value, tracer.jumps, tracer.instants = before
        for answers in self.answers:
            answers.cache_clear()

    def traced_guess(self, rule: Callable[[Traced], Any]) -> sp.Expr:
        """Parameters stay symbols even inside `value`, and a static variable stands for its own guess."""
        self.guessing = True
        try:
            found = self.function_of_time(rule)
        finally:
            self.guessing = False
        statics = {name: self.statement.guesses[name] for name in self.layout.statics}
        return found.xreplace({symbol(name): number(v) for name, v in statics.items() if v is not None})

    def name_parameters(self, constants: Collection[str]) -> None:
        """Give each parameter its symbol, and notice when a rule asks for its value."""
        names: dict[int, str] = {}

        @functools.cache
        def watched(kind: Any) -> type:
            def call(parameter: Any, exception: bool = True) -> Any:
                if self.tracing:
                    self.statement.by_value.add(names[id(parameter)])
                return kind.__call__(parameter, exception=exception)

            return type(kind.__name__, (kind,), {"__slots__": (), "__call__": call})

        for name, at in self.layout.parameters.items():
            data = self.found[at.component][at.key]
            value = self.values[symbol(name)] = float(data.value)
            self.meanings[id(data)] = number(value) if name in constants else symbol(name)
            if not data.is_variable_type():
                names[id(data)], data.__class__ = name, watched(data.__class__)

    def fold(self, expression: sp.Expr) -> sp.Expr:
        """Replace parameters by their present values, as Pyomo's `value` does."""
        taken = expression.free_symbols & self.values.keys()
        self.statement.by_value.update(parameter.name for parameter in taken)
        folded = expression.xreplace({parameter: number(self.values[parameter]) for parameter in taken})
        if variables := folded.free_symbols - {TIME}:
            raise Unreadable(f"takes the value that {min(map(str, variables))} has before the solve")
        return folded

    def value(self, thing: Any, exception: bool = True) -> Any:
        if not hasattr(thing, "is_expression_type"):
            return thing
        if self.guessing:
            return Traced(self.translate(thing), self.tracer)
        folded = self.fold(self.translate(thing))
        if folded.has(TIME):
            return Traced(folded, self.tracer)
        return int(folded) if folded.is_Integer else float(folded)

    def intercept(self, component: Any) -> None:
        """Have a Param or Expression answer the probe with its own function of time."""
        position = time_position(component)
        assert position is not None

        @functools.cache
        def traced(series: Series) -> Any:
            if component.ctype is Param:
                return Traced(self.parameter(component, series), self.tracer)
            self.statement.written_with.add(series.name)
            rule, block = internals.rule_of(component), component.parent_block()
            meaning = self.function_of_time(lambda time: rule(block, series.at(time)))
            return ExpressionData(Traced(meaning, self.tracer), component)

        def lookup(index: Any) -> Any:
            series, time = split(component.name, index, position)
            return traced(series) if time is self.tracer.time else internals.make_entry(component, index)

        for index in [i for i in internals.stored(component) if split("", i, position)[1] == self.tracer.key]:
            del internals.stored(component)[index]  # a Var's first value asked for it
        self.answers.append(traced)
        internals.answer_missing(component, lookup)

    def function_of_time(self, rule: Callable[[Traced], Any]) -> sp.Expr:
        return piecewise(self.tracer.pieces(lambda time: self.translate(rule(time))))

    def parameter(self, component: Any, series: Series) -> sp.Expr:
        rule, block = internals.fallback(component), component.parent_block()
        self.statement.followed.add(component.name)
        advice = "give it a rule, such as lambda m, t: np.interp(t, times, values)"
        if rule is None:
            raise InputError(f"the Param {series.name} has no value between the points of the set; {advice}")
        for time in self.time:
            given = internals.stored(component).get(series.at(time))
            if given is not None and not math.isclose(
                evaluate(given), evaluate(rule(block, series.at(time)))
            ):
                raise Unreadable(
                    f"uses the Param {series.name}, whose value at {time} holds for that instant only, "
                    f"its default applying on both sides; {advice}"
                )
        try:
            return self.fold(self.function_of_time(lambda time: rule(block, series.at(time))))
        except Unreadable as reason:
            raise Unreadable(f"uses the Param {series.name}, which {reason}") from None

    @contextlib.contextmanager
    def reading(self, name: str, *, tracing: bool = False) -> Iterator[None]:
        """Keep the first reason why something is unreadable, and go on, so that errors still surface."""
        self.tracing = tracing
        try:
            yield
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except Unreadable as reason:
            self.statement.unreadable = self.statement.unreadable or f"{name} {reason}"
        except Exception as error:
            cause = (
                "has a rule that cannot be followed for a symbolic time"
                if blame.passed_users_code(error) or blame.is_models_fault(error)
                else "was not read, through a fault in bolza itself"
            )
            self.statement.unreadable = (
                self.statement.unreadable or f"{name} {cause} ({blame.describe(error)})"
            )
        finally:
            self.tracing = False

    def read(self) -> Statement:
        with slices_at_any_time(self.model):
            for component, series in timed(self.model, Constraint, active=True):
                if internals.open_rule(component) is not None:
                    self.trace(series, functools.partial(_constraint_at, component, series))
                    self.check_active(component, series)
            for component, series in timed(self.model, VARIABLES):
                self.trace(series, functools.partial(self.bounds_at, component, series))
            self.read_objective()
            self.read_points()
            self.read_integrals()
            self.read_definitions()
        return self.statement

    def read_definitions(self) -> None:
        """The Expressions that have a formula. Reading them changes nothing else in the statement."""
        tracer, statement = self.tracer, self.statement

        def in_time(component: Any, series: Series) -> sp.Expr:
            return self.function_of_time(lambda time: component[series.at(time)])

        readers = {s.name: functools.partial(in_time, c, s) for c, s in timed(self.model, Expression)}
        for component in self.model.component_objects(Expression):
            for key, entry in component.items() if time_position(component) is None else ():
                name = Entry(component.name, key).name
                readers[name] = functools.partial(self.translate, entry)
                statement.written_with.update([name] * (id(entry) in self.translate.named))
        for name, read in readers.items() if not statement.unreadable else ():
            self.statement = replace(statement, by_value=set(), followed=set(), written_with=set())
            jumps, instants = set(tracer.jumps), set(tracer.instants)
            with contextlib.suppress(InputError), self.reading(name, tracing=True):
                found = read()
                if {*map(symbol, self.statement.by_value)}.isdisjoint(self.meanings.values()):
                    statement.definitions[name] = found
            self.statement, tracer.jumps, tracer.instants = statement, jumps, instants

    def check_active(self, component: Any, series: Series) -> None:
        """On a script's mesh, a row that is switched off frees a whole element."""
        for time in list(self.time)[1:-1] if self.layout.mesh else ():
            if (row := internals.stored(component).get(series.at(time))) is not None and not row.active:
                self.statement.asks_for_points = True
                self.statement.unreadable = self.statement.unreadable or f"{row.name} is deactivated"

    def bounds_at(self, variable: Any, series: Series, time: Traced) -> list[Side]:
        rule = internals.var_rules(variable).bounds
        bounds = rule(variable.parent_block(), series.at(time)) if rule else (None, None)
        return bound_sides(variable[series.at(time)], *bounds)

    def condition(self, key: Key, side: Side) -> Condition:
        left, right = self.translate(side.left), self.translate(side.right)
        subject = next((s for s in (left, right) if s.is_Symbol and s not in self.values), None)
        return Condition(key, left - right, side.equality, subject)

    def trace(self, series: Series, sides: Callable[[Traced], list[Side]]) -> None:
        def conditions(time: Traced) -> dict[str, Condition]:
            return {side.slot: self.condition((series, side.slot), side) for side in sides(time)}

        with self.reading(self.layout.described(series), tracing=True):
            pieces = self.tracer.pieces(conditions)
            for slot, sample in {slot: c for _, found in pieces for slot, c in found.items()}.items():
                own = tuple((end, found[slot].expression if slot in found else None) for end, found in pieces)
                whole = self.outside_interior(with_slack(own))
                partial = sample.equality and any(part is None for _, part in own)
                if not whole.has(sp.oo, -sp.oo):
                    self.statement.along.append(
                        replace(sample, expression=whole, stretches=own if partial else ())
                    )

    def outside_interior(self, expression: sp.Expr) -> sp.Expr:
        if self.interior and (inside := expression.free_symbols & self.interior.keys()):
            raise Unreadable(f"uses {min(map(str, inside))}, a value inside the horizon, at other times")
        return expression

    def sampled(self, expression: sp.Expr) -> sp.Expr:
        inside = symbolic.symbols_in(expression) & self.interior.keys()
        self.statement.samples |= {atom: self.interior[atom] for atom in inside}
        return expression

    def read_objective(self) -> None:
        self.statement.sense = sense_of(self.model)
        for objective in self.model.component_data_objects(Objective, active=True):
            # Pyomo runs an objective's rule again on the mesh, but only in a model that has an Integral.
            follows_mesh = bool(self.layout.mesh and self.integrals) and self.loops_over_time(objective)
            if len(self.time) == 3 and not follows_mesh and self.loops_over_time(objective):
                raise InputError(
                    f"{objective.name} sums over the points of {self.time.name}, of which there are only the "
                    "two ends until a mesh is chosen; use Integral(m.t, wrt=m.t, rule=...) from pyomo.dae"
                )
            with self.reading(f"the objective {objective.name}"):
                if follows_mesh:
                    self.statement.asks_for_points = True
                    raise Unreadable("sums over the points of the mesh")
                self.statement.objective = self.sampled(self.translate(objective.expr))

    def loops_over_time(self, objective: Any) -> bool:
        component = objective.parent_component()
        generic = {symbol(name) for name in self.layout.series}
        if (rule := internals.open_rule(component)) is not None:
            # A rule that only knows the original points does not follow the mesh.
            with blame.rule_may_fail(), contextlib.suppress(Unreadable):
                again = blame.for_user(rule, component.parent_block(), objective.index())
                return any(self.meanings.get(id(variable)) in generic for variable in variables_in(again))
        return False

    def read_points(self) -> None:
        """Read the rows outside time, and those at a point that differ from their rule elsewhere."""
        regular = self.regular_rows()
        ruled = {condition.key[0] for condition in self.statement.along}
        for row in self.rows:
            if id(row) in regular:
                continue
            self.check_unchanged(row)
            with self.reading(self.layout.described(row.series or row.entry, row.entry.name)):
                found = self.condition((row.entry, row.side.slot), row.side)
                if not found.expression.has(sp.oo, -sp.oo):
                    self.sampled(found.expression)
                    at_jump = (
                        row.series in ruled
                        and row.side.slot != "fixed"
                        and self.tracer.jumps_at(row.time or 0)
                    )
                    self.statement.points.append(replace(found, at_jump=at_jump))

    def regular_rows(self) -> set[int]:
        """The ids of the rows that agree, at random values, with the traced rule on either side."""
        along, tracer, random = self.statement.along, self.tracer, np.random.default_rng(0)
        point: dict[sp.Symbol, Any] = dict(self.values)
        for name, series in self.layout.series.items():
            variable = self.found[series.component]
            typical = variable[series.at(tracer.start)].value
            value = float(near(random, typical if typical is not None else self.statement.guesses[name], 0.1))
            point |= dict.fromkeys((symbol(name), initial_symbol(name), final_symbol(name)), value)
            for time in self.time:
                internals.put(variable[series.at(time)], value)
        for name, at in self.layout.statics.items():
            static = self.found[at.component][at.key]
            point[symbol(name)] = float(near(random, static.value, 0.1))
            internals.put(static, point[symbol(name)])
        place = {time: 2 * index for index, time in enumerate(self.time)}
        sides = np.add.outer(list(place), [-2 * tracer.margin, 2 * tracer.margin]).ravel()
        point[TIME] = np.clip(sides, tracer.start, tracer.end)
        point |= dict.fromkeys(self.integrals, math.nan)
        ruled = dict(
            zip((c.key for c in along), symbolic.evaluate([c.expression for c in along], point), strict=True)
        )
        regular = set()
        for row in self.rows:
            if row.series is not None and (row.series, row.side.slot) in ruled:
                left, right = evaluate(row.side.left), evaluate(row.side.right)
                expected = ruled[row.series, row.side.slot][place[row.time] : place[row.time] + 2]
                before, after = abs(expected - (left - right)) > _SAME_ROW * (abs(left) + abs(right))
                if not (before and after):
                    regular.add(id(row))
                if before and not after and row.side.equality and tracer.jumps_at(row.time or 0):
                    self.statement.from_the_right.add(row.time or 0)
        return regular

    def check_unchanged(self, row: Row) -> None:
        """Catch a rule that was made in a loop and now sees the loop's last values."""
        component = row.data.parent_component()
        if row.series is None or component.ctype is not Constraint or internals.rule_of(component) is None:
            return
        if any(variable.ctype is not VARIABLES[0] for variable in variables_in(row.data.expr)):
            with blame.between_points(component.name):
                again = _constraint_at(component, row.series, row.time)
            then, now = (
                [evaluate(side.left - side.right) for side in sides]
                for sides in (constraint_sides(row.data.expr), again)
            )
            if len(then) != len(now) or not np.allclose(then, now, _SAME_ROW, 0, equal_nan=True):
                raise InputError(
                    f"the rule of {component.name} no longer gives what it gave when the model was built; "
                    "if it was defined in a loop, bind the loop's variables, as in lambda m, t, i=i: ..."
                )

    def read_integrals(self) -> None:
        statement = self.statement
        expressions = [statement.objective, *(condition.expression for condition in statement.points)]
        used = set().union(*(expression.free_symbols for expression in expressions)) if self.integrals else ()
        for meaning, (component, key) in self.integrals.items():
            if meaning in used:
                with self.reading(f"the Integral {meaning}", tracing=True):
                    found = self.function_of_time(integrand(component, key))
                    statement.integrals[meaning] = self.outside_interior(found)


def _constraint_at(component: Any, series: Series, time: Any) -> list[Side]:
    result = internals.rule_of(component)(component.parent_block(), series.at(time))
    return [] if result is Constraint.Skip else constraint_sides(ConstraintData(result).expr)
