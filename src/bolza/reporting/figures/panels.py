"""Panels of trajectories that stay readable with many series and mixed scales."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from bolza.problem.events import Occurrence
from bolza.reporting.figures.canvas import canvas, described, key_to, name_panel, sentence, symbol
from bolza.reporting.figures.style import COLORS, FLAT, MUTED, look, marked
from bolza.reporting.glossary import in_mathtext
from bolza.reporting.tables.result import costate_noise
from bolza.solving.result_data import Route, Series, Trajectory

Array = NDArray[np.float64]

MOST_ALONE = 8  # up to this many series each get a panel; more share panels by size
_MOST_SHARED = 4
_DECADES = 1.5  # series that share a panel differ by no more than this, where that many panels allow
_OUT_OF_SCALE = 50.0  # a background line may widen the view by this factor, and is then cut off
# Where it is so many times greater, and all is positive within the second factor, the axis is logarithmic.
_DWARFED, _LOGARITHMIC = 20.0, 1e5
_FEW_SAMPLES = 8  # in a closer view, they are drawn as dots, since a line between them would be a guess
_NEGLIGIBLE = 1e-9  # of the greatest costate, in the objective's unit
_HUGE = 1e300  # matplotlib's own arithmetic on limits overflows beyond this
_SINGULAR = {"states": "state", "controls": "control", "costates": "costate of", "outputs": "algebraic"}
_SINGULAR |= {"current_costates": "current costate of", "choices": "choice", "definitions": "definition"}
_PLURAL = {"outputs": "algebraic variables", "current_costates": "current costates"}
_KINDS = ("states", "controls", "costates", "current costates")  # that are worth naming beside an axis
PREFIXES = {"costates": "lambda_", "current_costates": "lambda_current_"}  # as in the tables' columns


class Quantity(NamedTuple):
    """A series of a trajectory, by the field that holds it, or what is chosen at events."""

    kind: str
    name: str

    def values(self, trajectory: Trajectory | None) -> Array | None:
        found: Array | None = getattr(trajectory, self.kind, {}).get(self.name)
        return found

    def text(self, *, unit: bool = True) -> str:
        if self.kind not in PREFIXES:
            return described(self.name, unit=unit)
        return in_mathtext(canvas().names.costate(self.name, PREFIXES[self.kind]))

    def title(self) -> str:
        kind, own = _SINGULAR[self.kind], symbol(self.name)
        if self.kind in PREFIXES:
            return f"{kind} {own}"
        label = canvas().names[self.name].label
        if not label:
            return f"{kind} {self.text()}"
        return (
            f"{kind}: {self.text()}"
            if "$" in label or own == label.lower()
            else f"{kind} {own}: {self.text()}"
        )


@dataclass(frozen=True)
class Line:
    """A trajectory and its look. One in the `background` does not get to flatten the others.

    Where series share a panel, each has a colour and dashes, or a marker if the line is known `by_colour`.
    """

    label: str
    trajectory: Trajectory | None
    style: Mapping[str, Any]
    background: bool = False
    by_colour: bool = False
    events: Sequence[Occurrence] = ()  # their choices are drawn
    level: bool = False  # it stands still, and would only crowd a shared panel in print

    def handle(self) -> Line2D:
        return Line2D([], [], label=sentence(self.label), **self.style)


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


def families_of(names: Iterable[str]) -> dict[str, list[str]]:
    """By the name of each indexed variable, its entries. Any other name is a family of its own."""
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(name.partition("[")[0], []).append(name)
    return found


def draw(
    axes: Axes,
    quantities: Sequence[Quantity],
    lines: Sequence[Line],
    span: tuple[float, float],
    *,
    close: bool = False,
) -> bool:
    """One panel, scaled to the `span` of time, which may be a `close` view. Returns whether it shows all."""
    seen: dict[bool, list[Array]] = {False: [], True: []}
    crowded, by_line = len(quantities) > len(COLORS), any(line.by_colour for line in lines)
    if crowded:
        shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(quantities)))
        looks = [{} if by_line else {"color": tuple(shade)} for shade in shades]
    else:
        looks = [(marked if by_line else look)(index) for index in range(len(quantities))]
    for line in lines:
        for quantity, own in zip(quantities, looks, strict=True):
            values = quantity.values(line.trajectory)
            if line.trajectory is None or values is None or (line.background and quantity.kind == "controls"):
                continue
            style, time = dict(line.style), line.trajectory.time
            if len(quantities) > 1:
                if line.level and canvas().printed:
                    continue
                style |= own if by_line else shared(line) | own
                style["linewidth"] *= 0.35 if crowded else 1 if canvas().printed else 0.7
            values = np.where(np.abs(values) < _HUGE, values, np.nan)
            inside = (time >= span[0]) & (time <= span[1])
            if close and inside.sum() < _FEW_SAMPLES and not line.level and np.ptp(values):
                style |= {"linestyle": "none", "marker": style.get("marker", "."), "markevery": None}
            axes.plot(time, values, **style)
            seen[line.background].append(_drawable(values[inside]))
    main, behind = (np.concatenate([[], *seen[background]]) for background in (False, True))
    (low, high), every = _limits(main, behind), np.concatenate([main, behind])
    whole = bool(((low <= behind) & (behind <= high)).all())
    noise = min(_noise(quantity, lines) for quantity in quantities)
    dwarfed = main.size and behind.max(initial=0) > _DWARFED * main.max()
    if dwarfed and canvas().axes is None and every.max() < _LOGARITHMIC * every.min():
        axes.set(yscale="log", ylim=(every.min() / 1.5, every.max() * 1.5))
        whole = True
    elif canvas().axes is None or not whole:  # a user's own axes may hold more, and go on scaling themselves
        axes.set_ylim((low, high) if max(-low, high) >= noise else (-noise, noise))
    if len(quantities) == 1:
        name_panel(axes, quantities[0].text(), quantities[0].title())
    else:
        _name_shared(axes, quantities, [] if crowded else looks, by_line=by_line)
    return whole


def shared(line: Line) -> dict[str, Any]:
    """Where colour and dashes tell series apart, what is left to tell this line from the others."""
    return {"alpha": 0.3 if line.background else 0.5 if line.level else line.style.get("alpha", 1) ** 3}


def _name_shared(
    axes: Axes, quantities: Sequence[Quantity], looks: Sequence[Mapping[str, Any]], *, by_line: bool
) -> None:
    kinds = {quantity.kind for quantity in quantities}
    units = {canvas().names[q.name].unit if q.kind not in PREFIXES else "" for q in quantities}
    title = _PLURAL.get(min(kinds), min(kinds)) if len(kinds) == 1 else ""
    unit = in_mathtext(canvas().names.unit(quantities[0].name)) if len(units) == 1 and "" not in units else ""
    if not looks:
        ends = symbol(quantities[0].name), symbol(quantities[-1].name)
        title = (
            f"{len(quantities)} {title or 'series'}, from {ends[0]}{' (dark)' * (not by_line)} to {ends[1]}"
        )
        name_panel(axes, f"{title} {unit}".strip())
        return
    name_panel(axes, f"{title} {unit}".strip() if title in _KINDS else unit[1:-1], f"{title} {unit}".strip())
    plain = {"color": MUTED, "linestyle": "none"} if by_line else {}
    keys = [
        Line2D([], [], label=quantity.text(unit=not unit), **{**plain, **own, "markevery": None})
        for quantity, own in zip(quantities, looks, strict=True)
    ]
    key_to(axes, keys)


def _noise(quantity: Quantity, lines: Sequence[Line]) -> float:
    """A series below this is zero. Magnified to fill a panel, it would look like a disagreement."""
    routes = [line.trajectory for line in lines if isinstance(line.trajectory, Route)]
    return (
        costate_noise(routes[0], _NEGLIGIBLE).get(quantity.name, 0.0)
        if routes and quantity.kind in PREFIXES
        else 0.0
    )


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
    margin = 0.05 * (high - low if high - low > FLAT * size else size or 1.0)
    return low - margin, high + margin
