"""`bolza.stabilize` and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bolza.analysis.feedback.design import design
from bolza.analysis.feedback.results import Design, Optimum
from bolza.analysis.feedback.weights import WeightSpec
from bolza.api.figures import plotted, saved
from bolza.api.reading import read_problem
from bolza.errors import InputError
from bolza.host import in_turn, methods_in_turn
from bolza.problem.definitions import defined
from bolza.problem.infinite import until, well_beyond
from bolza.problem.labels import Labels
from bolza.problem.problem import Problem
from bolza.readers.labels import labels_of
from bolza.reporting.frozen import freeze
from bolza.reporting.glossary import Glossary
from bolza.reporting.markup import to_json
from bolza.reporting.printing import Chosen, Formats, Quantities, Width
from bolza.reporting.records import as_document
from bolza.reporting.storage.files import PathLike
from bolza.reporting.storage.result_writer import FORMAT
from bolza.reporting.tables import result as tables, stabilization as parts
from bolza.simulation.controls import ControlSpec
from bolza.solving.options import Options
from bolza.solving.result_data import Series, Trajectory
from bolza.verification.verdict import ACCEPTED

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@in_turn
def stabilize(
    model: Any,
    *,
    at: Mapping[str, float] | None = None,
    q: WeightSpec = None,
    r: WeightSpec = None,
    terminal: WeightSpec = None,
    horizon: float | None = None,
    feedback: ControlSpec = None,
    lyapunov: str | None = None,
    compare: bool | None = None,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    effort: float | None = None,
) -> Stabilization:
    """Hold a model at an equilibrium, by a linear-quadratic regulator or by a law of your own.

    Args:
        model: a Pyomo DAE model, which is never changed; a .toml or .py file; or a name in the catalogue.
        at: the target, by name. States and controls that it omits are solved for. By default the origin.
        q: the weight of the states: one number, numbers by name (the rest are 1), or a matrix. With
            neither q nor r, the weights are the model's own cost if that is least at the target, else 1,
            or 1/size² where the states are far from 1 in size.
        r: the weight of the controls, likewise.
        terminal: the weight of the states at the end of a finite horizon (the rest are 0).
        horizon: a length of time, for the time-varying gain of the Riccati differential equation.
        feedback: your own law, as an expression in t, states and parameters for each control.
        lyapunov: a candidate V, to be tested as a Lyapunov function and in the HJB equation.
        compare: whether also to solve the model for its optimum. By default, when the law is yours or
            was designed for the model's own cost.
        set: new values of parameters or initial states, by name.
        controls: which variables are the controls, for a Pyomo model whose roles are ambiguous.
        effort: a factor on the budgets of work of the solve for the optimum.
    """
    options = Options(effort=effort)
    problem = read_problem(model, set=set, controls=controls, needs_objective=bool(compare))
    if compare and problem.equations.sense is None:
        raise InputError(f"{problem.name} has no objective, so there is no optimum to compare with")
    finite = until(problem, well_beyond(problem)) if problem.equations.endless else problem
    found = design(
        finite, at=at, q=q, r=r, terminal=terminal, horizon=horizon, feedback=feedback, lyapunov=lyapunov
    )
    if finite is not problem and found.closed_loop and problem.equations.sense:
        note = "The model's horizon is infinite, so its own objective is not evaluated for this law."
        found = replace(
            found, closed_loop=replace(found.closed_loop, objective=None), notes=(*found.notes, note)
        )
    realised = found.closed_loop.objective if found.closed_loop else None
    if compare or (
        compare is None and realised is not None and (feedback is not None or found.cost_function == "model")
    ):
        found = replace(found, optimum=_optimum(problem, options, realised))
    loop = found.closed_loop
    definitions = defined(problem, loop.time, {**loop.states, **loop.controls}, {}) if loop else {}
    return Stabilization(**vars(freeze(found)), _labels=labels_of(problem), _definitions=freeze(definitions))


def _optimum(problem: Problem, options: Options, realised: float | None) -> Optimum:
    from bolza.solving.solve import solve

    outcome = solve(problem, options)
    best = outcome.objective if outcome.verdict in ACCEPTED else None
    sign = -1 if outcome.sense == "maximize" else 1
    excess = None if best is None or realised is None else sign * (realised - best)
    return Optimum(
        objective=best,
        verdict=outcome.verdict,
        reason=outcome.reason,
        excess=excess,
        optimality=outcome.optimality,
    )


@methods_in_turn
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stabilization(Design):
    """A feedback law, the closed loop under it, and the tests of both. Nothing in it can be changed."""

    _labels: Labels = ()
    _definitions: Series | None = None  # along the closed loop

    @property
    def ok(self) -> bool:
        """Whether the verdict is one for which the command line exits with status 0."""
        return self.verdict in ("stabilized", "finite-horizon")

    def to_frame(self) -> pd.DataFrame:
        """The closed loop, with one row for each time: t, the states, the controls and the definitions."""
        import pandas as pd

        return pd.DataFrame(tables.columns(self._trajectory()), copy=True)

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza stabilize --json` prints. A complex number is [real, imaginary]."""
        document: dict[str, Any] = {"format": FORMAT, **as_document(self)}
        document["regulator"] = as_document(self.regulator, omit=("times", "gains", "Ps"))
        document["closed_loop"] = as_document(self.closed_loop, omit=("time", "states", "controls"))
        return document

    def plot(self, quantities: Quantities = None, *, ax: Any = None, width: Width = None) -> Figure:
        """The closed loop, with its bounds and targets. The arguments are those of `Result.plot`."""
        return plotted(self._figure, Glossary(self._labels), quantities, ax, width)

    def save(
        self,
        directory: PathLike,
        *,
        formats: Formats = (),
        width: Width = None,
        quantities: Quantities = None,
    ) -> Path:
        """Write feedback.json, the gain and the closed loop. The rest is as in `Result.save`."""
        names = Glossary(self._labels)
        files = {"feedback.json": to_json(self.to_dict()), **parts.files(self, names)}
        files |= {"closed-loop.csv": tables.samples(self._trajectory()).to_csv()} if self.closed_loop else {}
        figures = {"closed-loop": self._figure} if self.closed_loop else {}
        return saved(directory, "stabilize", files, figures, names, formats, width, quantities)

    def __repr__(self) -> str:
        return f"<Stabilization of {self.name}: {self.verdict}>"

    def __str__(self) -> str:
        shown = [table.to_text() for table in parts.overview(self)]
        return "\n\n".join(
            [parts.headline(self), *shown, "\n".join([*self.notes, f"{self.verdict}: {self.reason}"])]
        )

    def _repr_html_(self) -> str:
        from bolza.reporting.page import fragment

        reason = " ".join([f"{self.reason}.", *self.notes])
        return fragment(parts.headline(self), parts.overview(self), self.verdict, reason)

    def _trajectory(self) -> Trajectory | None:
        if (loop := self.closed_loop) is None:
            return None
        return Trajectory(
            time=loop.time, states=loop.states, controls=loop.controls, definitions=self._definitions or {}
        )

    def _figure(self, chosen: Chosen) -> Figure:
        from bolza.reporting.figures.runs import closed_loop_figure

        return closed_loop_figure(self, self._trajectory(), chosen)
