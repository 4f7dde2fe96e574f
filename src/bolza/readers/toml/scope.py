"""The names of a TOML file: which are declared, what each stands for, and where each may be used."""

from __future__ import annotations

import graphlib
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from bolza.problem.equations import Relation
from bolza.problem.text import plain, shorten, spelled
from bolza.readers.expressions import parse_relations
from bolza.readers.tokens import NAME, tokenize
from bolza.readers.toml.document import Entry

_LONGEST_NAME = 100


@dataclass(frozen=True)
class Scope:
    """The names that one kind of entry may use, and for each of the others the reason why not."""

    names: Mapping[str, sp.Expr]
    barred: Mapping[str, str]

    @classmethod
    def of(
        cls,
        names: Mapping[str, sp.Expr],
        allowed: Collection[sp.Symbol],
        reason: str,
        barred: Mapping[str, str],
    ) -> Scope:
        """Those of the names whose meanings hold only the allowed symbols."""
        symbols = set(allowed)
        usable = {name: meaning for name, meaning in names.items() if meaning.free_symbols <= symbols}
        others = {name: f"cannot be used here: {reason}" for name in names if name not in usable}
        return cls(usable, {**barred, **others})

    def expression(self, entry: Entry) -> sp.Expr:
        return entry.expression(self.names, self.barred)

    def relations(self, entry: Entry) -> list[Relation]:
        return parse_relations(entry.text(), self.names, entry.where, barred=self.barred)


def check_names(entries: Iterable[Entry]) -> None:
    """Each declared name can be written in an expression, and is declared once."""
    seen: dict[str, Entry] = {}
    for entry in entries:
        name = entry.name
        if not NAME.fullmatch(name) or len(name) > _LONGEST_NAME:
            entry.fail(
                f"{shorten(name)!r} cannot be a name; start with a letter, and use up to {_LONGEST_NAME} "
                "letters, digits and _"
            )
        if plain(name) == "t":
            entry.fail("'t' is time; choose another name")
        if first := seen.get(plain(name)):
            entry.fail(f"{name!r} is already declared in [{first.keys[0]}]")
        seen[plain(name)] = entry


def in_order_of_use(entries: Iterable[Entry], others: Collection[str]) -> list[Entry]:
    """Named expressions, each after those that it mentions. `others` are the names already known."""
    by_name = {entry.name: entry for entry in entries}
    meant = {spelling(name): name for spelling in (spelled, plain, str) for name in by_name}
    uses = {
        name: [meant[word] for word in _mentions(entry, meant, others)] for name, entry in by_name.items()
    }
    try:
        return [by_name[name] for name in graphlib.TopologicalSorter(uses).static_order()]
    except graphlib.CycleError as error:
        circle = [by_name[name] for name in reversed(error.args[1])]
        circle[0].fail(f"circular definition: {shorten(' → '.join(entry.name for entry in circle), 200)}")


def in_use(users: Iterable[Entry], definitions: Iterable[Entry], others: Collection[str]) -> frozenset[str]:
    """The named expressions that these entries mention, at any depth."""
    by_name = {entry.name: entry for entry in definitions}
    meant = {spelling(name): name for spelling in (spelled, plain, str) for name in by_name}
    found, pending = set[str](), list(users)
    while pending:
        entry = pending.pop()
        if isinstance(entry.value, dict | list):
            pending += entry.entries() if isinstance(entry.value, dict) else entry.items()
        fresh = {meant[word] for word in _mentions(entry, meant, others)} - found
        found |= fresh
        pending += map(by_name.__getitem__, fresh)
    return frozenset(found)


def _mentions(entry: Entry, among: Collection[str], others: Collection[str]) -> Iterator[str]:
    tokens = tokenize(entry.value) if isinstance(entry.value, str) else ()
    for token, following in itertools.pairwise(tokens):
        if token.kind == "name" and following.text != "(":
            spellings = (token.text, plain(token.text), spelled(token.text))
            if (word := next((word for word in spellings if word in among or word in others), None)) in among:
                yield str(word)
