"""What a result shows beyond the solve itself, worked out on first use and then saved with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from bolza.reporting.frozen import freeze
from bolza.verification.outcome import Outcome, Trajectory

if TYPE_CHECKING:
    from bolza.problem.problem import Problem


@dataclass(frozen=True)
class Formula:
    """One line of mathematics, and plain text that says what it is."""

    label: str
    latex: str


@dataclass(frozen=True)
class Section:
    """Formulas under a title. The note is plain text, and says what was left out, if anything."""

    title: str
    formulas: tuple[Formula, ...] = ()
    note: str = ""


@dataclass(frozen=True, eq=False)
class Saved:
    """The background of a result that was read from files."""

    uncontrolled: Trajectory | None = None
    mathematics: tuple[Section, ...] = ()


@dataclass(frozen=True, eq=False)
class Live:
    """The background of a result whose problem is at hand."""

    problem: Problem
    outcome: Outcome

    @cached_property
    def uncontrolled(self) -> Trajectory | None:
        from bolza.studies.uncontrolled import uncontrolled

        trajectory: Trajectory | None = freeze(uncontrolled(self.problem, self.outcome.best))
        return trajectory

    @cached_property
    def mathematics(self) -> tuple[Section, ...]:
        from bolza.reporting.mathematics import typeset

        return typeset(self.problem)


Background = Saved | Live
