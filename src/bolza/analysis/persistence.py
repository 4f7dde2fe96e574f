"""Numerical evidence on whether every population survives, from long runs with positive starts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bolza.analysis.field import Field
from bolza.analysis.flow import Path
from bolza.analysis.results import Persistence
from bolza.problem.compile import Array, Mask

GONE = 1e-8  # a population that has fallen to this share of its own peak, and is still falling, is lost
_BACK = 1e-2  # and at this share it has come back
_SAMPLES, _AHEAD = 500, 4  # of an eighth of a run; and the eighths over which a trend is carried on
_STEADY = 0.8  # late minima at least this share of the earlier ones are not falling


def _may_return(field: Field, path: Path, rare: Mask) -> bool:
    """Whether some rare populations grow at the end of a run, or will if their decline slows as it has.

    Their growth is the leading eigenvalue of their block of the Jacobian, averaged over an eighth of the run.
    One that has come back and then sunk again, as on a heteroclinic cycle, is not given that doubt.
    """
    shares = path.x[:, rare] / path.x[:, rare].max(axis=0)
    back = np.logical_or.accumulate(shares < GONE) & (shares > _BACK)
    if not rare.any() or (np.logical_or.accumulate(back) & (shares < GONE)).any():
        return False
    times = path.time[0] + np.ptp(path.time) * np.linspace(0.75, 1, 2 * _SAMPLES)
    slopes = field.linearise(path.at(times), times)[1][:, rare][:, :, rare]
    if not np.isfinite(slopes).all():
        return False
    before, last = (np.linalg.eigvals(half.mean(axis=0)).real.max() for half in np.split(slopes, 2))
    return bool(last + _AHEAD * max(last - before, 0) > 0)


def persistence(field: Field, paths: Sequence[Path], limits: Sequence[Array | None]) -> Persistence:
    """`limits` holds, for each path, a point of the equilibrium or cycle that it tends to, if it is known."""
    floors, lost, falling = np.empty((3, len(paths), field.n))
    # Between two epidemics the infected are rarer than any threshold. A depth that one run came back from
    # is no sign of extinction in another.
    survived = np.full(field.n, np.inf)
    for path, limit in zip(paths, limits, strict=True):
        if limit is not None:
            survived = np.where(limit > 0, np.minimum(survived, path.x.min(axis=0)), survived)
    for k, (path, limit) in enumerate(zip(paths, limits, strict=True)):
        marks = np.linspace(path.time[0], path.time[-1], 9)  # a quiet run has few steps of its own
        times, x = np.append(marks, path.time), np.vstack([path.at(marks), path.x])
        share = (times - times[0]) / (np.ptp(times) or 1.0)
        late = x[share >= 0.5].min(axis=0, initial=np.inf)
        earlier = x[(share >= 0.125) & (share <= 0.5)].min(axis=0, initial=np.inf)
        falling[k] = late < _STEADY * earlier
        vanished = (late < GONE * x.max(axis=0)) & (falling[k] > 0) | (late < 1e-80 * field.scale)
        if path.ending == "undefined":  # it may have run into zero, where many a rate is undefined
            vanished |= x[-1] < 1e-6 * x.max(axis=0)
        lost[k] = vanished & (late < survived / 2) | (late <= 0) if limit is None else limit <= 0
        if (
            limit is None
            and path.ending != "undefined"
            and _may_return(field, path, vanished | (lost[k] > 0))
        ):
            lost[k] = False
        falling[k] = (vanished | (falling[k] > 0)) & (limit is None)
        floors[k] = np.where(lost[k], 0.0, np.minimum(late, x[-1]))
    names = tuple(name for i, name in enumerate(field.names) if lost[:, i].any())
    runs = f"of {len(paths)} runs from positive starts"
    verdict: bool | None = None
    if names:
        counts = {name: int(count) for name, count in field.named(lost.sum(axis=0)).items() if count}
        shown = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
        verdict, evidence = False, f"{shown} died out in {lost.any(axis=1).sum()} {runs}"
        if min(counts.values()) < lost.any(axis=1).sum():  # not all in the same runs
            each = ", ".join(f"{name} in {counts[name]}" for name in names[:8]) + ", …" * (len(names) > 8)
            evidence = f"a population died out in {lost.any(axis=1).sum()} {runs} ({each})"
    elif broken := sum(path.ending in ("unbounded", "undefined") for path in paths):
        evidence = f"{broken} {runs} grew without bound or left the model's domain"
    elif falling.any():
        evidence = f"a population was still falling or rare at the end of {falling.any(axis=1).sum()} {runs}"
    else:
        verdict, evidence = True, f"every state stayed away from zero in each {runs}"
    return Persistence(
        persistent=verdict,
        evidence=evidence,
        starts=len(paths),
        floors=field.named(floors.min(axis=0)),
        lost=names,
    )
