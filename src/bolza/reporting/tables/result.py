"""The tables of a result. The terminal, the files, the notebook and the report all show these."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bolza.problem.events import Occurrence
from bolza.reporting.glossary import Glossary
from bolza.reporting.latex import as_written
from bolza.reporting.markup import Cell, Table, unique_names
from bolza.reporting.tables.events import Edges, events, held_controls, price_of_holding
from bolza.reporting.tables.steady_state import (
    long_run,
    other_steady_states,
    steady_state,
    thresholds,
    value_function,
)
from bolza.solving.result_data import ResultData, Route, Trajectory
from bolza.verification.verdict import Check

BRIEF = 8  # rows of one kind that a screen shows; the files have them all
_BRIEF_STATES = 6  # each takes two rows
_BRIEF_POLICY = 24  # events or periods: they are the answer, so more of them are shown
_BRIEF_JUMPS = 2  # states beside each event, which take two columns each
_BRIEF_LEVELS = 3  # states, and controls, beside each of the other steady states
_LEADING_CHECKS = 4
_ROUNDING = 1e-14  # relative; a costate below this is shown as 0
_NOISE = 1e-10  # of the greatest in its column; print shows less as 0
PRINTED_TIMES = 21  # rows of a trajectory in Markdown and LaTeX; CSV has them all
_SHOWN = {
    "global": "the problem is proved convex, so no other solution is better",
    "strict-local": "the second-order sufficient conditions hold, so every nearby solution is worse",
    "necessary": "no sufficient condition for an optimum was shown",
}


def headline(result: ResultData) -> str:
    """The model, and how it was solved."""
    facts: list[str] = [result.sense]
    if result.infinite_horizon:
        facts.append("infinite horizon")
    if result.discount:
        facts.append(f"discount {result.discount:.6g}")
    if result.solver:
        facts.append(f"IPOPT through {result.solver}")
    if result.direct:
        facts.append(f"{result.direct.elements} elements")
    return f"{result.name}: {', '.join(facts)}, {result.seconds:.2f} s"


def optimality(result: ResultData) -> str:
    """How much was shown of an accepted solution, in words. Empty for any other."""
    return f"optimality: {result.optimality} ({_SHOWN[result.optimality]})" if result.optimality else ""


def conclusion(result: ResultData) -> str:
    return f"{result.verdict}: {result.reason}"


def columns(trajectory: Trajectory | None) -> dict[str, NDArray[np.float64]]:
    """Time first, then the user's variables under their own names, then what bolza adds, then definitions."""
    if trajectory is None:
        return {"t": np.empty(0)}
    variables = trajectory.variables
    added = [("t", trajectory.time)]
    if isinstance(trajectory, Route):
        added += [(f"lambda_{name}", values) for name, values in trajectory.costates.items()]
        if trajectory.hamiltonian is not None:
            added.append(("hamiltonian", trajectory.hamiltonian))
        added += [(f"lambda_current_{name}", values) for name, values in trajectory.current_costates.items()]
    added += trajectory.definitions.items()
    titles, series = zip(*added, strict=True)
    time, *rest = zip(unique_names(titles, variables), series, strict=True)
    return dict([time, *variables.items(), *rest])


def samples(trajectory: Trajectory | None) -> Table:
    named = columns(trajectory)
    return Table(list(named), np.column_stack(list(named.values())).tolist(), "Trajectories", digits=6)


def printed_samples(trajectory: Trajectory | None) -> Table:
    """Those nearest to a few evenly spaced times, with what is only rounding as 0."""
    if isinstance(route := trajectory, Route):
        noise = costate_noise(route, _ROUNDING)
        idle = {n: 0 * own for n, own in route.costates.items() if np.abs(own).max() < noise[n]}
        current = {n: idle.get(n, own) for n, own in route.current_costates.items()}
        trajectory = replace(route, costates={**route.costates, **idle}, current_costates=current)
    table = samples(trajectory)
    rows = np.array(table.rows, dtype=float).reshape(-1, len(table.columns))
    if len(rows) > PRINTED_TIMES:
        wanted = np.linspace(rows[0, 0], rows[-1, 0], PRINTED_TIMES)
        nearest = np.abs(rows[:, :1] - wanted).argmin(axis=0)
        rows = rows[np.unique([*nearest[:-1], len(rows) - 1])]
    sizes = np.abs(np.nan_to_num(rows, posinf=0, neginf=0)).max(axis=0, initial=0.0)
    return replace(table, rows=np.where(np.abs(rows) < _NOISE * sizes, 0.0, rows).tolist())


def glossary(result: ResultData) -> Glossary:
    """A saved result keeps only the labels that were given, so it has its other names from its numbers."""
    path = result.best or result.uncontrolled
    names = [*result.parameters, *(name for event in result.events for name in event.chosen)]
    names += [*path.variables, *path.definitions, *getattr(path, "statics", ())] if path else []
    return Glossary(result._context.labels, names)


def parameters(result: ResultData, *, exact: bool = False) -> Table:
    """As a paper lists them, with 1/70 as that unless they are to be `exact` numbers."""
    names = glossary(result)
    values = {name: (not exact and as_written(value)) or value for name, value in result.parameters.items()}
    rows = [(name, names[name].label, value, names[name].unit) for name, value in values.items()]
    return Table(("parameter", "meaning", "value", "unit"), rows, "Parameters", printed=6)


def comparison(result: ResultData, most: int | None = None) -> Table:
    """Direct, indirect and replay side by side, with at `most` so many states."""
    routes = (result.direct, result.indirect, result.replay)
    quantities = [_quantities(route, most, result.infinite_horizon) for route in routes]
    labels = dict.fromkeys(label for found in quantities for label in found)
    rows: list[list[Cell]] = [[label, *(found.get(label) for found in quantities)] for label in labels]
    count = max((len(route.states) for route in routes if route), default=0)
    if most and count > most:
        rows.append([f"… and {count - most} more states", None, None, None])
    return Table(("quantity", "direct", "indirect", "replay"), rows, "Comparison", printed=7)


def _quantities(route: Trajectory | None, most: int | None, endless: bool) -> dict[str, float]:
    if route is None:
        return {}
    names = list(route.states)[:most]
    found = {"objective": route.objective, "running cost": route.running_cost}  # type: ignore[attr-defined]
    if not endless:
        found["final time T"] = float(route.time[-1])
        found |= {f"{name}(T)": float(route.states[name][-1]) for name in names}
    if isinstance(route, Route):
        noise = costate_noise(route, _ROUNDING)
        costates = {n: 0.0 if abs(value) < noise[n] else value for n, value in route.initial_costate.items()}
        found |= {f"initial costate of {name}": costates[name] for name in names if name in costates}
        found |= {f"static {name}": value for name, value in route.statics.items()}
    return found


def costate_noise(route: Route, accuracy: float) -> dict[str, float]:
    """The size below which each costate is only error. Times its state, each has the objective's unit."""
    sizes = {name: float(np.abs(route.states[name]).max()) for name in route.costates}
    worth = max((sizes[name] * float(np.abs(lam).max()) for name, lam in route.costates.items()), default=0)
    return {name: accuracy * worth / size if size > 0 else 0.0 for name, size in sizes.items()}


def checks(result: ResultData) -> Table:
    return table_of_checks(result.checks)


def table_of_checks(found: Sequence[Check]) -> Table:
    rows = [(c.name, c.value, c.tolerance, c.passed, c.where) for c in found]
    return Table(("check", "value", "tolerance", "passed", "where"), rows, "Checks", digits=2)


def _brief_checks(result: ResultData) -> Table:
    """The first few checks, which are the gaps between the routes, and each failed one with its place."""
    shown = [c for index, c in enumerate(result.checks) if index < _LEADING_CHECKS or not c.passed]
    table = table_of_checks([replace(c, where="") if c.passed else c for c in shown])
    if rest := len(result.checks) - len(shown):
        table = replace(table, rows=[*table.rows, (f"… and {rest} more", None, None, True, "")])
    return table.filled()


def arcs(result: ResultData) -> Table:
    rows = [
        (name, arc.kind, arc.start, math.inf if result.infinite_horizon and arc is found[-1] else arc.end)
        for name, found in result.arcs.items()
        for arc in found
    ]
    return Table(("control", "arc", "start", "end"), rows, "Arcs", digits=8, keys=2, printed=5)


def sensitivities(result: ResultData) -> Table:
    """The most influential parameter first."""
    ordered = sorted(result.sensitivities, key=lambda s: -abs(s.elasticity or 0))
    rows = [(s.parameter, s.value, s.derivative, s.elasticity) for s in ordered]
    return Table(("parameter", "value", "derivative", "elasticity"), rows, "Sensitivities", digits=6)


def local_optima(result: ResultData) -> Table:
    rows = [(optimum.objective, optimum.starts) for optimum in result.local_optima]
    return Table(("objective", "starts"), rows, "Local optima", printed=6)


def settings(caption: str, values: Mapping[str, Cell]) -> Table:
    return Table(("name", "value"), list(values.items()), caption)


def shortened(table: Table, most: int) -> Table:
    """The first rows, and a count of the rest."""
    if len(table.rows) <= most + 1:
        return table
    rest = [f"… and {len(table.rows) - most} more", *[None] * (len(table.columns) - 1)]
    return replace(table, rows=[*table.rows[:most], rest])


def policy(result: ResultData) -> list[Table]:
    """The events, the held controls and the price of holding, as far as there are any."""
    found = (events(result.events), held_controls(result.best, result.holds), price_of_holding(result))
    return [table for table in found if table.rows]


def brief_policy(occurrences: Sequence[Occurrence], path: Trajectory | None, holds: Edges) -> list[Table]:
    """The events and the held controls, cut to suit a screen."""
    found = (events(occurrences, _BRIEF_JUMPS, exact=False), held_controls(path, holds, exact=False))
    return [t if len(t.rows) <= _BRIEF_POLICY else shortened(t, BRIEF) for t in found if t.rows]


def evidence(result: ResultData) -> list[Table]:
    """The comparison, and each other table that has rows."""
    others = [*policy(result), *(make(result) for make in (checks, arcs, sensitivities, local_optima))]
    return [comparison(result), *long_run(result), *(table for table in others if table.rows)]


def overview(result: ResultData) -> list[Table]:
    """The same, cut to suit a screen."""
    unheld = replace(
        result, arcs={name: found for name, found in result.arcs.items() if name not in result.holds}
    )
    others = shortened(other_steady_states(result, _BRIEF_LEVELS), BRIEF)
    brief = [steady_state(result, _BRIEF_STATES), others, thresholds(result)]
    brief += [*brief_policy(result.events, result.best, result.holds), price_of_holding(result)]
    brief += [shortened(make(unheld), BRIEF) for make in (arcs, sensitivities, local_optima)]
    return [
        table for table in (comparison(result, _BRIEF_STATES), *brief, _brief_checks(result)) if table.rows
    ]


def files(result: ResultData) -> dict[str, str]:
    """Every table, by file name."""
    names = glossary(result)
    contents = printed_samples(result.best).files("trajectories", names)
    contents |= {f"{name}.csv": table.to_csv() for name, table in _trajectories(result).items()}
    if result.value_function:
        contents["value-function.csv"] = value_function(result).to_csv()
    if result.parameters:
        contents |= parameters(result, exact=True).files("parameters", names, parameters(result))
    for table in evidence(result):
        contents |= table.files(table.caption.lower().replace(" ", "-"), names)
    return contents


def sheets(result: ResultData) -> list[Table]:
    """Every table, for a workbook."""
    keys = ("name", "verdict", "reason", "optimality", "sense", "objective", "final_time", "solver")
    summary = {key: getattr(result, key) for key in keys}
    summary |= {key: value for key in ("infinite_horizon", "discount") if (value := getattr(result, key))}
    return [
        settings("Summary", summary),
        *evidence(result),
        *([value_function(result)] if result.value_function else []),
        *(replace(table, caption=name.capitalize()) for name, table in _trajectories(result).items()),
        *provenance(result),
    ]


def provenance(result: ResultData) -> list[Table]:
    """What it takes to repeat the solve."""
    return [settings(key.capitalize(), getattr(result, key)) for key in ("parameters", "options", "versions")]


def _trajectories(result: ResultData) -> dict[str, Table]:
    routes = {name: getattr(result, name) for name in ("direct", "indirect", "replay", "uncontrolled")}
    return {
        "trajectories": samples(result.best),
        **{n: samples(route) for n, route in routes.items() if route},
    }
