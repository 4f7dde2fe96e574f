"""`bolza.analyze` and its result."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bolza.analysis.reproduction.number import Invasion
from bolza.analysis.results import Findings
from bolza.analysis.survey import survey
from bolza.api.figures import plotted, saved
from bolza.api.reading import read_problem
from bolza.errors import InputError
from bolza.host import in_turn, methods_in_turn
from bolza.problem.labels import Labels
from bolza.problem.problem import Problem
from bolza.readers.labels import labels_of
from bolza.reporting.formulas.document import as_latex
from bolza.reporting.formulas.layout import Part
from bolza.reporting.formulas.reproduction import written
from bolza.reporting.formulas.sections import section
from bolza.reporting.frozen import freeze
from bolza.reporting.glossary import Glossary
from bolza.reporting.markup import to_json
from bolza.reporting.printing import Chosen, Formats, Quantities, Width
from bolza.reporting.records import as_document
from bolza.reporting.storage.files import PathLike
from bolza.reporting.storage.formulas import formula_files
from bolza.reporting.storage.result_writer import FORMAT
from bolza.reporting.tables import analysis as tables
from bolza.simulation.controls import ControlSpec

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TableName = Literal[
    "equilibria", "cycles", "orbits", "branches", "bifurcations", "yields", "landmarks", "elasticities"
]
FigureName = Literal["series", "portrait", "bifurcation", "yield", "elasticities"]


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
    infected: str | Iterable[str] | None = None,
    new: Mapping[str, str | float] | None = None,
    at: Mapping[str, float] | None = None,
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
        infected: the states that carry an infection, or those of an invader, for their reproduction number.
        new: by infected state, the part of its rate that is new cases, in place of bolza's choice.
        at: values of uninfected states, in place of those at the equilibrium without infection.
    """
    problem = read_problem(model, set=set, controls=controls, needs_objective=False)
    invasion = Invasion.read(problem, infected, new, at)
    return analyze_problem(
        problem, control=control, vary=vary, starts=starts, end=end, effort=effort, invasion=invasion
    )


def analyze_problem(problem: Problem, **options: Any) -> Analysis:
    """The options are those of `survey`."""
    found, parts = survey(problem, **options), list[Part]()
    if found.reproduction_number:
        number, parts = written(problem, found.reproduction_number)
        found = replace(found, reproduction_number=number)
    return Analysis(**vars(freeze(found)), _labels=labels_of(problem), _parts=tuple(parts))


@methods_in_turn
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Findings):
    """Equilibria, cycles, first integrals, bifurcations and yields. Nothing in it can be changed."""

    _labels: Labels = ()
    _parts: tuple[Part, ...] = ()  # the mathematics of the reproduction number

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
        document["remarks"] = tables.remarks(self)
        return document | {"cycles": [as_document(cycle, omit=("time", "states")) for cycle in self.cycles]}

    def plot(
        self,
        figure: FigureName | None = None,
        quantities: Quantities = None,
        *,
        ax: Any = None,
        width: Width = None,
    ) -> Figure:
        """The time series, phase portrait, bifurcation diagram, yield or elasticities; by default all.

        The `quantities` are the states that a figure shows, in pairs for a portrait. `ax` and `width` are
        those of `Result.plot`.
        """
        from bolza.reporting.figures.analysis import analysis_figure, available

        names = [figure] if figure is not None else available(self) if quantities is None else ["series"]
        return plotted(
            functools.partial(analysis_figure, self, names), Glossary(self._labels), quantities, ax, width
        )

    def draw(self, axes: Axes, figure: FigureName, panel: int = 0) -> None:
        """Draw one panel of a figure on matplotlib axes of your own. `plot` shows how many there are."""
        from bolza.reporting.figures.analysis import panels
        from bolza.reporting.figures.canvas import drawing

        found = panels(self, figure)
        if panel not in range(len(found)):
            raise InputError(f"the panels of {figure} are numbered from 0 to {len(found) - 1}, not {panel!r}")
        with drawing(Glossary(self._labels)):
            found[int(panel)](axes)

    def save(
        self,
        directory: PathLike,
        *,
        formats: Formats = (),
        width: Width = None,
        quantities: Quantities = None,
    ) -> Path:
        """Write analysis.json, the tables and the figures, in place of an earlier analysis there.

        The other arguments are those of `Result.save`. The `quantities` are the states of the series and of
        the bifurcation diagram.
        """
        from bolza.reporting.figures.analysis import analysis_figure, available

        def draw(name: str) -> Callable[[Chosen], Figure]:
            return lambda chosen: analysis_figure(
                self, [name], chosen if name in ("series", "bifurcation") else None
            )

        names = Glossary(self._labels)
        files = {"analysis.json": to_json(self.to_dict()), **tables.files(self, names)}
        if self._parts:
            assumed = [Part("Assumptions", [], note) for note in [tables.assumptions(self)] if note]
            files["reproduction-number.tex"] = as_latex(self.name, [*self._parts, *assumed], names) + "\n"
            files |= formula_files("analysis", map(section, self._parts))
        figures = {name: draw(name) for name in available(self)}
        return saved(directory, "analyze", files, figures, names, formats, width, quantities)

    def __repr__(self) -> str:
        return f"<Analysis of {self.name}: {len(self.equilibria)} equilibria, {len(self.cycles)} cycles>"

    def __str__(self) -> str:
        parts = [table.to_text() for table in tables.overview(self)]
        return "\n\n".join([tables.headline(self), *parts, "\n".join(tables.remarks(self))])

    def _repr_html_(self) -> str:
        from bolza.reporting.page import fragment

        return fragment(tables.headline(self), tables.overview(self), reason=" ".join(tables.remarks(self)))
