"""What the runners share: their options, their tables and their figures."""

from __future__ import annotations

import argparse
import csv
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import matplotlib
import sympy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bolza

ROOT = Path(__file__).resolve().parents[1]
DIGITS = 10  # the last few of a double differ between machines, and would make every run a change
PRINTED_NOISE = 5e-9  # the papers' ten-digit arithmetic leaves this much in numbers of order 1
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
STYLE = {
    "axes.prop_cycle": matplotlib.cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#EBEBEB",
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
}

Cell = str | float | bool | None
Panel = Callable[[Axes], None]


class Run:
    """One run of a script: the values that the user set, and the folder that receives its files."""

    def __init__(self, folder: Path, settings: Mapping[str, float]) -> None:
        self.folder, self.settings = folder, settings
        self.claims: list[list[Cell]] = []

    def model(self, name: str, **case: float) -> bolza.Model:
        """A catalogue model with the values of one case, and over those the user's."""
        model = bolza.read(name)
        return bolza.read(model, set=case | {k: v for k, v in self.settings.items() if k in model.settable})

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
        caption += f" (with {changed})" * bool(changed)
        rows = list(rows)
        numeric = [any(isinstance(cell, float) for cell in column) for column in zip(*rows, strict=True)]
        texts = [list(columns), *([_text(cell) for cell in row] for row in rows)]
        with (self.folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(texts)

        head, *body = ("| " + " | ".join(map(_markdown, row)) + " |" for row in texts)
        rule = "|" + "|".join("---:" if right else "---" for right in numeric) + "|"
        lines = [f"**{_markdown(caption)}**", "", head, rule, *body, ""]
        (self.folder / f"{name}.md").write_text("\n".join(lines), encoding="utf-8")

        widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
        print(caption, *("   ".join(map(str.ljust, row, widths)).rstrip() for row in texts), "", sep="\n")

    @matplotlib.rc_context(STYLE)
    def figure(self, name: str, columns: int, panels: Mapping[str, Panel]) -> None:
        """Panels by their titles."""
        rows = -(-len(panels) // columns)
        figure = Figure(figsize=(4.8 * columns, 3.5 * rows + 0.5), layout="constrained")
        for number, (title, draw) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, number)
            draw(axes)
            axes.set_title(title, fontsize=10, pad=34 if axes.get_legend() else 6)
        figure.savefig(self.folder / f"{name}.png", dpi=80)


def drawn(analysis: bolza.Analysis, figure: str, panel: int = 0) -> Panel:
    """A panel of one of an analysis's figures."""
    return lambda axes: analysis.draw(axes, figure, panel)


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


def _text(cell: Cell) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return f"{cell:.{DIGITS}g}" if isinstance(cell, float) else cell or ""


def _markdown(text: str) -> str:
    return re.sub(r"[|*\[\]]", r"\\\g<0>", text).replace("<", "&lt;").replace(">", "&gt;")


def _agrees(printed: str, computed: float | None) -> bool:
    """Within one unit of the last printed digit, since some papers round and others truncate."""
    if computed is None:
        return False
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    return bool(abs(computed - float(printed)) < max(unit, PRINTED_NOISE))


def _setting(text: str, known: Sequence[str]) -> tuple[str, float]:
    """NAME=VALUE, whose value is a number or arithmetic such as 1/7."""
    name, _, value = (part.strip() for part in text.partition("="))
    if name not in known:
        hint = "".join(f"; did you mean {close!r}?" for close in get_close_matches(name, known, 1))
        raise bolza.InputError(f"no model here has {name!r}{hint}")
    try:
        return name, float(sympy.sympify(value.replace("−", "-")))
    except (ValueError, TypeError):
        raise bolza.InputError(f"--set {name}: {value!r} is not a number") from None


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
        known = sorted({key for model in models for key in bolza.read(model).settable})
        settings = dict(_setting(text, known) for text in options.set or ())
        run = Run(Path(options.out or (Path("out") if settings else ROOT / "results") / name), settings)
        run.folder.mkdir(parents=True, exist_ok=True)
        script(run)
        if run.claims:
            columns = ("quantity", "printed", "computed", "agrees", "remark")
            run.table("values", "Printed against computed values", columns, run.claims)
    except (bolza.BolzaError, OSError) as error:
        parser.exit(2 if isinstance(error, bolza.InputError | OSError) else 1, f"error: {error}\n")
    print(f"wrote {run.folder}")
