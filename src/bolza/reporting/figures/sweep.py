"""The figures of a sweep: curves, heat maps or a dot for each scenario, and a few of its trajectories."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bolza.errors import InputError
from bolza.problem.labels import OBJECTIVE
from bolza.problem.text import suggestion
from bolza.reporting.figures.canvas import canvas, described, finish, name_panel, new_panels, sentence
from bolza.reporting.figures.layout import layout
from bolza.reporting.figures.panels import Array, Line
from bolza.reporting.figures.steady_state import approach_end, ended
from bolza.reporting.figures.style import COLORS, MARKERS, dashes, look, plot_text
from bolza.reporting.glossary import in_mathtext
from bolza.reporting.printing import Chosen
from bolza.reporting.tables.sweep import MOST_SWITCHES, is_free_time, varies
from bolza.solving.result_data import Series, Trajectory
from bolza.studies.branches import jumps
from bolza.studies.chains import Row
from bolza.studies.points import Points
from bolza.verification.verdict import ACCEPTED

_PANEL = (4.8, 3.0)  # inches
_MOST_PANELS = 6
_MARKERS = "s^Dv*P"  # one for each sequence of arcs
_HATCHES = ("", "////", "....", "\\" * 4, "xxx", "---")  # likewise, in print
_MOST_CELLS = 400  # points that each have room for such a marker
_MOST_CURVES = 4  # with more values than this of a second name, a heat map is clearer
_MOST_NAMED = 40  # scenarios whose labels fit on an axis
_SWITCH = "first switch of "
_MOST_MARKED = 60  # points on a curve that each get a dot
_LOGARITHMIC = 30.0  # the ratio of the widest step to the narrowest beyond which an axis is logarithmic


def sweep_figure(name: str, points: Points, rows: Sequence[Row], chosen: Chosen = None) -> Figure:
    """The objective, and what else changes. A point with no trustworthy solution is a cross and a gap."""
    every = _outcomes(points, rows)
    objective, (outcomes, notes) = next(iter(every.values())), _shown(every, chosen)
    unverified = np.array([row.verdict != "verified" for row in rows])
    columns = dict(zip(points.names, np.array(points.values, dtype=float).T, strict=True))
    levels = {key: np.unique(values) for key, values in columns.items()}
    varied = sorted((key for key in columns if len(levels[key]) > 1), key=lambda key: -len(levels[key]))
    whole = all(np.isfinite(columns[key]).all() for key in varied)
    on_grid = whole and len(set(points.values)) == math.prod(len(levels[key]) for key in varied)

    figure, panels = new_panels(
        len(outcomes), _PANEL if len(outcomes) > 1 else (1.5 * _PANEL[0], 1.3 * _PANEL[1])
    )
    structures = _structures(rows)
    listed = (points.labels and len(points) <= _MOST_NAMED) or not (on_grid and 1 <= len(varied) <= 2)
    mapped = not listed and len(varied) == 2 and len(levels[varied[1]]) > _MOST_CURVES
    for axes, (title, values) in zip(panels, outcomes.items(), strict=False):
        axes.set_title(_named(title)) if mapped else name_panel(axes, _named(title))
        if listed:
            x, y = _dots(axes, points, varied, values), values
        elif mapped:
            x, y = _heat_map(figure, axes, {key: columns[key] for key in columns if key in varied}, values)
        else:
            may_jump = () if values is objective else rows  # the optimum is continuous across a threshold
            kinds = [_first_arcs(row, title) for row in rows]
            x, y = _curves(axes, {key: columns[key] for key in varied}, values, may_jump, kinds), values
        _flag(axes, x, y, objective, unverified, floor=None if mapped else axes.get_xaxis_transform())
        if not listed and len(varied) == 1:
            _shade(axes, x, structures)
        elif len(points) <= _MOST_CELLS and axes is panels[0]:
            for marker, (label, member) in zip(_MARKERS, structures.items(), strict=False):
                axes.plot(x[member], y[member], marker, markersize=5, color="white", mec="black", label=label)
    return finish(figure, plot_text(name), panels[0].get_legend_handles_labels()[0], notes)


def _shown(outcomes: Mapping[str, Array], chosen: Chosen) -> tuple[dict[str, Array], list[str]]:
    """Those that were chosen, or else the objective and the first few that change, and a note on the rest."""
    if chosen is None:
        titles = [t for place, t in enumerate(outcomes) if not place or varies(outcomes[t].tolist())]
        notes = [f"{len(titles) - _MOST_PANELS} more outcomes are in the table"] * (
            len(titles) > _MOST_PANELS
        )
        return {title: outcomes[title] for title in titles[:_MOST_PANELS]}, notes
    known = {title.rpartition(" ")[2]: title for title in outcomes} | {title: title for title in outcomes}
    names = [name for names in chosen for name in names]
    for name in (name for name in names if name not in known):
        raise InputError(f"the sweep has no outcome {name!r} to draw{suggestion(name, outcomes)}")
    return {known[name]: outcomes[known[name]] for name in names}, []


def _named(title: str) -> str:
    """An outcome, with the label and the unit of its quantity."""
    words, _, name = title.rpartition(" ")
    if name == OBJECTIVE and canvas().names[name].label:
        return described(name)
    if "switch" in words or name == "time":
        return f"{sentence(title)} {in_mathtext(canvas().names.unit('t'))}".strip()
    return f"{words} {described(name)}".strip()


def trajectories_figure(
    name: str,
    points: Points,
    rows: Sequence[Row],
    chosen: Chosen = None,
    definitions: Mapping[int, Series] | None = None,
) -> Figure:
    """The controls and states of the points that were kept, from dark to light."""
    kept = [row for row in rows if row.profile and row.verdict in ACCEPTED]
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(kept)))
    varied = [key for k, key in enumerate(points.names) if len({row[k] for row in points.values}) > 1]
    labels, lines = _labels(points, varied), []
    for place, (row, path) in enumerate(zip(kept, _paths(kept, definitions or {}), strict=True)):
        label = labels[row.index] + f" ({row.verdict})" * (row.verdict != "verified")
        style = {"color": tuple(colours[place]), "linewidth": 1.3, "linestyle": dashes(place)}
        lines.append(Line(label, path, style, by_colour=True))
    drawn = layout(lines[-1].trajectory if lines else None, lines, chosen)
    notes = [] if lines else ["none of the points that are drawn has a solution"]
    if 0 < len(lines) < len(points):
        notes.append(f"{len(lines)} of the {len(points)} points")
    if chosen is None and (choices := dict.fromkeys(own for row in kept for own in row.chosen)):
        notes.append(sentence(f"the choices of {', '.join(choices)} are in the table"))
    return replace(drawn, handles=drawn.handles[::-1]).finished(plot_text(name), notes=notes)


def _paths(rows: Sequence[Row], definitions: Mapping[int, Series]) -> list[Trajectory]:
    """Their profiles. On an infinite horizon, all go on until the slowest has come near its steady state."""
    found = []
    for row in rows:
        assert row.profile is not None
        states, controls = (
            {n: np.array(v) for n, v in group.items()} for group in (row.profile.states, row.profile.controls)
        )
        path = Trajectory(time=np.array(row.profile.time), states=states, controls=controls)
        found.append((replace(path, definitions=definitions.get(row.index, {})), _levels(row)))
    end = max((approach_end(path, levels) for path, levels in found), default=0.0)
    return [ended(path, end, levels) if levels else path for path, levels in found]


def _levels(row: Row) -> dict[str, float]:
    return {**row.steady_state["states"], **row.steady_state["controls"]} if row.steady_state else {}


def _outcomes(points: Points, rows: Sequence[Row]) -> dict[str, Array]:
    """By title, the objective and each other number that the points have."""
    found: list[dict[str, float | None]] = []
    free_time = is_free_time(points, rows)
    for row in rows:
        numbers = {"optimal objective": row.objective, "final time": row.final_time if free_time else None}
        numbers |= {f"steady {name}": value for name, value in _levels(row).items()}
        numbers |= row.statics
        numbers |= {f"mean {name}": float(np.mean(values)) for name, values in row.chosen.items() if values}
        for name, times in row.switches.items():
            if 0 < len(times) <= MOST_SWITCHES:
                numbers[_SWITCH + name] = times[0]
        numbers |= {f"final {name}": value for name, value in row.final_state.items()}
        found.append(numbers if row.verdict in ACCEPTED else {})
    titles = dict.fromkeys(itertools.chain(["optimal objective"], *sorted(found, key=len, reverse=True)))
    return {title: np.array([numbers.get(title) for numbers in found], dtype=float) for title in titles}


def _structures(rows: Sequence[Row]) -> dict[str, NDArray[np.bool_]]:
    """The points with each sequence of arcs, where there are several but not too many."""
    solved = [row.arcs if row.verdict in ACCEPTED else {} for row in rows]
    names = dict.fromkeys(name for arcs in solved for name in arcs)
    changing = [name for name in names if len({arcs[name] for arcs in solved if name in arcs}) > 1]
    texts = np.array(["; ".join(f"{n}: {arcs[n]}" for n in changing if n in arcs) for arcs in solved])
    kinds = [str(text) for text in dict.fromkeys(texts) if text]
    return {sentence(kind): texts == kind for kind in kinds} if len(kinds) <= len(_MARKERS) else {}


def _shade(axes: Axes, x: Array, structures: dict[str, NDArray[np.bool_]]) -> None:
    """A band behind the curve for each sequence of arcs. It changes half-way between two points."""
    levels, level = np.unique(x, return_inverse=True)
    edges = np.clip(_edges(levels), levels[0], levels[-1])
    for colour, hatch, (label, member) in zip(COLORS[1:], _HATCHES, structures.items(), strict=False):
        tint, stripe = (tuple(1 - share * (1 - np.array(to_rgb(colour)))) for share in (0.12, 0.5))
        fill: dict[str, Any] = {"facecolor": tint, "edgecolor": stripe, "linewidth": 0, "zorder": 0}
        fill |= {"hatch": hatch} if canvas().printed else {}
        inside = np.isin(np.arange(len(levels)), level[member])
        runs = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        for number, (first, last) in enumerate(edges[runs]):
            axes.axvspan(first, last, label="" if number else label, **fill)


def _first_arcs(row: Row, title: str) -> list[str]:
    """The two that a first switch lies between, if the outcome is one."""
    return row.arcs.get(title.removeprefix(_SWITCH), "").split(", ")[:2] if title.startswith(_SWITCH) else []


def _curves(
    axes: Axes, columns: dict[str, Array], values: Array, rows: Sequence[Row], kinds: Sequence[object]
) -> Array:
    """A curve is broken where its `kinds` change, and where any steady states of `rows` change branch."""
    (name, x), *family = columns.items()
    members = {"": np.ones(len(x), dtype=bool)}
    for key, given in family:
        members = {sentence(f"{key} = {level:g}"): given == level for level in np.unique(given)}
    for index, (label, member) in enumerate(members.items()):
        order = np.flatnonzero(member)[np.argsort(x[member])]
        size = 4 if len(order) <= _MOST_MARKED else 1.5
        gaps = jumps(x[order], [rows[index] for index in order]) if rows else []
        gaps = sorted({*gaps, *(k for k in range(1, len(order)) if kinds[order[k]] != kinds[order[k - 1]])})
        style: dict[str, Any] = look(index) | {
            "marker": MARKERS[index],
            "markersize": size * (0.7 if canvas().printed else 1),
        }
        axes.plot(*(np.insert(v[order], gaps, np.nan) for v in (x, values)), label=label, **style)
    axes.set(xlabel=described(name), xscale=_scale(x))
    return x


def _heat_map(figure: Figure, axes: Axes, columns: dict[str, Array], values: Array) -> tuple[Array, Array]:
    (x_name, x), (y_name, y) = columns.items()
    (xs, across), (ys, up) = (np.unique(given, return_inverse=True) for given in (x, y))
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[up, across] = values
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="#EBEBEB")
    mesh = axes.pcolormesh(_edges(xs), _edges(ys), grid, cmap=colours)
    figure.colorbar(mesh)
    axes.set(xlabel=described(x_name), ylabel=described(y_name), xscale=_scale(x), yscale=_scale(y))
    axes.grid(False)
    return x, y


def _dots(axes: Axes, points: Points, varied: list[str], values: Array) -> Array:
    x = np.arange(1.0, len(points) + 1)
    axes.plot(x, values, "o", markersize=8 if len(x) <= _MOST_MARKED else 2)
    if len(points) > _MOST_NAMED:
        axes.set_xlabel("row of the table")
    else:
        axes.set_xticks(
            x, [plot_text(label, 30) for label in _labels(points, varied)], rotation=40, ha="right"
        )
        axes.set_xlim(0.5, len(points) + 0.5)
    return x


def _labels(points: Points, varied: list[str]) -> list[str]:
    """Each point's own label if that tells it apart, and otherwise its values as well."""
    if len(set(points.labels)) == len(points):
        return list(points.labels)
    shown = varied or points.names
    settings = (
        ", ".join(f"{k}={v:.4g}" for k, v in points[i].items() if k in shown) for i in range(len(points))
    )
    return [" ".join([*points.labels[i : i + 1], text]) for i, text in enumerate(settings)]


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
