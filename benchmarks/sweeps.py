"""A sweep beside separate solves in one warm process."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.contenders import warm_bolza
from benchmarks.measure import once
from benchmarks.tables import table

MODEL, VALUES = "predator-harvest", [0.1 + 0.8 * k / 199 for k in range(200)]
STRIDE = 10  # the separate solves are timed on one value in so many
_SAMPLE = slice(STRIDE // 2, None, STRIDE)


def study(workers: int) -> Callable[[], list[tuple[float, str]]]:
    """The objective and verdict of each point. With no workers, each of a sample is a separate solve."""
    bolza = warm_bolza("auto")

    def separately() -> list[tuple[float, str]]:
        results = (bolza.solve(MODEL, set={"M": value}) for value in VALUES[_SAMPLE])
        return [(result.objective, result.verdict) for result in results]

    def together() -> list[tuple[float, str]]:
        points = bolza.sweep(MODEL, vary={"M": VALUES}, workers=workers).to_dict()["points"]
        return [(point["objective"], point["verdict"]) for point in points]

    return together if workers else separately


def measure(folder: Path) -> Iterator[str]:
    apart, one, two = runs = [once(study, workers, cap=600) for workers in range(3)]
    if doubtful := sum(verdict != "verified" for run in runs for _, verdict in run.value):
        raise SystemExit(f"{doubtful} points of the sweeps are not verified")
    gap = max(abs(a / b - 1) for (a, _), (b, _) in zip(one.value[_SAMPLE], apart.value, strict=True))
    cells = {
        f"separate solves: one value in {STRIDE}, × {STRIDE}": f"{STRIDE * apart.seconds:.1f} s",
        "one worker": f"{one.seconds:.1f} s",
        "two workers": f"{two.seconds:.1f} s",
        "separate ÷ one": f"{STRIDE * apart.seconds / one.seconds:.2f}",
        "one ÷ two": f"{one.seconds / two.seconds:.2f}",
        "greatest gap in the objective": f"{gap:.0e}",
    }
    yield table([*cells], [[*cells.values()]])
