"""`bolza.compare` and its result."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bolza.api.reading import read_problem
from bolza.host import in_turn, methods_in_turn
from bolza.problem.problem import Problem
from bolza.reporting.frozen import freeze
from bolza.reporting.markup import Cell, Table
from bolza.reporting.storage.files import PathLike, write_files
from bolza.reporting.storage.result_writer import FORMAT
from bolza.solving.options import Options
from bolza.studies.strategies import NO_CONTROL, OPTIMUM, TIE, Strategy, compare_strategies
from bolza.verification.verdict import ACCEPTED

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@methods_in_turn
@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Strategies by name: "no control", "best constant", "NAME alone" for several controls, and "optimum"."""

    name: str
    sense: str
    strategies: Mapping[str, Strategy]

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza compare --json` prints."""
        strategies = [self._record(strategy) for strategy in self.strategies.values()]
        return {"format": FORMAT, "name": self.name, "sense": self.sense, "strategies": strategies}

    def to_frame(self) -> pd.DataFrame:
        """One row for each strategy. `loss` is how much worse it is than the optimum; `share` is its part
        of the optimum's gain over no control."""
        return self._table().to_frame()

    def plot(self) -> Figure:
        """Every strategy's controls and states, and their objectives as bars."""
        from bolza.reporting.figures.result import comparison_figure

        return comparison_figure(self.name, self.sense, self.strategies, pyplot=True)

    def save(self, directory: PathLike) -> Path:
        """Write the table as CSV, Markdown and LaTeX, and the figure."""
        from bolza.reporting.figures.result import comparison_figure
        from bolza.reporting.figures.style import figure_bytes

        files = {
            **self._table().files("strategies"),
            "strategies.png": figure_bytes(comparison_figure(self.name, self.sense, self.strategies)),
        }
        return write_files(directory, files, group="compare")[0].parent  # type: ignore[arg-type]

    def _loss(self, strategy: Strategy) -> float | None:
        optimum = self.strategies[OPTIMUM]
        if strategy.objective is None or optimum.objective is None or optimum.status not in ACCEPTED:
            return None
        return (strategy.objective - optimum.objective) * (-1 if self.sense == "maximize" else 1) + 0.0

    def _record(self, strategy: Strategy) -> dict[str, Any]:
        loss, gain = self._loss(strategy), self._loss(self.strategies[NO_CONTROL])
        tie = TIE * max(abs(other.objective or 0) for other in self.strategies.values())
        reason = strategy.reason
        if loss is not None and loss < -tie:
            reason = (
                f"better than the optimum found, which is only local: try more --starts. {reason}".strip()
            )
        path = strategy.trajectory if strategy.limit is None else None
        last = {name: float(values[-1]) for name, values in path.states.items()} if path else {}
        return {
            "strategy": strategy.name,
            "status": strategy.status,
            "optimality": strategy.optimality,
            "objective": strategy.objective,
            "loss": loss,
            "share": round(1 - loss / gain, 12) + 0.0
            if loss is not None and gain is not None and gain > tie
            else None,
            "constants": dict(strategy.constants),
            "final_time": path and float(path.time[-1]),
            "final_state": dict(strategy.limit or last),
            "reason": reason,
        }

    def _table(self) -> Table:
        titles = ("strategy", "status", "objective", "loss", "share", "constants", "reason", "optimality")
        rows: list[list[Cell]] = []
        for record in map(self._record, self.strategies.values()):
            record["constants"] = ", ".join(
                f"{name}={value:.6g}" for name, value in record["constants"].items()
            )
            rows.append([record[title] for title in titles])
        return Table(titles, rows, f"{self.name}: strategies to {self.sense} the objective", digits=8)

    def __repr__(self) -> str:
        return f"<Comparison of {self.name}: {', '.join(self.strategies)}>"

    def __str__(self) -> str:
        return self._table().filled().to_text()

    def _repr_html_(self) -> str:
        from bolza.reporting.page import fragment

        return fragment("", [self._table().filled()])


@in_turn
def compare(
    model: Any,
    *,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    **options: Any,
) -> Comparison:
    """Set the optimum beside no control, the best constant control, and each control alone.

    The arguments are those of `bolza.solve`. A strategy that cannot meet the constraints is a row that
    says so.
    """
    checked = Options(**options)
    problem = read_problem(
        model, set=set, controls=controls, solver=checked.solver, infinite_horizon=checked.infinite_horizon
    )
    return compare_problem(problem, checked, lambda _: None)


def compare_problem(problem: Problem, options: Options, progress: Callable[[str], None]) -> Comparison:
    strategies = {strategy.name: strategy for strategy in compare_strategies(problem, options, progress)}
    return Comparison(problem.name, problem.equations.sense or "minimize", freeze(strategies))
