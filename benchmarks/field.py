"""Reference values for tests/field, from plain CasADi alone: `python -m benchmarks.field`.

Each problem is solved with stepwise controls on two meshes. The error of such a solution falls at least in
proportion to the step, so twice the difference of the two bounds that of the finer one.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.peers import opti
from benchmarks.statement import CASES, Statement, Variable

MESHES = (700, 2100)
LEAST_RTOL = 1e-7  # for two meshes that agree by chance
BARRIER = 1e-8  # what IPOPT's barrier may leave in the objective, on both meshes alike


@dataclass(frozen=True)
class _Simulated(Variable):
    samples: Any = None

    def line(self, fraction: Any) -> Any:
        return np.interp(fraction, np.linspace(0, 1, len(self.samples)), self.samples)


class _Scaled(Statement):
    """The states are scaled by, and start from, a simulation with each control at a share of its guess."""

    def __init__(self, path: Path, share: float) -> None:
        super().__init__(path)
        self.controls = [replace(v, guess=max(share * v.guess, v.lower)) for v in self.controls]
        self.sizes, u = np.ones(len(self.states)), [v.guess for v in self.controls]
        paths = solve_ivp(
            lambda t, x: self.evaluate(self.rates, np, t, x, u),
            (0, self.end.guess),
            [v.guess for v in self.states],
            method="LSODA",
            t_eval=np.linspace(0, self.end.guess, 200),
        ).y
        self.sizes = np.maximum(np.abs(paths).max(axis=1), 1)
        for i, (v, size) in enumerate(zip(self.states, self.sizes, strict=True)):
            numbers = (v.lower, v.upper, v.initial, v.final, v.guess)
            self.states[i] = _Simulated(v.name, *(x and x / size for x in numbers), paths[i] / size)

    def evaluate(
        self, texts: Sequence[str], library: Any, t: Any, x: Any, u: Any = (), first: Any = ()
    ) -> list[Any]:
        x, first = ([size * v for size, v in zip(self.sizes, part, strict=False)] for part in (x, first))
        values = super().evaluate(texts, library, t, x, u, first)
        for i, size in enumerate(self.sizes if len(u) else ()):
            values[i] /= size
        return values


def reference(path: Path) -> dict[str, Any]:
    problem = _Scaled(path, 0.1)
    try:
        opti.solve(problem, 50, steps=True)
    except RuntimeError:
        problem = _Scaled(path, 1.0)
    coarse, fine = (opti.solve(problem, elements, steps=True) for elements in MESHES)
    rtol = max(2 * abs(coarse / fine - 1), LEAST_RTOL, BARRIER / abs(fine))
    source = f"plain CasADi, Radau, stepwise controls; {coarse:.10g} on {MESHES[0]} elements"
    return {"objective": float(f"{fine:.10g}"), "rtol": float(f"{rtol:.2g}"), "source": source}


if __name__ == "__main__":
    folder = CASES.with_name("field")
    lines = []
    for file in sorted(folder.glob("*.toml")):
        lines.append(f'  "{file.stem}": {json.dumps(reference(file))}')
        print(lines[-1], flush=True)
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
