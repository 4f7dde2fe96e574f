"""Which controls harvest which states, and what that earns. Names play no part.

The yield of a state is the part of its rate that the control removes, f(x, 0) − f(x, u).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from bolza.analysis.field import Field, Mask
from bolza.analysis.fixed_controls import Held
from bolza.problem.compile import Array
from bolza.problem.discounting import current_value
from bolza.problem.equations import TIME, symbol
from bolza.problem.symbolic import partial, symbols_in, tidy

_LEVELS: Array = np.exp2(np.arange(-60.0, 61))  # of a control, among which its typical size is sought
_SAMPLES = 48
_ROUNDING = 1e-12  # of a gross flow


@dataclass(frozen=True)
class Harvest:
    """`rent` is the running cost in current value, as a gain. At the level `typical`, the yield is felt."""

    control: str
    yields: Mapping[str, sp.Expr]
    rent: sp.Expr | None
    typical: float


def harvests(held: Held, populations: Mask, asked: str = "") -> list[Harvest]:
    """The constant controls that only take from a stock, and that the objective rewards for it.

    With no objective, or for the control that is `asked` for, a stock that renews itself needs no reward.
    """
    field, equations = held.field, held.plant.equations
    if not field.autonomous:
        return []
    sign = 1 if equations.sense == "maximize" else -1
    gain = sign * current_value(equations)[1].xreplace(held.laws)
    known = {*field.symbols, *field.values, *field.algebraic.symbols}
    gain = gain if symbols_in(gain) <= known else sp.S.Zero
    found = []
    for control in equations.controls:
        name, u = control.name, control.symbol
        lower, upper = held.plant.bounds[name]
        if control.algebraic or u in held.laws or upper <= max(lower, 0):
            continue
        removals = {
            x: rate.xreplace({u: sp.S.Zero}) - rate
            for x, rate, counts in zip(field.names, field.rates, populations, strict=True)
            if counts and u in symbols_in(rate)
        }
        removals = {x: tidy(e) for x, e in removals.items() if not e.has(sp.nan, sp.zoo, sp.oo, -sp.oo)}
        levels = {x: _typical(field, name, x, removal, upper) for x, removal in removals.items()}
        levels = {x: level for x, level in levels.items() if level}
        if levels and not _rewards(field, name, gain, min(levels.values())):
            renewing = field.named(field.with_value(name, 0.0).find_faces())
            levels = {
                x: v for x, v in levels.items() if renewing[x] and (name == asked or not equations.sense)
            }
        if levels:
            # A utility that is undefined with no harvest, as log(u) is, is no rent.
            defined = np.isfinite(field.with_value(name, 0.0).evaluate([gain], field.scale)).all()
            rent = gain if defined and gain != 0 and TIME not in symbols_in(gain) else None
            found.append(Harvest(name, {x: removals[x] for x in levels}, rent, min(levels.values())))
    return found


def _at_levels(field: Field, control: str, levels: Array) -> Array:
    """The field's parameters, with one row for each level of a control."""
    p = np.tile(field.p, (len(levels), 1))
    p[:, field.parameters.index(control)] = levels
    return p


def _typical(field: Field, control: str, state: str, removal: sp.Expr, upper: float) -> float:
    """The level at which the removal nears the state's other flows; 0 if it ever adds to the state."""
    kernel = field.kernel([field.graph([removal])])
    gross = field.with_value(control, 0.0).linearise(field.scale)[2][0, field.names.index(state)]
    removed = field.call(kernel, field.scale, p=_at_levels(field, control, _LEVELS))[0][:, 0]
    if not (gross > 0 and (removed > _ROUNDING * gross).any()):
        return 0.0
    level = min(float(_LEVELS[np.argmax(removed >= min(gross, np.nanmax(removed)) / 4)]), upper)
    there = field.with_value(control, level)
    return 0.0 if (there.call(kernel, field.samples(_SAMPLES, 1.5)[0])[0] < 0).any() else level


def _rewards(field: Field, control: str, gain: sp.Expr, level: float) -> bool:
    """Whether a little more of the control adds to the gain, at some state."""
    points, times = field.samples(_SAMPLES, 2)
    there = field.with_value(control, 1e-3 * level)
    return bool((there.evaluate([partial(gain, symbol(control))], points, times) > 0).any())
