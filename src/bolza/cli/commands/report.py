"""`bolza report`."""

from pathlib import Path
from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.terminal import progress, show, show_json


def command(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder that other commands wrote with --out.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="PATH", help="Another folder, or an .html file, for the page."),
    ] = None,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also write the tables as an Excel workbook.")] = False,
    json: flags.JsonOption = False,
) -> None:
    """Turn saved results into one HTML page that works offline."""
    with progress("writing the report"):
        from bolza.api.report import report

        page = report(directory, out=out, xlsx=xlsx)
    paths = {"html": str(page), **({"xlsx": str(page.with_suffix(".xlsx"))} if xlsx else {})}
    show_json(paths) if json else show("\n".join(paths.values()))
