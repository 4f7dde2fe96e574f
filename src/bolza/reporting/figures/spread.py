"""The figure of a sweep over draws: bands of the optimal paths, their objectives, and the nominal loss."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bolza.errors import InputError
from bolza.problem.text import suggestion
from bolza.reporting.figures.canvas import described, finish, legend_above, new_panels
from bolza.reporting.figures.style import COLORS, plot_text
from bolza.reporting.printing import Chosen
from bolza.studies.spread import Spread

_PANEL = (4.8, 2.8)
_MOST_BANDS = 8  # the figure says how many more there are
_BINS = 25


def spread_figure(name: str, spread: Spread, chosen: Chosen = None) -> Figure:
    band, outline = spread.band(), spread.estimate and spread.estimate.outline
    every = [(kind, n, q) for kind in ("controls", "states") for n, q in getattr(band, kind, {}).items()]
    drawn, samples = every[:_MOST_BANDS], spread.samples()
    histograms = [key for key in ("optimal objective", "loss") if key in samples]
    if chosen is not None:
        names = ["optimal objective" if own == "objective" else own for names in chosen for own in names]
        known = [*(own for _, own, _ in every), *histograms]
        for own in (own for own in names if own not in known):
            raise InputError(f"the draws have no quantity {own!r} to draw{suggestion(own, known)}")
        drawn = every = sorted((own for own in every if own[1] in names), key=lambda own: names.index(own[1]))
        histograms = [key for key in histograms if key in names]
    figure, panels = new_panels(len(drawn) + len(histograms), _PANEL)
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
        axes.set(xlabel=described("t"), ylabel=described(own))
    for axes, key in zip(panels[len(drawn) :], histograms, strict=False):
        if key == "loss":
            _losses(axes, spread)
        else:
            axes.hist(samples[key][1], _edges(samples[key][1]), color=COLORS[0], alpha=0.6)
            if (value := samples[key][0]) is not None:
                axes.axvline(value, color="black", linestyle="--", linewidth=1.2)
        axes.set(xlabel="loss of the nominal policy" if key == "loss" else key, ylabel="draws")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    notes = [f"{len(every) - len(drawn)} more states are in the table"] * (len(every) > len(drawn))
    notes += ["each draw counts until its own final time"] * ("final time" in samples)
    if unsolved := len(spread.draws) - len(spread.solved):
        notes.append(f"{unsolved} draws have no optimum")
    title = f"{plot_text(name)}: optima of {len(spread.solved)} of {len(spread.draws)} draws"
    return finish(figure, title, panels[0].get_legend_handles_labels()[0] if drawn else (), notes)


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
    edges = _edges(np.array([*kept, *broken]))
    bars: Any = axes.hist(values, edges, stacked=True, color=colours, label=labels)[2]
    for bar in (bars[-1] if len(values) > 1 else bars) if broken else ():
        bar.set_hatch("////")
    legend_above(axes)
