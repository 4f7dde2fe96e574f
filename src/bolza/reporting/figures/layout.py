"""Which panels a figure of trajectories has, and where. Time is linear in every one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bolza.errors import InputError
from bolza.problem.compile import Mask
from bolza.problem.text import suggestion
from bolza.reporting.figures.canvas import canvas, finish, name_panel, new_panels, sentence, symbol, time_axis
from bolza.reporting.figures.events import choice_names, draw_choices
from bolza.reporting.figures.panels import (
    MOST_ALONE,
    PREFIXES,
    Array,
    Line,
    Quantity,
    draw,
    families_of,
    groups,
    shared,
)
from bolza.reporting.figures.style import FLAT, MUTED
from bolza.reporting.printing import Chosen
from bolza.simulation.simulate import LAYER
from bolza.solving.result_data import Trajectory

PANEL = (4.8, 2.0)  # inches
BOUND = {"color": MUTED, "linewidth": 0.8, "linestyle": ":"}
_NEAR = 4.0  # a bound within this many ranges of its control is drawn; a farther one is named
_BEYOND = 0.04  # of the horizon: by then such a layer is over
_KINDS = ("states", "controls", "outputs", "definitions", *PREFIXES)
_GROUPS = ("controls", "states", "definitions", "costates")  # the words that stand for all of a kind


@dataclass(frozen=True)
class Panel:
    """With a `span`, it shows only that time: a boundary layer, which is named by its `side`."""

    quantities: Sequence[Quantity]
    span: tuple[float, float] | None = None
    side: str = ""


@dataclass(frozen=True)
class Drawn:
    """A figure of trajectories that still lacks its marks and its legend."""

    figure: Figure
    in_time: Sequence[Axes] = ()  # those that show the whole horizon
    alone: Mapping[Quantity, Axes] | None = None  # of them, each that has one quantity
    spare: Sequence[Axes] = ()  # for the caller to fill
    handles: Sequence[Artist] = ()  # of the lines, the last first
    notes: Sequence[str] = ()

    def of(self, kind: str) -> dict[str, Axes]:
        return {quantity.name: axes for quantity, axes in (self.alone or {}).items() if quantity.kind == kind}

    def finished(self, title: str, marks: Sequence[Artist] = (), notes: Sequence[str] = ()) -> Figure:
        return finish(self.figure, title, [*self.handles, *marks], [*self.notes, *notes])


def layout(
    guide: Trajectory | None,
    lines: Sequence[Line],
    chosen: Chosen = None,
    *,
    controls: bool = True,
    spare: int = 0,
) -> Drawn:
    """Draw the lines in the panels that were `chosen`, or else in those that suit `guide`."""
    if guide is None:
        figure, cells = new_panels(len(canvas().axes or ()) or max(spare, 1), (2 * PANEL[0], PANEL[1]))
        for empty in cells[spare:] if canvas().axes is None else ():
            empty.set_visible(False)
        return Drawn(figure, spare=cells[:spare])
    rows, notes = (
        _suited(guide, lines, controls=controls) if chosen is None else (_chosen(guide, lines, chosen), [])
    )
    whole = (float(guide.time[0]), max(float(line.trajectory.time[-1]) for line in lines if line.trajectory))
    if canvas().axes is None:
        rows += _in_pairs(list(_layers(guide, [panel for row in rows for panel in row], whole[1])))
    panels = [panel for row in rows for panel in row]
    figure, cells = _grid(rows, spare)
    crowded = [panel for panel in panels if len(panel.quantities) > 1]
    if canvas().printed and any(line.background and _shows(line, crowded) for line in lines):
        lines = _pale(lines)
    cut: list[str] = []
    for panel, axes in zip(panels, cells, strict=False):
        quantities, span = tuple(panel.quantities), panel.span or whole
        if quantities[0].kind == "choices":
            draw_choices(axes, quantities[0].name, lines)
            name_panel(axes, quantities[0].text(), quantities[0].title())
        elif not draw(axes, quantities, lines, span, close=bool(panel.span)):
            cut += [symbol(quantity.name) for quantity in quantities]
        if span[1] > span[0]:
            axes.set_xlim(span)
        time_axis(axes, labelled=canvas().printed or bool(panel.span) or panel in rows[-1])
        if panel.span:
            axes.set_title(", ".join(filter(None, [axes.get_title(), f"near the {panel.side}"])))
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    if cut := list(dict.fromkeys(cut)):
        behind = " or ".join(sentence(line.label) for line in lines if line.background)
        notes.append(
            f"{behind} leaves the frame of {', '.join(cut) if len(cut) < 6 else f'{len(cut)} series'}"
        )
    whole_panels = [(panel, axes) for panel, axes in zip(panels, cells, strict=False) if not panel.span]
    alone = {panel.quantities[0]: axes for panel, axes in whole_panels if len(panel.quantities) == 1}
    shown = [line for line in lines if _shows(line, panels)]
    if not alone and not any(line.by_colour for line in lines):
        shown = [
            replace(k, style={**k.style, **shared(k), "color": "black", "linestyle": "-"}) for k in shown
        ]
    handles = [line.handle() for line in reversed(shown)]
    return Drawn(figure, [axes for _, axes in whole_panels], alone, cells[len(panels) :], handles, notes)


def _shows(line: Line, panels: Sequence[Panel]) -> bool:
    return any(
        bool(line.events) if q.kind == "choices" else q.values(line.trajectory) is not None
        for panel in panels
        for q in panel.quantities
        if not (line.background and q.kind == "controls")
        if not (line.level and canvas().printed and len(panel.quantities) > 1)
    )


def _pale(lines: Sequence[Line]) -> list[Line]:
    """Where series share a panel, a background line is known by being pale. So it is in every panel."""
    pale = {"color": "black", "linestyle": "-", "alpha": 0.3}
    return [replace(k, style={**k.style, **pale}) if k.background and not k.by_colour else k for k in lines]


def _of_kind(guide: Trajectory, kind: str, most_alone: int = MOST_ALONE) -> list[Panel]:
    kind = "current_costates" if kind == "costates" and getattr(guide, "current_costates", None) else kind
    return [
        Panel([Quantity(kind, n) for n in names]) for names in groups(getattr(guide, kind, {}), most_alone)
    ]


def _suited(
    guide: Trajectory, lines: Sequence[Line], *, controls: bool
) -> tuple[list[list[Panel]], list[str]]:
    """Controls on top, and then states. A screen has their costates beside them, and all the rest below."""
    choices = choice_names(lines)
    top = _of_kind(guide, "controls") * controls + [
        Panel([Quantity("choices", n)]) for n in choices[:MOST_ALONE]
    ]
    notes = [f"{len(choices) - MOST_ALONE} more choices are in the table of events"] * (
        len(choices) > MOST_ALONE
    )
    right = [] if canvas().printed else _of_kind(guide, "costates")
    left = _of_kind(guide, "states", MOST_ALONE if right else 2 * MOST_ALONE)
    if canvas().printed:
        return [top + left], notes
    rows = _in_pairs(top)
    if right:
        rows += [[*left[row : row + 1], *right[row : row + 1]] for row in range(max(len(left), len(right)))]
    else:
        rows += _in_pairs(left)
    return rows + _in_pairs(_of_kind(guide, "outputs") + _of_kind(guide, "definitions")), notes


def _chosen(guide: Trajectory, lines: Sequence[Line], chosen: Sequence[Sequence[str]]) -> list[list[Panel]]:
    """A word such as "states" gives a panel for each of them, unless it shares its own with other names."""
    known = {name: Quantity("choices", name) for name in choice_names(lines)}
    for kind in _KINDS:
        known = {PREFIXES.get(kind, "") + n: Quantity(kind, n) for n in getattr(guide, kind, {})} | known
    words = {word: own for word in _GROUPS if word not in known and (own := _of_kind(guide, word))}
    families = families_of(known)
    words |= {n: [Panel([known[entry] for entry in own])] for n, own in families.items() if n not in known}
    panels: list[Panel] = []
    for given in chosen:
        names = [name if name in known else name.replace("λ_", PREFIXES["costates"]) for name in given]
        for name in (name for name in names if name not in known and name not in words):
            raise InputError(
                f"there is no quantity {name!r} to draw{suggestion(name, [*words, *reversed(known)])}"
            )
        parts = [panel for name in names for panel in words.get(name) or [Panel([known[name]])]]
        panels += parts if len(names) == 1 else [Panel([q for panel in parts for q in panel.quantities])]
    if len(canvas().axes or ()) == 1:
        panels = [Panel([quantity for panel in panels for quantity in panel.quantities])]
    for panel in (panel for panel in panels if len(panel.quantities) > 1):
        for quantity in (quantity for quantity in panel.quantities if quantity.kind == "choices"):
            raise InputError(f"{quantity.name} is chosen at events, so it needs a panel of its own")
    return [panels]


def _in_pairs(panels: list[Panel]) -> list[list[Panel]]:
    return [panels[index : index + 2] for index in range(0, len(panels), 2)]


def _grid(rows: Sequence[Sequence[Panel]], spare: int) -> tuple[Figure, list[Axes]]:
    """Axes for each panel, and then the spare ones. On a screen, one that has a row to itself fills it."""
    if canvas().printed:
        return new_panels(sum(map(len, rows)) + spare, PANEL)
    counts = [*map(len, rows), *[2] * (spare // 2), *[1] * (spare % 2)]
    figure, cells = new_panels(2 * len(counts), PANEL)
    for count, kept, dropped in zip(counts, cells[::2], cells[1::2], strict=True):
        if count == 1:
            dropped.remove()
            place = kept.get_subplotspec()
            assert place is not None
            kept.set_subplotspec(place.get_gridspec()[place.rowspan.start, :])
    return figure, list(figure.axes)


def _layers(guide: Trajectory, panels: Sequence[Panel], end: float) -> Iterator[Panel]:
    """A closer view of each panel in which much happens in a boundary layer of the states."""
    time, states = guide.time, [np.nan_to_num(values) for values in guide.states.values()]
    head = _layer(time - time[0], states)
    tail = _layer(time[-1] - time[::-1], [values[::-1] for values in states]) if end == time[-1] else 0.0
    spans = {"start": (time[0], time[0] + head), "end": (time[-1] - tail, time[-1])}
    for panel in panels:
        series = [q.values(guide) for q in panel.quantities if q.kind not in (*PREFIXES, "choices")]
        for side, (first, last) in spans.items():
            inside = (time >= first) & (time <= last)
            if first < last and any(_moves(np.nan_to_num(v), inside) for v in series if v is not None):
                yield Panel(panel.quantities, (float(first), float(last)), side)


def _moves(values: Array, inside: Mask) -> bool:
    return bool(np.ptp(values[inside]) > 0.5 * np.ptp(values) > FLAT * np.abs(values).max())


def _layer(elapsed: Array, states: list[Array]) -> float:
    """A round span of time that holds the boundary layer at elapsed = 0, or 0 where there is none."""
    near, beyond = (elapsed <= share * elapsed[-1] for share in (LAYER, _BEYOND))
    width = 0.0
    for values in states if near.sum() > 2 else ():
        flow = np.append(0, np.cumsum(np.diff(values) * (np.diff(elapsed) > 0)))  # a jump is no layer
        if np.ptp(flow[near]) > 0.5 * np.ptp(values) > FLAT * np.abs(values).max():
            # It is over when the state has become as slow as if it crossed its range in `beyond`.
            fast = np.abs(np.diff(flow)) * _BEYOND * elapsed[-1] > np.ptp(values) * np.diff(elapsed)
            width = max(width, elapsed[np.flatnonzero(fast & beyond[:-1])[-1] + 1])
    if not width:
        return 0.0
    decade = 10.0 ** math.floor(math.log10(width))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= width)


def mark_bounds(drawn: Drawn, bounds: Mapping[str, tuple[float, float]]) -> list[Artist]:
    """Draw the bounds that are near their controls, and name the others. Returns any entry for the legend."""
    found = False
    for name, axes in drawn.of("controls").items():
        low, high = axes.get_ylim()
        reach = _NEAR * max(high - low, abs(low), abs(high))
        finite = [bound for bound in bounds.get(name, ()) if math.isfinite(bound)]
        near = [bound for bound in finite if low - reach <= bound <= high + reach]
        for bound in near:
            axes.axhline(bound, zorder=1.5, **BOUND)  # type: ignore[arg-type]
        found |= bool(near)
        if near and canvas().axes is None:
            margin = 0.05 * np.ptp([low, high, *near])
            axes.set_ylim(min(low, min(near) - margin), max(high, max(near) + margin))
        if len(near) < len(finite) and not canvas().printed:
            lower, upper = bounds[name]
            axes.set_title(f"bounds: {lower:g} to {upper:g}", loc="right", fontsize=9, color=MUTED)
    return [bound_key()] * found


def bound_key() -> Artist:
    return Line2D([], [], label="bound", **BOUND)  # type: ignore[arg-type]
