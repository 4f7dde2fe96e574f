"""Events in a figure: their times on every panel, what was chosen as stems, and the ends of phases."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bolza.problem.compile import Array, Mask
from bolza.problem.events import SAME_TIME, Occurrence
from bolza.reporting.figures.panels import Line
from bolza.reporting.figures.style import COLORS, MARKERS, MUTED
from bolza.solving.result_data import ResultData

MANY = 40  # jumps, beyond which marks and lines must be fine to stay apart
_MARGIN = 0.015  # of the horizon, so that a jump at either end stands clear of the frame
_EVENT = {"color": COLORS[2], "linestyle": "none", "markeredgewidth": 0.6}
_PHASE = {"color": COLORS[3], "linewidth": 1.1, "linestyle": "-."}


def crowded(events: Sequence[Occurrence]) -> bool:
    """Whether states or costates jump so often that a line of the usual width would be a band."""
    return len({event.time for event in events}) > MANY


def choice_names(lines: Iterable[Line]) -> list[str]:
    return list(dict.fromkeys(name for line in lines for event in line.events for name in event.chosen))


def draw_choices(axes: Axes, name: str, lines: Sequence[Line]) -> None:
    """A stem for each time at which this was chosen. Several lines share the stems' places."""
    for index, line in enumerate(line for line in lines if line.events):
        if chosen := [(event.time, event.chosen[name]) for event in line.events if name in event.chosen]:
            times, values = np.transpose(chosen)
            colour, fine = line.style["color"], len(chosen) > MANY
            axes.vlines(times, 0, values, color=colour, linewidth=0.4 if fine else 1.2, clip_on=False)
            axes.plot(
                times,
                values,
                MARKERS[index % len(MARKERS)],
                color=colour,
                markersize=1.5 if fine else 4.5,
                clip_on=False,
            )
    axes.axhline(0, color=MUTED, linewidth=0.5, zorder=1)


def mark_events(panels: Iterable[Axes], events: Sequence[Occurrence]) -> list[Line2D]:
    """A mark on the time axis for each. Returns their entry for the legend, if there are any."""
    times = sorted({event.time for event in events})
    style = _EVENT | (
        {"marker": 2, "markersize": 3} if len(times) > MANY else {"marker": "^", "markersize": 5}
    )
    for axes in panels if times else ():
        start, end = axes.get_xlim()
        if times[0] <= start or times[-1] >= end:
            axes.set_xlim(start - _MARGIN * (end - start), end + _MARGIN * (end - start))
        where = axes.get_xaxis_transform()
        axes.add_artist(Line2D(times, [0] * len(times), transform=where, clip_on=False, zorder=3, **style))  # type: ignore[arg-type]
    return [Line2D([], [], label="event", **style)] if times else []  # type: ignore[arg-type]


def breakpoints(result: ResultData) -> list[float]:
    """The times that stand twice and are no event, edge of a hold or junction: where a phase ends, above all.

    A result does not list its phases. Only one with static variables can have a free one, so only it has any.
    """
    if (best := result.best) is None or not best.statics:
        return []

    def among(times: Array, others: Iterable[float]) -> Mask:
        gaps = np.abs(times[:, None] - np.array(list(others)))
        return np.asarray(gaps.min(axis=1, initial=np.inf) <= SAME_TIME * np.ptp(best.time))

    twice = best.time[1:][np.diff(best.time) == 0]
    twice = twice[~among(twice, {event.time for event in result.events}.union(*result.holds.values()))]
    junctions = (arc.start for arcs in result.arcs.values() for arc in arcs)
    found: list[float] = twice[among(twice, best.statics.values()) | ~among(twice, junctions)].tolist()
    return found


def mark_breakpoints(panels: Iterable[Axes], times: Sequence[float]) -> list[Line2D]:
    for axes in panels:
        for time in times:
            axes.axvline(time, zorder=1.5, **_PHASE)  # type: ignore[arg-type]
    return [Line2D([], [], label="breakpoint", **_PHASE)] if times else []  # type: ignore[arg-type]
