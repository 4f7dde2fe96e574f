"""The direct route alone: beside CasADi Opti on the same mesh, and on ten times that mesh."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from benchmarks.contenders import DRIVERS, ours, peer
from benchmarks.measure import medians
from benchmarks.statement import CASES
from benchmarks.tables import table

COARSE, FINE = 200, 2000
PROBLEMS = (
    "lotka-fishing",
    "logistic-fishery",
    "minimum-time",
    "hypersensitive",
    "predator-harvest",
    "seir-vaccination",
    "rayleigh",
    "bryson-denham",
)


def measure(folder: Path) -> Iterator[str]:
    rows, columns = [], []
    for name in PROBLEMS:
        path = CASES / f"{name}.toml"
        tasks = [
            (ours, d, path, {"method": "direct", "elements": n}) for n in (COARSE, FINE) for d in DRIVERS
        ]
        opti, *runs = medians((peer, "CasADi Opti", path, COARSE), *tasks)
        pairs = list(zip(runs[: len(DRIVERS)], runs[len(DRIVERS) :], strict=True))
        columns.append(
            [coarse.seconds / opti.seconds for coarse, _ in pairs]
            + [fine.seconds / coarse.seconds for coarse, fine in pairs]
            + [fine.added / coarse.added for coarse, fine in pairs]
        )
        seconds = ", ".join(f"{coarse.seconds:.3f}" for coarse, _ in pairs)
        rows.append([name, f"{opti.seconds:.3f}", seconds, *_by_driver(columns[-1])])
    means = _by_driver([geometric_mean(column) for column in zip(*columns, strict=True)])
    header = [f"{COARSE} elements", "Opti, s", f"bolza, s ({', '.join(DRIVERS)})", "bolza ÷ Opti"]
    header += [f"time × at {FINE}", f"added memory × at {FINE}"]
    yield table(header, [*rows, ["geometric mean", "", "", *means]])


def _by_driver(ratios: list[float]) -> list[str]:
    step = len(DRIVERS)
    return [
        ", ".join(f"{r:.2f}" if r < 3 else f"{r:.1f}" for r in ratios[i : i + step])
        for i in range(0, len(ratios), step)
    ]
