"""What `plot` and `save` do for every kind of result. matplotlib is loaded only when a figure is drawn."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bolza.errors import InputError
from bolza.reporting.glossary import Glossary
from bolza.reporting.printing import Chosen, Formats, Quantities, Width, formats_of, panels_of
from bolza.reporting.storage.files import PathLike, write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    Draw = Callable[[Chosen], Figure]


def plotted(draw: Draw, names: Glossary, quantities: Quantities, ax: Any, width: Width) -> Figure:
    from bolza.reporting.figures.canvas import drawing

    panels = panels_of(quantities)
    with drawing(names, printed=panels is not None, width=width, ax=ax, pyplot=True):
        return draw(panels)


def saved(
    directory: PathLike,
    group: str,
    files: Mapping[str, str | bytes],
    figures: Mapping[str, Draw],
    names: Glossary,
    formats: Formats,
    width: Width,
    quantities: Quantities = None,
) -> Path:
    """Write the files, each figure as PNG, and each for print. A misnamed quantity costs only the last."""
    from bolza.reporting.figures.canvas import figure_files

    kinds, panels = formats_of(formats, width, quantities), panels_of(quantities)
    contents = {**files, **figure_files(figures, names)}
    try:
        contents |= figure_files(figures, names, kinds, width, panels) if kinds else {}
    except InputError as error:
        folder = write_files(directory, contents, group=group)[0].parent
        raise InputError(f"{error}. All but the figures for print is saved in {folder}") from None
    return write_files(directory, contents, group=group)[0].parent
