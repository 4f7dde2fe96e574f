"""An infinite horizon, beside a finite one of the same model."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from benchmarks.contenders import DRIVERS, ours
from benchmarks.measure import medians
from benchmarks.tables import table

_TESTS = Path(__file__).parents[1] / "tests"
ENDS = {  # each finite horizon is a few times what the approach takes
    "endless/endless-investment": 50,
    "endless/golden-rule": 20,
    "endless/shallow-lake": 50,
    "endless/predator-prey-quadratic": 20,
    "endless/predator-prey-doubly-singular": 20,
    "corpus/endless/lq-cart-pole": 10,
}


def measure(folder: Path) -> Iterator[str]:
    rows = []
    for name, end in ENDS.items():
        path = _TESTS / f"{name}.toml"
        for driver in DRIVERS:
            finite, endless = medians(
                *((ours, driver, path, own) for own in ({"set": {"time.end": end}}, {}))
            )
            cells = [f"{run.value[1]}, {run.seconds:.2f} s" for run in (finite, endless)]
            rows.append([path.stem, driver, *cells, f"{endless.seconds / finite.seconds:.1f}"])
    yield table(["problem", "driver", "finite", "infinite", "time ×"], rows)
