"""`bolza.analyze` and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bolza.analysis.results import Findings
from bolza.analysis.survey import survey
from bolza.api.reading import read_problem
from bolza.errors import InputError
from bolza.host import in_turn, methods_in_turn
from bolza.reporting.frozen import freeze
from bolza.reporting.markup import to_json
from bolza.reporting.records import as_document
from bolza.reporting.storage.files import PathLike, write_files
from bolza.reporting.storage.result_writer import FORMAT
from bolza.reporting.tables import analysis as tables
from bolza.simulation.controls import ControlSpec

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TableName = Literal["equilibria", "cycles", "orbits", "branches", "bifurcations", "yields", "landmarks"]
FigureName = Literal["series", "portrait", "bifurcation", "yield"]


@in_turn
def analyze(
    model: Any,
    *,
    set: Mapping[str, float] | None = None,
    control: ControlSpec = None,
    controls: Sequence[Any] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    starts: Sequence[Mapping[str, float]] = (),
    end: float | None = None,
    effort: float | None = None,
) -> Analysis:
    """Find a model's equilibria, their stability, its cycles, its conserved quantities and its yields.

    Args:
        model: a Pyomo DAE model, which is never changed; a .toml or .py file; or a name in the catalogue.
        set: new values of parameters or initial states, by name.
        control: by name, a number or an expression in t, states and parameters. A control that is given
            nothing is held at 0, or at its bound nearest 0.
        controls: which variables are the controls, for a Pyomo model whose roles are ambiguous.
        vary: one parameter or control and its span, such as {"p": (0.1, 0.3)}, along which to follow
            the equilibria. A third number is the least number of points.
        starts: further initial states to simulate from. States that one omits start as in the model.
        end: the final time of the simulations that are shown, in place of the model's.
        effort: a factor on the work that goes into finding the equilibria.
    """
    problem = read_problem(model, set=set, controls=controls, needs_objective=False)
    return Analysis._of(survey(problem, control=control, vary=vary, starts=starts, end=end, effort=effort))


@methods_in_turn
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Findings):
    """Equilibria, cycles, first integrals, bifurcations and yields. Nothing in it can be changed."""

    @classmethod
    def _of(cls, findings: Findings) -> Analysis:
        return cls(**vars(freeze(findings)))

    def to_frame(self, table: TableName = "equilibria") -> pd.DataFrame:
        """One of the tables that `save` writes."""
        import pandas as pd

        if table not in tables.DATA:
            raise InputError(f"table must be one of {', '.join(tables.DATA)}, not {table!r}")
        found = tables.DATA[table](self)
        return pd.DataFrame(found.rows, columns=found.columns)

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza analyze --json` prints. A complex number is [real, imaginary]."""
        document = {"format": FORMAT, **as_document(self, omit=("orbits", "portrait", "cycles"))}
        return document | {"cycles": [as_document(cycle, omit=("time", "states")) for cycle in self.cycles]}

    def plot(self, figure: FigureName | None = None) -> Figure:
        """The time series, phase portrait, bifurcation diagram or yield; by default all that there are."""
        from bolza.reporting.figures.analysis import analysis_figure, available

        return analysis_figure(self, available(self) if figure is None else [figure], pyplot=True)

    def draw(self, axes: Axes, figure: FigureName, panel: int = 0) -> None:
        """Draw one panel of a figure on matplotlib axes of your own. `plot` shows how many there are."""
        from bolza.reporting.figures.analysis import panels

        found = panels(self, figure)
        if panel not in range(len(found)):
            raise InputError(f"the panels of {figure} are numbered from 0 to {len(found) - 1}, not {panel!r}")
        found[int(panel)](axes)

    def save(self, directory: PathLike) -> Path:
        """Write analysis.json, the tables and the figures, in place of an earlier analysis there."""
        from bolza.reporting.figures.analysis import analysis_figure, available
        from bolza.reporting.figures.style import figure_bytes

        files: dict[str, str | bytes] = {"analysis.json": to_json(self.to_dict()), **tables.files(self)}
        files |= {f"{name}.png": figure_bytes(analysis_figure(self, [name])) for name in available(self)}
        return write_files(directory, files, group="analyze")[0].parent

    def __repr__(self) -> str:
        return f"<Analysis of {self.name}: {len(self.equilibria)} equilibria, {len(self.cycles)} cycles>"

    def __str__(self) -> str:
        parts = [table.to_text() for table in tables.overview(self)]
        return "\n\n".join([tables.headline(self), *parts, "\n".join(tables.remarks(self))])

    def _repr_html_(self) -> str:
        from bolza.reporting.page import fragment

        return fragment(tables.headline(self), tables.overview(self), reason=" ".join(tables.remarks(self)))
