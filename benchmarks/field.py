"""Reference values from plain CasADi alone, on a mesh that is refined where the solution is rough.

`python -m benchmarks.field` rewrites tests/field/expected.json. Given problem files, it only prints theirs.

Once the mesh is graded, every element is halved until the objective settles. The error falls at least in
proportion to the step, so the last change bounds that of the last mesh.
"""

from __future__ import annotations

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import graded
from benchmarks.scaling import SHARES, Scaled
from benchmarks.statement import FIELD, Statement

FIRST, EVEN = 50, 200  # elements of the first mesh, and the fewest that span the horizon after grading
SMOOTH = 5e-5  # the roughness below which an element is left whole
ROUNDS, HALVINGS = 12, 4  # at most
SETTLED = 1e-9  # a relative change of the objective
LEAST_RTOL = 1e-8
MARGIN = 4  # of an rtol over the last change


def _split(problem: Statement, found: graded.Solution, pieces: Any) -> graded.Solution:
    spans = np.broadcast(found.mesh[:-1], found.mesh[1:], pieces)
    mesh = np.concatenate([np.linspace(left, right, count, endpoint=False) for left, right, count in spans])
    return graded.solve(problem, np.append(mesh, 1.0), found)


def _grade(problem: Statement, found: graded.Solution) -> graded.Solution:
    """Split the roughest elements. A singular arc can stay rough, so two idle rounds also end it."""
    objectives = [found.objective]
    for _ in range(ROUNDS):
        roughness = found.roughness()
        idle = len(objectives) > 2 and np.ptp(objectives[-3:]) < SETTLED / 2 * abs(found.objective)
        if idle or roughness.max() < SMOOTH:
            break
        found = _split(problem, found, np.where(roughness > max(SMOOTH, roughness.max() / 100), 3, 1))
        objectives.append(found.objective)
    return found


def _first(path: Path) -> tuple[Statement, graded.Solution]:
    """The best solution on an even mesh, from the simulated guesses."""
    pairs = []
    for share in SHARES:
        with suppress(RuntimeError):
            problem = Scaled(path, share)
            pairs.append((problem, graded.solve(problem, np.linspace(0, 1, FIRST + 1))))
    return min(pairs, key=lambda pair: pair[0].sign * pair[1].objective)


def reference(path: Path) -> dict[str, Any]:
    problem, found = _first(path)
    found = _grade(problem, found)
    found = _grade(problem, _split(problem, found, np.ceil(np.diff(found.mesh) * EVEN - 1e-6).astype(int)))
    for _ in range(HALVINGS):
        coarse, found = found, _split(problem, found, 2)
        if (change := abs(coarse.objective / found.objective - 1)) <= SETTLED:
            break
    return {
        "objective": float(f"{found.objective:.12g}"),
        "rtol": float(f"{max(MARGIN * change, LEAST_RTOL):.2g}"),
        "source": f"plain CasADi, Radau, {len(found.mesh) - 1} graded elements; "
        f"{coarse.objective:.12g} on half as many",
    }


def main(files: list[Path]) -> None:
    lines = []
    for file in files or sorted(FIELD.glob("*.toml")):
        lines.append(f'  "{file.stem}": {json.dumps(reference(file))}')
        print(lines[-1], flush=True)
    if not files:
        (FIELD / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
