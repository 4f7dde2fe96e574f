"""The figures of strategies: their paths side by side, and the cost-effectiveness plane."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bolza.reporting.figures.canvas import canvas, finish, new_panels, sentence
from bolza.reporting.figures.layout import layout
from bolza.reporting.figures.panels import Line
from bolza.reporting.figures.style import MARKERS, MUTED, look, plot_text
from bolza.reporting.glossary import in_mathtext
from bolza.reporting.printing import Chosen
from bolza.reporting.tables.strategies import Strategies, benefit_title, cost_title, marked
from bolza.studies.cost_effectiveness import Measures
from bolza.studies.strategies import OPTIMUM

_PLANE = (7.0, 4.6)  # inches
_MORE_MARKERS = (*MARKERS, "<", ">", "p", "h", "d")


def _looks(strategies: Strategies) -> dict[str, dict[str, Any]]:
    """The optimum is the one solid black line."""
    others = {name: look(index + 1) | {"linewidth": 1.2} for index, name in enumerate(strategies)}
    return others | {OPTIMUM: {"color": "#000000", "linewidth": 1.7}}


def comparison_figure(name: str, sense: str, strategies: Strategies, chosen: Chosen = None) -> Figure:
    """On a screen, the objectives follow as bars."""
    looks, solved = _looks(strategies), bool(strategies[OPTIMUM].trajectory)
    lines = [
        Line(marked(own), own.trajectory, looks[own.name], own.objective is None and solved, True, own.events)
        for own in strategies.values()
        if own.trajectory
    ]
    drawn = layout(lines[-1].trajectory if lines else None, lines, chosen, spare=0 if canvas().printed else 1)
    for axes in drawn.spare:
        values = [strategy.objective for strategy in strategies.values()]
        bars = axes.barh(
            range(len(values)), [v or 0 for v in values], color=[looks[n]["color"] for n in strategies]
        )
        axes.bar_label(
            bars, ["" if value is None else f"{value:.6g}" for value in values], padding=3, fontsize=8
        )
        axes.set_yticks(
            range(len(values)), [sentence(marked(own)) for own in strategies.values()], fontsize=8
        )
        axes.set_xlabel(f"objective, to {sense}")
        axes.margins(x=0.15)
        axes.invert_yaxis()
        _taller(axes, len(values) / 8)
    absent = [sentence(marked(own)) for own in strategies.values() if not own.trajectory]
    notes = [f"with no path to draw: {', '.join(absent)}"] * bool(absent)
    return replace(drawn, handles=drawn.handles[::-1]).finished(f"{plot_text(name)}: strategies", notes=notes)


def _taller(axes: Axes, factor: float) -> None:
    """Give the last row this many times the height of the others."""
    grid, figure = axes.get_gridspec(), axes.figure
    assert grid is not None and isinstance(figure, Figure)
    if factor > 1:
        grid.set_height_ratios([1] * (grid.nrows - 1) + [factor])
        figure.set_figheight(figure.get_figheight() * (grid.nrows - 1 + factor) / grid.nrows)


def plane_figure(name: str, strategies: Strategies, measures: Measures) -> Figure:
    """Each strategy's extra cost against its benefit. The slopes of the frontier are the ICERs."""
    figure, [axes] = new_panels(1, _PLANE)
    looks, handles = _looks(strategies), list[Artist]()
    for index, own in enumerate(strategies.values()):
        if own.benefit is not None and own.extra_cost is not None:
            colour = looks[own.name]["color"]
            style: dict[str, Any] = {
                "color": colour,
                "markerfacecolor": colour if own.name in measures.frontier else "none",
            }
            marker = _MORE_MARKERS[index % len(_MORE_MARKERS)]
            size = 5 if canvas().printed else 8
            handles += axes.plot(
                own.benefit,
                own.extra_cost,
                marker,
                markersize=size,
                label=sentence(marked(own)),
                zorder=3,
                **style,
            )
    corners = [strategies[name] for name in measures.frontier]
    line: dict[str, Any] = {"color": MUTED, "linewidth": 1, "label": "frontier (filled)"}
    handles += axes.plot([s.benefit or 0 for s in corners], [s.extra_cost or 0 for s in corners], **line)
    (effect, unit), (_, money) = (
        canvas().names.integrated(rate.strip()) for rate in (measures.effect, measures.cost)
    )
    benefit = benefit_title(measures).replace("effect", in_mathtext(effect) or "effect")
    axes.set_xlabel(f"{benefit} {in_mathtext(unit)}".strip())
    axes.set_ylabel(f"{cost_title(strategies)} {in_mathtext(money)}".strip())
    absent = [sentence(marked(own)) for own in strategies.values() if own.benefit is None]
    return finish(
        figure,
        f"{plot_text(name)}: cost-effectiveness",
        handles,
        [f"not drawn: {', '.join(absent)}"] * bool(absent),
    )
