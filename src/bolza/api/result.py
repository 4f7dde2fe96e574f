"""The result of a solve, as users hold it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from bolza.api.figures import plotted, saved
from bolza.errors import InputError
from bolza.host import methods_in_turn
from bolza.reporting.frozen import FrozenDict, freeze
from bolza.reporting.printing import Chosen, Formats, Quantities, Width
from bolza.reporting.storage import result_writer as documents
from bolza.reporting.storage.files import PathLike, write_file
from bolza.reporting.tables import result as tables
from bolza.reporting.tables.events import events, held_controls
from bolza.solving.result_data import ResultData, Series
from bolza.verification.verdict import ACCEPTED

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

RouteName = Literal["direct", "indirect", "replay", "indirect_replay", "uncontrolled"]


@methods_in_turn
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ResultData):
    """A verdict, its evidence and the solution. Nothing in it can be changed.

    `time`, `states`, `controls` and `costates` are those of the `best` route. They are empty when no route
    found a solution.
    """

    @classmethod
    def _of(cls, data: ResultData) -> Result:
        return cls(
            **{key: value if key == "_context" else freeze(value) for key, value in vars(data).items()}
        )

    @property
    def ok(self) -> bool:
        """Whether the verdict is one for which the command line exits with status 0."""
        return self.verdict in ACCEPTED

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
    def definitions(self) -> Series:
        """The named expressions that vary in time: a file's definitions, or Pyomo's Expressions."""
        return self.best.definitions if self.best else FrozenDict()

    @property
    def costates(self) -> Series:
        """By the name of the state: the derivative of the optimal objective with respect to it."""
        return self.best.costates if self.best else FrozenDict()

    @property
    def current_costates(self) -> Series:
        """The costates in current value, exp(δ·(t − start))·λ. With no discount they are `costates`."""
        return (self.best and self.best.current_costates) or self.costates

    def to_frame(self, route: RouteName | Literal["events", "holds"] | None = None) -> pd.DataFrame:
        """One row for each time: t, the states and controls, `lambda_NAME` for costates, `hamiltonian`.

        With a discount, `lambda_current_NAME` are the costates in current value. The definitions come last.
        "events" gives one row for each event, and "holds" one for each period of a held control.
        """
        import pandas as pd

        if route == "events":
            return events(self.events).to_frame()
        if route == "holds":
            return held_controls(self.best, self.holds).to_frame()
        choices = (*documents.ROUTES, "uncontrolled", "events", "holds")
        if route is not None and route not in choices:
            raise InputError(f"route must be one of {', '.join(choices)}, not {route!r}")
        trajectory = self.best if route is None else getattr(self, route)
        if trajectory is None and route is not None:
            raise InputError(f"this result has no {route} trajectory ({self.verdict}: {self.reason})")
        return pd.DataFrame(tables.columns(trajectory), copy=True)

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza solve --json` prints."""
        return documents.summary(self)

    def plot(self, quantities: Quantities = None, *, ax: Any = None, width: Width = None) -> Figure:
        """With no argument, all that there is to check by eye. With any, a figure for print.

        Args:
            quantities: one item for each panel: a name, or a list of names that share it. A name is that of
                a state, control, definition or choice, `lambda_NAME` for a costate, or one of "controls",
                "states", "definitions" and "costates". By default the controls and the states.
            ax: matplotlib axes of your own, one for each panel. A single one takes all the quantities.
            width: "single" or "double" column, a length such as "120mm", or a number of inches.
        """
        return plotted(self._figure, tables.glossary(self), quantities, ax, width)

    def save(
        self,
        directory: PathLike,
        *,
        formats: Formats = (),
        width: Width = None,
        quantities: Quantities = None,
    ) -> Path:
        """Write tables, the figure, and all that `bolza.load` needs, in place of an earlier result there.

        The figure is also written for print in the `formats` "pdf" and "svg", with the `width` and the
        `quantities` of `plot`.
        """
        files, figures = {**documents.files(self), **tables.files(self)}, {"figure": self._figure}
        return saved(
            directory, documents.GROUP, files, figures, tables.glossary(self), formats, width, quantities
        )

    def _figure(self, chosen: Chosen) -> Figure:
        from bolza.reporting.figures.result import result_figure

        return result_figure(self, chosen)

    def to_html(self, path: PathLike) -> Path:
        """Write the report: one page that needs no other file and no network."""
        from bolza.reporting.page import report_page

        return write_file(path, report_page(self))

    def to_excel(self, path: PathLike) -> Path:
        """Write every table to one .xlsx workbook. Needs the `excel` extra."""
        from bolza.reporting.tables.excel import workbook

        return write_file(path, workbook(tables.sheets(self)))

    def discretized(self) -> Any:
        """A new Pyomo model, discretised on the direct route's mesh and holding its solution."""
        return self._context.discretized()

    def __repr__(self) -> str:
        found = self.reason if self.objective is None else f"objective {self.objective:.10g}"
        shown = f", optimality {self.optimality}" if self.optimality else ""
        return f"<Result of {self.name}: {self.verdict}, {found}{shown}>"

    def __str__(self) -> str:
        parts = (table.to_text() for table in tables.overview(self))
        notes = (f"note: {note}" for note in self.notes)
        ending = f"{tables.optimality(self)}\n{tables.conclusion(self)}".lstrip()
        return "\n\n".join([tables.headline(self), *parts, *notes, ending])

    def _repr_html_(self) -> str:
        from bolza.reporting.page import result_fragment

        return result_fragment(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as `save` does, without the model, whose rules may be any closures."""
        return _restored, (documents.summary(self), documents.data(self))


def _restored(summary: dict[str, Any], data: dict[str, Any]) -> Result:
    from bolza.reporting.storage.result_reader import from_documents

    return Result._of(from_documents(summary, data))
