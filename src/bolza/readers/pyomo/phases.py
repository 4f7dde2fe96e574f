"""Equations that hold on only a part of the horizon: the phases of a process, and closed seasons."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import sympy as sp

from bolza.problem.layout import Entry
from bolza.readers.pyomo.layout import Unreadable
from bolza.readers.pyomo.probe import piecewise
from bolza.readers.pyomo.statement import Condition, with_slack


def whole_equations(
    equations: list[Condition], derivatives: Collection[sp.Symbol]
) -> tuple[list[Condition], list[Condition], list[Condition]]:
    """Join the equations for one variable that take turns, and between them cover the horizon.

    Returns the equations that hold at all times, the parts that were joined, and the parts left over.
    """
    whole = [equation for equation in equations if not equation.stretches]
    groups: dict[object, list[Condition]] = {}
    for part in (equation for equation in equations if equation.stretches):
        held = frozenset(part.expression.free_symbols.intersection(derivatives))
        groups.setdefault(held or part.subject or part.key, []).append(part)
    joined, left = [], []
    for parts in groups.values():
        ends = sorted({end for part in parts for end, _ in part.stretches})
        turns = [[row for part in parts if (row := _until(part, end)) is not None] for end in ends]
        if all(len(rows) == 1 for rows in turns):
            expression = piecewise([(end, rows[0]) for end, rows in zip(ends, turns, strict=True)])
            whole.append(replace(parts[0], expression=expression, stretches=()))
            joined += parts
        else:
            left += parts
    return whole, joined, left


def _until(part: Condition, time: float) -> sp.Expr | None:
    return next(row for end, row in part.stretches if end >= time)


def as_limits(
    parts: list[Condition], controls: Collection[sp.Symbol], limits: list[Condition]
) -> Iterator[Condition]:
    """An equation that prescribes a control for a while is two limits, of which one may be there already."""
    known = {limit.expression for limit in limits}
    for part in parts:
        if part.subject not in controls:
            raise Unreadable(f"the constraint {part.name} is an equation on only a part of the horizon")
        for slot, factor in (("below", -1), ("above", 1)):
            if not {factor * row for _, row in part.stretches if row is not None} <= known:
                limit = with_slack(part.stretches, factor)
                yield Condition((Entry(part.name), slot), limit, equality=False, subject=part.subject)
