"""The time to an objective that is right to 1e-4, and to 1e-8."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.contenders import PEERS, ours, warm_bolza, warm_peer
from benchmarks.forks import Timer, warm
from benchmarks.ladders import CAP, Ladder, attempt, ladders
from benchmarks.measure import CAP as OUR_CAP, Run
from benchmarks.references import ACCURACIES, Reference, references
from benchmarks.standings import OURS, Race, label, tables

TURNS = 3
SLOW = 1.0  # a peer that takes this many seconds is timed once
_DRIVERS = dict(zip(OURS, ("auto", "casadi"), strict=True))


def _fault(run: Run, reference: Reference, accuracy: float) -> str:
    if run.value is None:
        return "capped" if run.capped else "failed"
    objective, verdict = run.value
    error = reference.error(objective)
    return "" if verdict == "verified" and error <= accuracy else f"{verdict}, out by {error:.0e}"


def _race(
    timers: Mapping[str, Timer], reference: Reference, accuracy: float, climbed: Mapping[str, Ladder]
) -> Race:
    options = {} if accuracy == min(ACCURACIES) else {"tol": accuracy}
    starts = {
        name: partial(timers[name], ours, driver, reference.path, options, cap=OUR_CAP)
        for name, driver in _DRIVERS.items()
    }
    for name, ladder in climbed.items():
        if ladder.end == "reached":
            starts[name] = partial(
                attempt, timers, reference, accuracy, name, ladder.rungs[-1][0], ladder.share, 2 * CAP
            )
    runs = {name: [start()] for name, start in starts.items()}
    again = [name for name in starts if name == OURS[0] or (name in climbed and runs[name][0].seconds < SLOW)]
    for name in again * (TURNS - 1):
        if not runs[name][0].capped:
            runs[name].append(starts[name]())
    faults = {name: max(_fault(run, reference, accuracy) for run in runs[name]) for name in OURS}
    for name in runs.keys() - OURS:
        if any(reference.error(run.value) > accuracy for run in runs[name]):  # its ladder is out of date
            climbed = {**climbed, name: replace(climbed[name], end="not repeated")}
            del runs[name]
    seconds = {name: median(run.seconds for run in own) for name, own in runs.items()}
    return Race(reference.path.stem, seconds, faults, climbed)


def measure(folder: Path) -> Iterator[str]:
    problems = references()
    with ExitStack() as stack:
        timers = {name: stack.enter_context(warm(warm_peer, name)) for name in PEERS}
        climbed = ladders(timers, problems, folder / "ladders.json")
        timers |= {name: stack.enter_context(warm(warm_bolza, driver)) for name, driver in _DRIVERS.items()}
        races: dict[float, list[Race]] = {accuracy: [] for accuracy in ACCURACIES}
        for name, reference in problems.items():
            for accuracy in ACCURACIES:
                races[accuracy].append(_race(timers, reference, accuracy, climbed[name, accuracy]))
    points = {
        label(accuracy): {race.problem: {name: race.ratio([name]) for name in PEERS} for race in own}
        for accuracy, own in races.items()
    }
    (folder / "error-time.json").write_text(json.dumps(points))
    yield from tables(races, PEERS)
