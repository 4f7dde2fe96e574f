"""What the runners share: their options, their tables and their figures."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from bolza import BolzaError, InputError
from bolza.cli.common import parse_assignments
from bolza.problem.load import load_problem
from bolza.problem.problem import Problem
from bolza.problem.text import suggestion
from bolza.reporting.files import check_writable, write_file
from bolza.reporting.markup import Cell, Table
from bolza.reporting.style import figure_bytes, new_figure

ROOT = Path(__file__).resolve().parents[1]
DIGITS = 10  # the last few of a double differ between machines, and would make every run a change
PRINTED_NOISE = 5e-9  # the papers' ten-digit arithmetic leaves this much in numbers of order 1

Panel = Callable[[Axes], None]


class Run:
    """One run of a script: the values that the user set, and the folder that receives its files."""

    def __init__(self, folder: Path, settings: Mapping[str, float]) -> None:
        self.folder, self.settings = folder, settings
        self.claims: list[list[Cell]] = []

    def model(self, name: str, **case: float) -> Problem:
        """A catalogue model with the values of one case, and over those the user's."""
        settable = load_problem(name).settable
        return load_problem(name, set=case | {k: v for k, v in self.settings.items() if k in settable})

    def claim(self, quantity: str, printed: str, computed: float | str | None, remark: str = "") -> None:
        """A row of printed against computed. `printed` is empty where the paper gives no value."""
        agrees = None
        if printed and not self.settings:
            agrees = printed == computed if isinstance(computed, str) else _agrees(printed, computed)
        shown = computed if isinstance(computed, str | None) else f"{computed + 0.0:.{DIGITS}g}"
        self.claims.append([quantity, printed, shown, agrees, "" if self.settings else remark])

    def equilibrium(
        self, label: str, analysis: Any, state: Sequence[str], eigenvalues: Sequence[str] = (), kind: str = ""
    ) -> Any:
        """Compare the equilibrium nearest to a printed one.

        `eigenvalues` come by falling real part, and a complex pair as its real and imaginary part.
        """
        found = min(
            analysis.equilibria,
            key=lambda e: sum(abs(x - float(s)) for x, s in zip(e.state.values(), state, strict=True)),
        )
        for (name, value), printed in zip(found.state.items(), state, strict=True):
            self.claim(f"{label}: {name}", printed, value)
        parts = []
        for number, value in enumerate(found.eigenvalues, 1):
            if value.imag > 0:
                pair = f"eigenvalues {number} and {number + 1}"
                parts += [(f"{pair}, real part", value.real), (f"{pair}, imaginary part", value.imag)]
            elif not value.imag:
                parts.append((f"eigenvalue {number}", value.real))
        for (name, value), printed in zip(parts, eigenvalues, strict=False):
            self.claim(f"{label}: {name}", printed, value)
        self.claim(f"{label}: kind", kind, kind if kind and kind in found.kind else found.kind)
        return found

    def table(self, name: str, caption: str, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
        changed = ", ".join(f"{key} = {value:g}" for key, value in self.settings.items())
        rounded = [[float(f"{c:.{DIGITS}g}") if isinstance(c, float) else c for c in row] for row in rows]
        table = Table(columns, rounded, caption + f" (with {changed})" * bool(changed))
        write_file(self.folder / f"{name}.csv", table.to_csv())
        write_file(self.folder / f"{name}.md", table.to_markdown())
        print(table.to_text(), end="\n\n")

    def figure(self, name: str, columns: int, panels: Mapping[str, Panel]) -> None:
        """Panels by their titles."""
        figure, grid = new_figure(-(-len(panels) // columns), columns, panel=(4.8, 3.5))
        cells = [axes for row in grid for axes in row]
        for axes, (title, draw) in zip(cells, panels.items(), strict=False):
            draw(axes)
            axes.set_title(title, fontsize=10, pad=34 if axes.get_legend() else 6)
        for axes in cells[len(panels) :]:
            axes.remove()
        write_file(self.folder / f"{name}.png", figure_bytes(figure, dpi=80))


def curves(*lines: tuple[Any, Mapping[str, Any]] | tuple[Any, Mapping[str, Any], str]) -> Panel:
    """A panel of (times, values by label), each perhaps with a matplotlib line style."""

    def draw(axes: Axes) -> None:
        for time, series, *style in lines:
            for label, values in series.items():
                width = max(2.6 - 0.7 * len(axes.lines), 1.0)  # so that curves that coincide all show
                axes.plot(time, values, *style, label=label, linewidth=width)
        axes.set_xlabel("t")
        if axes.lines:
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize=8)

    return draw


def _agrees(printed: str, computed: float | None) -> bool:
    """Within one unit of the last printed digit, since some papers round and others truncate."""
    if computed is None:
        return False
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    return abs(computed - float(printed)) < max(unit, PRINTED_NOISE)


def main(script: Callable[[Run], None], name: str, models: Iterable[str]) -> None:
    """Read the command line, run the script, and write its table of claims."""
    about = sys.modules[script.__module__].__doc__
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument(
        "--set",
        action="append",
        metavar="NAME=VALUE",
        help="change a parameter or an initial state in each model that has it; repeatable",
    )
    parser.add_argument("--out", metavar="DIR", help=f"default: results/{name}, or out/{name} with --set")
    options = parser.parse_args()
    try:
        settings = parse_assignments(options.set)
        known = sorted({key for model in models for key in load_problem(model).settable})
        for key in settings.keys() - known:
            raise InputError(f"no model here has {key!r}{suggestion(key, known)}")
        folder = options.out or (Path("out") if settings else ROOT / "results") / name
        run = Run(check_writable(folder), settings)
        script(run)
        if run.claims:
            columns = ("quantity", "printed", "computed", "agrees", "remark")
            run.table("values", "Printed against computed values", columns, run.claims)
    except BolzaError as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"error: {error}\n")
    print(f"wrote {run.folder}")
