"""Which of a file's problems is meant."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bolza.errors import InputError
from bolza.problem.problem import Problem

_SHOWN = 12  # entries of a list


@dataclass(frozen=True, eq=False)
class Candidate:
    names: tuple[str, ...]
    place: str  # such as "line 12", or nothing
    optimises: bool
    read: Callable[[], Problem]


def in_order(candidates: Sequence[Candidate]) -> list[Candidate]:
    """As they are numbered: the control problems, and then the models with nothing to optimise."""
    return sorted(candidates, key=lambda candidate: not candidate.optimises)


def chosen(candidates: Sequence[Candidate], wanted: str, where: str, unseen: str = "") -> Candidate:
    """`unseen` says why there may be more than these."""
    ordered = in_order(candidates)
    if wanted.isdecimal():
        found = ordered[int(wanted) - 1 : int(wanted)] if int(wanted) else []
    else:
        found = [candidate for candidate in ordered if wanted in candidate.names]
        found = [candidate for candidate in found if candidate.optimises] or found
    if len(found) == 1:
        return found[0]
    trouble = f"several problems named {wanted}, so give a number" if found else f"no problem {wanted}"
    raise InputError(f"{where} has {trouble}; it has {listing(ordered) or 'none'}{unseen and f'; {unseen}'}")


def listing(candidates: Sequence[Candidate]) -> str:
    """Each by its number, a name that no other bears, and its place."""
    ordered = in_order(candidates)

    def about(own: Candidate) -> str:
        rivals = (other for other in ordered if other is not own and other.optimises >= own.optimises)
        taken = {name for rival in rivals for name in rival.names}
        name = next((name for name in own.names if name not in taken), "")
        return ", ".join(filter(None, [name, own.place, "" if own.optimises else "nothing to optimise"]))

    entries, first = [], 1
    for text, alike in itertools.groupby(map(about, ordered)):
        last = first + len(list(alike)) - 1
        entries.append((f"{first} to {last}" if last > first else str(first)) + (text and f" ({text})"))
        first = last + 1
    return ", ".join(entries[:_SHOWN]) + (f", … {len(ordered)}" if entries[_SHOWN:] else "")


def others_noted(candidates: Sequence[Candidate], taken: Candidate, *, more: bool = False) -> list[str]:
    """A note on the file's other problems, if it has any of the same kind."""
    rivals = [candidate for candidate in in_order(candidates) if candidate.optimises >= taken.optimises]
    if len(rivals) < 2 and not more:
        return []
    kind = "control problems" if taken.optimises else "models"
    return [
        f"this is number {rivals.index(taken) + 1} of the file's {kind}: {listing(rivals)}"
        f"{', and perhaps more' if more else ''}; --problem chooses another"
    ]
