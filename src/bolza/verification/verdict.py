"""The verdicts, and the record of one check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeVar

T = TypeVar("T")

Verdict = Literal["verified", "direct-only", "unchecked", "not-a-minimum", "disagree", "failed"]
ACCEPTED = ("verified", "direct-only", "unchecked")  # the verdicts with exit status 0
Optimality = Literal["global", "strict-local", "necessary"]  # how much was shown of an accepted solution


@dataclass(frozen=True)
class Check:
    """One test behind the verdict: it passes when value <= tolerance. `where` places the worst value."""

    name: str
    value: float
    tolerance: float
    passed: bool
    where: str = ""


def best_route(verdict: Verdict, direct: T | None, indirect: T | None) -> T | None:
    """The route whose numbers are reported: the indirect one, unless the direct one contradicts it."""
    return (indirect or direct) if verdict in ("verified", "not-a-minimum") else direct or indirect
