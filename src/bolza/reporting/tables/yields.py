"""The sustainable yield as tables and sentences."""

from __future__ import annotations

from bolza.analysis.results import Findings, Landmark, YieldCurve
from bolza.reporting.markup import Cell, Table, unique_names
from bolza.reporting.records import point_text

_DIGITS = 7


def title(point: Landmark, named: bool = True) -> str:
    return f"{point.kind} of {point.of}" if point.of and named else point.kind


def brief(found: Findings, curve: YieldCurve) -> Table:
    several = len(found.states) > 1
    rows: list[list[Cell]] = [
        [
            title(point, several),
            point.value,
            point_text(point.state) if len(found.states) > 3 else None,
            *(point.state.values() if len(found.states) <= 3 else ()),
            *point.yields.values(),
            point.rent,
            ", ".join(filter(None, [point.remark, "" if point.stable else "not stable"])),
        ]
        for point in curve.landmarks
    ]
    yields = [f"yield of {name}" if several else "yield" for name in curve.yields]
    columns = ["", curve.control, "state", *found.states * (len(found.states) <= 3), *yields, "rent", ""]
    return Table(columns, rows, f"Sustainable yield against a constant {curve.control}", _DIGITS).filled()


def remarks(curve: YieldCurve) -> list[str]:
    meanings = [f"the yield of {name} is {removal}" for name, removal in curve.yields.items()]
    meanings += [f"the rent is {curve.rent}"] * (curve.rent is not None)
    lines = [f"For {curve.control} from {curve.span[0]:.4g} to {curve.span[1]:.4g}, {'; '.join(meanings)}."]
    if not any(any(branch.stable) for branch in curve.branches):
        lines.append("None of these equilibria attracts, so the system need not give their yield.")
    elif any(point.remark == "Hopf" for point in curve.landmarks):
        lines.append(
            "On one side of a Hopf point the stocks oscillate, and the mean yield is not the one shown."
        )
    return lines


def _columns(found: Findings, before: list[str], after: list[str]) -> tuple[list[str], list[str]]:
    """The states that have a yield, and the headings of a table."""
    stocks = [name for name in found.states if any(name in curve.yields for curve in found.sustainable)]
    own = unique_names(
        [*before, *(f"yield of {name}" for name in stocks), "rent", "stable", *after], found.states
    )
    return stocks, [*own[: len(before)], *found.states, *own[len(before) :]]


def yields(found: Findings) -> Table:
    stocks, columns = _columns(found, ["control", "branch", "value"], [])
    rows: list[list[Cell]] = [
        [
            curve.control,
            number,
            float(value),
            *(float(values[k]) for values in branch.states.values()),
            *(float(branch.yields[name][k]) if name in branch.yields else None for name in stocks),
            None if branch.rent is None else float(branch.rent[k]),
            branch.stable[k],
        ]
        for curve in found.sustainable
        for number, branch in enumerate(curve.branches, 1)
        for k, value in enumerate(branch.values)
    ]
    return Table(columns, rows, "Sustainable yield")


def landmarks(found: Findings) -> Table:
    stocks, columns = _columns(found, ["control", "kind", "of", "value"], ["remark"])
    rows: list[list[Cell]] = [
        [
            curve.control,
            p.kind,
            p.of,
            p.value,
            *p.state.values(),
            *map(p.yields.get, stocks),
            p.rent,
            p.stable,
            p.remark,
        ]
        for curve in found.sustainable
        for p in curve.landmarks
    ]
    return Table(columns, rows, "Landmarks of the sustainable yield")
