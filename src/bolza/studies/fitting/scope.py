"""What data and a model must be for a fit to mean anything. Anything else is refused, with its cause."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.breakpoints import NONSMOOTH, ends_a_phase, switches
from bolza.problem.equations import TIME, Equations, initial_symbol, symbol
from bolza.problem.problem import Problem
from bolza.problem.text import shorten
from bolza.readers.observations import Observations
from bolza.studies.fitting.records import exact
from bolza.studies.fitting.series import Series
from bolza.studies.fitting.unknowns import Unknown

_FAR_AHEAD = 10.0  # data that begin so many times their own span after the start have another origin of time
_CALENDAR = (1500.0, 2200.0)


def span(model: Problem, data: Observations) -> tuple[float, float]:
    """From the model's start to the last observation."""
    equations, start = model.equations, model.number(model.equations.start)
    first = min(data.observed.values(), key=lambda column: column.time[0])
    begin, end = float(first.time[0]), float(max(column.time[-1] for column in data.observed.values()))
    if begin < start:
        raise InputError(
            f"{data.place(first, 0)}: t = {begin:g} comes before the start of {model.name}, {start:g}, when "
            "its initial values hold; start the model earlier, or leave out the earlier rows"
        )
    if end == start:
        raise InputError(f"{data.source}: every observation is at the start, t = {start:g}")
    fixed = isinstance(equations.end, sp.Expr) and not equations.endless
    calendar = start == 0 and _CALENDAR[0] < begin < end < _CALENDAR[1]
    far = calendar or begin - start > _FAR_AHEAD * (end - begin) > 0
    if far and begin > (model.number(equations.end) if fixed else start):
        raise InputError(
            f"{data.source} runs from t = {begin:g} to {end:g}, but {model.name} starts at {start:g}. The "
            f"data's times are the model's: start it at {begin:g}, or count the data's times from {start:g}. "
            "If the long run-up is meant, let the model's horizon reach the data"
        )
    return start, end


def beyond_the_model(model: Problem, end: float) -> Iterator[str]:
    """The rules of a Pyomo model are read only within its own horizon."""
    equations, layout = model.equations, model.origin.layout
    if layout and layout.end is not None and end > (last := model.number(layout.end)):
        if layout.switches_later or (layout.jumps_at_end and equations.breakpoints):
            raise InputError(
                f"the data run to t = {end:g}, but the rules of {model.name} switch at or after its own end, "
                f"{last:g}, where they are not read; let its horizon reach the last observation"
            )
        if equations.breakpoints:
            yield f"beyond t = {last:g}, the model's rules keep the form that they have there"


def check_unknowns(
    equations: Equations, unknowns: Sequence[Unknown], series: Sequence[Series], notes: Sequence[str]
) -> None:
    """Each must act on something, and smoothly. It may also say when a phase ends."""
    along = sp.Tuple(*(s.rate for s in equations.states), *(r.expression for r in equations.path))
    rest = [*(own.expression for own in series), *(value for e in equations.events for _, value in e.jump)]
    rest += [*(r.expression for r in equations.boundary), *(s.initial or 0 for s in equations.states)]
    used = sp.Tuple(along, *rest, *(time for event in equations.events for time in event.at)).free_symbols
    for u in (u for u in unknowns if not {symbol(u.parameter), initial_symbol(u.parameter)} & used):
        raise InputError(
            "; ".join([f"{u.name} cannot be estimated: it is in no rate and no observed expression", *notes])
        )
    statics = {v.symbol for v in equations.statics} | {initial_symbol(v.name) for v in equations.statics}
    moving = statics | {variable.symbol for variable in (*equations.states, *equations.controls)}
    for node in sorted(sp.Tuple(along, *rest).atoms(*NONSMOOTH), key=sp.count_ops):
        for switch in switches(node):
            own = switch.free_symbols & moving
            if own and not (own <= statics and along.has(node) and ends_a_phase(node, switch)):
                raise InputError(
                    f"a fit needs derivatives in {min(map(str, own))}, and the model or what is observed "
                    f"jumps or kinks where {shorten(sp.sstr(switch, full_prec=False))} passes a level. Write "
                    "a smooth form, such as (1 + tanh(a/eps))/2 for step(a)"
                )
    count = sum(len(own.column.time) for own in series)
    if count <= len(unknowns):
        raise InputError(
            f"{count} observations cannot give {len(unknowns)} values and the size of the errors too; "
            "estimate fewer, or add data"
        )


def check_positive(
    model: Problem, data: Observations, series: Series, estimated: Sequence[sp.Symbol], start: float
) -> None:
    column, advice = series.column, "give --errors normal, or leave such cells empty"
    for row in np.flatnonzero(column.values <= 0):
        raise InputError(
            f"{data.place(column, row)}: {column.values[row]:g} has no logarithm, which lognormal errors "
            f"need; {advice}"
        )
    opening = series.opening.xreplace({TIME: exact(start)})
    given = opening.free_symbols <= set(map(symbol, model.values)) - set(estimated)
    if column.time[0] == start and given and not (value := model.number(opening)) > 0:
        raise InputError(
            f"{data.place(column, 0)}: the model has {series.text} = {value:g} at its start, whatever is "
            f"estimated, and that has no logarithm; {advice}"
        )
