"""The sustainable yield, the rent and the stocks against a constant control."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bolza.analysis.results import YieldCurve
from bolza.errors import InputError
from bolza.problem.text import suggestion
from bolza.reporting.figures.canvas import canvas, described, legend_above, symbol
from bolza.reporting.figures.style import COLORS, MUTED

_MARKERS = {
    "collapse": ("X", "black", 10),
    "change of stability": ("D", MUTED, 6),
    "maximum yield": ("o", COLORS[1], 7),
    "maximum rent": ("^", COLORS[2], 7),
    "zero rent": ("s", COLORS[3], 6),
}


def yield_panels(curve: YieldCurve, names: Sequence[str] = ()) -> list[Callable[[Axes], None]]:
    """Each yield, the rent, and the states with the harvested ones first, or those that are named."""
    states = sorted(curve.branches[0].states, key=lambda name: name not in curve.yields)
    panels = [("yields", name) for name in curve.yields]
    panels += [("rent", "")] * (curve.rent is not None) + [("states", name) for name in states]
    known = {
        kind.removesuffix("s"): [p for p in panels if p[0] == kind] for kind, _ in panels if kind != "states"
    }
    known |= {name: [("states", name)] for name in states}
    for name in (name for name in names if name not in known):
        raise InputError(f"the yield curve has no quantity {name!r} to draw{suggestion(name, known)}")
    panels = [panel for name in names for panel in known[name]] or panels
    return [partial(_panel, curve, *panel) for panel in panels]


def _panel(curve: YieldCurve, quantity: str, name: str, axes: Axes) -> None:
    def of(source: Any) -> Any:
        found = getattr(source, "state" if quantity == "states" and hasattr(source, "state") else quantity)
        return found[name] if name else found

    for branch in curve.branches:
        done = 0
        for stable, run in itertools.groupby(map(all, itertools.pairwise(branch.stable))):
            first, done = done, done + len(list(run))
            look: dict[str, Any] = {"linewidth": 2} if stable else {"linewidth": 1, "linestyle": "--"}
            part, label = slice(first, done + 1), "stable" if stable else "not stable"
            axes.plot(branch.values[part], of(branch)[part], color=COLORS[0], label=label, **look)
    for kind, (marker, color, size) in _MARKERS.items():
        for point in curve.landmarks:
            if point.kind == kind and of(point) is not None:
                place = (point.value, of(point))
                look = {
                    "markersize": size * (0.7 if canvas().printed else 1),
                    "zorder": 5,
                    "clip_on": quantity == "rent",
                }
                axes.plot(*place, marker, color=color, label=kind, **look)
                if point.of and len(point.state if kind == "collapse" else curve.yields) > 1:
                    side = (7, 4) if kind == "collapse" else (-12, 4)
                    axes.annotate(symbol(point.of), place, side, textcoords="offset points", color=color)
    values = np.concatenate([of(branch) for branch in curve.branches])
    if quantity == "rent":
        axes.axhline(0, color=MUTED, linewidth=0.8)
        if np.nanmin(values) < -2 * np.nanmax(values) < 0:  # deep losses would flatten the profits
            axes.set_ylim(-2 * np.nanmax(values), 1.2 * np.nanmax(values))
    else:
        axes.set_ylim(bottom=min(0.0, np.nanmin(values)))
    labels = {
        "yields": f"sustainable yield of {symbol(name)}",
        "rent": "sustained rent",
        "states": f"{described(name)} at equilibrium",
    }
    axes.set(
        xlabel=described(curve.control) + ", held constant" * (not canvas().printed), ylabel=labels[quantity]
    )
    legend_above(axes, columns=3)
