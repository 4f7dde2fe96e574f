"""`bolza.simulate` and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bolza.api.figures import plotted, saved
from bolza.api.reading import read_problem
from bolza.host import in_turn, methods_in_turn
from bolza.problem.labels import Labels
from bolza.readers.labels import labels_of
from bolza.reporting.frozen import freeze
from bolza.reporting.glossary import Glossary
from bolza.reporting.markup import Cell, Table, to_json
from bolza.reporting.printing import Chosen, Formats, Quantities, Width
from bolza.reporting.records import as_document
from bolza.reporting.storage.files import PathLike
from bolza.reporting.storage.result_writer import FORMAT
from bolza.reporting.tables import result as tables
from bolza.reporting.tables.events import events, levels
from bolza.simulation.controls import ControlSpec
from bolza.simulation.simulate import POINTS, Simulated, simulate_problem
from bolza.solving.result_data import Trajectory

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@in_turn
def simulate(
    model: Any,
    *,
    control: ControlSpec = None,
    table: Any = None,
    interpolation: Literal["linear", "hold", "cubic"] = "linear",
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    end: float | None = None,
    points: int = POINTS,
) -> Simulation:
    """Run a model forward under controls that you prescribe, and report every limit that the run breaks.

    Raises `InputError` for bad input, and `SimulationError` when the solution ceases to exist.

    Args:
        model: a Pyomo DAE model, which is never changed; a .toml or .py file; or a name in the catalogue.
        control: by name, a number or an expression in t, states and parameters, such as {"u": "0.5*x"}.
            A control that is given nothing is 0, or at its bound nearest 0. A choice of an event is
            given in the same way. For a choice or a held control, a list has its values in turn.
        table: a CSV file, a DataFrame or a mapping of columns, with time and the other controls.
        interpolation: between the table's rows. A time that stands twice is a jump.
        set: new values of parameters or initial states, by name.
        controls: which variables are the controls, for a Pyomo model whose roles are ambiguous.
        end: the final time, in place of the model's.
        points: how many evenly spaced times to report. It does not affect the accuracy.
    """
    problem = read_problem(model, set=set, controls=controls, needs_objective=False)
    run = simulate_problem(problem, control, table=table, interpolation=interpolation, end=end, points=points)
    return Simulation(**vars(freeze(run)), _labels=labels_of(problem))


@methods_in_turn
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Simulated):
    """The trajectories of a run, its objective, and the limits that it breaks. It is immutable."""

    _labels: Labels = ()

    def to_frame(self) -> pd.DataFrame:
        """One row for each time: t, the states, the controls and the definitions."""
        import pandas as pd

        return pd.DataFrame(tables.columns(self._trajectory()), copy=True)

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza simulate --json` prints."""
        keys = "name sense objective running_cost final_time final_state statics applied parameters"
        document = {"format": FORMAT, **{key: getattr(self, key) for key in keys.split()}}
        document |= {key: as_document(getattr(self, key)) for key in ("violations", "events", "holds")}
        return document | {"held_levels": levels(self._trajectory(), self.holds)}

    def plot(self, quantities: Quantities = None, *, ax: Any = None, width: Width = None) -> Figure:
        """The controls with their bounds, and the states. The arguments are those of `Result.plot`."""
        return plotted(self._figure, Glossary(self._labels), quantities, ax, width)

    def save(
        self,
        directory: PathLike,
        *,
        formats: Formats = (),
        width: Width = None,
        quantities: Quantities = None,
    ) -> Path:
        """Write simulation.csv, .md, .tex, .json and .png. The other arguments are those of `Result.save`."""
        path, names = self._trajectory(), Glossary(self._labels)
        files = tables.samples(path).files("simulation", names, tables.printed_samples(path))
        files["simulation.json"] = to_json(self.to_dict())
        files |= events(self.events).files("simulation-events", names) if self.events else {}
        return saved(
            directory, "simulate", files, {"simulation": self._figure}, names, formats, width, quantities
        )

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        return f"<Simulation of {self.name} to t = {self.final_time:g}{objective}>"

    def __str__(self) -> str:
        lines = [f"{self.name}, from t = {self.time[0]:g} to {self.final_time:.10g}"]
        held = {name: f", held in {len(edges) - 1} periods" for name, edges in self.holds.items()}
        lines += [f"  {name} = {text}{held.get(name, '')}" for name, text in self.applied.items()]
        lines += [f"  {name} = {value:.10g}" for name, value in self.statics.items()]
        series = {**self.states, **self.controls, **self.outputs}
        ranges: list[list[Cell]] = [[name, v[0], v[-1], v.min(), v.max()] for name, v in series.items()]
        table = Table(("variable", "initial", "final", "least", "greatest"), ranges)
        lines += ["", tables.shortened(table, 3 * tables.BRIEF).to_text().rstrip()]
        for table in tables.brief_policy(self.events, self._trajectory(), self.holds):
            lines += ["", table.to_text()]
        if self.objective is not None:
            lines += [
                "",
                f"objective {self.objective:.10g} (to {self.sense}), running cost {self.running_cost:.10g}",
            ]
        for broken in self.violations:
            since = f"from t = {broken.first:.6g}, and most " if broken.first < broken.worst else ""
            lines.append(
                f"violated: {broken.constraint}, {since}by {broken.amount:.4g} at t = {broken.worst:.6g}"
            )
        return "\n".join(lines)

    def _trajectory(self) -> Trajectory:
        kinds = ("time", "states", "controls", "outputs", "definitions")
        return Trajectory(**{kind: getattr(self, kind) for kind in kinds})

    def _figure(self, chosen: Chosen) -> Figure:
        from bolza.reporting.figures.runs import simulation_figure

        return simulation_figure(self, self._trajectory(), chosen)
