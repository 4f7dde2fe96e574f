"""The time to an objective that is right to 1e-8."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from benchmarks.contenders import DRIVERS, PEERS, ours, peer
from benchmarks.measure import CAP, Run, medians, once
from benchmarks.statement import CASES
from benchmarks.tables import table

ACCURACY = 1e-8
LADDER = [5 * 2**k for k in range(14)]
TOLERANCES = (1e-4, 1e-6, 1e-10)  # for the figure
GROUPS = {
    "bang-bang, singular and boundary-layer": [
        "lotka-fishing",
        "logistic-fishery",
        "minimum-time",
        "hypersensitive",
    ],
    "smooth": ["predator-harvest", "seir-vaccination", "rayleigh", "bryson-denham"],
}
Curves = dict[str, list[tuple[float, float]]]  # each contender's (seconds, error)


def reference(name: str) -> float:
    if name == "hypersensitive":  # the two infinite-horizon value functions, from V' = 2(√(x⁶ + x²) ∓ x³)
        return sum(
            (x * x * math.hypot(x * x, 1) + math.asinh(x * x) + s * x**4) / 2 for x, s in ((1, -1), (1.5, 1))
        )
    return float(json.loads((CASES / "expected.json").read_text())[name]["objective"])


def _error(objective: float | None, name: str) -> float:
    return math.inf if objective is None else abs(objective / reference(name) - 1)


def _climb(contender: str, name: str, curve: list[tuple[float, float]]) -> int | None:
    """The first mesh of the ladder that is accurate enough, unless a run is capped before it."""
    for elements in LADDER:
        run = once(peer, contender, CASES / f"{name}.toml", elements)
        if run.capped:
            break
        curve.append((run.seconds, _error(run.value, name)))
        if curve[-1][1] <= ACCURACY:
            return elements
    return None


def _race(name: str) -> tuple[list[str], list[float], Curves]:
    """A row of the table, each driver's ratio to the fastest peer, and the points of the figure."""
    path = CASES / f"{name}.toml"
    curves: Curves = {contender: [] for contender in PEERS}
    meshes = {contender: _climb(contender, name, curves[contender]) for contender in PEERS}
    reached = [contender for contender in PEERS if meshes[contender]]
    tasks = [(ours, driver, path, {}) for driver in DRIVERS] + [(peer, c, path, meshes[c]) for c in reached]
    runs = dict(zip([*DRIVERS, *reached], medians(*tasks), strict=True))
    cells = []
    for driver in DRIVERS:
        objective, verdict = runs[driver].value
        if verdict != "verified" or _error(objective, name) > ACCURACY:
            raise SystemExit(f"{name} is {verdict} with {driver}, and out by {_error(objective, name):.1e}")
        others = [once(ours, driver, path, {"tol": tol}) for tol in TOLERANCES]
        curves[f"bolza, {driver}"] = [(r.seconds, _error(r.value[0], name)) for r in (*others, runs[driver])]
        cells.append(_cell(runs[driver]))
    for contender in PEERS:
        best = min((error for _, error in curves[contender]), default=math.inf)
        cells.append(
            f"{_cell(runs[contender])}, {meshes[contender]} el."
            if contender in reached
            else f"capped; best {best:.0e}"
        )
    fastest = min((runs[contender].seconds for contender in reached), default=CAP)
    ratios = [runs[driver].seconds / fastest for driver in DRIVERS]
    return (
        [name, *cells, "< " * (not reached) + ", ".join(f"{ratio:.2g}" for ratio in ratios)],
        ratios,
        curves,
    )


def _cell(run: Run) -> str:
    return f"{run.seconds:.3f} s, {run.peak:.0f} MB"


def measure(folder: Path) -> Iterator[str]:
    figure = {}
    for group, names in GROUPS.items():
        rows, ratios, curves = zip(*map(_race, names), strict=True)
        figure |= dict(zip(names, curves, strict=True))
        means = ", ".join(f"{geometric_mean(column):.2g}" for column in zip(*ratios, strict=True))
        header = [group, *(f"bolza, {driver}" for driver in DRIVERS), *PEERS, "bolza ÷ fastest peer"]
        yield table(header, [*rows, ["geometric mean", *[""] * (len(header) - 2), means]])
    (folder / "error-time.json").write_text(json.dumps(figure))
