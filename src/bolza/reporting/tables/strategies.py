"""The tables of strategies: beside the optimum, and by their cost-effectiveness."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bolza.problem.labels import Label
from bolza.reporting.glossary import Glossary
from bolza.reporting.latex import escape_latex
from bolza.reporting.markup import Cell, Table
from bolza.studies.cost_effectiveness import Measures
from bolza.studies.strategies import CONSTANT, NO_CONTROL, OPTIMUM, TIE, Strategy
from bolza.verification.verdict import ACCEPTED

Strategies = Mapping[str, Strategy]

_COLUMNS = ("strategy", "status", "objective", "loss", "share", "constants", "reason", "optimality")
_APPRAISAL = ("effect", "cost", "benefit", "extra_cost", "acer", "icer", "dominated")
_NOISE = 1e-12  # of a control's greatest value; a constant below it is shown as 0
_DOMINATED = {"strong": "strongly", "extended": "by extension", "tie": "in a tie"}


def records(strategies: Strategies, sense: str, measures: Measures | None) -> list[dict[str, Any]]:
    optimum, tie = strategies[OPTIMUM], TIE * max(abs(own.objective or 0) for own in strategies.values())

    def loss_of(strategy: Strategy) -> float | None:
        if strategy.objective is None or optimum.objective is None or optimum.status not in ACCEPTED:
            return None
        return (strategy.objective - optimum.objective) * (-1 if sense == "maximize" else 1) + 0.0

    def record(strategy: Strategy) -> dict[str, Any]:
        loss, gain, reason = loss_of(strategy), loss_of(strategies[NO_CONTROL]), strategy.reason
        if loss is not None and loss < -tie:
            reason = (
                f"better than the optimum found, which is only local: try more --starts. {reason}".strip()
            )
        path = strategy.trajectory if strategy.limit is None else None
        last = {name: float(values[-1]) for name, values in path.states.items()} if path else {}
        shared = loss is not None and gain is not None and gain > tie
        return {
            "strategy": strategy.name,
            "status": strategy.status,
            "optimality": strategy.optimality,
            "objective": strategy.objective,
            "loss": loss,
            "share": round(1 - (loss or 0) / (gain or 1), 12) + 0.0 if shared else None,
            "constants": dict(strategy.constants),
            "final_time": path and float(path.time[-1]),
            "final_state": dict(strategy.limit or last),
            "reason": reason,
            **{key: getattr(strategy, key) for key in (_APPRAISAL if measures else ())},
        }

    return list(map(record, strategies.values()))


def whole(name: str, strategies: Strategies, sense: str, measures: Measures | None) -> Table:
    titles, rows = (*_COLUMNS, *(_APPRAISAL if measures else ())), []
    paths = [own.trajectory for own in strategies.values() if own.trajectory]
    sizes = {
        n: max(abs(path.controls[n]).max() for path in paths) for n in (paths[0].controls if paths else ())
    }
    for record in records(strategies, sense, measures):
        levels = {n: u * (abs(u) > _NOISE * sizes.get(n, 0.0)) + 0.0 for n, u in record["constants"].items()}
        record["constants"] = ", ".join(f"{name}={value:.6g}" for name, value in levels.items())
        rows.append([record[title] for title in titles])
    return Table(titles, rows, f"{name}: strategies to {sense} the objective", digits=8, printed=5)


def printed(name: str, strategies: Strategies, sense: str) -> Table:
    """Without the levels that go without saying, and without what only its own author needs."""
    table = whole(name, strategies, sense, None)
    rows = [
        [
            own.name,
            _doubt(own) or own.status,
            *row[2:5],
            str(row[5]).replace("=", " = ") * (own.name == CONSTANT),
        ]
        for own, row in zip(strategies.values(), table.rows, strict=True)
    ]
    return replace(table, columns=table.columns[:6], rows=rows)


def cost_effectiveness(strategies: Strategies, measures: Measures) -> Table:
    """By rising benefit, as it is worked by hand."""
    rows: list[list[Cell]] = []
    for own in sorted(
        (s for s in strategies.values() if s.benefit is not None), key=lambda s: s.benefit or 0.0
    ):
        remark = (
            _DOMINATED[own.dominated]
            if own.dominated
            else ""
            if own.name in measures.frontier
            else "not ranked"
        )
        rows.append([marked(own), own.benefit, own.extra_cost, own.acer, own.icer, remark])
    titles = ("strategy", benefit_title(measures), cost_title(strategies), "ACER", "ICER", "dominated")
    return Table(titles, rows, "Cost-effectiveness", digits=7)


def marked(strategy: Strategy) -> str:
    """Its name, and its status if nothing vouches for its numbers in full."""
    return f"{strategy.name} ({doubt})" if (doubt := _doubt(strategy)) else strategy.name


def _doubt(strategy: Strategy) -> str:
    if strategy.status == "simulated":
        return "not optimised" * bool(strategy.reason)
    return strategy.status * (strategy.status != "verified")


def benefit_title(measures: Measures) -> str:
    return f"effect {'gained' if measures.better == 'more' else 'averted'}"


def cost_title(strategies: Strategies) -> str:
    return "cost" if all(own.cost == own.extra_cost for own in strategies.values()) else "extra cost"


def remarks(measures: Measures | None) -> list[str]:
    if measures is None:
        return []
    return [
        f"The effect is the integral of {measures.effect}, and the cost that of {measures.cost}.",
        *measures.notes,
    ]


def files(
    name: str, strategies: Strategies, sense: str, measures: Measures | None, names: Glossary
) -> dict[str, str]:
    found = whole(name, strategies, sense, measures).files(
        "strategies", names, printed(name, strategies, sense)
    )
    found["strategies.md"] = whole(name, strategies, sense, None).filled().to_markdown()
    if measures and (table := cost_effectiveness(strategies, measures)).rows:
        rates = zip(table.columns[1:], (measures.effect, measures.cost), strict=False)
        totals = (Label(title, unit=names.unit_of_total(rate.strip())) for title, rate in rates)
        found |= table.files("cost-effectiveness", Glossary((*names.entries.values(), *totals)))
        found["cost-effectiveness.tex"] += "".join(f"% {escape_latex(line)}\n" for line in remarks(measures))
    return found
