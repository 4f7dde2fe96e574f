"""The look of every figure. Importing this module loads matplotlib, but no window system."""

from __future__ import annotations

import io
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bolza.host import without_warnings
from bolza.reporting.glossary import in_mathtext

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
MUTED = "#7F7F7F"  # bounds, references and whatever else is background
DASHES = ((), (5, 2), (1, 1.4), (5, 1.5, 1, 1.5), (2.5, 1.5), (9, 2, 2.5, 2), (4, 1.2, 1, 1.2, 1, 1.2))
MARKERS = "os^Dv*PX"
PANEL = (4.4, 2.7)  # inches
DPI = 130
FLAT = 1e-6  # a relative range below this is a constant with rounding noise
MAX_LABEL = 60  # characters; a longer label would squeeze its panel to nothing

SCREEN: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.cycler(color=COLORS),  # type: ignore[attr-defined]
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "grid.color": "#EBEBEB",
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.handlelength": 2.8,
    "legend.columnspacing": 1.2,
    "legend.frameon": False,
    "mathtext.fontset": "dejavusans",
    "text.usetex": False,
}
PRINT: dict[Any, Any] = SCREEN | {
    "font.size": 8,
    "axes.grid": False,
    "axes.linewidth": 0.6,
    "axes.titlesize": 8,
    "axes.titlepad": 4,
    "figure.dpi": 200,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "hatch.linewidth": 0.4,
    **{f"{axis}tick.labelsize": 7 for axis in "xy"},
    **{f"{axis}tick.major.{key}": value for axis in "xy" for key, value in (("width", 0.6), ("size", 2.5))},
}
# Journals refuse Type 3 fonts. With no date and no random names, the same figure gives the same file.
_FILES: dict[Any, Any] = {
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.hashsalt": "bolza",
    "savefig.bbox": None,
}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def look(index: int) -> dict[str, Any]:
    """One of a series of lines that differ in colour, and in grey too. Black is kept for a leader."""
    colours = [colour for colour in COLORS if colour != "#000000"]
    turn, place = divmod(index, len(DASHES))
    style: dict[str, Any] = {"color": colours[(place + turn) % len(colours)], "linestyle": dashes(place)}
    return style | (marked(turn - 1) if turn else {})


def dashes(index: int) -> Any:
    pattern = DASHES[index % len(DASHES)]
    return (0, pattern) if pattern else "-"


def marked(index: int) -> dict[str, Any]:
    return {"marker": MARKERS[index % len(MARKERS)], "markersize": 3.2, "markevery": (0.03 * index, 0.16)}


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    panel: tuple[float, float] = PANEL,
    pyplot: bool = False,
    **subplots: Any,
) -> tuple[Figure, list[list[Axes]]]:
    """A figure for a screen, and its grid of axes."""
    with matplotlib.rc_context(SCREEN):
        figure = blank_figure((panel[0] * columns, panel[1] * rows + 0.5), pyplot=pyplot)
        return figure, figure.subplots(rows, columns, squeeze=False, **subplots).tolist()


def blank_figure(size: tuple[float, float], *, pyplot: bool) -> Figure:
    """Only with `pyplot` does it join pyplot's windows, for plt.show()."""
    if not pyplot:
        return Figure(figsize=size, layout="constrained")
    from matplotlib.pyplot import figure

    return figure(figsize=size, layout="constrained")


def plot_text(text: str, limit: int = MAX_LABEL) -> str:
    """A user's text as a label, and never as mathtext."""
    line = " ".join(text.split())
    return in_mathtext([(line if len(line) <= limit else line[: limit - 1] + "…", False)])


def figure_bytes(figure: Figure, format: str = "png", dpi: int = DPI) -> bytes:
    """The figure as a file's contents."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_FILES), without_warnings("missing from"):  # the font may lack a name's script
        figure.savefig(buffer, format=format, dpi=dpi, metadata=_UNDATED.get(format))
    return buffer.getvalue()
