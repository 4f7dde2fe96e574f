"""The switching structure: which constraints are active on which arcs."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from bolza.problem.graphs import Graphs

Kind = Literal["lower", "upper", "interior", "singular", "boundary"]


@dataclass(frozen=True)
class Structure:
    """Arc i lasts from times[i] to times[i + 1], with the rows active[i] of g holding as equalities.

    A touch is a (row, time) at which a state constraint is active for an instant. `pinned` holds the
    model's breakpoints, which end an arc but cannot move.
    """

    times: tuple[float, ...]
    active: tuple[frozenset[int], ...]
    touches: tuple[tuple[int, float], ...] = ()
    pinned: frozenset[float] = frozenset()

    @classmethod
    def blank(cls, start: float, end: float, breakpoints: Iterable[float]) -> Structure:
        times = (float(start), *map(float, breakpoints), float(end))
        return cls(times, (frozenset(),) * (len(times) - 1), pinned=frozenset(times[1:-1]))

    @property
    def pattern(self) -> tuple[Any, ...]:
        """The structure without its times."""
        return self.active, tuple((c, self.times.index(t)) for c, t in self.touches)

    def arcs(self) -> Iterator[tuple[float, float, frozenset[int]]]:
        return zip(self.times, self.times[1:], self.active, strict=False)

    def at(self, time: float) -> frozenset[int]:
        return self.active[bisect_left(self.times, time, 1, len(self.active)) - 1]

    def touched(self, time: float) -> frozenset[int]:
        return frozenset(c for c, t in self.touches if t == time)

    def _cut(self, *times: float) -> Structure:
        inside = (float(t) for t in times if self.times[0] < t < self.times[-1])
        edges = tuple(sorted({*self.times, *inside}))
        return replace(self, times=edges, active=tuple(self.at(b) for b in edges[1:]))

    def _snapped(self, time: float) -> float:
        """Controls that are alike meet their bounds at times that differ only by rounding."""
        nearest = min(self.times, key=lambda other: abs(other - time))
        return nearest if abs(nearest - time) <= 1e-11 * (self.times[-1] - self.times[0]) else time

    def painted(self, start: float, end: float, on: Iterable[int] = (), off: Iterable[int] = ()) -> Structure:
        """With the rows `on` active, and the rows `off` inactive, from start to end."""
        start, end = self._snapped(start), self._snapped(end)
        cut, add, drop = self._cut(start, end), frozenset(on), frozenset(off)
        active = tuple((rows - drop) | add if start <= a and b <= end else rows for a, b, rows in cut.arcs())
        touches = tuple((c, t) for c, t in self.touches if not (c in add | drop and start <= t <= end))
        return replace(cut, active=active, touches=touches).tidy()

    def touching(self, row: int, time: float) -> Structure:
        if not self.times[0] < time < self.times[-1]:
            return self
        return replace(self._cut(time), touches=(*self.touches, (row, float(time))))

    def unpinned(self, times: Iterable[float]) -> Structure:
        return replace(self, pinned=self.pinned.difference(times)).tidy()

    def only(self, rows: Iterable[int]) -> Structure:
        kept = frozenset(rows)
        return replace(self, active=tuple(active & kept for active in self.active)).tidy()

    def tidy(self) -> Structure:
        """Without the junctions at which nothing happens."""
        marked = self.pinned | {t for _, t in self.touches}
        keep = [
            0,
            *(
                i + 1
                for i, (a, b) in enumerate(pairwise(self.active))
                if a != b or self.times[i + 1] in marked
            ),
        ]
        times = (*(self.times[i] for i in keep), self.times[-1])
        return replace(self, times=times, active=tuple(self.active[i] for i in keep))

    def moved(self, times: Iterable[float]) -> Structure:
        """The same arcs between other times, which need not be in order."""
        new = tuple(map(float, times))
        return replace(self, times=new, touches=tuple((c, new[self.times.index(t)]) for c, t in self.touches))

    def merged(self, times: Sequence[float], margin: float) -> Structure:
        """Without the inner arcs that `times` makes no longer than the margin: their two ends are one event.

        Controls that are alike switch at the same instant.
        """
        brief = np.flatnonzero(np.abs(np.diff(times)[1:-1]) <= margin) + 1
        merged = self
        for index in brief[::-1].tolist():
            if index < len(merged.active) and merged.times[index] == self.times[index]:
                merged = merged.without_arc(index)
        return merged

    def without_arc(self, index: int) -> Structure:
        """With one arc shrunk to nothing. Its neighbours meet in its middle, or at its fixed end."""
        a, b = self.times[index : index + 2]
        stays = self.pinned | {self.times[0], self.times[-1]}
        if a in stays and b in stays:
            return self
        meet = a if a in stays else b if b in stays else (a + b) / 2
        times = (*self.times[:index], meet, *self.times[index + 2 :])
        touches = {(c, meet if t in (a, b) else t) for c, t in self.touches}
        inner = tuple(sorted((c, t) for c, t in touches if t in times[1:-1]))
        return replace(
            self, times=times, active=self.active[:index] + self.active[index + 1 :], touches=inner
        ).tidy()


def kinds(graphs: Graphs, active: frozenset[int]) -> list[Kind]:
    """The law that each control follows on an arc."""
    return _occupied(graphs, active)[0]


def veiled_rows(graphs: Graphs, active: frozenset[int]) -> list[int]:
    """The mixed constraints that act as limits on the states, because none of their own controls is free."""
    return _occupied(graphs, active)[1]


def _occupied(graphs: Graphs, active: frozenset[int]) -> tuple[list[Kind], list[int]]:
    """Each active constraint occupies one linear control within its reach; any other free one is singular."""
    found: list[Kind] = ["singular" if linear else "interior" for linear in graphs.linear]
    for row in (graphs.constraints[c] for c in active):
        if row.kind == "control":
            found[row.index] = "lower" if row.side < 0 else "upper"

    def takers(reach: Any) -> list[int]:
        free = [
            [j for j in np.flatnonzero(reach).tolist() if found[j] == kind]
            for kind in ("singular", "interior")
        ]
        return free[0][:1] or free[1]

    veiled = []
    others = [c for c in active if graphs.constraints[c].kind != "control" or graphs.veiled[c]]
    for c in sorted((c for c in others if not graphs.equality[c]), key=lambda c: (graphs.reach[c].sum(), c)):
        taken = [] if graphs.veiled[c] else takers(graphs.reach[c])
        if not taken and (graphs.veiled[c] or (graphs.linear | graphs.slack)[graphs.reach[c]].all()):
            taken = takers(graphs.reach_through_states[c])
            veiled += [c] * bool(taken)
        for j in taken:
            found[j] = "boundary"
    return found, veiled


def control_arcs(graphs: Graphs, structure: Structure, control: int) -> list[tuple[Kind, float, float]]:
    """One control's arcs, with neighbours of one kind joined."""
    arcs: list[tuple[Kind, float, float]] = []
    for start, end, active in structure.arcs():
        laws = kinds(graphs, active)
        kind = laws[control]
        if kind == "singular" and any(
            coupled and law in ("singular", "interior")
            for coupled, law in zip(graphs.coupling[control], laws, strict=True)
        ):
            kind = "interior"  # H is linear in it, but a product with another free control determines it
        arcs.append((kind, arcs.pop()[1] if arcs and arcs[-1][0] == kind else start, end))
    return arcs


def count_peaks(graphs: Graphs, structure: Structure) -> int:
    """The touches of limits that only held controls and events can keep."""
    return sum(bool(graphs.out_of_reach[row]) for row, _ in structure.touches)


def with_end_bangs(graphs: Graphs, structure: Structure) -> Structure:
    """With a moment on each of its bounds for a control that is singular at an end of the horizon."""
    span = structure.times[-1] - structure.times[0]
    for edge, inward in ((0, 1.0), (-1, -1.0)):
        time, length = structure.times[edge], abs(structure.times[edge] - structure.times[1 + 3 * edge])
        step = inward * min(1e-5 * span, length / 4)
        for j, kind in enumerate(kinds(graphs, structure.active[edge])):
            rows = [c for side in (-1, 1) if (c := graphs.bound_row(j, side)) is not None]
            for k, c in enumerate(rows if kind == "singular" else ()):
                start, end = sorted((time + k * step, time + (k + 1) * step))
                structure = structure.painted(start, end, on=[c])
    return structure


def runs(labels: Any) -> list[tuple[Any, int, int]]:
    """(label, first, one past last) for each stretch of equal labels."""
    labels = np.asarray(labels)
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [(labels[a].item(), a, b) for a, b in pairwise(edges)]
