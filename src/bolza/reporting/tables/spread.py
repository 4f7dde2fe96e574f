"""The tables of a sweep over draws."""

from __future__ import annotations

from typing import Any

import numpy as np

from bolza.reporting.glossary import Glossary
from bolza.reporting.markup import Cell, Table
from bolza.studies.spread import QUANTILES, Spread

_SHOWN = {"lower": 0.025, "median": 0.5, "upper": 0.975}


def document(spread: Spread) -> dict[str, Any]:
    quantities = {
        name: {"estimate": own, "mean": float(values.mean()), "draws": len(values)}
        | {key: float(np.quantile(values, share)) for key, share in _SHOWN.items()}
        for name, (own, values) in spread.samples().items()
    }
    counts = {"count": len(spread.draws), "solved": len(spread.solved), "replayed": len(spread.replays)}
    return counts | {"broken": spread.broken, "breaks": spread.breaks, "quantities": quantities}


def quantities(spread: Spread) -> Table:
    keys = ("estimate", "mean", *_SHOWN, "draws")
    rows = [[name, *(own[key] for key in keys)] for name, own in document(spread)["quantities"].items()]
    return Table(
        ("quantity", "estimate", "mean", "2.5 %", "median", "97.5 %", "draws"), rows, "Over the draws", 5
    )


def breaks(spread: Spread) -> Table:
    rows: list[list[Cell]] = []
    for name, count in spread.breaks.items():
        worst = max((own.broken[name] for own in spread.replays if name in own.broken), default=None)
        rows.append([name, count, count / len(spread.replays), worst])
    return Table(("constraint", "draws", "share", "worst excess"), rows, "Broken by the nominal policy", 4)


def conclusion(spread: Spread) -> str:
    count, unsolved = len(spread.replays), len(spread.draws) - len(spread.solved)
    parts = [f"the nominal policy breaks a constraint under {spread.broken} of {count} draws"] * bool(count)
    parts += [
        f"{unsolved} of the draws have no optimum, and are missing from the band and the losses"
    ] * bool(unsolved)
    return "; ".join(parts)


def band(spread: Spread) -> Table:
    if (found := spread.band()) is None:
        return Table(["t"], [])
    series = {**found.controls, **found.states}
    titles = [f"{name} {100 * share:g} %" for name in series for share in QUANTILES]
    return Table(["t", *titles], np.vstack([found.time, *series.values()]).T.tolist())


def files(spread: Spread, names: Glossary) -> dict[str, str]:
    contents: dict[str, str] = {}
    for stem, table in (("sweep-draws", quantities(spread)), ("sweep-breaks", breaks(spread))):
        contents |= table.files(stem, names) if table.rows else {}
    return contents | ({"sweep-band.csv": table.to_csv()} if (table := band(spread)).rows else {})
