"""Error against time, from what `accuracy` measured."""

from __future__ import annotations

import json
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.accuracy import ACCURACY

FLOOR = 1e-10  # about the accuracy of the references


def draw(folder: Path) -> None:
    problems = json.loads((folder / "error-time.json").read_text())
    figure = Figure(figsize=(12, 6), layout="constrained")
    for axes, (name, curves) in zip(
        figure.subplots(2, 4, sharex=True, sharey=True).flat, problems.items(), strict=True
    ):
        for label, points in curves.items():
            times, errors = [t for t, _ in points], [max(error, FLOOR) for _, error in points]
            axes.loglog(times, errors, "o" if "bolza" in label else ".-", label=label, alpha=0.8)
        axes.axhline(ACCURACY, color="grey", linestyle=":")
        axes.set(title=name, ylim=(FLOOR / 3, 3e2))
    figure.supxlabel("seconds")
    figure.supylabel(f"relative error of the objective (at least {FLOOR:g})")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(folder / "error-time.png", dpi=100)
