"""The figures of a fit: the data with the model and its residuals, and the profiles."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bolza.reporting.figures.style import COLORS, MUTED, new_figure, plot_text
from bolza.studies.fitting.result import FitData, FittedSeries

_PANEL = (4.8, 2.5)
_MOST_ROWS = 12  # a figure says how many more columns there are
_DECADES = 30.0  # a ratio of the greatest value to the least, beyond which an axis is logarithmic


def fit_figure(fit: FitData, *, pyplot: bool = False) -> Figure:
    """A row for each observed column, and one for each recorded control."""
    path, series = fit.trajectory, list(fit.series.items())[:_MOST_ROWS]
    controls = list(path.controls.items()) if path else []
    figure, grid = new_figure(
        max(1, len(series) + math.ceil(len(controls) / 2)), 2, panel=_PANEL, pyplot=pyplot, sharex=True
    )
    lognormal = fit.errors == "lognormal"
    for (left, right), (name, own) in zip(grid, series, strict=False):
        assert path is not None
        _data(
            left, path.time, own, logarithmic=lognormal and own.observed.max() > _DECADES * own.observed.min()
        )
        left.set_ylabel(plot_text(name if name == own.expression else f"{name} = {own.expression}", 30))
        right.axhline(0, color=MUTED, linewidth=1)
        right.plot(own.time, own.residuals, "o", color="black", markersize=_dot(own))
        right.set_ylabel("residual of the logarithm" if lognormal else "residual")
    spare = [axes for row in grid[len(series) :] for axes in row]
    for axes, (name, values) in zip(spare, controls, strict=False):
        assert path is not None
        axes.plot(path.time, values, color=COLORS[1])
        axes.set_ylabel(plot_text(f"{name}, as recorded", 30))
    for axes in spare[len(controls) :]:
        axes.remove()
    for column in zip(*grid, strict=True):
        for axes in [axes for axes in column if axes in figure.axes][-1:]:
            axes.set_xlabel("t")
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            axes.tick_params(labelbottom=True)
    if series:
        handles, labels = grid[0][0].get_legend_handles_labels()
        figure.legend(handles[::-1], labels[::-1], loc="outside lower center", ncols=4, frameon=False)
    more = f"; {len(fit.series) - len(series)} more columns are not drawn" * (len(fit.series) > len(series))
    figure.suptitle(plot_text(fit.name) + f": {fit.verdict}" * (fit.verdict != "verified") + more)
    return figure


def _dot(series: FittedSeries) -> float:
    return 3.5 if len(series.time) <= 200 else 1.5


def _data(axes: Axes, time: np.ndarray, series: FittedSeries, *, logarithmic: bool) -> None:
    for band, alpha, label in (
        (series.scatter, 0.12, "95 % of observations"),
        (series.band, 0.35, "95 % band of the fit"),
    ):
        if band is not None:
            axes.fill_between(time, *band, color=COLORS[0], alpha=alpha, linewidth=0, label=label)
    axes.plot(time, series.curve, color=COLORS[0], label="fit")
    axes.plot(series.time, series.observed, "o", color="black", markersize=_dot(series), label="data")
    if logarithmic:
        axes.set_yscale("log")
        axes.set_ylim(series.observed.min() / 3, 3 * series.observed.max())


def profiles_figure(fit: FitData, *, pyplot: bool = False) -> Figure:
    """The least sum of squares with one value held, beside the threshold of the intervals."""
    from scipy.interpolate import PchipInterpolator

    drawn = {name: own for name, own in fit.estimates.items() if len(own.profile) > 1}
    wide = max(1, min(3, len(drawn)))
    figure, grid = new_figure(
        max(1, math.ceil(len(drawn) / wide)), wide, panel=(3.3, 2.4), pyplot=pyplot, sharey=True
    )
    panels = [axes for row in grid for axes in row]
    for axes, (name, own) in zip(panels, drawn.items(), strict=False):
        assert fit.objective is not None and fit.threshold is not None
        values, first = np.unique([value for value, _ in own.profile], return_index=True)
        squares, rise = np.array(own.profile)[first, 1], fit.threshold - fit.objective
        logarithmic = values[0] > 0 and values[-1] > _DECADES * values[0]
        fine = (np.geomspace if logarithmic else np.linspace)(values[0], values[-1], 300)
        roots = np.sign(values - own.value) * np.sqrt(np.maximum(squares - fit.objective, 0))
        axes.plot(fine, fit.objective + PchipInterpolator(values, roots)(fine) ** 2, color=COLORS[0])
        axes.plot(values, squares, "o", color=COLORS[0], markersize=3)
        axes.axhline(fit.threshold, color=MUTED, linestyle="--", linewidth=1)
        axes.set(xlabel=plot_text(name, 30), ylim=(fit.objective - 0.1 * rise, fit.objective + 1.6 * rise))
        if logarithmic:
            axes.set_xscale("log")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4))
    for row in grid:
        row[0].set_ylabel("sum of squares")
    for axes in panels[len(drawn) :]:
        axes.remove()
    figure.suptitle(
        plot_text(fit.name) + (": profiles, and the 95 % threshold" if drawn else ": no profiles")
    )
    return figure
