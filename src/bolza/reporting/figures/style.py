"""The look of every figure. Importing this module loads matplotlib, but no window system.

figure, axes = new_figure(2, 1)
axes[0][0].plot(time, values, label=plot_text(name))
write_files(out, {"series.png": figure_bytes(figure)}, group="simulate")
"""

from __future__ import annotations

import io
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bolza.host import without_warnings
from bolza.reporting.markup import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
MUTED = "#7F7F7F"  # bounds, references and whatever else is background
PANEL = (4.4, 2.7)  # inches
DPI = 130
MAX_LABEL = 60  # characters; a longer label would squeeze its panel to nothing

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.cycler(color=COLORS),  # type: ignore[attr-defined]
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


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    panel: tuple[float, float] = PANEL,
    pyplot: bool = False,
    **subplots: Any,
) -> tuple[Figure, list[list[Axes]]]:
    """A figure and its grid of axes. Only with `pyplot` does it join pyplot's windows, for plt.show()."""
    size = (panel[0] * columns, panel[1] * rows + 0.5)
    with matplotlib.rc_context(_STYLE):
        if pyplot:
            from matplotlib.pyplot import figure as managed_figure

            figure = managed_figure(figsize=size, layout="constrained")
        else:
            figure = Figure(figsize=size, layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False, **subplots).tolist()


def plot_text(text: str, limit: int = MAX_LABEL) -> str:
    """A user's text as a label: never mathtext, and never hidden from a legend by a leading underscore."""
    line = " ".join(printable(text).split())
    line = (line if len(line) <= limit else line[: limit - 1] + "…").replace("$", r"\$")
    return " " + line if line.startswith("_") else line


def legend_above(axes: Axes, columns: int = 4) -> None:
    """Above the panel, where it hides nothing, with each label once."""
    handles, labels = axes.get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    if unique:
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
        axes.legend(unique.values(), unique.keys(), ncols=columns, fontsize=8, columnspacing=1, **place)


def figure_bytes(figure: Figure, format: str = "png", dpi: int = DPI) -> bytes:
    """The figure as a file's contents."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE), without_warnings("missing from"):  # the font may lack a name's script
        figure.savefig(buffer, format=format, dpi=dpi)
    return buffer.getvalue()
