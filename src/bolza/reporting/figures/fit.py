"""The figures of a fit: the data with the model and its residuals, and the profiles."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bolza.errors import InputError
from bolza.problem.text import suggestion
from bolza.reporting.figures.canvas import canvas, described, finish, new_panels, sentence, time_axis
from bolza.reporting.figures.style import COLORS, MUTED, plot_text
from bolza.reporting.printing import Chosen
from bolza.studies.fitting.result import FitData, FittedSeries

_PANEL = (4.8, 2.5)
_MOST_ROWS = 12  # a figure says how many more columns there are
_DECADES = 30.0  # a ratio of the greatest value to the least, beyond which an axis is logarithmic


def fit_figure(fit: FitData, chosen: Chosen = None) -> Figure:
    """A row for each observed column, and a panel for each recorded control. Chosen ones lack residuals."""
    path, lognormal = fit.trajectory, fit.errors == "lognormal"
    names = list(fit.series)[:_MOST_ROWS] if chosen is None else _known(chosen, fit.series)
    controls = list(path.controls.items()) if path and chosen is None else []
    each = 2 if chosen is None else 1
    figure, panels = new_panels(each * len(names) + len(controls), _PANEL, paired=chosen is None, sharex=True)
    for index, name in enumerate(names):
        assert path is not None
        own, left = fit.series[name], panels[each * index]
        _data(
            left, path.time, own, logarithmic=lognormal and own.observed.max() > _DECADES * own.observed.min()
        )
        plain = name == own.expression or canvas().names[own.expression].label
        left.set_ylabel(described(own.expression) if plain else sentence(f"{name} = {own.expression}"))
        for right in panels[each * index + 1 : each * (index + 1)]:
            right.axhline(0, color=MUTED, linewidth=1)
            right.plot(own.time, own.residuals, "o", color="black", markersize=_dot(own))
            right.set_ylabel("residual of the logarithm" if lognormal else "residual")
    for axes, (name, values) in zip(panels[each * len(names) :], controls, strict=True):
        assert path is not None
        axes.plot(path.time, values, color=COLORS[1])
        axes.set_ylabel(f"{described(name)}, as recorded")
    for axes in panels if canvas().printed else panels[-2:]:
        time_axis(axes)
        axes.tick_params(labelbottom=True)
    more = len(fit.series) - len(names) if chosen is None else 0
    notes = [f"{more} more columns are not drawn"] * bool(more)
    notes += [f"not verified ({fit.verdict})"] * (fit.verdict != "verified")
    handles = panels[0].get_legend_handles_labels()[0][::-1] if names else []
    return finish(figure, plot_text(fit.name), handles, notes)


def _known(chosen: list[list[str]], known: Collection[str]) -> list[str]:
    names = [name for names in chosen for name in names]
    for name in (name for name in names if name not in known):
        raise InputError(f"the fit has no quantity {name!r} to draw here{suggestion(name, known)}")
    return names


def _dot(series: FittedSeries) -> float:
    return (3.5 if len(series.time) <= 200 else 1.5) * (0.7 if canvas().printed else 1)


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


def profiles_figure(fit: FitData, chosen: Chosen = None) -> Figure:
    """The least sum of squares with one value held, beside the threshold of the intervals."""
    from scipy.interpolate import PchipInterpolator

    drawn = {name: own for name, own in fit.estimates.items() if len(own.profile) > 1}
    drawn = drawn if chosen is None else {name: drawn[name] for name in _known(chosen, drawn)}
    figure, panels = new_panels(len(drawn), (3.3, 2.4), 3, sharey=True)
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
        axes.set(
            xlabel=described(name) if name in canvas().names.entries else sentence(name),
            ylim=(fit.objective - 0.1 * rise, fit.objective + 1.6 * rise),
        )
        if logarithmic:
            axes.set_xscale("log")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4))
        if (place := axes.get_subplotspec()) is None or place.is_first_col():
            axes.set_ylabel("sum of squares")
    title = plot_text(fit.name) + (": profiles, and the 95 % threshold" if drawn else ": no profiles")
    lacking = [name for name in fit.estimates if name not in drawn] if chosen is None and drawn else []
    return finish(figure, title, notes=[sentence(f"{', '.join(lacking)}: no profile")] * bool(lacking))
