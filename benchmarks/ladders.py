"""For each peer, the first even mesh that is accurate enough. The search is slow, so it is saved."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

from benchmarks.contenders import peer
from benchmarks.forks import Timer
from benchmarks.measure import Run
from benchmarks.references import ACCURACIES, Reference
from benchmarks.scaling import SHARES

MESHES = [5 * 2**k for k in range(14)]
TRIAL = 20  # the mesh on which a peer's statement of the problem is chosen
CAP = 20.0  # seconds
LEAD, PATIENCE = (
    4,
    3.0,
)  # a run is given up at this multiple of another peer's success, or these seconds if more
GROWTH = 1.7  # the least that a slow run's time is taken to grow by, on twice the mesh
Attempt = Callable[[str, int, float | None, float], Run]  # of a peer, a mesh, a share and a cap


@dataclass
class Ladder:
    share: float | None  # for `Scaled`, or None for the problem as stated
    rungs: list[tuple[int, float, float]] = field(default_factory=list)  # elements, seconds and error
    end: str = ""  # reached; capped; or outrun, by another peer

    @property
    def seconds(self) -> float:
        return self.rungs[-1][1] if self.rungs else 0.0


def _choose(attempt: Attempt, name: str, reference: Reference, accuracy: float) -> float | None:
    """The fastest statement of those that are about as accurate as any."""
    runs = {share: attempt(name, TRIAL, share, PATIENCE) for share in (None, *SHARES)}
    enough = max(2 * min(reference.error(run.value) for run in runs.values()), accuracy)
    return min((s for s in runs if reference.error(runs[s].value) <= enough), key=lambda s: runs[s].seconds)


def climb(
    attempt: Attempt, peers: Sequence[str], reference: Reference, accuracy: float, done: Mapping[str, Ladder]
) -> dict[str, Ladder]:
    """The peer whose last run was quickest goes next, so that the first success is about the fastest."""
    ladders = {name: done.get(name) or Ladder(_choose(attempt, name, reference, accuracy)) for name in peers}
    while climbing := [name for name in peers if not ladders[name].end]:
        name = min(climbing, key=lambda name: ladders[name].seconds)
        ladder = ladders[name]
        best = min((other.seconds for other in ladders.values() if other.end == "reached"), default=math.inf)
        cap, elements = min(max(LEAD * best, PATIENCE), CAP), MESHES[len(ladder.rungs)]
        # A mesh that is too coarse can be slow where a finer one is not.
        run = attempt(name, elements, ladder.share, cap if elements > TRIAL else PATIENCE)
        ladder.rungs.append((elements, run.seconds, reference.error(run.value)))
        if reference.error(run.value) <= accuracy:
            ladder.end = "reached"
        elif elements == MESHES[-1] or (elements > TRIAL and GROWTH * run.seconds > cap):
            ladder.end = "capped" if cap == CAP else "outrun"
    return ladders


def attempt(
    timers: Mapping[str, Timer],
    reference: Reference,
    accuracy: float,
    name: str,
    elements: int,
    share: float | None,
    cap: float,
) -> Run:
    size = abs(reference.objective)
    return timers[name](peer, name, reference.path, elements, accuracy, size, share, cap=cap)


def ladders(
    timers: Mapping[str, Timer], problems: Mapping[str, Reference], file: Path
) -> dict[tuple[str, float], dict[str, Ladder]]:
    """By problem and accuracy. Those in `file` are reused, unless the reference has changed."""
    saved, found = json.loads(file.read_text()) if file.exists() else {}, {}
    for name, reference in problems.items():
        for accuracy in ACCURACIES:
            entry = saved.get(key := f"{name} to {accuracy:.0e}", {})
            kept = entry["peers"] if entry.get("reference") == reference.objective else {}
            if timers.keys() - kept.keys():
                print(f"climbing the ladders of {key}", file=sys.stderr, flush=True)
            done = {contender: Ladder(**own) for contender, own in kept.items()}
            new = climb(partial(attempt, timers, reference, accuracy), [*timers], reference, accuracy, done)
            found[name, accuracy] = new
            peers = kept | {contender: asdict(ladder) for contender, ladder in new.items()}
            saved[key] = {"reference": reference.objective, "peers": peers}
            file.write_text(json.dumps(saved))
    return found
