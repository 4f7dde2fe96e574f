"""The long run in a figure: a steady state, the approach to it, a turnpike and the value function."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bolza.problem.steady_state import SteadyState, Turnpike
from bolza.reporting.figures.canvas import described, name_panel
from bolza.reporting.figures.panels import MOST_ALONE, Array, Line
from bolza.reporting.figures.style import COLORS, dashes
from bolza.solving.result_data import ResultData, Series, Trajectory

_SETTLED = 0.01  # of its greatest distance from its level: nearer than this, a line looks flat
_STILL = 1e-6  # of its size: a quantity that moves less than this has nothing to show
_ROOM = 1.5  # the time axis is this much longer than the approach
_BAR = 0.035  # of a panel's height
_LEVEL: dict[str, Any] = {"color": COLORS[2], "linewidth": 0.9, "linestyle": dashes(5)}
_STRETCH: dict[str, Any] = {"color": COLORS[2], "alpha": 0.45, "linewidth": 0}
_THRESHOLD: dict[str, Any] = {"color": COLORS[3], "linewidth": 1.1, "linestyle": "-."}
_DOT: dict[str, Any] = {"marker": "o", "markersize": 6, "linestyle": "none", "color": COLORS[2]}
_MARKS: dict[str, dict[str, Any]] = {
    "saddle": _DOT,
    "other steady state": _DOT | {"markerfacecolor": "white"},
    "start": _DOT | {"marker": "x", "color": COLORS[1]},
}


@dataclass(frozen=True, kw_only=True, eq=False)
class _Levels(Trajectory):
    costates: Series
    current_costates: Series


def level_line(steady: SteadyState, time: Array) -> Line:
    """The steady state, as a trajectory that stands still."""
    levels = {
        kind: {name: np.full(2, value) for name, value in getattr(steady, kind).items()}
        for kind in ("states", "controls", "outputs", "costates")
    }
    still = _Levels(time=time[[0, -1]], **levels, current_costates=levels["costates"])
    return Line("steady state", still, _LEVEL, level=True)


def approach_end(path: Trajectory, levels: Mapping[str, float]) -> float:
    """Where a time axis may end: somewhat after the last state or control has come near its level."""
    settled = 0
    for name, values in {**path.states, **path.controls}.items():
        away = np.abs(values - levels.get(name, values))
        if away.max() > _STILL * np.abs(values).max():
            settled = max(settled, np.flatnonzero(away > _SETTLED * away.max())[-1] + 1)
    start, arrival = path.time[0], path.time[min(settled, len(path.time) - 1)]
    return float(min(start + _ROOM * (arrival - start), path.time[-1]) if arrival > start else path.time[-1])


def ended(path: Trajectory, end: float, levels: Mapping[str, float]) -> Trajectory:
    """Cut at `end`, so that what follows has no say in the scales. A shorter path goes on to any `levels`."""
    before = path.time < end

    def cut(name: str, values: Array) -> Array:
        return np.append(values[before], np.interp(end, path.time, values, right=levels.get(name, np.nan)))

    changes: dict[str, Any] = {
        kind: {name: cut(name, values) for name, values in getattr(path, kind).items()}
        for kind in ("states", "controls", "outputs", "definitions", "costates", "current_costates")
        if hasattr(path, kind)
    }
    return replace(path, time=np.append(path.time[before], end), **changes)


def mark_turnpike(panels: Iterable[Axes], turnpike: Turnpike | None) -> list[Artist]:
    if turnpike is None:
        return []
    for axes in panels:
        axes.axvspan(turnpike.start, turnpike.end, ymax=_BAR, **_STRETCH)
    return [Patch(label="turnpike", **_STRETCH)]


def value_panels(result: ResultData) -> int:
    """How many panels `draw_value_function` fills."""
    return 1 + min(len(result.value_function.controls), MOST_ALONE - 1) if result.value_function else 0


def draw_value_function(panels: Sequence[Axes], result: ResultData, style: Mapping[str, Any]) -> list[Artist]:
    """The optimum, then each control, against the state. Returns the entries for the legend."""
    found, path = result.value_function, result.best or result.uncontrolled
    if found is None or path is None:
        return []
    points, name = found.points, found.state
    marked: dict[str, list[SteadyState]] = {}
    for steady in filter(None, (result.steady_state, *result.other_steady_states)):
        if points[0] <= steady.states[name] <= points[-1]:
            marked.setdefault("saddle" if steady.stability == "saddle" else "other steady state", []).append(
                steady
            )
    jumps = np.flatnonzero(np.diff(points) == 0) + 1  # no line is drawn across them
    start = path.states[name][:1]
    for axes, (control, values) in zip(panels, [("", found.values), *found.controls.items()], strict=False):
        axes.plot(np.insert(points, jumps, np.nan), np.insert(values, jumps, np.nan), **style)
        for threshold in found.thresholds:
            axes.axvline(threshold, zorder=1.5, **_THRESHOLD)
        for label, group in marked.items():
            x = [steady.states[name] for steady in group]
            y = [steady.controls[control] for steady in group] if control else np.interp(x, points, values)
            axes.plot(x, y, **_MARKS[label])
        axes.plot(start, np.interp(start, points, values), **_MARKS["start"])
        name_panel(axes, f"optimal feedback {described(control)}" if control else "optimal objective")
        axes.set_xlabel(described(name))
    handles: list[Artist] = [Line2D([], [], label="threshold", **_THRESHOLD)] if found.thresholds else []
    return handles + [Line2D([], [], label=label, **_MARKS[label]) for label in (*marked, "start")]
