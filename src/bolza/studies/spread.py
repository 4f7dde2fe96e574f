"""What a sweep over draws shows: how the optimum spreads, and how the nominal policy fares."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bolza.problem.compile import Array
from bolza.studies.chains import Profile, Row
from bolza.studies.points import NOMINAL, Points
from bolza.verification.verdict import ACCEPTED

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_CHOICES = 8  # of one name
STOPS = "the replay cannot reach the end"


@dataclass(frozen=True, eq=False)
class Band:
    """[quantile, time], by name. Where the final time is free, a draw counts until its own end."""

    time: Array
    controls: dict[str, Array]
    states: dict[str, Array]


class Spread:
    """`draws` are the rows but that of the estimate, and `solved` those of them that have an optimum."""

    def __init__(self, points: Points, rows: Sequence[Row]) -> None:
        own = (row for row in rows if points.labels[row.index] == NOMINAL and row.verdict in ACCEPTED)
        self.estimate = next(own, None)
        self.draws = [row for row in rows if points.labels[row.index] != NOMINAL]
        self.solved = [row for row in self.draws if row.verdict in ACCEPTED]
        self.replays = [row.nominal for row in self.draws if row.nominal]

    def samples(self) -> dict[str, tuple[float | None, Array]]:
        """By quantity: its value for the estimate, and for each draw that has one."""
        at_estimate, each = (
            _quantities(self.estimate) if self.estimate else {},
            list(map(_quantities, self.draws)),
        )
        found = {
            name: (at_estimate.get(name), np.array([own[name] for own in each if name in own]))
            for name in dict.fromkeys(name for own in sorted(each, key=len, reverse=True) for name in own)
        }
        for name, other in (("final time", None), ("loss where nothing is broken", "loss")):
            values = found.get(name, (None, np.zeros(1)))[1]
            if (
                not np.ptp(values)
                if other is None
                else other in found and len(values) == len(found[other][1])
            ):
                found.pop(name, None)
        return found

    @property
    def breaks(self) -> dict[str, int]:
        """In how many draws the nominal policy breaks each constraint, the most often first."""
        return dict(
            Counter(
                n for own in self.replays for n in (*own.broken, *[STOPS] * bool(own.failure))
            ).most_common()
        )

    @property
    def broken(self) -> int:
        return sum(bool(own.broken or own.failure) for own in self.replays)

    def band(self) -> Band | None:
        outlines = [row.outline for row in self.solved if row.outline]
        if not outlines:
            return None
        endless, ends = any(row.steady_state for row in self.solved), [own.time[-1] for own in outlines]
        time = np.linspace(
            outlines[0].time[0], float(np.quantile(ends, 0.9, method="lower")), len(outlines[0].time)
        )

        def quantiles(kind: str) -> dict[str, Array]:
            def at(own: Profile, name: str) -> Array:
                return np.interp(time, own.time, getattr(own, kind)[name], right=None if endless else np.nan)

            names = [
                n for n in getattr(outlines[0], kind) if all(n in getattr(own, kind) for own in outlines)
            ]
            return {n: np.nanquantile([at(own, n) for own in outlines], QUANTILES, axis=0) for n in names}

        return Band(time, quantiles("controls"), quantiles("states"))


def _quantities(row: Row) -> dict[str, float]:
    found: dict[str, float | None] = {}
    if row.verdict in ACCEPTED:
        found |= {"optimal objective": row.objective, "final time": row.final_time}
        found |= {f"optimal {name}": value for name, value in row.statics.items()}
        found |= {
            f"steady {n}": v
            for kind in ("states", "controls")
            for n, v in (row.steady_state or {}).get(kind, {}).items()
        }
        for name, values in row.chosen.items():
            found |= {f"optimal {name} {k}": value for k, value in enumerate(values[:_MOST_CHOICES], 1)}
    if own := row.nominal:
        found |= {"objective of the nominal policy": own.objective, "loss": own.loss}
        found["loss where nothing is broken"] = None if own.broken else own.loss
    return {name: value for name, value in found.items() if value is not None}
