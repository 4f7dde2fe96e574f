"""Where a figure is drawn: on a screen, at a journal's width, or on a user's own axes.

with drawing(names, width="single"):
    figure, (axes,) = new_panels(1)
    axes.plot(time, values, label=described("x"))
    finish(figure, "a title, for the screen only")

Like matplotlib's own settings, the canvas holds for all that is drawn inside the block.
"""

from __future__ import annotations

import contextlib
import math
import re
import string
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bolza.errors import InputError
from bolza.reporting.figures.style import FLAT, PANEL, PRINT, SCREEN, blank_figure, figure_bytes, plot_text
from bolza.reporting.glossary import Glossary, Piece, in_mathtext
from bolza.reporting.printing import COLUMNS, Chosen, Width, inches

_SINGLE = 3  # panels, up to which a figure takes a single column unless told otherwise
_WIDE_PANEL, _NARROW_PANEL = 2.2, 1.5  # inches: the least width of a panel, by choice and at need
_TALLEST = 8.5  # inches, of the panels on a page
_LOWEST_PANEL = 1.3
_CHARACTER = 0.56 / 72  # inches of an average one, for each point of the font's size
_LONGEST_NAME = 90


@dataclass(frozen=True)
class Canvas:
    names: Glossary = field(default_factory=Glossary)
    printed: bool = False
    width: float | None = None  # inches
    axes: Sequence[Axes] | None = None  # the user's own
    pyplot: bool = False
    keys: dict[Axes, list[Artist]] = field(default_factory=dict)  # of panels, for a legend that comes later


_CANVAS: ContextVar[Canvas] = ContextVar("canvas")


def canvas() -> Canvas:
    return _CANVAS.get(None) or Canvas()


@contextlib.contextmanager
def drawing(
    names: Glossary, *, printed: bool = False, width: Width = None, ax: Any = None, pyplot: bool = False
) -> Iterator[None]:
    """With a width or with axes, a figure is for print. A user's axes keep their own fonts and frame."""
    axes = None if ax is None else list(np.ravel(np.asarray(ax, dtype=object)))
    if axes is not None and not (axes and all(isinstance(own, Axes) for own in axes)):
        raise InputError(f"ax must be matplotlib axes, or a list of them, not {type(ax).__name__}")
    if axes and width is not None:
        raise InputError("your own axes have their size already; give either ax or width")
    printed = printed or width is not None or axes is not None
    token = _CANVAS.set(Canvas(names, printed, inches(width), axes, pyplot))
    try:
        with matplotlib.rc_context(None if axes else PRINT if printed else SCREEN):
            yield
    finally:
        _CANVAS.reset(token)


def new_panels(
    count: int, panel: tuple[float, float] = PANEL, columns: int = 2, *, paired: bool = False, **subplots: Any
) -> tuple[Figure, list[Axes]]:
    """So many axes, row by row. In print their size follows from the width, and so do the `columns` of
    panels that are not `paired`."""
    own = canvas()
    if own.axes is not None:
        if len(own.axes) != count:
            raise InputError(
                f"this figure has {count} panel{'s' * (count != 1)}, and ax holds {len(own.axes)}; "
                "give axes for each, or name the quantities to draw"
            )
        figure = own.axes[0].figure
        while figure is not None and not isinstance(figure, Figure):  # a subfigure
            figure = figure.figure
        assert figure is not None
        return figure, list(own.axes)
    if own.printed:
        columns, panel = _in_print(max(count, 1), panel[1] / panel[0], own.width, columns if paired else None)
    columns = max(1, min(columns, count))
    rows = max(1, math.ceil(count / columns))
    figure = blank_figure((panel[0] * columns, panel[1] * rows + 0.3 * (not own.printed)), pyplot=own.pyplot)
    panels = figure.subplots(rows, columns, squeeze=False, **subplots).ravel().tolist()
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count]


def _in_print(
    count: int, aspect: float, width: float | None, columns: int | None
) -> tuple[int, tuple[float, float]]:
    """The columns and the size of a panel: as few gaps in the last row as may be, and all on one page."""
    width = (
        width
        or COLUMNS[
            "single" if count <= _SINGLE and (count == 1 or aspect < 0.7) and not columns else "double"
        ]
    )
    if columns is None:
        most = max(1, int(width / _WIDE_PANEL))
        while math.ceil(count / most) * _LOWEST_PANEL > _TALLEST and width / (most + 1) >= _NARROW_PANEL:
            most += 1
        columns = math.ceil(count / math.ceil(count / most))
    columns = min(columns, count)
    height = np.clip(width / columns * max(aspect, 0.72 if count == 1 else 0.5), 1.65, 3.2)
    return columns, (width / columns, max(_LOWEST_PANEL, min(height, _TALLEST / math.ceil(count / columns))))


def symbol(name: str) -> str:
    return _text(canvas().names.symbol(name))


def described(name: str, *, unit: bool = True) -> str:
    """A quantity's label or else its symbol, with its unit."""
    return _text(canvas().names.described(name, unit=unit))


def sentence(text: str) -> str:
    """Words in which the model's names become symbols."""
    return _text(list(canvas().names.sentence(text)))


def _text(pieces: Sequence[Piece]) -> str:
    plain = "".join(text for text, _ in pieces)
    return (
        in_mathtext(pieces)
        if _length(in_mathtext(pieces)) <= _LONGEST_NAME
        else plot_text(plain, _LONGEST_NAME)
    )


def _length(text: str) -> int:
    """About how many characters it shows."""
    return len(re.sub(r"[$_^{}]", "", re.sub(r"\\[a-zA-Z]+", "x", text.replace(r"\mathit", ""))))


def wrapped(text: str, length: float, size: float) -> str:
    """In lines of about this `length` in inches, in a font of this `size`. Mathematics is not broken."""
    lines = [""]
    for word in re.findall(r"(?:\\\$|\$(?:[^$])*\$|\S)+", text):
        fits = (_length(lines[-1]) + _length(word)) * size * _CHARACTER < length
        lines[-1:] = [f"{lines[-1]} {word}".strip()] if fits or not lines[-1] else [lines[-1], word]
    return "\n".join(lines)


def name_panel(axes: Axes, quantity: str, title: str | None = None) -> None:
    """On a screen by a title, and in print along the axis."""
    axes.set_ylabel(quantity) if canvas().printed else axes.set_title(title or quantity)


def legend_above(axes: Axes, columns: int = 4) -> None:
    """Above the panel, where it hides nothing, with each label once. In print it joins the figure's."""
    unique = _unique(axes.get_legend_handles_labels()[0])
    if canvas().printed:
        canvas().keys[axes] = unique
    elif unique:
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
        columns = min(columns, _across(unique, PANEL[0], 8))
        axes.legend(handles=unique, ncols=columns, fontsize=8, columnspacing=1, **place)


def key_to(axes: Axes, handles: Sequence[Artist]) -> None:
    """The legend of the series in one panel. In print it stands above, beside the panel's letter."""
    own = canvas()
    if own.axes is not None:
        own.keys[axes] = list(handles)
    elif own.printed:
        place: dict[str, Any] = {
            "loc": "lower right",
            "bbox_to_anchor": (1, 1),
            "borderaxespad": 0,
            "borderpad": 0.2,
        }
        across = _across(handles, _room(axes)[0] - 0.45, 7)
        axes.legend(handles=handles, ncols=across, fontsize=7, labelspacing=0.25, **place)
    else:
        axes.legend(handles=handles, fontsize=7, ncols=2, frameon=True)


def _unique(handles: Sequence[Artist]) -> list[Artist]:
    return list({handle.get_label(): handle for handle in handles}.values())


def _across(handles: Sequence[Artist], width: float, size: float) -> int:
    """The columns of a legend that fits, with as few gaps as may be."""
    lengths = [_length(str(handle.get_label())) + 8.5 for handle in handles]
    for rows in range(1, len(handles)):
        columns = math.ceil(len(handles) / rows)
        if sum(max(part) for part in np.array_split(lengths, columns)) * size * _CHARACTER < width:
            return columns
    return 1


def finish(figure: Figure, title: str, handles: Sequence[Artist] = (), notes: Sequence[str] = ()) -> Figure:
    """The legend, the `notes` on what was left out, and on a screen the title. Print has (a), (b)…"""
    own = canvas()
    if own.axes is not None:
        for axes in own.axes:
            if keys := _unique([*own.keys.get(axes, ()), *(handles if axes is own.axes[0] else ())]):
                axes.legend(handles=keys, handlelength=2.8)
        if notes:
            own.axes[0].set_title("; ".join(notes), loc="right", fontsize="x-small")
        return figure
    (width, height), size = figure.get_size_inches(), 7.5 if own.printed else 10
    if keys := _unique([*(key for keys in own.keys.values() for key in keys), *handles]):
        across = _across(keys, width, size)
        figure.legend(handles=keys, loc="outside lower center", ncols=across, frameon=False)
        height += math.ceil(len(keys) / across) * 1.55 * size / 72 + 0.1
    if lines := [title] * (not own.printed) + [wrapped("; ".join(notes), width, size + 1)] * bool(notes):
        heading = figure.suptitle("\n".join(lines), fontsize=7 if own.printed else 12).get_text()
        height += 0.18 * (heading.count("\n") + own.printed)
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    if own.printed and 1 < len(panels) <= len(string.ascii_lowercase):
        for letter, axes in zip(string.ascii_lowercase, panels, strict=False):
            axes.set_title(f"({letter}) {axes.get_title()}".strip(), loc="left")
            axes.set_title("")
    for axes in panels:
        low, high = axes.get_ylim()
        if 0 < high - low < FLAT * abs(high):
            axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
        least, most = matplotlib.rcParams["axes.formatter.limits"]
        if own.printed and not 10.0 ** (least + 1) <= max(map(abs, axes.get_xlim())) < 10.0**most:
            axes.xaxis.labelpad += size  # below the power of ten
        across_panel, up = _room(axes)
        _thin_ticks(axes, across_panel)
        for text, length in (
            (axes.xaxis.label, across_panel),
            (axes.yaxis.label, up),
            (axes.title, across_panel),
        ):
            text.set_text(wrapped(text.get_text(), length, float(text.get_fontsize())))
    height += 0.2 * own.printed * len({axes.get_position().y0 for axes in panels if axes.get_legend()})
    figure.set_size_inches(width, height)
    return figure


def _thin_ticks(axes: Axes, length: float) -> None:
    """matplotlib leaves room for numbers of three digits."""
    locator, (low, high) = axes.xaxis.get_major_locator(), axes.get_xlim()
    if isinstance(locator, MaxNLocator):
        ticks = [tick for tick in locator() if low <= tick <= high]
        texts = axes.xaxis.get_major_formatter().format_ticks(ticks)
        widest = max((_length(text.replace(r"\mathdefault", "")) for text in texts), default=0)
        size = (PRINT if canvas().printed else SCREEN)["xtick.labelsize"]
        most = int(length / ((1.15 * widest + 2) * size * _CHARACTER))
        if widest > 3 and most < 10:  # the ticks so far say little, since the layout comes later
            locator.set_params(nbins=max(2, min(most - 1, len(ticks) + 1)))


def _room(axes: Axes) -> tuple[float, float]:
    """About the width and the height of a panel, in inches."""
    place, figure = axes.get_subplotspec(), axes.figure
    assert place is not None and isinstance(figure, Figure)
    place, (width, height) = place.get_topmost_subplotspec(), figure.get_size_inches()
    rows, columns = place.get_gridspec().get_geometry()
    return width * len(place.colspan) / columns - 0.4, height / rows - 0.3


def time_axis(axes: Axes, *, labelled: bool = True) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    if labelled:
        axes.set_xlabel(described("t"))


def figure_files(
    figures: Mapping[str, Callable[[Chosen], Figure]],
    names: Glossary,
    formats: Sequence[str] = (),
    width: Width = None,
    chosen: Chosen = None,
) -> dict[str, bytes]:
    """By file name: each figure for print in these formats, or with none as PNG for a screen."""
    files: dict[str, bytes] = {}
    for stem, make in figures.items():
        with drawing(names, printed=bool(formats), width=width):
            figure = make(chosen)
            files |= {f"{stem}.{kind}": figure_bytes(figure, kind) for kind in formats or ["png"]}
    return files
