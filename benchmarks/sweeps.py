"""A sweep beside separate solves in one warm process."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.contenders import DRIVERS, warm_bolza
from benchmarks.measure import medians
from benchmarks.tables import table

MODEL, VALUES = "predator-harvest", [0.1 + 0.8 * k / 199 for k in range(200)]


def study(driver: str, workers: int) -> Callable[[], list[float]]:
    """The objectives of the verified points. With no workers, each is a separate solve."""
    bolza = warm_bolza(driver)

    def separately() -> list[float]:
        results = (bolza.solve(MODEL, set={"M": value}, solver=driver) for value in VALUES)
        return [result.objective for result in results if result.verdict == "verified"]

    def together() -> list[float]:
        points = bolza.sweep(MODEL, vary={"M": VALUES}, solver=driver, workers=workers).to_dict()["points"]
        return [point["objective"] for point in points if point["verdict"] == "verified"]

    return together if workers else separately


def measure(folder: Path) -> Iterator[str]:
    rows = []
    for driver in DRIVERS:
        apart, one, two = runs = medians(*((study, driver, workers) for workers in range(3)), cap=600)
        gap = max(abs(a / b - 1) for _, a, b in zip(VALUES, one.value, apart.value, strict=True))
        gains = [f"{apart.seconds / one.seconds:.2f}", f"{one.seconds / two.seconds:.2f}"]
        rows.append([driver, *(f"{run.seconds:.1f} s" for run in runs), *gains, f"{gap:.0e}"])
    header = ["driver", "separate solves", "one worker", "two workers"]
    yield table([*header, "separate ÷ one", "one ÷ two", "greatest gap in the objective"], rows)
