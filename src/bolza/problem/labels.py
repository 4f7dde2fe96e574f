"""What a model calls its quantities in figures and tables."""

from __future__ import annotations

from dataclasses import dataclass

OBJECTIVE = "objective"  # the name under which the objective has its label. That of time is t


@dataclass(frozen=True)
class Label:
    """A name, its meaning in words, and its unit. Either of the last two may be empty."""

    name: str
    label: str = ""
    unit: str = ""


Labels = tuple[Label, ...]
