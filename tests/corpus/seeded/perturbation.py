"""A sampled control as a function of time, and the controls near it that keep to its bounds."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

SHIFT = 0.02  # the most that a junction or a free final time moves, as a fraction of the horizon
BUMP = 0.03  # the greatest height of one bump, as a fraction of the control's range
WAVES = 7  # the cosines on an interior arc that fills the horizon


@dataclass(frozen=True)
class Arc:
    """A smooth piece of one control. `shape` maps 0..1 along the arc to 0..1 between the bounds."""

    end: float
    shape: PPoly | None
    bound: int | None  # 0 or 1 where the arc lies on a bound, and then it has no shape
    bumps: int

    def __call__(self, s, heights):
        if self.bound is not None:
            # Inwards only: at the start, the middle or the end of the arc.
            inwards = heights[0] * (1 - s) ** 4 + heights[1] * (4 * s * (1 - s)) ** 2 + heights[2] * s**4
            return abs(self.bound - inwards)
        level = np.clip(self.shape(s), 0, 1)
        return level + 4 * level * (1 - level) * np.polynomial.chebyshev.chebval(np.cos(np.pi * s), heights)


def _arcs(time, levels, junctions):
    """Cut where a time stands twice, and at the sample nearest each junction that does not."""
    doubled = np.flatnonzero(np.diff(time) == 0)
    kinks = (abs(time - junction).argmin() for junction in junctions)
    cuts = {(i, i) for i in kinks if 0 < i < len(time) - 1 and time[i] not in time[doubled]}
    cuts = sorted(cuts | {(i, i + 1) for i in doubled})
    arcs = []
    for (_, first), (last, _) in pairwise([(0, 0), *cuts, (len(time) - 1, None)]):
        t, values = time[first : last + 1], levels[first : last + 1]
        if len(t) < 2:
            continue
        bound = next((bound for bound in (0, 1) if abs(values - bound).max() < 1e-9), None)
        if bound is None:
            s = (t - t[0]) / (t[-1] - t[0])
            apart = np.append(True, np.diff(s) > 1e-9)
            spline = make_interp_spline(s[apart], values[apart], k=min(5, apart.sum() - 1))
            waves = 2 + round((WAVES - 2) * (t[-1] - t[0]) / time[-1])
            arcs.append(Arc(t[-1], PPoly.from_spline(spline), None, waves))
            continue
        if arcs and arcs[-1].bound == bound:
            arcs.pop()
        arcs.append(Arc(t[-1], None, bound, 3))
    return arcs


@dataclass(frozen=True)
class Piecewise:
    """For each control: its arcs, their edges in time, and the heights of their bumps."""

    controls: list
    lower: np.ndarray
    upper: np.ndarray

    @property
    def knots(self):
        inner = np.concatenate([edges[1:-1] for _, edges, _ in self.controls])
        return np.append(inner, self.controls[0][1][-1])

    def __call__(self, times):
        levels = np.empty((*times.shape, len(self.controls)))
        for column, (arcs, edges, heights) in enumerate(self.controls):
            steps = [0, *np.searchsorted(times[:, 1], edges[1:-1]), len(times)]
            for i, arc in enumerate(arcs):
                s = (times[steps[i] : steps[i + 1]] - edges[i]) / (edges[i + 1] - edges[i])
                levels[steps[i] : steps[i + 1], :, column] = arc(s, heights[i])
        return self.lower + (self.upper - self.lower) * levels


class Neighbourhood:
    """Controls by coordinates within `bounds`, where 0 gives the sampled control itself.

    The first coordinate stretches the horizon. The others move each junction of each control by itself, and
    lay bumps on each arc.
    """

    def __init__(self, model, time, controls, junctions=()):
        self.model, self._end = model, time[-1]
        samples = np.column_stack([controls[name] for name in model.controls])
        levels = (samples - model.lower) / (model.upper - model.lower)
        self.overshoot = max(-levels.min(), levels.max() - 1)
        self._arcs = [_arcs(time, column, junctions) for column in levels.T]
        bounds = [np.clip((np.array(model.horizon) / self._end - 1) / SHIFT, -1, 1)]
        for arcs in self._arcs:
            bounds += [(-1, 1)] * (len(arcs) - 1)
            bounds += [(-1 if arc.bound is None else 0, 1) for arc in arcs for _ in range(arc.bumps)]
        self.bounds = np.array(bounds, float)

    def __call__(self, coordinates):
        stretch, controls, used = 1 + SHIFT * coordinates[0], [], 1
        for arcs in self._arcs:
            edges = np.array([0.0, *(arc.end for arc in arcs)])
            lengths = np.diff(edges)
            room = np.minimum(SHIFT * self._end, 0.4 * np.minimum(lengths[:-1], lengths[1:]))
            edges[1:-1] += room * coordinates[used : used + len(room)]
            used += len(room)
            heights = []
            for arc in arcs:
                heights.append(BUMP * coordinates[used : used + arc.bumps])
                used += arc.bumps
            controls.append((arcs, stretch * edges, heights))
        return Piecewise(controls, self.model.lower, self.model.upper)
