"""The figure of a result: controls on top, then states beside their costates."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bolza.reporting.figures.events import (
    breakpoints,
    choice_names,
    crowded,
    draw_choices,
    mark_breakpoints,
    mark_events,
)
from bolza.reporting.figures.panels import MOST_ALONE, Line, TimeAxis, draw, groups
from bolza.reporting.figures.steady_state import (
    approach_end,
    draw_value_function,
    ended,
    level_line,
    mark_turnpike,
    value_panels,
)
from bolza.reporting.figures.style import COLORS, MUTED, new_figure, plot_text
from bolza.reporting.tables.events import share_of_holding
from bolza.reporting.tables.steady_state import level
from bolza.solving.result_data import ResultData, Trajectory
from bolza.studies.strategies import Strategy

_PANEL = (4.8, 2.0)  # inches
_NEAR = 4.0  # a bound within this many ranges of its control is drawn; a farther one is named
_MOST_SWITCHES = 20  # more lines than this would hide the control
_MOST_BARS = 15
_MOST_KEYS = 6  # in a row of the legend
_INDIRECT = {"color": COLORS[5], "linewidth": 3.5, "alpha": 0.7}
_DIRECT = {"color": "#08306B", "linewidth": 1.2}
_UNCONTROLLED = {"color": COLORS[1], "linewidth": 1.3, "linestyle": ":"}
_BOUND = {"color": MUTED, "linewidth": 0.9, "linestyle": "--"}


def result_figure(result: ResultData, *, pyplot: bool = False) -> Figure:
    best, idle = result.best, result.uncontrolled
    title = f"{plot_text(result.name)}: {result.verdict}"
    if result.objective is not None:
        title += f", objective {result.objective:.8g}"
    if best is not None and best.statics:
        title += "\n" + plot_text(", ".join(f"{n} = {value:.6g}" for n, value in best.statics.items()), 90)
    if result.holding:
        share = share_of_holding(result)
        title += f"\nprice of holding {result.holding.price:.4g}"
        title += "" if share is None else f" ({100 * share:.3g} %)"
    if best is None:
        title = "\n".join([title, *(plot_text(line, 200) for line in textwrap.wrap(result.reason, 90)[:5])])

    beneath = _INDIRECT if result.direct else _DIRECT
    routes = [Line("indirect", result.indirect, beneath), Line("direct", result.direct, _DIRECT)]
    lines = [line for line in routes if line.trajectory]
    if crowded(result.events):
        lines = [replace(k, style={**k.style, "linewidth": 0.4 * k.style["linewidth"]}) for k in lines]
    if lines:
        lines[-1] = replace(lines[-1], events=result.events)
    if idle:
        label = "controls nearest 0" if any(u.any() for u in idle.controls.values()) else "no control"
        lines.insert(0, Line(label, idle, _UNCONTROLLED, background=best is not None))
    guide = best or idle
    if best and (steady := level(result)):
        lines.insert(0, level_line(steady, best.time))
        if result.infinite_horizon:
            end = approach_end(best, {**steady.states, **steady.controls})
            guide = ended(best, end, {})
            lines = [replace(k, trajectory=k.trajectory and ended(k.trajectory, end, {})) for k in lines]
    spare = value_panels(result) if guide else 0
    figure, panels = layout(
        guide, lines, controls=best is not None, pyplot=pyplot, spare=spare, kinds=("controls", "states")
    )
    in_time = figure.axes[: len(figure.axes) - spare]
    handles: list[Artist] = [line.handle() for line in reversed(lines)]
    controls, states = (best.controls, best.states) if best else ({}, {})
    limits = result._context.state_bounds
    marked = [_mark_control(axes, name, result) for name, axes in panels.items() if name in controls]
    marked += [
        _mark_state(axes, states[name], limits.get(name, ()))
        for name, axes in panels.items()
        if name in states
    ]
    if any(marked):
        handles.append(Line2D([], [], label="bound", **_BOUND))  # type: ignore[arg-type]
    handles += mark_events(in_time, result.events) + mark_breakpoints(in_time, breakpoints(result))
    handles += mark_turnpike(in_time, result.turnpike)
    handles += draw_value_function(figure.axes[len(in_time) :], result, _DIRECT)
    if handles:
        across = math.ceil(len(handles) / math.ceil(len(handles) / _MOST_KEYS))
        figure.legend(handles=handles, loc="outside lower center", ncols=across, frameon=False)
    figure.suptitle(title)
    return figure


def layout(
    guide: Trajectory | None,
    lines: Sequence[Line],
    *,
    controls: bool = True,
    pyplot: bool = False,
    spare: int = 0,
    kinds: Collection[str] = ("controls",),
) -> tuple[Figure, dict[str, Axes]]:
    """Draw the lines in panels chosen to suit `guide`.

    Also returns, by name, each panel that has one variable of these `kinds` alone. So many `spare` panels at
    the foot are the figure's last axes, for the caller to fill.
    """
    if guide is None:
        figure, [[axes]] = new_figure(panel=(2 * _PANEL[0], _PANEL[1]), pyplot=pyplot)
        axes.set_visible(bool(spare))
        return figure, {}
    top = [("controls", names) for names in groups(guide.controls if controls else {})]
    top += [("choices", [name]) for name in choice_names(lines)[:MOST_ALONE]]
    costates = "current_costates" if getattr(guide, "current_costates", None) else "costates"
    right = [(costates, names) for names in groups(getattr(guide, costates, {}))]
    left = [("states", names) for names in groups(guide.states, MOST_ALONE if right else 2 * MOST_ALONE)]
    rows = _in_pairs(top)
    if right:
        rows += [[*left[row : row + 1], *right[row : row + 1]] for row in range(max(len(left), len(right)))]
    else:
        rows += _in_pairs(left)
    rows += _in_pairs([("outputs", names) for names in groups(guide.outputs)])

    figure, grid = new_figure(len(rows) + math.ceil(spare / 2), 2, panel=_PANEL, pyplot=pyplot)
    time_axis = TimeAxis.of(guide, max(line.trajectory.time[-1] for line in lines if line.trajectory))
    single = {}
    for row, cells in zip(rows, grid, strict=False):
        for (kind, names), axes in zip(row, cells if len(row) == 2 else [_merged(cells)], strict=True):
            if kind == "choices":
                draw_choices(axes, names[0], lines)
            else:
                draw(axes, kind, names, lines)
            time_axis.apply(axes, labelled=row is rows[-1])
            if kind in kinds and len(names) == 1:
                single[names[0]] = axes
    if spare % 2:
        _merged(grid[-1])
    return figure, single


def _merged(pair: list[Axes]) -> Axes:
    """One panel in place of the two of a row."""
    kept, dropped = pair
    dropped.remove()
    place = kept.get_subplotspec()
    assert place is not None
    kept.set_subplotspec(place.get_gridspec()[place.rowspan.start, :])
    return kept


def elasticity_figure(result: ResultData) -> Figure | None:
    """The parameters that matter most, as bars. None where no parameter has an elasticity."""
    found = [(s.parameter, s.elasticity) for s in result.sensitivities if s.elasticity]
    found = sorted((pair for pair in found if math.isfinite(pair[1])), key=lambda pair: -abs(pair[1]))
    if not found:
        return None
    names, values = zip(*found[:_MOST_BARS], strict=True)
    figure, [[axes]] = new_figure(panel=(2 * _PANEL[0], 0.25 * len(names) + 0.3))
    axes.barh(range(len(names)), values, color=[COLORS[value < 0] for value in values])
    axes.set_yticks(range(len(names)), [plot_text(name, 30) for name in names])
    axes.invert_yaxis()
    axes.set_xlabel("elasticity: % change in the objective for 1 % in the parameter")
    return figure


def comparison_figure(
    name: str, sense: str, strategies: Mapping[str, Strategy], *, pyplot: bool = False
) -> Figure:
    """Each strategy in its own colour, with the optimum in black. Infeasible strategies are dotted."""
    *others, optimum = strategies.values()
    colours = itertools.cycle(color for color in COLORS if color != "#000000")
    lines = []
    for strategy, colour in [*zip(others, colours, strict=False), (optimum, "#000000")]:
        feasible = strategy.objective is not None
        label = strategy.name if feasible else f"{strategy.name} ({strategy.status})"
        style = {"color": colour, "linewidth": 1.5, "linestyle": "-" if feasible else ":"}
        background = not feasible and bool(optimum.trajectory)
        lines.append(
            Line(label, strategy.trajectory, style, background, by_colour=True, events=strategy.events)
        )
    drawn = [line for line in lines if line.trajectory]
    guide = drawn[-1].trajectory if drawn else None
    figure, _ = layout(guide, drawn, pyplot=pyplot, spare=1)

    axes = figure.axes[-1]
    values = [strategy.objective for strategy in strategies.values()]
    colors = [line.style["color"] for line in lines]
    bars = axes.barh(range(len(lines)), [value or 0 for value in values], color=colors)
    axes.bar_label(bars, ["" if value is None else f"{value:.6g}" for value in values], padding=3, fontsize=9)
    axes.set_yticks(range(len(lines)), [plot_text(line.label, 32) for line in lines])
    axes.set_xlabel(f"objective, to {sense}")
    axes.margins(x=0.15)
    axes.invert_yaxis()
    if drawn:
        handles = [line.handle() for line in drawn]
        figure.legend(handles=handles, loc="outside lower center", ncols=min(5, len(drawn)), frameon=False)
    figure.suptitle(f"{plot_text(name)}: strategies")
    return figure


def _in_pairs(panels: list[tuple[str, list[str]]]) -> list[list[tuple[str, list[str]]]]:
    return [panels[index : index + 2] for index in range(0, len(panels), 2)]


def _mark_control(axes: Axes, name: str, result: ResultData) -> bool:
    """Draw the control's switches and bounds. Returns whether a bound is in view."""
    arcs = result.arcs.get(name, ())
    for arc in arcs[1:] if len(arcs) <= _MOST_SWITCHES else ():
        axes.axvline(arc.start, color=MUTED, linewidth=0.5, alpha=0.6, zorder=1)
    return mark_bounds(axes, name, result.control_bounds)


def _mark_state(axes: Axes, values: np.ndarray, limits: Sequence[float]) -> bool:
    """Draw the bounds that are in view, but a 0 that only says that the state is positive."""
    low, high = axes.get_ylim()
    bounds = [bound for bound in limits if low <= bound <= high]
    bounds = [bound for bound in bounds if bound or np.abs(values).min() < 1e-6 * (high - low)]
    for bound in bounds:
        axes.axhline(bound, zorder=1.5, **_BOUND)  # type: ignore[arg-type]
    return bool(bounds)


def mark_bounds(axes: Axes, name: str, bounds: Mapping[str, tuple[float, float]]) -> bool:
    """Draw the bounds that are near the control, and name the others. Returns whether any was drawn."""
    low, high = axes.get_ylim()
    reach = _NEAR * max(high - low, abs(low), abs(high))
    finite = [bound for bound in bounds.get(name, ()) if math.isfinite(bound)]
    near = [bound for bound in finite if low - reach <= bound <= high + reach]
    for bound in near:
        axes.axhline(bound, zorder=1.5, **_BOUND)  # type: ignore[arg-type]
    if near:
        margin = 0.05 * np.ptp([low, high, *near])
        axes.set_ylim(min(low, min(near) - margin), max(high, max(near) + margin))
    if len(near) < len(finite):
        lower, upper = bounds[name]
        axes.set_title(f"bounds: {lower:g} to {upper:g}", loc="right", fontsize=9, color=MUTED)
    return bool(near)
