"""`bolza plot`."""

from pathlib import Path
from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.terminal import progress, show, show_json
from bolza.errors import InputError
from bolza.reporting.printing import FORMATS
from bolza.reporting.storage.files import write_file

_PNG_DPI = 600  # what journals ask of line art


def command(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder that `bolza solve --out` wrote.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A .pdf, .svg or .png file.")],
    draw: flags.DrawOption = None,
    width: flags.WidthOption = None,
    json: flags.JsonOption = False,
) -> None:
    """Draw a saved result for print, without solving again."""
    kind = out.suffix.lower().lstrip(".")
    if kind not in (*FORMATS, "png"):
        raise InputError(f"--out must end in .pdf, .svg or .png, not {out.name!r}")
    with progress("drawing"):
        from bolza.api.load import load
        from bolza.reporting.figures.canvas import drawing
        from bolza.reporting.figures.result import result_figure
        from bolza.reporting.figures.style import figure_bytes
        from bolza.reporting.printing import panels_of
        from bolza.reporting.tables.result import glossary

        result = load(directory)
        if result.best is None:
            raise InputError(f"{directory} holds no solution to draw ({result.verdict}: {result.reason})")
        with drawing(glossary(result), printed=True, width=width):
            path = write_file(
                out, figure_bytes(result_figure(result, panels_of(draw or None)), kind, _PNG_DPI)
            )
    show_json({kind: str(path)}) if json else show(str(path))
