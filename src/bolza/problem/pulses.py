"""Knots for the pulses, spikes and steep steps in time that a mesh or an integrator could pass over."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from bolza.problem.compile import Array
from bolza.problem.grading import with_knots
from bolza.problem.limits import MAX_BREAKPOINTS
from bolza.problem.signals import Signal

CELLS = 32  # of the horizon. What is resolved on these, the first mesh sees without help
GROWTH = 3.0  # from one element to the next, away from a pulse
REACH = 8.0  # in its own widths: a cell that is nearer than this to an anchor needs no other
PULSE_SAMPLES = 8  # between two knots of a pulse, to draw it and to find a constraint's peak
_OFF_CENTRE = 0.381966  # an anchor keeps off round times, where a crest may touch a constraint


class Marks(NamedTuple):
    """`knots` resolve the pulses. One of the `anchors` lies in each pulse.

    A mesh stretches when a switch or the final time moves. Between fixed anchors it stretches in
    proportion, so the short elements stay on their pulse.
    """

    knots: Array
    anchors: Array


class Pulses:
    """The pulses at one set of parameter values.

    A final time may be free, so they are sought in windows, as far as anyone asks: first from `start` to
    `end`, and then over ever twice as far. `fixed` are the times that hold a mesh already.
    """

    def __init__(
        self,
        signals: Sequence[Signal],
        values: Mapping[sp.Symbol, float],
        start: float,
        end: float,
        fixed: Array,
    ) -> None:
        self._signals, self._values, self._fixed = signals, values, np.append(start, fixed)
        self._start, self._reached, self._next = start, start, end
        self._marks = Marks(np.zeros(0), np.zeros(0))

    def before(self, end: float) -> Marks:
        while self._signals and self._reached < end < np.inf and len(self._marks.anchors) < MAX_BREAKPOINTS:
            found = self._search(self._reached, self._next)
            self._marks = Marks(*map(np.union1d, self._marks, found))
            self._reached, self._next = self._next, 2 * self._next - self._start
        return Marks(*(times[(times > self._start) & (times < end)] for times in self._marks))

    def _search(self, start: float, end: float) -> Marks:
        kinks = self._fixed[(self._fixed > start) & (self._fixed < end)]
        edges = with_knots(np.concatenate([[start], kinks, [end]]), np.linspace(start, end, CELLS + 1))
        with np.errstate(all="ignore"):
            cells = np.concatenate([signal.brief_cells(edges, self._values) for signal in self._signals])
        knots = _graded(np.union1d(cells, cells.mean(axis=1)), (end - start) / CELLS)
        return Marks(knots, _anchors(cells, [*self._fixed, *self._marks.anchors]))


def _graded(knots: Array, widest: float) -> Array:
    """With elements that grow by degrees into each gap, so that a mesh can be regraded and keep the pulse."""
    if not len(knots):
        return knots
    gaps = np.diff(knots, prepend=-np.inf, append=np.inf)
    added = [knots]
    for side, own, beyond in ((-1, gaps[1:], gaps[:-1]), (1, gaps[:-1], gaps[1:])):
        step = GROWTH * own
        while (room := (step < 0.4 * beyond) & (step < widest)).any():
            added.append((knots + side * step)[room])
            step = GROWTH * step
    return np.unique(np.concatenate(added))


def _anchors(cells: Array, fixed: Iterable[float]) -> Array:
    held = np.array(fixed)
    given = len(held)
    for left, right in cells[np.argsort(cells[:, 1] - cells[:, 0], kind="stable")]:
        anchor = left + _OFF_CENTRE * (right - left)
        if np.abs(held - anchor).min() > REACH * (right - left):
            held = np.append(held, anchor)
    return held[given:]
