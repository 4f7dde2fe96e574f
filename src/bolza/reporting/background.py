"""What a result shows beyond the solve itself, worked out on first use and then saved with it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from bolza.reporting.frozen import freeze
from bolza.verification.outcome import Outcome, Trajectory

if TYPE_CHECKING:
    from bolza.problem.problem import Problem

Bounds = Mapping[str, tuple[float, float]]  # ±inf for no bound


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
    state_bounds: Bounds = field(default_factory=dict)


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

    @cached_property
    def state_bounds(self) -> Bounds:
        number, reading = self.problem.number, self.problem.reading
        return {
            state.name: (
                -math.inf if state.lower is None else number(state.lower),
                math.inf if state.upper is None else number(state.upper),
            )
            for state in (reading.states if reading else ())
        }


Background = Saved | Live
