"""A problem as a careful user would state it: in units of its own sizes, and starting from a simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.statement import Statement, Variable

SHARES = (0.1, 1.0)  # of each control's guess, in the simulation
_FRACTIONS = np.linspace(0, 1, 200)


@dataclass(frozen=True)
class _Simulated(Variable):
    samples: Any = None

    def line(self, fraction: Any) -> Any:
        return np.interp(fraction, _FRACTIONS, self.samples)


def _divided(v: Variable, size: float) -> tuple[Any, ...]:
    return v.name, *(x and x / size for x in (v.lower, v.upper, v.initial, v.final, v.guess))


class Scaled(Statement):
    """The simulation has each control at a `share` of its guess. The objective is in units of `unit`."""

    def __init__(self, path: Path, share: float, unit: float = 1.0) -> None:
        super().__init__(path)
        self.controls = [replace(v, guess=min(max(share * v.guess, v.lower), v.upper)) for v in self.controls]
        evaluate, u = super().evaluate, [v.guess for v in self.controls]
        lower, upper = np.array([(v.lower, v.upper) for v in self.states]).T
        paths = solve_ivp(
            lambda t, x: evaluate(self.rates, np, t, x.clip(lower, upper), u),
            (0, self.end.guess),
            [v.guess for v in self.states],
            method="LSODA",
            t_eval=self.end.guess * _FRACTIONS,
        ).y.clip(lower[:, None], upper[:, None])
        self._sizes = [max(float(np.abs(samples).max()), 1.0) for samples in paths]
        self._reaches = [max(v.upper, 1.0) if math.isfinite(v.upper) else 1.0 for v in self.controls]
        for i, size in enumerate(self._sizes):
            fields = *_divided(self.states[i], size), paths[i] / size
            self.states[i] = _Simulated(*fields)
            self.rates[i] = f"({self.rates[i]})/{size}"
        self.controls = [
            Variable(*_divided(*pair)) for pair in zip(self.controls, self._reaches, strict=True)
        ]
        self.unit, self.terminal = unit, f"({self.terminal})/{unit}"
        self.running = self.running and f"({self.running})/{unit}"

    def evaluate(
        self,
        texts: Sequence[str],
        library: Any,
        t: Any,
        x: Sequence[Any],
        u: Sequence[Any] = (),
        first: Sequence[Any] = (),
    ) -> list[Any]:
        x, u, first = (
            [value if size == 1 else size * value for size, value in zip(sizes, values, strict=False)]
            for sizes, values in ((self._sizes, x), (self._reaches, u), (self._sizes, first))
        )
        return super().evaluate(texts, library, t, x, u, first)
