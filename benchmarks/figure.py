"""bolza's time over each peer's, for each problem and accuracy, from what `accuracy` measured."""

from __future__ import annotations

import json
import math
from pathlib import Path

from matplotlib.figure import Figure


def draw(folder: Path) -> None:
    panels = json.loads((folder / "error-time.json").read_text())
    finest = panels[min(panels, key=float)]
    problems = sorted(finest, key=lambda name: max(ratio or 0 for ratio in finest[name].values()))
    figure = Figure(figsize=(10, 1.5 + 0.22 * len(problems)), layout="constrained")
    row = figure.subplots(1, len(panels), sharex=True, sharey=True)
    for axes, (accuracy, ratios) in zip(row, panels.items(), strict=True):
        for peer, marker in zip(ratios[problems[0]], "oDs^", strict=False):
            values = [ratios[name][peer] or math.nan for name in problems]
            axes.semilogx(values, range(len(problems)), marker, label=peer, alpha=0.8)
        for place, name in enumerate(problems):
            if not any(ratios[name].values()):
                where = axes.get_yaxis_transform()
                axes.text(0.02, place, "no ratio: see the tables", transform=where, va="center", size="small")
        axes.axvline(1, color="black", linewidth=1)
        axes.grid(color="0.9")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(title=f"to a relative error of {accuracy}", ylim=(-1, len(problems)))
        axes.set_yticks(range(len(problems)), problems)
    figure.supxlabel("bolza's time ÷ the peer's: bolza is faster left of the line")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(folder / "error-time.png", dpi=100)
