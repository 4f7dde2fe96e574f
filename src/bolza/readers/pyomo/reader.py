"""Read a Pyomo DAE model into a Problem."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from pyomo.core import Param
from pyomo.core.expr.visitor import identify_mutable_parameters
from pyomo.dae.misc import expand_components

from bolza.errors import InputError
from bolza.host import quiet, uncollected
from bolza.problem.equations import Equations, initial_symbol, symbol
from bolza.problem.layout import Entry, Layout, ScriptMesh
from bolza.problem.problem import Origin, Problem
from bolza.problem.values import validate, with_breakpoints
from bolza.readers.algebra import named_controls
from bolza.readers.pyomo.assemble import NotThisClock, Reading, assemble
from bolza.readers.pyomo.blame import between_points, rule_may_fail
from bolza.readers.pyomo.check import check
from bolza.readers.pyomo.discretize import controlled
from bolza.readers.pyomo.internals import declared_bounds, fallback, rule_of, set_elements, stored
from bolza.readers.pyomo.layout import (
    Unreadable,
    check_model,
    components,
    parameter_values,
    survey,
    time_position,
    time_set,
)
from bolza.readers.pyomo.likely_mistakes import likely_slips
from bolza.readers.pyomo.prepare import change_parameters, prepare, table_note
from bolza.readers.pyomo.roles import Dynamics, assign_roles
from bolza.readers.pyomo.rows import constraint_rows, variable_rows
from bolza.readers.pyomo.rules import copy_model
from bolza.readers.pyomo.script_mesh import departures, named_at_every_point, trapezoid_notes
from bolza.readers.pyomo.statement import Key, Statement, Transcriber
from bolza.readers.pyomo.stepwise import is_stepwise
from bolza.readers.pyomo.time_scaling import TIME_NAME, Clock, clocks
from bolza.readers.pyomo.translate import number

_START_NAME = r"_?(0|o|ini|init|initial|start)"


def read_model(
    model: Any, name: str, controls: Collection[str] = (), mesh: ScriptMesh | None = None
) -> Problem:
    """The problem that a model states. The model itself is only looked at."""
    with quiet(), uncollected():
        check_model(model)
        own = copy_model(model)
        notes = prepare(own, mesh)
    return _read_prepared(own, name, controls, notes, mesh)


def read_again(problem: Problem, values: Mapping[str, float]) -> Problem:
    """Read the model with other values of parameters that its rules turn into plain numbers."""
    origin = problem.origin
    if problem.model is None or origin.layout is None:
        raise InputError(f"{problem.name} must be read again for these values, and its model is not here")
    with quiet(), between_points(problem.name):
        model = copy_model(problem.model)
        change_parameters(model, origin.layout, values)
    notes = [note for note in problem.notes if note not in departures(origin.layout)]
    again = _read_prepared(model, problem.name, origin.controls, notes, origin.layout.mesh)
    built_with = {name: problem.values[name] for name in origin.keywords & problem.values.keys()}
    origin = replace(origin, layout=again.origin.layout, reread=origin.reread | again.origin.reread)
    return replace(again, values={**built_with, **again.values}, origin=origin)


def _read_prepared(
    model: Any, name: str, controls: Collection[str], notes: Collection[str], mesh: ScriptMesh | None
) -> Problem:
    """The same for a prepared copy, which the problem keeps."""
    with quiet(), uncollected():
        layout = replace(survey(model), mesh=mesh)
        named_controls(
            controls, [other for other in layout.series if other not in layout.states], layout.states
        )
        values = parameter_values(model, layout)
        refusals = dict(_refusals(model, layout, values))
        given = model
        statement, layout, model = _transcribe(given, layout, refusals.keys())
        origin = Origin(layout=layout, controls=tuple(controls), refusals=refusals, read_again=read_again)
        origin = replace(origin, reread=frozenset(statement.by_value))
        problem = Problem(name=name, model=model, values=values, notes=tuple(notes), origin=origin)
        try:
            if statement.unreadable:
                raise Unreadable(statement.unreadable)
            return _with_departures(_with_reading(problem, statement, layout), layout)
        except Unreadable as reason:
            problem = replace(problem, unreadable=str(reason))
        if is_stepwise(problem, layout, statement):
            layout = replace(layout, stepwise=True, events=tuple(time_set(model)))
            problem = replace(problem, model=given) if mesh else problem
        origin = replace(origin, layout=layout, reread=frozenset(values))
        return _with_departures(replace(problem, origin=origin), layout)


def _with_departures(problem: Problem, layout: Layout) -> Problem:
    return replace(problem, notes=(*departures(layout), *problem.notes))


def _transcribe(model: Any, layout: Layout, constants: Collection[str]) -> tuple[Statement, Layout, Any]:
    """The statement, read again if its rules turn out to take parameters by value or to single out a time.

    Such a time is added to the set, in a copy of the model.
    """
    transcriber = Transcriber(model, layout, constants)
    statement, tracer, time = transcriber.read(), transcriber.tracer, time_set(model)
    inside = (tracer.start + tracer.margin, tracer.end - tracer.margin)
    instants = {
        instant for instant in tracer.instants if inside[0] < instant < inside[1] and instant not in time
    }
    if instants:
        model = copy_model(model)
        time = time_set(model)
        time.update(instants)
        set_elements(time, time)
        with between_points("the model"):
            expand_components(model)
    if instants or statement.by_value:
        by_value = statement.by_value
        statement = Transcriber(model, layout, {*constants, *by_value}).read()
        statement.by_value |= by_value
    events = sorted({*time, *(jump for jump in tracer.jumps if inside[0] < jump < inside[1])})
    jumps_at_end = bool(statement.unreadable) or tracer.jumps_at(tracer.end)
    later = any(tracer.end + tracer.margin < jump < math.inf for jump in tracer.jumps)
    layout = replace(layout, events=tuple(events), jumps_at_end=jumps_at_end, switches_later=later)
    return statement, layout, model


def _with_reading(problem: Problem, statement: Statement, layout: Layout) -> Problem:
    time, origin = time_set(problem.model), problem.origin
    span = number(time.first()), number(time.last())
    dynamics = assign_roles(statement, layout, span, origin.controls)
    free = [name for name, algebraic in dynamics.controls.items() if not (algebraic or name in dynamics.held)]
    if layout.mesh and free and (summed := named_at_every_point(layout.mesh.edges, statement.samples)):
        raise Unreadable(
            f"a sum or a loop takes {summed} at each point of the mesh, and a finer one would let "
            f"{free[0]} act unseen between them"
        )
    reading, notes = _in_real_time(statement, dynamics, layout, span)
    notes += trapezoid_notes(layout.mesh, dynamics.integrals, free, dynamics.held)
    parameters = tuple(name for name in layout.parameters if name not in (*origin.refusals, *origin.reread))
    equations: Equations = replace(reading.equations, parameters=parameters)
    try:
        equations = with_breakpoints(equations, problem.values)
    except InputError as error:
        raise Unreadable(f"the model is not smooth in time, and {error}") from None
    advice = "also stands in a constraint or cost along the path; give it a mutable Param, and set that"
    remembered = {
        s.name: advice for s in equations.states if initial_symbol(s.name).name in reading.remembered
    }
    slips = likely_slips(problem.model, layout, statement, equations)
    layout = replace(
        layout,
        fills=reading.fills,
        controlled=controlled(equations, reading.fills),
        instants=tuple(t for t in reading.instants if t != time.first()),
        firsts=tuple(dynamics.firsts.items()),
        defined=dynamics.defined,
        end=equations.end if isinstance(equations.end, sp.Expr) else None,
    )
    sampled_only = {table_note(name) for name in components(problem.model).keys() - statement.followed}
    notes = [*(note for note in problem.notes if note not in sampled_only), *dynamics.notes, *notes, *slips]
    problem = replace(
        problem,
        model=_without(problem.model, dynamics.idle),
        reading=equations,
        definitions=reading.definitions,
        written_with=frozenset(statement.written_with),
        notes=tuple(dict.fromkeys(notes)),
        origin=replace(origin, layout=layout, refusals={**origin.refusals, **remembered}),
    )
    validate(problem.name, equations, problem.values)
    check(problem, reading)
    return problem


def _without(model: Any, rows: Collection[Key]) -> Any:
    """The model less some constraints and fixed values."""
    if rows:
        model = copy_model(model)
        for row in [*constraint_rows(model), *variable_rows(model)]:
            if (row.entry, row.side.slot) in rows:
                (row.data.unfix if row.side.slot == "fixed" else row.data.deactivate)()
    return model


def _in_real_time(
    statement: Statement, dynamics: Dynamics, layout: Layout, span: tuple[sp.Expr, sp.Expr]
) -> tuple[Reading, list[str]]:
    lengths = [name for name in layout.statics if TIME_NAME.fullmatch(name)] if span == (0, 1) else []
    if span == (0, 1):
        statics, parameters = (set(map(symbol, names)) for names in (layout.statics, layout.parameters))
        for clock in clocks(
            list(dynamics.rates.values()), list(dynamics.integrals.values()), statics, parameters
        ):
            try:
                return assemble(statement, dynamics, layout, clock, span), []
            except NotThisClock:
                lengths.insert(0, str(clock.end))
    in_rates = {atom.name for rate in dynamics.rates.values() for atom in rate.free_symbols}
    notes = [
        f"times are the model's own, from 0 to 1, and {name} is reported as a static variable"
        for name in lengths
        if name in in_rates
    ]
    return assemble(statement, dynamics, layout, Clock(), span), notes[:1]


def _refusals(model: Any, layout: Layout, values: dict[str, float]) -> Iterator[tuple[str, str]]:
    """The Params that cannot be set, or whose value was copied while the model was built, with the reason."""
    found, time = components(model), time_set(model)
    names = {id(found[at.component][at.key]): name for name, at in layout.parameters.items()}
    keyword = "make it a keyword argument of build()"
    for parameter in model.component_objects(Param):
        if time_position(parameter) is not None:
            yield parameter.name, f"varies in time; write its rule in terms of a mutable Param, or {keyword}"
        elif not parameter.mutable and parameter.index_set().isfinite():
            for key in {None, *parameter.keys()}:
                yield (
                    Entry(parameter.name, key).name,
                    "is not mutable; declare it as Param(..., mutable=True)",
                )
        if time_position(parameter) is None:
            for source in _computed_from(parameter, names):
                advice = f"make {parameter.name} an Expression, or {keyword}"
                yield source, f"was used to compute {parameter.name}, which would keep its value; {advice}"
    ends = {names.get(id(p)) for end in declared_bounds(time) for p in _parameters_in(end)}
    scaled = (time.first(), time.last()) == (0, 1)
    for name, value in values.items():
        if name in ends or (value == time.last() and not scaled and TIME_NAME.fullmatch(name)):
            yield name, f"gave {time.name} its bounds, which are now plain numbers; {keyword}"
    for state in layout.states:
        series = layout.series[state]
        first = found[series.component][series.at(time.first())]
        spelt = re.compile(
            re.escape(series.component) + _START_NAME + re.escape(state.removeprefix(series.component))
        )
        for name in filter(spelt.fullmatch, values) if first.fixed else ():
            if values[name] == first.value:
                yield name, f"was copied by fix(), which keeps only the number; set {state} itself"


def _parameters_in(expression: Any) -> list[Any]:
    return list(identify_mutable_parameters(expression)) if hasattr(expression, "is_expression_type") else []


def _computed_from(parameter: Any, names: dict[int, str]) -> set[str]:
    """The mutable Params in what a Param was initialised with."""
    rule = rule_of(parameter) or fallback(parameter)
    if rule is None or (rule.contains_indices() and not stored(parameter)):
        return set()
    given = []
    with rule_may_fail():  # entries that were assigned by hand have no rule to run
        given = [rule(parameter.parent_block(), key) for key in stored(parameter)]
    return {names[id(source)] for value in given for source in _parameters_in(value) if id(source) in names}
