"""A reproduction number as tables and sentences."""

from __future__ import annotations

from bolza.analysis.results import Findings, ReproductionNumber
from bolza.reporting.markup import Cell, Table
from bolza.reporting.records import point_text

_DIGITS = 7
_MOST_INFECTED = 8  # whose matrices a screen shows


def overview(found: Findings) -> list[Table]:
    if (number := found.reproduction_number) is None:
        return []
    split = [(name, number.new[name], number.transfers[name]) for name in number.infected]
    shown = [
        Table(
            ("state", "new cases", "transfers, out less in"),
            split,
            "Split of the rates (change it with --new)",
        )
    ]
    return [*shown, *[_matrices(number)] * (1 < len(number.infected) <= _MOST_INFECTED), elasticities(found)]


def _matrices(number: ReproductionNumber) -> Table:
    matrices = {"F": number.F, "V": number.V, **({} if number.K is None else {"K": number.K})}
    rows: list[list[Cell]] = [
        [
            "" if index else letter,
            name,
            *(value if abs(value) > 1e-14 * abs(matrix).max() else 0.0 for value in row),
        ]
        for letter, matrix in matrices.items()
        for index, (name, row) in enumerate(zip(number.infected, matrix.tolist(), strict=True))
    ]
    caption = "New cases F and transfers V" + ", and the next generation K = F·V⁻¹" * (number.K is not None)
    return Table(("", "", *number.infected), rows, caption, _DIGITS, keys=2)


def elasticities(found: Findings) -> Table:
    """Of the parameters that matter, the greatest first."""
    changes = found.reproduction_number.elasticities if found.reproduction_number else {}
    values = {**found.parameters, **found.controls}
    names = sorted(filter(changes.get, changes), key=lambda name: -round(abs(changes[name]), 9))
    rows = [(name, values[name], changes[name]) for name in names]
    return Table(("parameter", "value", "elasticity"), rows, "Elasticities of R0", _DIGITS)


def remarks(found: Findings) -> list[str]:
    if (number := found.reproduction_number) is None:
        return []
    names = ", ".join(number.infected)
    others = {name: value for name, value in number.disease_free.items() if name not in number.infected}
    lines = [f"Without {names}, the state is {point_text(others)}."] * bool(others)
    verb = ("grow" if number.growth_rate > 0 else "decline") + "s" * (len(number.infected) == 1)
    fate = f"While rare, {names} {verb} at the rate {abs(number.growth_rate):.{_DIGITS}g}."
    formula = f"{number.formula} = " if number.formula and not number.formula.isdecimal() else ""
    lines.append(fate if number.value is None else f"R0 = {formula}{number.value:.10g}. {fate}")
    if crossing := number.bifurcation:
        where = f"The bifurcation at R0 = 1, where {crossing.parameter} = {crossing.value:.{_DIGITS}g}, "
        where += f"is {crossing.direction}"
        if crossing.direction == "backward":
            where += f": {names} can persist with R0 below 1"
            if crossing.least is not None:
                where += f", down to R0 = {crossing.least:.6g} at {crossing.parameter} = {crossing.fold:.6g}"
        lines.append(f"{where}.")
    lasting = (e for e in found.equilibria if e.feasible and e.stability == "stable")
    if number.growth_rate < 0 and any(e.state[name] > 0 for e in lasting for name in number.infected):
        lines.append(f"Though R0 is below 1, an equilibrium with {names} is stable: the start decides.")
    return [*lines, *number.notes]
