"""Real time for a model that runs from 0 to 1 and multiplies its rates by the length of the horizon."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from bolza.problem import symbolic
from bolza.problem.equations import TIME
from bolza.readers.algebra import root

TIME_NAME = re.compile(
    r"(.*\.)?(t_?(f|fin|final|end|max|total)?_?|(final|end|total|batch)_?time|time(_?(final|end|scale))?"
    r"|horizon|duration|period)",
    re.IGNORECASE,
)
_TRIALS = 16
_CANCELS = 1e-10  # relative: what rounding leaves of a factor that cancels


@dataclass(frozen=True)
class Clock:
    """t = start + (end - start)·s, where s is the model's time. With no `end`, t is the model's time."""

    end: sp.Symbol | None = None
    start: sp.Expr = sp.S.Zero
    free: bool = False

    @property
    def length(self) -> sp.Expr:
        return sp.S.One if self.end is None else self.end - self.start

    def cancelled(self, expression: sp.Expr, power: int) -> sp.Expr | None:
        """expression / length^power as a function of real time, provided that `end` drops out of it."""
        if self.end is None:
            return expression
        if not expression.has(self.end, TIME):
            return expression if power == 0 or expression == 0 else None
        # If it does drop out, any length will serve, and length 1 leaves nothing to simplify.
        real = expression.xreplace({self.end: self.start + 1, TIME: TIME - self.start})
        scaled = self.length**power * real.xreplace({TIME: self.start + self.length * TIME})
        if scaled == expression:
            return real
        random = np.random.default_rng(0)
        symbols = sorted(expression.free_symbols | scaled.free_symbols, key=str)
        point = {name: random.uniform(0.1, 1, _TRIALS) for name in symbols}
        point[self.end] = symbolic.evaluate([self.start], point)[0] + np.geomspace(0.3, 30, _TRIALS)
        ours, theirs = symbolic.evaluate([scaled, expression], point)
        defined = np.isfinite(ours) | np.isfinite(theirs)
        return real if defined.any() and np.allclose(ours[defined], theirs[defined], _CANCELS, 0) else None

    def real(self, expression: sp.Expr, power: int) -> sp.Expr | None:
        """The same, except that a fixed `end` may stay."""
        found = self.cancelled(expression, power)
        if found is None and not self.free:
            return expression.xreplace({TIME: (TIME - self.start) / self.length}) / self.length**power
        return found


def clocks(
    rates: Sequence[sp.Expr],
    integrands: Sequence[sp.Expr],
    statics: set[sp.Symbol],
    parameters: set[sp.Symbol],
) -> Iterator[Clock]:
    """The ways in which every rate has the length of the horizon as a factor.

    A lone rate constant is such a factor too, so the evidence is the name, or a second rate or integrand.
    """
    moving = [rate for rate in rates if rate != 0]
    shared = set.intersection(*(rate.free_symbols for rate in moving)) if moving else set()
    for end in sorted(
        shared & (statics | parameters), key=lambda s: (not TIME_NAME.fullmatch(s.name), s.name)
    ):
        witnesses = len(moving) + sum(integrand.has(end) for integrand in integrands)
        if not (TIME_NAME.fullmatch(end.name) or (end in statics and witnesses > 1)):
            continue
        factors = [
            f for f in sp.Mul.make_args(moving[0]) if f.is_Add and f.free_symbols <= {end, *parameters}
        ]
        for start in (sp.S.Zero, *(root(factor, end) for factor in factors)):
            if start is not None:
                clock = Clock(end, start, free=end in statics)
                if all(clock.cancelled(rate, 1) is not None for rate in moving):
                    yield clock
