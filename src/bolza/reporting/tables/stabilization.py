"""A feedback design as tables."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from bolza.analysis.feedback.certificate import SOLVES
from bolza.analysis.feedback.results import Design, Matrix
from bolza.problem.text import shorten
from bolza.reporting.glossary import Glossary
from bolza.reporting.markup import Cell, Table
from bolza.reporting.records import listed, point_text, spectrum_text
from bolza.reporting.tables.result import shortened

MOST_STATES = 6  # matrices any larger are left to the files
_SAME_COST = 1e-7  # ten times the solver's tolerance
_SOURCES = {
    "model": "the model's own cost",
    "given": "as given",
    "identity": "all 1 (change them with --q and --r)",
    "scaled": "1/size² for each state and control (change them with --q and --r)",
}


def headline(found: Design) -> str:
    return f"{found.name}, held at {point_text(found.target, 10)} by {point_text(found.trim, 10)}"


def overview(found: Design) -> list[Table]:
    linear, states = found.linearization, list(found.target)
    shown = []
    if len(states) <= MOST_STATES:
        both = np.hstack([linear.A, linear.B])
        shown.append(_matrix(both, [f"{n}'" for n in states], [*states, *found.trim], "Linearisation [A B]"))
        if found.regulator:
            when = " at the start" if found.regulator.horizon else ""
            shown.append(_matrix(found.regulator.P, states, states, f"Riccati solution P{when}"))
            if found.regulator.horizon:
                shown.append(_matrix(found.regulator.gain, found.trim, states, f"Gain K{when}"))
    laws: list[list[Cell]] = [[name, shorten(text, 300)] for name, text in found.law.items()]
    shown.append(shortened(Table(("control", "law, before clipping"), laws, "Feedback"), 2 * MOST_STATES))
    return [table for table in (*shown, summary(found)) if table.rows]


def files(found: Design, names: Glossary) -> dict[str, str]:
    written = summary(found).files("feedback", names)
    regulator = found.regulator
    if regulator and regulator.horizon:
        columns = ["t", *(f"K[{control},{state}]" for control in found.trim for state in found.target)]
        rows = np.column_stack([regulator.times, regulator.gains.reshape(len(regulator.times), -1)])
        written["gain.csv"] = Table(columns, rows.tolist()).to_csv()
    elif regulator:
        written |= _matrix(regulator.gain, found.trim, found.target, "Gain K").files("gain", names)
    return written


def _matrix(values: Matrix, rows: Iterable[str], columns: Iterable[str], caption: str) -> Table:
    return Table(
        ["", *columns], [[name, *row] for name, row in zip(rows, values.tolist(), strict=True)], caption, 7
    )


def summary(found: Design) -> Table:
    linear = found.linearization
    reach = (
        "controllable"
        if linear.controllable
        else "stabilisable"
        if linear.stabilizable
        else "not stabilisable"
    )
    rows = {"open-loop eigenvalues": spectrum_text(linear.eigenvalues)}
    rows["linearised system"] = reach + (
        f"; fixed modes {spectrum_text(linear.fixed_modes)}" * bool(linear.fixed_modes)
    )
    if found.closed_loop:
        rows |= _closed_loop(found)
    if found.certificate:
        rows |= _certificate(found)
    if found.optimum:
        best = found.optimum
        rows["optimum by collocation"] = (
            f"{best.verdict}: {best.reason}"
            if best.objective is None
            else f"{best.objective:.10g} ({best.verdict}; optimality: {best.optimality})"
        )
        if best.excess is not None:
            share = f" ({best.excess / abs(best.objective):.2%})" if best.objective else ""
            level = abs(best.excess) <= _SAME_COST * abs(best.objective or 0.0)
            if level or best.excess > 0:
                rows["feedback worse by"] = "nothing, to 7 digits" if level else f"{best.excess:.4g}{share}"
            else:
                why = "that optimum is only local, unless the loop breaks a constraint"
                rows["feedback better by"] = f"{-best.excess:.4g}: {why}"
    return Table(("quantity", "value"), list(rows.items()), "Summary")


def _closed_loop(found: Design) -> dict[str, str]:
    loop = found.closed_loop
    assert loop is not None
    own = found.cost_function == "model"
    clipped = listed(f"{name} for {length:.3g}" for name, length in loop.saturation.items() if length)
    rows = {
        "closed-loop eigenvalues": spectrum_text(loop.eigenvalues),
        "weights": _SOURCES["model" if own else found.weights.source],
        "settling time (2 %)": "" if loop.settling_time is None else f"{loop.settling_time:.4g}",
        "final state": "" if loop.reached else point_text(loop.final_state),
        "time spent clipped": clipped,
        "cost, linear prediction": f"{found.regulator.predicted_cost:.10g}" if found.regulator else "",
        "cost, realised": "" if loop.cost is None else f"{loop.cost:.10g}",
        "model's objective on its horizon": "" if loop.objective is None else f"{loop.objective:.10g}",
    }
    return {label: text for label, text in rows.items() if text}


def _certificate(found: Design) -> dict[str, str]:
    test = found.certificate
    assert test is not None
    if test.counterexample is None:
        lyapunov = f"V is positive and {test.trend} at all {test.points} sample points"
    else:
        fault = (
            "rises"
            if test.positive
            else "is not positive"
            if test.trend != "rises"
            else "is not positive or rises"
        )
        inside = f"; it holds out to {test.radius:.0%} of the run's deviations" if test.radius else ""
        lyapunov = f"V {fault} at {point_text(test.counterexample, 4)}{inside}"
    if test.optimal:
        hjb = "V solves it, and the law is optimal among those that reach the target"
    elif test.solves_hjb and test.law_residual <= SOLVES:
        hjb = "V solves it, but the law was not shown to stabilise, so V may be another root"
    elif test.solves_hjb:
        hjb = "V solves it, but the law does not attain the minimum"
    else:
        worst = point_text(test.hjb_worst, 4)
        hjb = f"V does not solve it: relative residual {test.hjb_residual:.3g} at {worst}"
    equation = "HJB equation" if found.cost_function == "model" else "HJB equation of these weights"
    return {"V at the start": f"{test.value:.10g}", "Lyapunov test": lyapunov, equation: hjb}
