"""The figure of a sweep over draws: bands of the optimal paths, their objectives, and the nominal loss."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bolza.reporting.figures.style import COLORS, legend_above, new_figure, plot_text
from bolza.studies.spread import Spread

_PANEL = (4.8, 2.8)
_MOST_BANDS = 8  # the figure says how many more there are
_BINS = 25


def spread_figure(name: str, spread: Spread, *, pyplot: bool = False) -> Figure:
    band, outline = spread.band(), spread.estimate and spread.estimate.outline
    every = [(kind, n, q) for kind in ("controls", "states") for n, q in getattr(band, kind, {}).items()]
    drawn, samples = every[:_MOST_BANDS], spread.samples()
    histograms = [key for key in ("optimal objective", "loss") if key in samples]
    count = len(drawn) + len(histograms)
    figure, grid = new_figure(max(1, math.ceil(count / 2)), 2, panel=_PANEL, pyplot=pyplot)
    panels = [axes for row in grid for axes in row]
    for axes, (kind, own, (least, low, median, high, most)) in zip(panels, drawn, strict=False):
        assert band is not None
        axes.fill_between(
            band.time, least, most, color=COLORS[0], alpha=0.18, linewidth=0, label="95 % of the optima"
        )
        axes.fill_between(band.time, low, high, color=COLORS[0], alpha=0.35, linewidth=0, label="50 %")
        axes.plot(band.time, median, color=COLORS[0], linewidth=1, label="median")
        if outline and own in getattr(outline, kind):
            axes.plot(
                outline.time,
                getattr(outline, kind)[own],
                "--",
                color="black",
                linewidth=1.2,
                label="estimate",
            )
        axes.set(xlabel="t", ylabel=plot_text(f"{kind[:-1]} {own}", 30))
    if drawn:
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
        )
    for axes, key in zip(panels[len(drawn) :], histograms, strict=False):
        if key == "loss":
            _losses(axes, spread)
        else:
            axes.hist(samples[key][1], _edges(samples[key][1]), color=COLORS[0], alpha=0.6)
            if (value := samples[key][0]) is not None:
                axes.axvline(value, color="black", linestyle="--", linewidth=1.2)
        axes.set(xlabel="loss of the nominal policy" if key == "loss" else key, ylabel="draws")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in panels[count:]:
        axes.remove()
    more = f"; {len(every) - len(drawn)} more states are in the table" * (len(every) > len(drawn))
    more += "; each counts until its own final time" * ("final time" in samples)
    figure.suptitle(f"{plot_text(name)}: optima of {len(spread.solved)} of {len(spread.draws)} draws{more}")
    return figure


def _edges(values: np.ndarray) -> list[float]:
    """Values that differ only by rounding share a bar."""
    width = max(float(np.ptp(values)), 1e-6 * float(np.abs(values).max())) or 1.0
    return list((values.min() + values.max()) / 2 + width * np.linspace(-0.501, 0.501, _BINS + 1))


def _losses(axes: Axes, spread: Spread) -> None:
    kept, broken = (
        [own.loss for own in spread.replays if own.loss is not None and bool(own.broken) is flag]
        for flag in (False, True)
    )
    parts = [(kept, COLORS[2], "keeps the constraints"), (broken, COLORS[1], "breaks one")]
    values, colours, labels = zip(*(part for part in parts if part[0]), strict=True)
    axes.hist(values, _edges(np.array([*kept, *broken])), stacked=True, color=colours, label=labels)
    legend_above(axes)
