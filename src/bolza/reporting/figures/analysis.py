"""Time series, phase portrait and bifurcation diagram."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bolza.analysis.results import Diagram, Findings, Orbit, Portrait
from bolza.errors import InputError
from bolza.problem.text import suggestion
from bolza.reporting.figures.canvas import (
    canvas,
    described,
    finish,
    legend_above,
    new_panels,
    symbol,
    time_axis,
)
from bolza.reporting.figures.elasticities import draw_elasticities
from bolza.reporting.figures.panels import MOST_ALONE, families_of, groups
from bolza.reporting.figures.style import COLORS, MUTED, look, plot_text
from bolza.reporting.figures.yields import yield_panels
from bolza.reporting.glossary import in_mathtext
from bolza.reporting.printing import Chosen

Panel = Callable[[Axes], None]

_PANEL = (5.2, 3.7)
_MOST_PANELS = 12  # of one figure; it says how many more there are
_MOST_PROJECTIONS = 4
_ARROWS = 17  # along each axis
_FILLS = {"stable": "black", "unstable": "white", "neutral": "silver", "undecided": "silver"}
_MARKERS = {"Hopf": ("o", COLORS[1]), "fold": ("s", COLORS[2]), "exchange of stability": ("D", COLORS[4])}


def available(found: Findings) -> list[str]:
    optional: dict[str, object] = {
        "portrait": len(found.states) > 1,
        "bifurcation": found.diagram,
        "yield": found.sustainable,
    }
    optional["elasticities"] = found.reproduction_number and any(
        found.reproduction_number.elasticities.values()
    )
    return ["series", *(name for name, there in optional.items() if there)]


def analysis_figure(found: Findings, names: Sequence[str], chosen: Chosen = None) -> Figure:
    drawn, notes = [], []
    for name in names:
        own = panels(found, name, chosen)
        drawn += own[:_MOST_PANELS] if chosen is None else own
        if chosen is None and len(own) > _MOST_PANELS:
            notes.append(f"{len(own) - _MOST_PANELS} more panels of the {name} figure are not drawn")
        shown = {state for pair in _projections(found.states) for state in pair}
        if chosen is None and name == "portrait" and (absent := [s for s in found.states if s not in shown]):
            listed = ", ".join(map(symbol, absent)) if len(absent) < 6 else f"{len(absent)} states"
            notes.append(f"the portrait leaves out {listed}")
    figure, cells = new_panels(len(drawn), _PANEL)
    for axes, panel in zip(cells, drawn, strict=True):
        panel(axes)
    return finish(figure, plot_text(found.name), notes=notes)


def panels(found: Findings, name: str, chosen: Chosen = None) -> list[Panel]:
    """The panels of one figure, each a function that draws on the axes it is given."""
    if name not in available(found):
        hints = {
            "bifurcation": "; a bifurcation diagram needs vary=",
            "elasticities": "; they need infected=",
        }
        raise InputError(
            f"figure must be one of {', '.join(available(found))}, not {name!r}{hints.get(name, '')}"
        )
    names = [own for names in chosen or () for own in names]
    if name == "yield":
        return [panel for curve in found.sustainable for panel in yield_panels(curve, names)]
    if name == "elasticities":
        assert found.reproduction_number is not None
        return [partial(draw_elasticities, elasticities=found.reproduction_number.elasticities, of="$R_0$")]
    families = families_of(found.states)
    chosen = chosen and [[n for own in panel for n in families.get(own, [own])] for panel in chosen]
    names = [own for panel in chosen or () for own in panel]
    for own in (own for own in names if own not in found.states):
        raise InputError(f"the analysis has no state {own!r} to draw{suggestion(own, found.states)}")
    if name == "series":
        shared = (
            [names or list(found.states)]
            if len(canvas().axes or ()) == 1
            else chosen or _by_size(found.orbits[0])
        )
        return [partial(_series, found.orbits[0], own) for own in shared]
    if name == "portrait":
        if len(names) % 2:
            raise InputError(f"a portrait takes states in pairs, not {', '.join(names)}")
        pairs = list(zip(names[::2], names[1::2], strict=True)) or _projections(found.states)
        return [partial(_portrait, found, *pair) for pair in pairs]
    assert found.diagram is not None
    return [partial(_diagram, found.diagram, state) for state in names or found.states]


def _projections(states: Sequence[str]) -> list[tuple[str, str]]:
    """The entries of two indexed variables are paired by their index."""
    first, second, *_ = [*families_of(states).values(), []]
    if len(first) == len(second) > 1:
        return list(zip(first, second, strict=True))[:_MOST_PROJECTIONS]
    half = -(-len(states) // 2)
    pairs = zip(states[:half], [*states[half:], states[0]], strict=False)
    return list(
        itertools.islice(itertools.combinations(states, 2) if len(states) <= 3 else pairs, _MOST_PROJECTIONS)
    )


def _by_size(orbit: Orbit) -> list[list[str]]:
    """All states in one panel, unless some would be too small to see. Indexed variables each get one."""
    families = families_of(orbit.states)
    if 1 < len(families) < min(len(orbit.states), MOST_ALONE):
        return list(families.values())
    peaks = [np.abs(values).max() for values in orbit.states.values() if values.any()]
    return [list(orbit.states)] if not peaks or max(peaks) < 12 * min(peaks) else groups(orbit.states)


def _series(orbit: Orbit, names: Sequence[str], axes: Axes) -> None:
    units = {in_mathtext(canvas().names.unit(name)) for name in names}
    unit = units.pop() if len(units) == 1 else ""
    for name in names:
        style = look(list(orbit.states).index(name)) if 1 < len(names) <= len(COLORS) else {}
        axes.plot(
            orbit.time, orbit.states[name], label=described(name, unit=not unit), linewidth=1.3, **style
        )
    time_axis(axes)
    if len(names) == 1:
        axes.set_ylabel(described(names[0]))
    elif len(names) <= len(COLORS):
        axes.set_ylabel(f"states {unit}" if unit else "")
        legend_above(axes)
    else:
        axes.set_ylabel(f"{len(names)} states {unit}".strip())


def _portrait(found: Findings, x: str, y: str, axes: Axes) -> None:
    for orbit in found.orbits:
        axes.plot(orbit.states[x], orbit.states[y], color=COLORS[0], linewidth=0.9, label="solution")
        axes.plot(orbit.states[x][0], orbit.states[y][0], ".", color=COLORS[0], markersize=8)
    for cycle in found.cycles:
        if cycle.stability != "neutral":
            style = "-" if cycle.stability == "stable" else "--"
            label = f"{cycle.stability} cycle"
            axes.plot(cycle.states[x], cycle.states[y], style, color=COLORS[1], linewidth=2, label=label)
    if found.portrait and x != y:
        _direction_field(found.portrait if x == found.states[0] else _turned(found.portrait), x, y, axes)
    else:
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    for e in sorted(found.equilibria, key=lambda e: e.stability == "stable"):
        # Among many states, most saddles that fall inside a projection are far away in the other states.
        relevant = len(found.states) <= 3 or (e.feasible and e.stability != "unstable")
        if relevant and left <= e.state[x] <= right and bottom <= e.state[y] <= top:
            dot: dict[str, Any] = {"color": "black", "markerfacecolor": _FILLS[e.stability], "zorder": 5}
            axes.plot(e.state[x], e.state[y], "o", label=f"{e.stability} point", **dot)
    axes.set(xlabel=described(x), ylabel=described(y))
    legend_above(axes)


def _turned(portrait: Portrait) -> Portrait:
    return Portrait(x=portrait.y, y=portrait.x, rates=portrait.rates.transpose(1, 0, 2)[..., ::-1])


def _direction_field(portrait: Portrait, x: str, y: str, axes: Axes) -> None:
    """Arrows of one length, and the nullclines."""
    step = len(portrait.x) // _ARROWS
    some = slice(step // 2, None, step)
    spans = np.array([np.ptp(portrait.x), np.ptp(portrait.y)])
    rates = portrait.rates[some, some] / spans
    with np.errstate(all="ignore"):
        arrows = np.ma.masked_invalid(rates / np.linalg.norm(rates, axis=2, keepdims=True) * spans)
    sizes: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1.7 * _ARROWS, "pivot": "mid"}
    axes.quiver(portrait.x[some], portrait.y[some], arrows[..., 0], arrows[..., 1], color="#BBBBBB", **sizes)
    for index, (name, color, line) in enumerate(((x, COLORS[2], "dotted"), (y, COLORS[3], "dashdot"))):
        rate = _without_poles(portrait.rates[..., index])
        if rate.count() and rate.min() < 0 < rate.max():
            axes.contour(portrait.x, portrait.y, rate, [0], colors=[color], linewidths=1.1, linestyles=line)
            axes.plot([], [], linestyle=line, color=color, linewidth=1.1, label=f"{symbol(name)}′ = 0")
    axes.set(xlim=portrait.x[[0, -1]], ylim=portrait.y[[0, -1]])
    axes.grid(False)


def _without_poles(rate: Any) -> Any:
    """The rate, masked where it changes sign by growing instead of shrinking: that is no nullcline."""
    poles = ~np.isfinite(rate)
    for values, mask in ((rate, poles), (rate.T, poles.T)):
        size = np.abs(values)
        flips = np.sign(values[1:-2]) * np.sign(values[2:-1]) < 0
        mask[1:-2] |= flips & (size[1:-2] > size[:-3]) & (size[2:-1] > size[3:])
    return np.ma.masked_array(rate, poles)


def _diagram(diagram: Diagram, state: str, axes: Axes) -> None:
    looks: dict[str, dict[str, Any]] = {
        "stable": {"color": COLORS[0], "linewidth": 2, "zorder": 3},
        "not stable": {"color": COLORS[0], "linewidth": 1, "linestyle": "--"},
        "not feasible": {"color": MUTED, "linewidth": 0.8, "linestyle": ":"},
    }
    feasible = [np.empty(0)]
    for branch in diagram.branches:
        values, done = branch.states[state], 0
        feasible.append(values[np.array(branch.feasible)])
        flags = zip(branch.stable, branch.feasible, strict=True)
        for label, run in itertools.groupby(
            "not feasible" if not f else "stable" if s else "not stable" for s, f in flags
        ):
            first, done = done, done + len(list(run))
            part = slice(max(first - 1, 0), done + 1)
            axes.plot(branch.values[part], values[part], label=label, **looks[label])
    for point in diagram.bifurcations:
        if point.feasible:
            marker, color = _MARKERS[point.kind]
            axes.plot(point.value, point.state[state], marker, color=color, label=point.kind, zorder=5)
    shown = np.concatenate(feasible)
    if shown.size and np.ptp(shown) > 0:
        axes.set_ylim(shown.min() - 0.08 * np.ptp(shown), shown.max() + 0.08 * np.ptp(shown))
    if diagram.geometric:
        axes.set_xscale("log")
    axes.set(xlim=diagram.span, xlabel=described(diagram.parameter), ylabel=described(state))
    legend_above(axes)
