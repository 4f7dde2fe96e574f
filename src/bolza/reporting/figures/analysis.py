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
from bolza.reporting.figures.panels import groups
from bolza.reporting.figures.style import COLORS, MUTED, legend_above, new_figure, plot_text
from bolza.reporting.figures.yields import yield_panels

Panel = Callable[[Axes], None]

_PANEL = (5.2, 3.7)
_MOST_PANELS = 4  # of the diagram, and of a portrait's projections
_ARROWS = 17  # along each axis
_FILLS = {"stable": "black", "unstable": "white", "neutral": "silver", "undecided": "silver"}
_MARKERS = {"Hopf": ("o", COLORS[1]), "fold": ("s", COLORS[2]), "exchange of stability": ("D", COLORS[4])}


def available(found: Findings) -> list[str]:
    optional = {"portrait": len(found.states) > 1, "bifurcation": found.diagram, "yield": found.sustainable}
    return ["series", *(name for name, there in optional.items() if there)]


def analysis_figure(found: Findings, names: Sequence[str], *, pyplot: bool = False) -> Figure:
    chosen = [panel for name in names for panel in panels(found, name)]
    columns = min(len(chosen), 2)
    figure, grid = new_figure(-(-len(chosen) // columns), columns, panel=_PANEL, pyplot=pyplot)
    for axes, panel in itertools.zip_longest(itertools.chain(*grid), chosen):
        panel(axes) if panel else axes.remove()
    figure.suptitle(plot_text(found.name))
    return figure


def panels(found: Findings, name: str) -> list[Panel]:
    """The panels of one figure, each a function that draws on the axes it is given."""
    if name not in available(found):
        hint = "; a bifurcation diagram needs vary=" if name == "bifurcation" else ""
        raise InputError(f"figure must be one of {', '.join(available(found))}, not {name!r}{hint}")
    if name == "series":
        return [partial(_series, found.orbits[0], names) for names in _by_size(found.orbits[0])]
    if name == "portrait":
        states = found.states
        half = len(states) // 2
        pairs = zip(states[:half], states[half:], strict=False)
        chosen = itertools.combinations(states, 2) if len(states) <= 3 else pairs
        return [partial(_portrait, found, *pair) for pair in itertools.islice(chosen, _MOST_PANELS)]
    if name == "yield":
        return [panel for curve in found.sustainable for panel in yield_panels(curve)]
    assert found.diagram is not None
    return [partial(_diagram, found.diagram, state) for state in found.states[:_MOST_PANELS]]


def _by_size(orbit: Orbit) -> list[list[str]]:
    """All states in one panel, unless some would be too small to see."""
    peaks = [np.abs(values).max() for values in orbit.states.values() if values.any()]
    return [list(orbit.states)] if not peaks or max(peaks) < 50 * min(peaks) else groups(orbit.states)


def _series(orbit: Orbit, names: Sequence[str], axes: Axes) -> None:
    for name in names:
        axes.plot(orbit.time, orbit.states[name], label=plot_text(name, 20), linewidth=1.3)
    axes.set_xlabel("t")
    if len(names) <= len(COLORS):
        legend_above(axes)
    else:
        axes.set_ylabel(f"{len(names)} states")


def _portrait(found: Findings, x: str, y: str, axes: Axes) -> None:
    for orbit in found.orbits:
        axes.plot(orbit.states[x], orbit.states[y], color=COLORS[0], linewidth=0.9, label="solution")
        axes.plot(orbit.states[x][0], orbit.states[y][0], ".", color=COLORS[0], markersize=8)
    for cycle in found.cycles:
        if cycle.stability != "neutral":
            style = "-" if cycle.stability == "stable" else "--"
            axes.plot(
                cycle.states[x], cycle.states[y], style, color=COLORS[1], label=f"{cycle.stability} cycle"
            )
    if found.portrait:
        _direction_field(found.portrait, x, y, axes)
    else:
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    for e in sorted(found.equilibria, key=lambda e: e.stability == "stable"):
        # Among many states, most saddles that fall inside a projection are far away in the other states.
        relevant = len(found.states) <= 3 or (e.feasible and e.stability != "unstable")
        if relevant and left <= e.state[x] <= right and bottom <= e.state[y] <= top:
            look: dict[str, Any] = {"color": "black", "markerfacecolor": _FILLS[e.stability], "zorder": 5}
            axes.plot(e.state[x], e.state[y], "o", label=e.stability, **look)
    axes.set(xlabel=plot_text(x), ylabel=plot_text(y))
    legend_above(axes)


def _direction_field(portrait: Portrait, x: str, y: str, axes: Axes) -> None:
    """Arrows of one length, and the nullclines."""
    step = len(portrait.x) // _ARROWS
    some = slice(step // 2, None, step)
    spans = np.array([np.ptp(portrait.x), np.ptp(portrait.y)])
    rates = portrait.rates[some, some] / spans
    with np.errstate(all="ignore"):
        arrows = np.ma.masked_invalid(rates / np.linalg.norm(rates, axis=2, keepdims=True) * spans)
    look: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1.7 * _ARROWS, "pivot": "mid"}
    axes.quiver(portrait.x[some], portrait.y[some], arrows[..., 0], arrows[..., 1], color="#BBBBBB", **look)
    for index, (name, color) in enumerate(((x, COLORS[2]), (y, COLORS[3]))):
        rate = _without_poles(portrait.rates[..., index])
        if rate.count() and rate.min() < 0 < rate.max():
            axes.contour(
                portrait.x, portrait.y, rate, [0], colors=[color], linewidths=1.1, linestyles="dashed"
            )
            axes.plot([], [], "--", color=color, linewidth=1.1, label=f"{plot_text(name, 12)}' = 0")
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
    axes.set(xlim=diagram.span, xlabel=plot_text(diagram.parameter), ylabel=plot_text(state))
    legend_above(axes)
