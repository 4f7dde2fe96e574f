"""The problems of the test suite whose reference is good enough to judge every contender."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.statement import CASES, FIELD

ACCURACIES = (1e-4, 1e-8)


@dataclass(frozen=True)
class Reference:
    path: Path
    objective: float

    def error(self, found: float | None) -> float:
        return math.inf if found is None or math.isnan(found) else abs(found / self.objective - 1)


def references(folders: Sequence[Path] = (CASES, FIELD)) -> dict[str, Reference]:
    return {
        name: Reference(folder / f"{name}.toml", entry["objective"])
        for folder in folders
        for name, entry in json.loads((folder / "expected.json").read_text()).items()
        if entry.get("rtol", math.inf) <= min(ACCURACIES)
    }
