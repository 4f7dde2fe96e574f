"""Events that differ only in their numbers, as one event with data: the terms of a least-squares fit, say."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import count
from string import ascii_lowercase
from typing import Any

import sympy as sp

from bolza.problem.equations import Equations, Event, symbol
from bolza.problem.events import event_expressions
from bolza.problem.symbolic import symbols_in

FEWEST = 4  # events that are merged; fewer are clearer one by one


@dataclass(frozen=True)
class Family:
    """An event, and for each symbol of its `data` the value at each of its times."""

    event: Event
    data: Mapping[sp.Symbol, tuple[sp.Expr, ...]] = field(default_factory=dict)


def families(equations: Equations, taken: Set[str]) -> list[Family]:
    """In the order of their first members. The symbols of the data avoid the names that are `taken`."""
    parameters = frozenset(map(symbol, equations.parameters))
    alike: dict[Any, list[tuple[Event, list[sp.Expr]]]] = {}
    for event in equations.events:
        leaves: list[sp.Expr] = []
        shape = tuple(_shape(part, parameters, leaves) for part in event_expressions(event))
        kinds = tuple(name for name, _ in event.jump), tuple(r.equality for r in event.require)
        fixed = all(symbols_in(time) <= parameters for time in event.at)
        alike.setdefault((shape, kinds, event.choose) if fixed else object(), []).append((event, leaves))
    found: dict[Event, Family] = {}
    for key, members in alike.items():
        if len(members) >= FEWEST:
            found[members[0][0]] = _merged(key[0], members, taken)
        else:
            found |= {event: Family(event) for event, _ in members}
    return [found[event] for event in equations.events if event in found]


def _shape(node: sp.Expr, parameters: Set[sp.Symbol], leaves: list[sp.Expr]) -> Any:
    """The tree of an expression, with each constant part moved to `leaves` and replaced by its index."""
    if isinstance(node, sp.Expr) and symbols_in(node) <= parameters:
        leaves.append(node)
        return len(leaves) - 1
    if node.is_Add or node.is_Mul:  # each has a constant part, so that x - 0 is like x - 0.5
        constant = node.func(*(part for part in node.args if symbols_in(part) <= parameters))
        parts = [constant, *sorted((p for p in node.args if not symbols_in(p) <= parameters), key=_names)]
    elif node.is_Pow and node.exp.is_Number:
        base = _shape(node.base, parameters, leaves)
        if node.base.is_Symbol:  # and x^2 like (x - 0.5)^2
            base = (sp.Add, _shape(sp.S.Zero, parameters, leaves), base)
        return sp.Pow, base, node.exp
    elif node.is_Atom or node.func is sp.Piecewise:
        return node
    else:
        parts = list(node.args)
    return node.func, *(_shape(part, parameters, leaves) for part in parts)


def _names(node: sp.Expr) -> list[str]:
    return sorted(atom.name for atom in symbols_in(node))


def _built(shape: Any, leaves: Sequence[sp.Expr]) -> sp.Expr:
    if isinstance(shape, tuple):
        return shape[0](*(_built(part, leaves) for part in shape[1:]))
    return leaves[shape] if isinstance(shape, int) else shape


def _new_symbols(taken: Set[str]) -> Iterator[sp.Symbol]:
    names = (f"{letter}{round or ''}_k" for round in count() for letter in ascii_lowercase)
    return (symbol(name) for name in names if name not in taken)


def _merged(shapes: Sequence[Any], members: list[tuple[Event, list[sp.Expr]]], taken: Set[str]) -> Family:
    fresh, leaves = _new_symbols(taken), []
    named: dict[tuple[sp.Expr, ...], sp.Symbol] = {}
    for column in zip(*(own for event, own in members for _ in event.at), strict=True):
        if len(set(column)) == 1:
            leaves.append(column[0])
            continue
        sign = -1 if 2 * sum(value.could_extract_minus_sign() for value in column) > len(column) else 1
        values = tuple(sign * value for value in column)
        if values not in named:
            named[values] = next(fresh)
        leaves.append(sign * named[values])
    first = members[0][0]
    cost, *parts = (_built(shape, leaves) for shape in shapes)
    event = replace(
        first,
        label=f"{first.label} and {len(members) - 1} like it",
        at=tuple(time for member, _ in members for time in member.at),
        cost=cost,
        jump=tuple((name, value) for (name, _), value in zip(first.jump, parts, strict=False)),
        require=tuple(
            replace(relation, expression=value, label=f"requirement {number}")
            for number, (relation, value) in enumerate(
                zip(first.require, parts[len(first.jump) :], strict=True), 1
            )
        ),
    )
    return Family(event, {atom: values for values, atom in named.items()})
