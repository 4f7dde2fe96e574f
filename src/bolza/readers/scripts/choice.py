"""Which of a file's problems is meant."""

from __future__ import annotations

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
    ordered, entries = in_order(candidates), []
    for number, own in enumerate(ordered[:_SHOWN], 1):
        others = {
            name
            for other in ordered
            if other is not own and other.optimises >= own.optimises
            for name in other.names
        }
        name = next((name for name in own.names if name not in others), "")
        about = ", ".join(filter(None, [name, own.place, "" if own.optimises else "nothing to optimise"]))
        entries.append(f"{number} ({about})" if about else str(number))
    return ", ".join(entries) + (f", … {len(ordered)}" if len(ordered) > _SHOWN else "")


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
