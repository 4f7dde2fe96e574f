"""Periodic orbits, by shooting from where long simulations come back to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from bolza.analysis.field import Field
from bolza.analysis.floquet import NEUTRAL, log_multipliers, monodromy, multipliers
from bolza.analysis.flow import FINE, MEASURE_STEPS, ROUGH, Flow, Path
from bolza.analysis.integrals import Integral, gradients
from bolza.analysis.results import Cycle, Stability
from bolza.analysis.stability import by_real_part
from bolza.problem.compile import Array

CLOSED = 1e-8  # the gap after one period, relative to the orbit's extent
MAX_SUBHARMONIC = 8  # forcing periods in one period of the response
_SMALLEST = 1e-4  # an extent below this, relative to the states, is an equilibrium
_NEAR = 0.05  # a return this near, relative to the extent, is worth shooting from
_TRIVIAL = 1e-2  # multipliers that must be 1 and miss it by more discredit the rest
_ITERATIONS = 15
_SAMPLES = 400


class CycleFinder:
    """Collects the distinct periodic orbits that paths lead to."""

    def __init__(self, field: Field, integrals: Sequence[Integral]) -> None:
        self.field, self.integrals = field, integrals
        self.cycles: list[Cycle] = []
        self._paths: list[Path] = []
        self._steps = MEASURE_STEPS  # for all the shooting together; a chaotic model would use any number

    def through_start(self, path: Path) -> Cycle | None:
        """The orbit through a path's first point, if it is closed, as every orbit about a centre is."""
        if not self.field.autonomous:
            return None
        period = _return_time(path, 0, 1e-3)
        if not period:
            return None
        flow, start = path.flow, path.time[0]
        lap = self._run(flow, path.x[0], start, start + period)
        velocity = flow.rate(start, path.z[0])  # one Newton step to the plane normal to it mends the period
        period -= (lap.z[-1] - lap.z[0]) @ velocity / (flow.rate(start, lap.z[-1]) @ velocity)
        return self._shoot(flow, path.z[0], start, period, iterations=1) if period > 0 else None

    def at_end(self, path: Path) -> Cycle | None:
        """The orbit that a path has come near to, forward or backward in time."""
        if path.ending in ("unbounded", "undefined"):
            return None
        if self.field.autonomous:
            start, period = path.time[-1], _return_time(path, -1, _NEAR)
        else:
            start, period = _forced_return(path)
        if not period:
            return None
        point = path.z_at(start)
        flow = path.flow
        dying = flow.logs & (point < np.log(1e-12)) & (point < path.z_at(start - period) - 1e-3)
        if self.field.autonomous:  # in a relaxation cycle's jump, a slight error in time is a wide gap
            lap = np.abs(path.time - start) <= abs(period)
            speeds = np.linalg.norm(flow.rate(path.time[lap], path.z[lap])[:, ~dying], axis=1)
            point = path.z[lap][np.argmin(speeds)]
        if dying.any():  # the orbit lies in the face where those populations are absent
            x = np.where(dying, 0.0, flow.states(point))
            flow = Flow(self.field, x)
            point = flow.coordinates(x)
        return self._known(flow.states(point), abs(period), 1e-3) or self._shoot(flow, point, start, period)

    def _known(self, x: Array, period: float, tolerance: float) -> Cycle | None:
        for cycle, path in zip(self.cycles, self._paths, strict=True):
            if abs(cycle.period - period) <= tolerance * period:
                points = path.at(np.linspace(path.time[0], path.time[-1], 10 * _SAMPLES))
                units = np.ptp(points, axis=0) + _SMALLEST * (np.abs(points[0]) + self.field.scale)
                spacing = np.abs(np.diff(points, axis=0) / units).max()
                if np.abs((points - x) / units).max(axis=1).min() <= spacing + tolerance:
                    return cycle
        return None

    def _shoot(
        self, flow: Flow, point: Array, start: float, period: float, iterations: int = _ITERATIONS
    ) -> Cycle | None:
        """Newton's method on z(period) = z(0). A negative period shoots backward, for a repelling orbit."""
        guess, before, closed = period, np.inf, None
        for remaining in reversed(range(iterations)):
            tolerance = FINE if before < 1e-3 or before == np.inf or not remaining else ROUGH
            # Once an orbit has closed, one more lap polishes it, if that costs no more than the last.
            steps = 2 * len(closed.time) if closed else MEASURE_STEPS
            path = self._run(flow, flow.states(point), start, start + period, tolerance, steps)
            extent = np.ptp(path.z, axis=0).max()
            size = np.where(flow.logs, 1.0, np.abs(path.z).max(axis=0) + 1e-2)
            if path.ending != "done" or (np.ptp(path.z, axis=0) < _SMALLEST * size).all():
                break
            gap = path.z[-1] - point
            opening, polishing = np.abs(gap).max() / extent, closed is not None
            if tolerance == FINE and opening <= min(CLOSED, before if polishing else CLOSED):
                closed = path
            if polishing or (closed and opening <= CLOSED / 100) or not remaining or opening > 3 * before:
                break
            if (step := self._newton_step(path, gap)) is None:
                break
            before = opening
            step *= min(1.0, 0.25 * extent / np.abs(step[:-1]).max())
            point, period = point + step[:-1], period + step[-1]
            if not 0.5 < period / guess < 2:
                break
        return self._add(closed) if closed else None

    def _run(
        self,
        flow: Flow,
        x: Array,
        start: float,
        end: float,
        tolerance: float = FINE,
        steps: int = MEASURE_STEPS,
    ) -> Path:
        path = flow.run(x, start, end, tolerance, max(min(self._steps, steps), 1))
        self._steps -= len(path.time)
        return path

    def _newton_step(self, path: Path, gap: Array) -> Array | None:
        """The change of start and period that closes the gap, keeping the phase and every first integral."""
        flow, n = path.flow, self.field.n
        x = path.x[:1]
        normals = gradients(self.field, self.integrals, x)[0] * flow.stretch(x)
        normals = np.vstack([normals[np.isfinite(normals).all(axis=1)], np.eye(n)[flow.absent]])
        velocity = np.zeros(n)
        if self.field.autonomous:
            velocity = flow.rate(path.time[0], path.z[0]) * (path.time[-1] - path.time[0])
            normals = np.vstack([normals, velocity])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        matrix = np.block(
            [[monodromy(path) - np.eye(n), velocity[:, None]], [normals, np.zeros((len(normals), 1))]]
        )
        if not np.isfinite(matrix).all():
            return None
        step: Array = np.linalg.lstsq(matrix, np.append(-gap, np.zeros(len(normals))), rcond=1e-10)[0]
        step[-1] *= path.time[-1] - path.time[0]
        return step if step[:-1].any() else None

    def _add(self, path: Path) -> Cycle | None:
        field, flow = self.field, path.flow
        length = path.time[-1] - path.time[0]
        for laps in (3, 2):  # a slow approach that alternates can suggest a multiple of the period
            whole = field.autonomous or round(length / (field.period or 1)) % laps == 0
            gap = np.abs(path.z_at(path.time[0] + length / laps) - path.z[0]).max()
            if whole and gap < 100 * CLOSED * np.ptp(path.z, axis=0).max():
                return self._shoot(flow, path.z[0], path.time[0], length / laps)
        cycle = self._known(path.x[0], abs(length), 1e-6)
        if cycle is None:
            cycle = _measure(path, len(self.integrals))
            self.cycles.append(cycle)
            self._paths.append(path)
        return cycle


def _return_time(path: Path, end: int, near: float) -> float | None:
    """How long a path takes between one of its ends and the nearest return to it, signed as its time runs.

    A return crosses the plane normal to the flow at that end, the same way. The first near one is taken.
    """
    z, times = (path.z, path.time) if end == 0 else (path.z[::-1], path.time[::-1])
    present = ~path.flow.logs | (z[0] > np.log(1e-12)) | (z[0] >= z[: len(z) // 2 + 1].min(axis=0) + 1e-3)
    normal = path.flow.rate(times[0], z[0]) * present * np.sign(times[-1] - times[0])
    heights = (z - z[0]) @ normal
    returns = []
    for k in np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))[:64]:
        try:
            when = brentq(lambda t: (path.z_at(t) - z[0]) @ normal, times[k], times[k + 1])
        except ValueError:  # the crossing is within the interpolation's error of a step
            when = times[k + 1]
        extent = np.ptp(z[: k + 2, present], axis=0).max()
        returns.append((np.abs(path.z_at(when) - z[0])[present].max() / extent, abs(when - times[0])))
    if not returns:
        return None
    best = min(gap for gap, _ in returns)
    gap, period = next(pair for pair in returns if pair[0] <= max(10 * best, 1e-4))
    return float(period * np.sign(path.time[-1] - path.time[0])) if gap <= near else None


def _forced_return(path: Path) -> tuple[float, float | None]:
    """The last whole forcing period of a path, and the multiple of it after which the path comes back."""
    period = path.flow.field.period
    laps = int((path.time[-1] - path.time[0]) / period) if period else 0
    if not (period and laps):
        return path.time[-1], None
    points = path.z_at(path.time[0] + period * np.arange(laps, -1, -1)[: MAX_SUBHARMONIC + 1])
    gaps = np.abs(np.maximum(points[1:], -30) - np.maximum(points[0], -30)).max(axis=1)
    return path.time[0] + laps * period, period * (1 + int(np.argmax(gaps <= max(10 * gaps.min(), 1e-4))))


def _measure(path: Path, integrals: int) -> Cycle:
    field = path.flow.field
    length = path.time[-1] - path.time[0]
    logs = log_multipliers(path)
    if field.autonomous and field.n == 2 and logs.size:  # one multiplier is 1, and the other is det Φ
        logs = np.array([0.0, logs.real.sum()], dtype=complex)
    found = np.array(multipliers(by_real_part(logs if length > 0 else -logs)))
    # The flow's own direction, and each first integral, account for a multiplier of 1.
    trivial = np.argsort(np.abs(found - 1))[: field.autonomous + integrals]
    largest = np.abs(np.delete(found, trivial)).max(initial=0.0)
    stability: Stability = "stable" if largest < 1 - NEUTRAL and not integrals else "neutral"
    stability = "unstable" if largest > 1 + NEUTRAL else stability
    if not found.size or np.abs(found[trivial] - 1).max(initial=0.0) > _TRIVIAL:
        stability = "undecided"

    nodes, weights = path.quadrature()
    times = np.union1d(path.time, np.linspace(path.time[0], path.time[-1], _SAMPLES))
    points = path.at(times)

    def extreme(i: int, sign: int) -> float:
        k = int(np.argmin(sign * points[:, i]))
        around = [k] if 0 < k < len(times) - 1 else [0, len(times) - 1]
        spans = [(times[max(j - 1, 0)], times[min(j + 1, len(times) - 1)]) for j in around]
        fits = [
            minimize_scalar(lambda s, a=a, b=b: sign * path.at(a + s * (b - a))[i], bounds=(0, 1))
            for a, b in spans
        ]
        return float(sign * min(sign * points[k, i], *(fit.fun for fit in fits)))

    averages = weights.ravel() @ path.at(nodes.ravel()) / length
    return Cycle(
        time=times - times[0],
        states=field.named(points),
        period=float(abs(length)),
        stability=stability,
        multipliers=tuple(found.tolist()),
        averages=field.named(np.where(np.abs(averages) < CLOSED * np.abs(points).max(axis=0), 0.0, averages)),
        minima=field.named([extreme(i, 1) for i in range(field.n)]),
        maxima=field.named([extreme(i, -1) for i in range(field.n)]),
    )
