"""The tables of `accuracy`. Only a race that both sides finished enters a mean."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean, median

from benchmarks.ladders import Ladder
from benchmarks.tables import table

OURS = ("bolza", "bolza, casadi driver")


@dataclass(frozen=True)
class Race:
    problem: str
    seconds: Mapping[str, float]  # of bolza, and of the peers that were accurate enough
    faults: Mapping[str, str]  # of bolza: empty for a run that is verified and accurate
    ladders: Mapping[str, Ladder]

    def fastest(self, peers: Sequence[str]) -> float | None:
        return min((self.seconds[name] for name in peers if name in self.seconds), default=None)

    def ratio(self, peers: Sequence[str], ours: str = OURS[0]) -> float | None:
        fastest = self.fastest(peers)
        return None if fastest is None or self.faults[ours] else self.seconds[ours] / fastest

    def cell(self, name: str) -> str:
        if name in OURS:
            return ", ".join(filter(None, [f"{self.seconds[name]:.2f} s", self.faults[name]]))
        ladder = self.ladders[name]
        if name in self.seconds:
            return f"{self.seconds[name]:.2f} s, {ladder.rungs[-1][0]}" + " scaled" * (
                ladder.share is not None
            )
        best = min(error for _, _, error in ladder.rungs)
        return f"{ladder.end} at {ladder.rungs[-1][0]}; " + (
            f"best {best:.0e}" if best < 1 else "no digit right"
        )


def label(accuracy: float) -> str:
    return f"{accuracy:.0e}".replace("e-0", "e-")


def _number(ratio: float | None) -> str:
    return "" if ratio is None else f"{ratio:.2f}" if ratio >= 0.1 else f"{ratio:.2g}"


def summary(ratios: Mapping[str, float | None]) -> list[str]:
    """The count, median, geometric mean and worst of those problems that have a ratio."""
    known = {name: ratio for name, ratio in ratios.items() if ratio is not None}
    if not known:
        return ["0", "", "", ""]
    worst = max(known, key=known.__getitem__)
    middles = (_number(middle(known.values())) for middle in (median, geometric_mean))
    return [str(len(known)), *middles, f"{_number(known[worst])}, {worst}"]


def _summaries(races: Mapping[float, Sequence[Race]], peers: Sequence[str]) -> Iterator[list[str]]:
    pairs = [(OURS[0], "the fastest peer", peers), *((OURS[0], name, [name]) for name in peers)]
    for accuracy, own in races.items():
        for ours, rival, names in [*pairs, (OURS[1], "the fastest peer", peers)]:
            ratios = {race.problem: race.ratio(names, ours) for race in own}
            yield [f"to {label(accuracy)}: {ours} ÷ {rival}", *summary(ratios)]
    savings = {
        loose.problem: loose.seconds[OURS[0]] / tight.seconds[OURS[0]]
        for loose, tight in zip(races[max(races)], races[min(races)], strict=True)
        if not loose.faults[OURS[0]] and not tight.faults[OURS[0]]
    }
    yield [f"bolza at tol={label(max(races))} ÷ its default", *summary(savings)]


def tables(races: Mapping[float, Sequence[Race]], peers: Sequence[str]) -> Iterator[str]:
    names, faults = [OURS[0], *peers], []
    for accuracy, own in races.items():
        rows = [[r.problem, *map(r.cell, names), _number(r.ratio(peers))] for r in own if r.fastest(peers)]
        yield table([f"to {label(accuracy)}", *names, "bolza ÷ fastest peer"], rows)
        if rows := [[r.problem, *map(r.cell, names)] for r in own if not r.fastest(peers)]:
            yield table([f"no peer reached {label(accuracy)}", *names], rows)
        faults += [
            [r.problem, label(accuracy), name, r.cell(name)] for r in own for name in OURS if r.faults[name]
        ]
    if faults:
        yield table(
            ["not verified or not accurate, and in no mean", "accuracy", "contender", "result"], faults
        )
    yield table(
        ["ratio of times", "problems", "median", "geometric mean", "worst"], [*_summaries(races, peers)]
    )
