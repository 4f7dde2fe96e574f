"""The figure of a result: controls on top, and then states, on a screen beside their costates."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bolza.reporting.figures.canvas import canvas, finish, new_panels, sentence
from bolza.reporting.figures.elasticities import draw_elasticities, height_of
from bolza.reporting.figures.events import MANY, breakpoints, crowded, mark_breakpoints, mark_events
from bolza.reporting.figures.layout import BOUND, PANEL, Drawn, bound_key, layout, mark_bounds
from bolza.reporting.figures.panels import Line
from bolza.reporting.figures.steady_state import (
    approach_end,
    draw_value_function,
    ended,
    level_line,
    mark_turnpike,
    value_panels,
)
from bolza.reporting.figures.style import COLORS, MUTED, dashes, plot_text
from bolza.reporting.printing import Chosen
from bolza.reporting.tables.events import share_of_holding
from bolza.reporting.tables.steady_state import level
from bolza.solving.result_data import ResultData

_MOST_SWITCHES = 20  # more lines than this would hide the control, whose own line shows them
_INDIRECT = {"color": COLORS[5], "linewidth": 3.5, "alpha": 0.7}
_DIRECT = {"color": "#08306B", "linewidth": 1.2}
_UNCONTROLLED = {"color": COLORS[1], "linewidth": 1.1, "linestyle": dashes(4)}


def result_figure(result: ResultData, chosen: Chosen = None) -> Figure:
    best, lines = result.best, _lines(result)
    guide = best or result.uncontrolled
    turnpike = None if canvas().printed else result.turnpike
    if best and (steady := level(result) if turnpike else result.steady_state):
        lines.insert(0, level_line(steady, best.time))
        if result.infinite_horizon:
            end = approach_end(best, {**steady.states, **steady.controls})
            guide = ended(best, end, {})
            lines = [replace(k, trajectory=k.trajectory and ended(k.trajectory, end, {})) for k in lines]
    spare = value_panels(result) if guide and chosen is None else 0
    drawn = layout(guide, lines, chosen if best else None, controls=best is not None, spare=spare)
    if canvas().printed and result.verdict == "verified" and len(drawn.handles) == 1:
        drawn = replace(drawn, handles=())
    ends, notes = breakpoints(result), []
    if len(ends) > MANY:
        ends, notes = [], [f"{len(ends)} breakpoints are not marked"]
    if best is None and canvas().printed:
        notes.append("no solution was found")
    marks = [*_mark_limits(drawn, result), *mark_events(drawn.in_time, result.events)]
    marks += [*mark_breakpoints(drawn.in_time, ends), *mark_turnpike(drawn.in_time, turnpike)]
    if spare:
        marks += draw_value_function(drawn.spare, result, _DIRECT)
        if result.value_function and (more := len(result.value_function.controls) + 1 - spare):
            notes.append(f"the feedback of {more} more controls is in the table")
    return drawn.finished(_title(result), marks, notes)


def _title(result: ResultData) -> str:
    best, title = result.best, f"{plot_text(result.name)}: {result.verdict}"
    if result.objective is not None:
        title += f", objective {result.objective:.8g}"
    if best is not None and best.statics:
        title += "\n" + sentence(", ".join(f"{n} = {value:.6g}" for n, value in best.statics.items()))
    if result.holding:
        share = share_of_holding(result)
        title += f"\nprice of holding {result.holding.price:.4g}"
        title += "" if share is None else f" ({100 * share:.3g} %)"
    if best is None:
        title = "\n".join([title, *(plot_text(line, 200) for line in textwrap.wrap(result.reason, 90)[:5])])
    return title


def _lines(result: ResultData) -> list[Line]:
    """A screen shows both routes. Print has the best, which is called optimal only if it is verified."""
    best, idle = result.best, result.uncontrolled
    beneath = _INDIRECT if result.direct else _DIRECT
    routes = [Line("indirect", result.indirect, beneath), Line("direct", result.direct, _DIRECT)]
    if canvas().printed:
        label = "optimal" if result.verdict == "verified" else f"not verified ({result.verdict})"
        routes = [Line(label, best, _DIRECT)]
    lines = [line for line in routes if line.trajectory]
    if crowded(result.events):
        lines = [replace(k, style={**k.style, "linewidth": 0.4 * k.style["linewidth"]}) for k in lines]
    if lines:
        lines[-1] = replace(lines[-1], events=result.events)
    if idle:
        label = "controls nearest 0" if any(u.any() for u in idle.controls.values()) else "no control"
        lines.insert(0, Line(label, idle, _UNCONTROLLED, background=best is not None))
    return lines


def _mark_limits(drawn: Drawn, result: ResultData) -> list[Artist]:
    """Draw the bounds, and on a screen the switches. Returns any entry for the legend."""
    if (best := result.best) is None:
        return []
    for name, axes in drawn.of("controls").items():
        arcs = result.arcs.get(name, ())
        for arc in arcs[1:] if len(arcs) <= _MOST_SWITCHES and not canvas().printed else ():
            axes.axvline(arc.start, color=MUTED, linewidth=0.5, alpha=0.6, zorder=1)
    keys, limits = mark_bounds(drawn, result.control_bounds), result._context.state_bounds
    states = [_mark_state(axes, best.states[n], limits.get(n, ())) for n, axes in drawn.of("states").items()]
    return keys or [bound_key()] * any(states)


def _mark_state(axes: Axes, values: np.ndarray, limits: Sequence[float]) -> bool:
    """Draw the bounds that are in view, but a 0 that only says that the state is positive."""
    low, high = axes.get_ylim()
    bounds = [bound for bound in limits if low <= bound <= high]
    bounds = [bound for bound in bounds if bound or np.abs(values).min() < 1e-6 * (high - low)]
    for bound in bounds:
        axes.axhline(bound, zorder=1.5, **BOUND)  # type: ignore[arg-type]
    return bool(bounds)


def elasticity_figure(result: ResultData) -> Figure | None:
    """None where no parameter has an elasticity."""
    found = {
        s.parameter: s.elasticity
        for s in result.sensitivities
        if s.elasticity and math.isfinite(s.elasticity)
    }
    if not found:
        return None
    figure, [axes] = new_panels(1, (2 * PANEL[0], height_of(found)))
    draw_elasticities(axes, found, "the objective")
    return finish(figure, "")
