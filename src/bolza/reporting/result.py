"""The result of a solve, as users hold it."""

from __future__ import annotations

import dataclasses
import functools
import importlib.metadata
import platform
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from bolza import __version__
from bolza.errors import InputError
from bolza.host import in_turn, methods_in_turn
from bolza.reporting import documents, tables
from bolza.reporting.background import Background, Live
from bolza.reporting.files import PathLike, write_files
from bolza.reporting.frozen import FrozenDict, freeze
from bolza.verification.outcome import Outcome, Series, Trajectory

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

RouteName = Literal["direct", "indirect", "replay", "indirect_replay", "uncontrolled"]


@methods_in_turn
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Outcome):
    """A verdict, its evidence and the solution. Nothing in it can be changed.

    `time`, `states`, `controls` and `costates` are those of the `best` route. They are empty when no route
    found a solution.
    """

    notes: tuple[str, ...]  # what had to be assumed in reading the model
    versions: Mapping[str, str]
    _background: Background = field(repr=False)

    @classmethod
    def _of(
        cls,
        outcome: Outcome,
        background: Background,
        notes: Iterable[str] = (),
        versions: Mapping[str, str] | None = None,
    ) -> Result:
        fields = {entry.name: freeze(getattr(outcome, entry.name)) for entry in dataclasses.fields(Outcome)}
        versions = freeze(current_versions() if versions is None else versions)
        return cls(**fields, notes=tuple(notes), versions=versions, _background=background)

    @property
    def ok(self) -> bool:
        """Whether the verdict is one for which the command line exits with status 0."""
        return self.verdict in tables.ACCEPTED

    @property
    def time(self) -> NDArray[np.float64]:
        """The times of the samples. Where a control or costate jumps, a time stands twice."""
        return self.best.time if self.best else freeze(np.empty(0))

    @property
    def states(self) -> Series:
        return self.best.states if self.best else FrozenDict()

    @property
    def controls(self) -> Series:
        return self.best.controls if self.best else FrozenDict()

    @property
    def costates(self) -> Series:
        """By the name of the state: the derivative of the optimal objective with respect to it."""
        return self.best.costates if self.best else FrozenDict()

    @property
    @in_turn
    def uncontrolled(self) -> Trajectory | None:
        """The states with every control at 0, or at its bound nearest 0, for as long as they exist."""
        return self._background.uncontrolled

    def to_frame(self, route: RouteName | None = None) -> pd.DataFrame:
        """One row for each time: t, the states and controls, `lambda_NAME` for costates, `hamiltonian`."""
        import pandas as pd

        choices = (*documents.ROUTES, "uncontrolled")
        if route is not None and route not in choices:
            raise InputError(f"route must be one of {', '.join(choices)}, not {route!r}")
        trajectory = self.best if route is None else getattr(self, route)
        if trajectory is None and route is not None:
            raise InputError(f"this result has no {route} trajectory ({self.verdict}: {self.reason})")
        return pd.DataFrame(tables.columns(trajectory), copy=True)

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza solve --json` prints."""
        return documents.summary(self)

    def plot(self) -> Figure:
        """Controls with their bounds, states with and without control, and costates."""
        from bolza.reporting.figures import result_figure

        return result_figure(self, pyplot=True)

    def save(self, directory: PathLike) -> Path:
        """Write tables, the figure, and all that `bolza.load` needs, in place of an earlier result there."""
        from bolza.reporting.figures import result_figure
        from bolza.reporting.style import figure_bytes

        files: dict[str, str | bytes] = {**documents.files(self), **tables.files(self)}
        files["figure.png"] = figure_bytes(result_figure(self))
        return write_files(directory, files, group=documents.GROUP)[0].parent

    def to_html(self, path: PathLike) -> Path:
        """Write the report: one page that needs no other file and no network."""
        from bolza.reporting.files import write_file
        from bolza.reporting.html import report_page

        return write_file(path, report_page(self))

    def to_excel(self, path: PathLike) -> Path:
        """Write every table to one .xlsx workbook. Needs the `excel` extra."""
        from bolza.reporting.excel import workbook
        from bolza.reporting.files import write_file

        return write_file(path, workbook(tables.sheets(self)))

    def discretized(self) -> Any:
        """A new Pyomo model, discretised on the direct route's mesh and holding its solution."""
        if not isinstance(self._background, Live):
            raise InputError(
                "a saved result does not hold its model; use bolza.solve(model, guess=result).discretized()"
            )
        from bolza.verification.solve import discretized

        return discretized(self._background.problem, self._background.outcome)

    def __repr__(self) -> str:
        found = self.reason if self.objective is None else f"objective {self.objective:.10g}"
        return f"<Result of {self.name}: {self.verdict}, {found}>"

    def __str__(self) -> str:
        parts = (table.to_text() for table in tables.overview(self) if table.rows)
        return "\n\n".join(
            [
                tables.headline(self),
                *parts,
                *(f"note: {note}" for note in self.notes),
                tables.conclusion(self),
            ]
        )

    def _repr_html_(self) -> str:
        from bolza.reporting.html import result_fragment

        return result_fragment(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as `save` does, without the model, whose rules may be any closures."""
        return _restored, (documents.summary(self), documents.data(self))


def _restored(summary: dict[str, Any], data: dict[str, Any]) -> Result:
    from bolza.reporting.loading import from_documents

    return from_documents(summary, data)


@functools.cache
def current_versions() -> Mapping[str, str]:
    """The software whose release can change a number."""
    libraries = ("casadi", "numpy", "pyomo", "scipy", "sympy")
    versions = {"bolza": __version__, "python": platform.python_version()}
    return FrozenDict(versions | {name: importlib.metadata.version(name) for name in libraries})
