"""`bolza.compare` and its result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bolza.api.figures import plotted, saved
from bolza.api.reading import read_problem
from bolza.errors import InputError
from bolza.host import in_turn, methods_in_turn
from bolza.problem.labels import Labels
from bolza.problem.problem import Problem
from bolza.readers.labels import labels_of
from bolza.reporting.frozen import freeze
from bolza.reporting.glossary import Glossary
from bolza.reporting.markup import Table, to_json
from bolza.reporting.printing import Chosen, Formats, Quantities, Width
from bolza.reporting.storage.files import PathLike
from bolza.reporting.storage.result_writer import FORMAT
from bolza.reporting.tables import strategies as tables
from bolza.solving.options import Options
from bolza.studies.cost_effectiveness import Better, Measures, appraised, read_rates
from bolza.studies.restriction import with_distinct_choices
from bolza.studies.strategies import MAX_COMBINED, OPTIMUM, Strategy, combinations, compare_strategies

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PLANE = "cost-effectiveness"


@methods_in_turn
@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Strategies by name: "no control", "best constant", "NAME alone", "NAME + OTHER" and "optimum"."""

    name: str
    sense: str
    strategies: Mapping[str, Strategy]
    notes: tuple[str, ...] = ()
    _measures: Measures | None = None
    _labels: Labels = ()

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza compare --json` prints."""
        records, measures = tables.records(self.strategies, self.sense, self._measures), self._measures
        document = {"format": FORMAT, "name": self.name, "sense": self.sense, "strategies": records}
        if measures:
            document |= {key: getattr(measures, key) for key in ("effect", "cost", "better")}
            document["frontier"] = list(measures.frontier)
        return document | {"notes": list(self.notes)}

    def to_frame(self) -> pd.DataFrame:
        """One row for each strategy. `loss` is how much worse it is than the optimum; `share` is its part
        of the optimum's gain over no control."""
        return tables.whole(self.name, self.strategies, self.sense, self._measures).to_frame()

    def plot(self, quantities: Quantities = None, *, ax: Any = None, width: Width = None) -> Figure:
        """Every strategy's paths, as for `Result.plot`, or the "cost-effectiveness" plane."""
        if isinstance(quantities, str) and quantities == PLANE:
            return plotted(self._plane, Glossary(self._labels), None, ax, width)
        return plotted(self._paths, Glossary(self._labels), quantities, ax, width)

    def save(
        self,
        directory: PathLike,
        *,
        formats: Formats = (),
        width: Width = None,
        quantities: Quantities = None,
    ) -> Path:
        """Write the tables and the figures. The other arguments are those of `Result.save`."""
        names = Glossary(self._labels)
        files = tables.files(self.name, self.strategies, self.sense, self._measures, names)
        files["strategies.json"] = to_json(self.to_dict())
        figures = {"strategies": self._paths} | (
            {PLANE: self._plane} if self._measures and self._measures.frontier else {}
        )
        return saved(directory, "compare", files, figures, names, formats, width, quantities)

    def _paths(self, chosen: Chosen) -> Figure:
        from bolza.reporting.figures.strategies import comparison_figure

        return comparison_figure(self.name, self.sense, self.strategies, chosen)

    def _plane(self, _: Chosen) -> Figure:
        from bolza.reporting.figures.strategies import plane_figure

        if self._measures is None:
            raise InputError("the cost-effectiveness plane needs effect= and cost=")
        return plane_figure(self.name, self.strategies, self._measures)

    def _overview(self) -> list[Table]:
        shown = [tables.whole(self.name, self.strategies, self.sense, None)]
        shown += [tables.cost_effectiveness(self.strategies, self._measures)] if self._measures else []
        return [table.filled() for table in shown if table.rows]

    def __repr__(self) -> str:
        return f"<Comparison of {self.name}: {', '.join(self.strategies)}>"

    def __str__(self) -> str:
        return "\n\n".join([*(table.to_text() for table in self._overview()), "\n".join(self.notes)]).rstrip()

    def _repr_html_(self) -> str:
        from bolza.reporting.page import fragment

        return fragment("", self._overview(), notes=self.notes)


@in_turn
def compare(
    model: Any,
    *,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    strategies: Iterable[str | Iterable[str]] | None = None,
    effect: str | None = None,
    cost: str | None = None,
    better: Better | None = None,
    **options: Any,
) -> Comparison:
    """Set the optimum beside no control, the best constant control, and each combination of the controls.

    A strategy that cannot meet the constraints is a row that says so.

    Args:
        model, set, controls, options: as for `bolza.solve`.
        strategies: only these, each as the controls that it uses, such as ["u1", "u1,u2"]. "all" stands for
            every combination, and "best constant" for itself.
        effect, cost: rates to integrate, as expressions. With them, the strategies are ranked by their
            cost-effectiveness.
        better: whether "less" or "more" of the effect is better. By default, the way the optimum moves it.
    """
    checked = Options(**options)
    problem = read_problem(
        model, set=set, controls=controls, solver=checked.solver, infinite_horizon=checked.infinite_horizon
    )
    return compare_problem(problem, checked, lambda _: None, strategies, effect, cost, better)


def compare_problem(
    problem: Problem,
    options: Options,
    progress: Callable[[str], None],
    listed: Iterable[str | Iterable[str]] | None = None,
    effect: str | None = None,
    cost: str | None = None,
    better: Better | None = None,
) -> Comparison:
    labels, wanted = labels_of(problem), combinations(problem, listed)
    problem = with_distinct_choices(problem)
    rates = read_rates(problem, effect, cost, better)
    found, measures = compare_strategies(problem, options, progress, wanted), None
    if rates:
        progress("effects and costs")
        found, measures = appraised(problem, found, rates, better, wanted)
    notes = tables.remarks(measures)
    if listed is None and len(wanted[OPTIMUM]) > MAX_COMBINED:
        notes.append(
            f"With over {MAX_COMBINED} controls, each is tried only alone. List others with --strategy."
        )
    strategies = freeze({strategy.name: strategy for strategy in found})
    return Comparison(
        problem.name, problem.equations.sense or "minimize", strategies, tuple(notes), measures, labels
    )
