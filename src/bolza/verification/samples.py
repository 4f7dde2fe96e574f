"""The times at which a solution is replayed, compared and reported."""

from __future__ import annotations

import numpy as np

from bolza.problem.compile import Array
from bolza.problem.grading import subdivide
from bolza.problem.pulses import PULSE_SAMPLES
from bolza.problem.solution import Solution, violations
from bolza.problem.system import System

SAMPLES = 400  # at least so many across the horizon, so that straight lines between them draw well
_VISIBLE_JUMP = 1e-5
_VISIBLE_EXCESS = 1e-8


def sample_times(system: System, solution: Solution) -> Array:
    """The knots, points between them and in each pulse, and the peak of any violation of a constraint.

    A knot stands twice where the control or the costate jumps.
    """
    knots, scales = solution.knots, solution.scales
    times = subdivide(
        knots, np.maximum(np.diff(knots) / scales.span * SAMPLES, 3 if len(knots) < SAMPLES else 2)
    )
    times = system.resolving_pulses(times, PULSE_SAMPLES)
    u, lam = (curve.within(np.array([0.0, 1.0])) for curve in (solution.u, solution.lam))
    jumps = (np.abs(u[1:, 0] - u[:-1, 1]) > _VISIBLE_JUMP * scales.u).any(axis=1)
    jumps |= (np.abs(lam[1:, 0] - lam[:-1, 1]) > 100 * _VISIBLE_JUMP * scales.costate(lam)).any(axis=1)
    if system.graphs.constraints:
        excess, when = violations(system, solution)
        peaks = when[excess.argmax(axis=0), np.arange(excess.shape[1])][excess.max(axis=0) > _VISIBLE_EXCESS]
        times = np.union1d(times, peaks[np.abs(peaks[:, None] - times).min(axis=1) > 1e-9 * scales.span])
    times = np.union1d(times, _seams(system, solution, times))
    return np.sort(np.append(times, np.union1d(knots[1:-1][jumps], system.kinks(solution.end))))


def _seams(system: System, solution: Solution, times: Array) -> Array:
    """A time just before and one just after each jump of an angle from one of its bounds to the other."""
    found = [np.zeros(0)]
    for angle in system.angles:
        turns = angle.turns(solution.u(times)[:, angle.index])
        k = np.flatnonzero(np.diff(turns))
        before, after = times[k], times[k + 1]
        margin = 1e-3 * (after - before)  # so that the other route jumps between the same two times
        for _ in range(12):
            middle = (before + after) / 2
            same = angle.turns(solution.u(middle)[:, angle.index]) == turns[k]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        found += [np.maximum(before - margin, times[0]), np.minimum(after + margin, times[-1])]
    return np.concatenate(found)


def matching_times(times: Array, source: Solution, target: Solution) -> Array:
    """The times of one solution, moved by the hair's breadth that puts its junctions on another's."""
    ends = [s.knots[[0, -1]] for s in (source, target)]
    if source.structure and target.structure and len(source.structure.times) == len(target.structure.times):
        junctions = [np.array(s.times) for s in (source.structure, target.structure)]
        if np.abs(junctions[0] - junctions[1]).max() < 1e-6 * source.scales.span:
            ends = junctions
    moved = np.clip(np.interp(times, ends[0], ends[1]), *target.knots[[0, -1]])
    moved = np.where(np.isin(times, list(target.structure.pinned if target.structure else ())), times, moved)
    return np.maximum.accumulate(moved)  # rounding can turn two neighbours round
