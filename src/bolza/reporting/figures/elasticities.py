"""Elasticities as bars, with the parameters that matter most on top."""

from __future__ import annotations

from collections.abc import Mapping

from matplotlib.axes import Axes

from bolza.reporting.figures.canvas import symbol
from bolza.reporting.figures.style import COLORS, MUTED

_MOST_BARS = 20


def height_of(elasticities: Mapping[str, float]) -> float:
    """In inches, on a screen."""
    return 0.25 * min(len(elasticities), _MOST_BARS) + 0.6


def draw_elasticities(axes: Axes, elasticities: Mapping[str, float], of: str) -> None:
    names = sorted(
        filter(elasticities.get, elasticities), key=lambda name: -round(abs(elasticities[name]), 9)
    )
    values = [elasticities[name] for name in names[:_MOST_BARS]]
    axes.barh(range(len(values)), values, color=[COLORS[value < 0] for value in values])
    axes.axvline(0, color=MUTED, linewidth=0.6)
    axes.set_yticks(range(len(values)), list(map(symbol, names[:_MOST_BARS])))
    axes.invert_yaxis()
    rest = f" (the {len(values)} greatest of {len(names)})" * (len(names) > len(values))
    axes.set_xlabel(f"elasticity of {of}{rest}")
