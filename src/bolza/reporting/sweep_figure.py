"""The figure of a sweep: curves, heat maps or a dot for each scenario, whichever suits its points."""

from __future__ import annotations

import math
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bolza.reporting.panels import Array
from bolza.reporting.style import COLORS, new_figure, plot_text
from bolza.reporting.tables import ACCEPTED
from bolza.studies.chains import Row
from bolza.studies.points import Points

_PANEL = (7.0, 4.0)  # inches
_MOST_CURVES = 4  # with more values than this of a second name, a heat map is clearer
_MOST_NAMED = 40  # scenarios whose labels fit on an axis
_MOST_MARKED = 60  # points on a curve that each get a dot
_LOGARITHMIC = 30.0  # the ratio of the widest step to the narrowest beyond which an axis is logarithmic


def sweep_figure(name: str, points: Points, rows: Sequence[Row], *, pyplot: bool = False) -> Figure:
    """A point with no trustworthy objective is a cross on the axis, and leaves a gap."""
    objective = np.array([row.objective if row.verdict in ACCEPTED else None for row in rows], dtype=float)
    unverified = np.array([row.verdict != "verified" for row in rows])
    columns = dict(zip(points.names, np.array(points.values, dtype=float).T, strict=True))
    levels = {key: np.unique(values) for key, values in columns.items()}
    varied = sorted((key for key in columns if len(levels[key]) > 1), key=lambda key: -len(levels[key]))
    whole = all(np.isfinite(columns[key]).all() for key in varied)
    on_grid = whole and len(set(points.values)) == math.prod(len(levels[key]) for key in varied)

    figure, [[axes]] = new_figure(panel=_PANEL, pyplot=pyplot)
    if (points.labels and len(points) <= _MOST_NAMED) or not (on_grid and 1 <= len(varied) <= 2):
        _dots(axes, points, varied, objective, unverified)
    elif len(varied) == 2 and len(levels[varied[1]]) > _MOST_CURVES:
        _heat_map(
            figure, axes, {key: columns[key] for key in columns if key in varied}, objective, unverified
        )
    else:
        _curves(axes, {key: columns[key] for key in varied}, objective, unverified)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(plot_text(name))
    return figure


def _curves(axes: Axes, columns: dict[str, Array], objective: Array, unverified: Array) -> None:
    (name, x), *family = columns.items()
    members = {"": np.ones(len(x), dtype=bool)}
    for key, values in family:
        members = {plot_text(f"{key} = {level:g}"): values == level for level in np.unique(values)}
    for label, member in members.items():
        order = np.flatnonzero(member)[np.argsort(x[member])]
        size = 4 if len(order) <= _MOST_MARKED else 1.5
        axes.plot(x[order], objective[order], "o-", markersize=size, label=label)
    _flag(axes, x, objective, objective, unverified, floor=axes.get_xaxis_transform())
    axes.set(xlabel=plot_text(name), ylabel="optimal objective", xscale=_scale(x))


def _heat_map(
    figure: Figure, axes: Axes, columns: dict[str, Array], objective: Array, unverified: Array
) -> None:
    (x_name, x), (y_name, y) = columns.items()
    (xs, across), (ys, up) = (np.unique(values, return_inverse=True) for values in (x, y))
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[up, across] = objective
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="#EBEBEB")
    mesh = axes.pcolormesh(_edges(xs), _edges(ys), grid, cmap=colours)
    figure.colorbar(mesh, label="optimal objective")
    _flag(axes, x, y, objective, unverified)
    axes.set(xlabel=plot_text(x_name), ylabel=plot_text(y_name), xscale=_scale(x), yscale=_scale(y))
    axes.grid(False)


def _dots(axes: Axes, points: Points, varied: list[str], objective: Array, unverified: Array) -> None:
    x = np.arange(1.0, len(points) + 1)
    axes.plot(x, objective, "o", markersize=6 if len(x) <= _MOST_MARKED else 2)
    _flag(axes, x, objective, objective, unverified, floor=axes.get_xaxis_transform())
    axes.set_ylabel("optimal objective")
    if len(points) > _MOST_NAMED:
        axes.set_xlabel("row of the table")
        return
    labels = list(points.labels)
    if len(set(labels)) < len(points):
        shown = varied or points.names
        settings = (
            ", ".join(f"{k}={v:g}" for k, v in points[i].items() if k in shown) for i in range(len(x))
        )
        labels = [" ".join([*labels[i : i + 1], text]) for i, text in enumerate(settings)]
    axes.set_xticks(x, [plot_text(label, 30) for label in labels], rotation=40, ha="right")
    axes.set_xlim(0.5, len(points) + 0.5)


def _flag(axes: Axes, x: Array, y: Array, objective: Array, unverified: Array, floor: object = None) -> None:
    """Ring the points that are not verified. Cross those with no objective, on any `floor`."""
    missing = np.isnan(objective)
    if (ringed := unverified & ~missing).any():
        axes.plot(
            x[ringed], y[ringed], "o", markersize=8, fillstyle="none", color=COLORS[4], label="not verified"
        )
    if missing.any():
        height = np.zeros(missing.sum()) if floor else y[missing]
        transform = floor or axes.transData
        axes.plot(
            x[missing], height, "x", color=COLORS[1], transform=transform, clip_on=False, label="no solution"
        )


def _scale(values: Array) -> str:
    levels = np.unique(values)
    if len(levels) < 3 or levels[0] <= 0:
        return "linear"
    steps, ratios = np.diff(levels), np.diff(np.log(levels))
    uneven = steps.max() / steps.min()
    geometric = np.allclose(ratios, ratios[0], rtol=1e-3) and levels[-1] >= 10 * levels[0]
    return "log" if geometric or uneven > max(_LOGARITHMIC, ratios.max() / ratios.min()) else "linear"


def _edges(levels: Array) -> Array:
    """The borders of cells about these centres, on the axis's own scale."""
    logarithmic = _scale(levels) == "log"
    centres = np.log(levels) if logarithmic else levels
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges: Array = (padded[:-1] + padded[1:]) / 2
    return np.exp(edges) if logarithmic else edges
