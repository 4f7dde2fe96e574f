"""The order in which several controls switch. A mesh cannot resolve it, and the boundary-value solve can.

An event is a change in the active constraints. Two events are independent if they concern different controls.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import accumulate, combinations, pairwise
from operator import xor

import numpy as np

from bolza.formulations.detection import SIMULTANEOUS
from bolza.problem.graphs import Graphs
from bolza.problem.structure import Structure

Event = tuple[float, frozenset[int]]


def _events(structure: Structure) -> list[Event]:
    return [(t, a ^ b) for t, (a, b) in zip(structure.times[1:], pairwise(structure.active), strict=False)]


def _with_events(structure: Structure, events: list[Event]) -> Structure:
    times = (structure.times[0], *(time for time, _ in events), structure.times[-1])
    active = accumulate((rows for _, rows in events), xor, initial=structure.active[0])
    return replace(structure, times=times, active=tuple(active))


def _independent(graphs: Graphs, one: frozenset[int], other: frozenset[int]) -> bool:
    return not (graphs.reach[list(one)].any(axis=0) & graphs.reach[list(other)].any(axis=0)).any()


def fanned(graphs: Graphs, structure: Structure) -> Structure:
    """With the independent changes at each junction set a little apart, so that each has its own time."""
    events: list[Event] = []
    for (time, rows), later in zip(_events(structure), structure.times[2:], strict=True):
        groups: list[frozenset[int]] = []
        for row in (frozenset([c]) for c in sorted(rows)):
            joined = [group for group in groups if not _independent(graphs, group, row)]
            groups = [*(group for group in groups if group not in joined), row.union(*joined)]
        if time in structure.pinned or structure.touched(time):
            groups = [rows]
        step = min(later - time, 1e-2 * (structure.times[-1] - structure.times[0])) / (10 * len(groups) or 1)
        events += [(time + k * step, group) for k, group in enumerate(groups)]
    return _with_events(structure, events)


def overtaken(graphs: Graphs, structure: Structure, arc: int) -> Structure | None:
    """With the events at the two ends of an inner arc exchanged and set a little apart, if independent."""
    events, times = _events(structure), structure.times
    marked = structure.pinned | {time for _, time in structure.touches}
    if not 0 < arc < len(events) or not marked.isdisjoint(times[arc : arc + 2]):
        return None
    (start, first), (end, second) = events[arc - 1 : arc + 1]
    if not _independent(graphs, first, second):
        return None
    room = min(start - times[arc - 1], times[arc + 2] - end, 1e-2 * (times[-1] - times[0])) / 10
    events[arc - 1 : arc + 1] = (start - room, second), (end + room, first)
    return _with_events(structure, events)


def reordered(graphs: Graphs, tried: Structure, found: Structure) -> Structure | None:
    """What `found`, with an arc of no or negative length, says of `tried`: that events come in another
    order, or at one instant, or that the arc is not there.
    """
    lengths = np.diff(found.times)
    if gone := [
        (c, t)
        for c, t in tried.touches
        if graphs.out_of_reach[c] and lengths[tried.times.index(t) - 1 :][:2].min() <= 0
    ]:  # peaks that have passed an event
        return replace(tried, touches=tuple(touch for touch in tried.touches if touch not in gone)).tidy()
    merged = tried.merged(found.times, 1e-2 * SIMULTANEOUS * (tried.times[-1] - tried.times[0]))
    if merged.pattern != tried.pattern:
        return merged
    old, new = _events(tried), found.times[1:-1]
    crossed = [(i, k) for i, k in combinations(range(len(old)), 2) if new[i] > new[k]]
    marked = tried.pinned | {time for _, time in tried.touches}
    if crossed and all(
        _independent(graphs, old[i][1], old[k][1]) and marked.isdisjoint(time for time, _ in old[i : k + 1])
        for i, k in crossed
    ):
        return _with_events(tried, [(old[i][0], old[k][1]) for i, k in enumerate(np.argsort(new))])
    shorter = tried.without_arc(int(np.argmin(np.diff(found.times))))
    return shorter if shorter.pattern != tried.pattern else None
