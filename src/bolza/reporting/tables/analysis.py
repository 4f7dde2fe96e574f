"""An analysis as tables: short ones to read, and whole ones to save."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from bolza.analysis.results import Cycle, Equilibrium, Findings, Point
from bolza.reporting.glossary import Glossary
from bolza.reporting.markup import BETWEEN, Cell, Table, unique_names
from bolza.reporting.records import listed, point_text, spectrum_text
from bolza.reporting.tables import reproduction, yields
from bolza.reporting.tables.result import shortened

MOST_STATES = 6  # that get a column each in the terminal
MOST_ROWS = 20
_DIGITS = 7
_PRINTED_STATES = 5  # that get a column each on a page


def headline(found: Findings) -> str:
    held = listed(
        f"{name} = {v if isinstance(v, str) else format(v, 'g')}" for name, v in found.controls.items()
    )
    return f"{found.name}, with {held}" if held else found.name


def assumptions(found: Findings) -> str:
    """What a reader of the reproduction number alone must be told."""
    held = ", ".join(
        f"{n} = {v if isinstance(v, str) else format(v, 'g')}" for n, v in found.controls.items()
    )
    own = found.reproduction_number.notes if found.reproduction_number else ()
    return " ".join([*[f"The controls are {held}."] * bool(held), *found.notes, *own])


def remarks(found: Findings) -> list[str]:
    lines = [f"The solution from the start {found.fate}."]
    if found.persistence:
        verdict = {True: "persistent", False: "not persistent", None: "unclear"}[found.persistence.persistent]
        lines.append(f"Persistence (numerical evidence only): {verdict}; {found.persistence.evidence}.")
    if not found.equilibria:
        lines.insert(0, "There is no equilibrium." if found.complete else "No equilibrium was found.")
    if found.diagram and not found.diagram.bifurcations:
        low, high = found.diagram.span
        lines.append(
            f"No change of stability was found for {found.diagram.parameter} from {low:g} to {high:g}."
        )
    lines += [line for curve in found.sustainable for line in yields.remarks(curve)]
    return [*lines, *found.notes, *reproduction.remarks(found)]


def overview(found: Findings) -> list[Table]:
    """What the terminal and a notebook show."""
    tables = [_jacobian(found), _brief_equilibria(found), _stability(found)]
    tables += [_cycle(cycle) for cycle in found.cycles]
    rows: list[list[Cell]] = [[i.expression, i.value, f"{i.drift:.1e}"] for i in found.first_integrals]
    tables.append(Table(("conserved quantity", "value", "relative drift"), rows, "First integrals"))
    tables += [_brief_bifurcations(found), *(yields.brief(found, curve) for curve in found.sustainable)]
    tables += reproduction.overview(found)
    return [shortened(table, MOST_ROWS) for table in tables if table.rows]


def files(found: Findings, names: Glossary) -> dict[str, str]:
    written: dict[str, str] = {}
    printed = {"equilibria": _printed_equilibria(found), "bifurcations": _printed_bifurcations(found)}
    printed["cycles"] = replace(cycles(found).only([0, 4, 5, 6, 7, 1, 2, 3]), keys=2)
    for name, make in DATA.items():
        table = make(found)
        if name in ("orbits", "branches", "yields"):
            written |= {f"{name}.csv": table.to_csv()} if table.rows else {}
        elif table.rows or name == "equilibria":
            written |= table.files(name, names, printed.get(name))
    if curves := [yields.brief(found, curve) for curve in found.sustainable if curve.landmarks]:
        written["landmarks.tex"] = BETWEEN.join(table.to_latex(names) for table in curves)
    if (table := _stability(found, None)).rows:
        written |= table.files("eigenvalues", names)
    return written


def _place(found: Findings, state: Point | None = None) -> list[Cell]:
    """The cells that give a state, or with none their titles. Many states share one cell."""
    if len(found.states) <= _PRINTED_STATES:
        return [*(found.states if state is None else state.values())]
    if state is None:
        return ["nonzero states"]
    return [", ".join(f"{name} = {value:.6g}" for name, value in state.items() if value) or "none"]


def _printed_equilibria(found: Findings) -> Table:
    """One table, with the feasible ones first as in the result."""
    rows: list[list[Cell]] = []
    for number, e in enumerate(found.equilibria, 1):
        words = [
            e.kind,
            e.stability * (e.stability not in e.kind and e.kind != "saddle"),
            "not feasible" * (not e.feasible),
        ]
        words += [f"on the continuum {e.family}" * bool(e.dimension)]
        rows.append([number, *_place(found, e.state), ", ".join(filter(None, words))])
    return Table(["#", *map(str, _place(found)), "kind"], rows, "Equilibria", _DIGITS)


def _printed_bifurcations(found: Findings) -> Table:
    rows: list[list[Cell]] = []
    for b in sorted(found.diagram.bifurcations if found.diagram else (), key=lambda b: not b.feasible):
        words = [
            b.kind,
            b.criticality,
            f"period {b.period:.6g}" if b.period else "",
            "not feasible" * (not b.feasible),
        ]
        rows.append([b.value, *_place(found, b.state), ", ".join(filter(None, words))])
    return Table([_parameter(found), *map(str, _place(found)), "kind"], rows, "Bifurcations", _DIGITS)


def _table(
    found: Findings, before: Sequence[str], after: Sequence[str], rows: list[list[Cell]], caption: str
) -> Table:
    """A table with a column for each state, between columns of bolza's own."""
    own = unique_names([*before, *after], found.states)
    return Table([*own[: len(before)], *found.states, *own[len(before) :]], rows, caption)


def equilibria(found: Findings) -> Table:
    after = ("kind", "stability", "feasible", "eigenvalues", "Routh-Hurwitz determinants", "remark")
    rows: list[list[Cell]] = [
        [
            *e.state.values(),
            e.kind,
            e.stability,
            e.feasible,
            spectrum_text(e.eigenvalues, 10, None),
            _hurwitz(e, 10),
            _remark(e),
        ]
        for e in found.equilibria
    ]
    return _table(found, (), after, rows, "Equilibria")


def cycles(found: Findings) -> Table:
    rows: list[list[Cell]] = [
        [
            number,
            c.period,
            c.stability,
            spectrum_text(c.multipliers, 10, None),
            name,
            c.averages[name],
            c.minima[name],
            c.maxima[name],
        ]
        for number, c in enumerate(found.cycles, 1)
        for name in found.states
    ]
    columns = ("cycle", "period", "stability", "Floquet multipliers", "state", "average", "least", "greatest")
    return Table(columns, rows, "Periodic orbits")


def orbits(found: Findings) -> Table:
    rows: list[list[Cell]] = [
        [number, *map(float, row)]
        for number, orbit in enumerate(found.orbits, 1)
        for row in zip(orbit.time, *orbit.states.values(), strict=True)
    ]
    return _table(found, ("start", "t"), (), rows, "Solutions")


def branches(found: Findings) -> Table:
    rows: list[list[Cell]] = [
        [number, *map(float, row), stable, feasible]
        for number, b in enumerate(found.diagram.branches if found.diagram else (), 1)
        for *row, stable, feasible in zip(b.values, *b.states.values(), b.stable, b.feasible, strict=True)
    ]
    return _table(
        found, ("branch", _parameter(found)), ("stable", "feasible"), rows, "Branches of equilibria"
    )


def bifurcations(found: Findings) -> Table:
    points = found.diagram.bifurcations if found.diagram else ()
    rows: list[list[Cell]] = [
        [b.kind, b.value, *b.state.values(), b.feasible, b.period, b.criticality] for b in points
    ]
    return _table(
        found, ("kind", _parameter(found)), ("feasible", "period", "criticality"), rows, "Bifurcations"
    )


DATA: dict[str, Callable[[Findings], Table]] = {
    make.__name__: make
    for make in (
        equilibria,
        cycles,
        orbits,
        branches,
        bifurcations,
        yields.yields,
        yields.landmarks,
        reproduction.elasticities,
    )
}


def _parameter(found: Findings) -> str:
    return found.diagram.parameter if found.diagram else "parameter"


def _hurwitz(equilibrium: Equilibrium, digits: int) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in equilibrium.hurwitz)


def _remark(equilibrium: Equilibrium) -> str:
    parts = [equilibrium.detail, f"the continuum is {equilibrium.family}" if equilibrium.dimension else ""]
    return "; ".join(filter(None, parts))


def _jacobian(found: Findings) -> Table:
    """As a matrix while that fits a screen, and else entry by entry. A large one is left to the JSON."""
    pairs = list(zip(found.states, found.jacobian, strict=False)) if len(found.states) <= MOST_STATES else []
    if pairs and sum(max(map(len, column)) + 3 for column in zip(*found.jacobian, strict=True)) <= 100:
        return Table(
            ["", *(f"∂/∂{name}" for name in found.states)], [[f"{n}'", *row] for n, row in pairs], "Jacobian"
        )
    rows: list[list[Cell]] = [
        [f"∂{name}'/∂{other}", entry]
        for name, row in pairs
        for other, entry in zip(found.states, row, strict=True)
        if entry != "0"
    ]
    return Table(("entry", "value"), rows, "Jacobian")


def _numbered(found: Findings) -> list[tuple[str, Equilibrium]]:
    """In the order of the result; where they cannot all be shown, the stable ones first."""
    numbered = [(str(number), equilibrium) for number, equilibrium in enumerate(found.equilibria, 1)]
    if len(numbered) > MOST_ROWS:
        numbered.sort(key=lambda pair: (not pair[1].feasible, pair[1].stability == "unstable"))
    return numbered


def _brief_equilibria(found: Findings) -> Table:
    wide = len(found.states) > MOST_STATES
    remarked = any(map(_remark, found.equilibria))
    rows: list[list[Cell]] = []
    for number, e in _numbered(found):
        present = {name: value for name, value in e.state.items() if value}
        where = [point_text(present, 4) or "none"] if wide else [*e.state.values()]
        kind = (
            f"{e.kind}, {e.stability}" if e.kind == "non-hyperbolic" and e.stability == "unstable" else e.kind
        )
        rows.append([number, *where, kind, e.feasible, *[_remark(e)] * remarked])
    columns = ["#", *(["nonzero states"] if wide else found.states), "kind", "feasible", *[""] * remarked]
    how = "all, by exact algebra" if found.complete else "from a search, perhaps not all"
    return Table(columns, rows, f"Equilibria ({how})")


def _stability(found: Findings, most: int | None = MOST_STATES) -> Table:
    small = len(found.states) <= MOST_STATES
    rows: list[list[Cell]] = [
        [number, spectrum_text(e.eigenvalues, _DIGITS, most), *[_hurwitz(e, 5)] * small]
        for number, e in _numbered(found)
        if e.eigenvalues
    ]
    return Table(["#", "eigenvalues", *["Routh-Hurwitz determinants"] * small], rows, "Linearisation")


def _cycle(cycle: Cycle) -> Table:
    rows: list[list[Cell]] = [
        [name, v, cycle.minima[name], cycle.maxima[name]] for name, v in cycle.averages.items()
    ]
    multipliers = spectrum_text(cycle.multipliers, _DIGITS, MOST_STATES)
    caption = f"Cycle of period {cycle.period:.10g} ({cycle.stability}; Floquet multipliers {multipliers})"
    return Table(("state", "average", "least", "greatest"), rows, caption, _DIGITS)


def _brief_bifurcations(found: Findings) -> Table:
    rows: list[list[Cell]] = [
        [
            b.kind,
            b.value,
            point_text(b.state),
            b.feasible,
            f"{b.criticality}, period {b.period:.7g}" if b.period else "",
        ]
        for b in (found.diagram.bifurcations if found.diagram else ())
    ]
    return Table(("kind", _parameter(found), "state", "feasible", ""), rows, "Bifurcations")
