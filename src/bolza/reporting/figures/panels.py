"""Panels of trajectories that stay readable with many series, mixed scales and boundary layers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from bolza.problem.events import Occurrence
from bolza.reporting.figures.style import COLORS, MUTED, plot_text
from bolza.reporting.tables.result import costate_noise
from bolza.solving.result_data import Route, Series, Trajectory

Array = NDArray[np.float64]

MOST_ALONE = 8  # up to this many series each get a panel; more share panels by size
_MOST_SHARED = 4
_DECADES = 1.5  # series that share a panel differ by no more than this, where that many panels allow
_OUT_OF_SCALE = 50.0  # a background line may widen the view by this factor, and is then cut off
_FLAT = 1e-6  # a relative range below this is a constant with rounding noise
_NEGLIGIBLE = 1e-9  # of the greatest costate, in the objective's unit
_HUGE = 1e300  # matplotlib's own arithmetic on limits overflows beyond this
_LAYER = 0.02  # of the horizon: half of a state's range crossed this near an end is a boundary layer
_LAYER_SHARE = 0.27  # of the axis, for each layer
_SINGULAR = {"states": "state", "controls": "control", "costates": "costate of", "outputs": "algebraic"}
_SINGULAR |= {"current_costates": "current costate of"}
_PLURAL = {"outputs": "algebraic variables", "current_costates": "current costates"}


@dataclass(frozen=True)
class Line:
    """A trajectory and its look. One in the `background` does not get to flatten the others.

    Where series share a panel, each has a colour, unless the line is known `by_colour` alone.
    """

    label: str
    trajectory: Trajectory | None
    style: Mapping[str, Any]
    background: bool = False
    by_colour: bool = False
    events: Sequence[Occurrence] = ()  # their choices are drawn

    def handle(self) -> Line2D:
        return Line2D([], [], label=plot_text(self.label), **self.style)


def groups(series: Series, most_alone: int = MOST_ALONE) -> list[list[str]]:
    """The names for each panel."""
    if len(series) <= most_alone:
        return [[name] for name in series]
    sizes = {name: np.abs(_drawable(values)).max(initial=0.0) for name, values in series.items()}
    decades = {name: math.log10(size) for name, size in sizes.items() if size > 0}
    width = max(_DECADES, np.ptp([*decades.values()] or [0]) / _MOST_SHARED)
    found: list[list[str]] = []
    while decades:
        floor = max(decades.values()) - width
        last = len(found) == _MOST_SHARED - 1
        found.append([name for name, decade in decades.items() if decade >= floor or last])
        decades = {name: decade for name, decade in decades.items() if name not in found[-1]}
    zero = [name for name, size in sizes.items() if size == 0]
    return [*found[:-1], [*found[-1], *zero]] if found else [zero]


def draw(axes: Axes, kind: str, names: Sequence[str], lines: Sequence[Line]) -> None:
    """One panel. Where several series share it, it has a key to their colours."""
    seen: dict[bool, list[Array]] = {False: [], True: []}
    crowded, by_line = len(names) > len(COLORS), any(line.by_colour for line in lines)
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(names))) if crowded else COLORS
    for line in lines:
        series = getattr(line.trajectory, kind, {})
        if line.trajectory is None or (line.background and kind != "states"):
            continue
        for index, name in enumerate(names):
            if name in series:
                style = dict(line.style)
                if len(names) > 1:
                    style |= {} if by_line else {"color": colours[index], "alpha": style.get("alpha", 1) ** 3}
                    style["linewidth"] *= 0.35 if crowded else 0.7
                values = np.where(np.abs(series[name]) < _HUGE, series[name], np.nan)
                axes.plot(line.trajectory.time, values, **style)
                seen[line.background].append(_drawable(values))
    low, high = _limits(*(np.concatenate([[], *seen[background]]) for background in (False, True)))
    noise = min(_noise(kind, name, lines) for name in names)
    axes.set_ylim((low, high) if max(-low, high) >= noise else (-noise, noise))
    if len(names) == 1:
        title = f"{_SINGULAR[kind]} {names[0]}"
    elif by_line:
        title = f"{len(names)} {_PLURAL.get(kind, kind)}: {', '.join(names)}"
    elif not crowded:
        title = _PLURAL.get(kind, kind)
        keys = [Line2D([], [], color=c, label=plot_text(n, 16)) for n, c in zip(names, COLORS, strict=False)]
        axes.legend(handles=keys, fontsize=7, ncols=2, handlelength=1, columnspacing=1)
    else:
        title = f"{len(names)} {_PLURAL.get(kind, kind)}, from {names[0]} (dark) to {names[-1]}"
    axes.set_title(plot_text(title, 48), fontsize=10)


def _noise(kind: str, name: str, lines: Sequence[Line]) -> float:
    """A series below this is zero. Magnified to fill a panel, it would look like a disagreement."""
    routes = [line.trajectory for line in lines if "costates" in kind and isinstance(line.trajectory, Route)]
    return costate_noise(routes[0], _NEGLIGIBLE).get(name, 0.0) if routes else 0.0


def _drawable(values: Array) -> Array:
    return values[np.abs(values) < _HUGE]


def _limits(main: Array, background: Array) -> tuple[float, float]:
    if not main.size:
        main = background if background.size else np.zeros(1)
    low, high = main.min(), main.max()
    size = max(-low, high)
    wide_low, wide_high = background.min(initial=low), background.max(initial=high)
    if max(-wide_low, wide_high) <= _OUT_OF_SCALE * size or size == 0:
        low, high = wide_low, wide_high
    else:
        low, high = max(wide_low, low - size), min(wide_high, high + size)
    size = max(-low, high)
    margin = 0.05 * (high - low if high - low > _FLAT * size else size or 1.0)
    return low - margin, high + margin


@dataclass(frozen=True)
class TimeAxis:
    """A time axis whose first `head` and last `tail` units of time, if not 0, are magnified."""

    start: float
    end: float
    head: float = 0.0
    tail: float = 0.0

    @classmethod
    def of(cls, trajectory: Trajectory, end: float) -> TimeAxis:
        time, states = trajectory.time, [np.nan_to_num(values) for values in trajectory.states.values()]
        head = _layer(time - time[0], states)
        tail = _layer(time[-1] - time[::-1], [values[::-1] for values in states]) if end == time[-1] else 0.0
        return cls(float(time[0]), float(end), head, tail)

    def apply(self, axes: Axes, *, labelled: bool) -> None:
        label = "t"
        if self.head or self.tail:
            label = "t (magnified where shaded)"
            times = np.array([self.start, self.start + self.head, self.end - self.tail, self.end])
            places = np.array([0, _LAYER_SHARE * bool(self.head), 1 - _LAYER_SHARE * bool(self.tail), 1])
            stretch = (lambda t: np.interp(t, times, places), lambda place: np.interp(place, places, times))
            axes.set_xscale("function", functions=stretch)
            # Round the middle to two digits of the span, and the ends to the width of a layer.
            middle = round((self.start + self.end) / 2, 1 - math.floor(math.log10(self.end - self.start)))
            digits = 1 - math.floor(math.log10(min(width for width in (self.head, self.tail) if width)))
            ticks = np.unique([*times, middle])
            axes.set_xticks(ticks, [f"{round(tick, digits):.10g}" for tick in ticks])
            for left, right in (times[:2], times[2:]):
                axes.axvspan(left, right, color=MUTED, alpha=0.08, linewidth=0)
        if self.end > self.start:
            axes.set_xlim(self.start, self.end)
        if labelled:
            axes.set_xlabel(label)


def _layer(elapsed: Array, states: list[Array]) -> float:
    """A round span of time that holds the boundary layer at elapsed = 0, or 0 where there is none."""
    near = np.count_nonzero(elapsed <= _LAYER * elapsed[-1])
    width = 0.0
    for values in states:
        to_go = np.abs(values[:near] - values[near - 1])
        if near > 2 and to_go.max() > 0.5 * np.ptp(values) > _FLAT * np.abs(values).max():
            width = max(width, elapsed[np.flatnonzero(to_go > 0.01 * to_go.max())[-1] + 1])
    if not 0 < width <= 5 * _LAYER * elapsed[-1]:
        return 0.0
    decade = 10.0 ** math.floor(math.log10(width))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= width)
