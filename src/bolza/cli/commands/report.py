"""`bolza report`."""

from pathlib import Path
from typing import Annotated

import typer

from bolza.cli.common import JsonOption
from bolza.cli.terminal import progress, show, show_json
from bolza.reporting.files import write_file, write_files


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A folder from `bolza solve --out`.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="PATH", help="Another folder, or an .html file, for the page."),
    ] = None,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also write the tables as an Excel workbook.")] = False,
    json: JsonOption = False,
) -> None:
    """Turn a saved result into one HTML page that works offline."""
    with progress("writing the report"):
        from bolza.reporting import documents, tables
        from bolza.reporting.excel import workbook
        from bolza.reporting.html import report_page
        from bolza.reporting.loading import load, result_folder

        result = load(directory)
        contents: dict[str, str | bytes] = {"html": report_page(result)}
        if xlsx:
            contents["xlsx"] = workbook(tables.sheets(result))
        if out is not None and out.suffix.lower() in (".html", ".htm"):
            named = {"html": out, "xlsx": out.with_suffix(".xlsx")}
            paths = [write_file(named[kind], data) for kind, data in contents.items()]
        else:  # in the result's group, so that the next solve into the folder takes a stale report away
            files = {f"report.{kind}": data for kind, data in contents.items()}
            paths = write_files(out or result_folder(directory), files, group=documents.GROUP, extend=True)
    if json:
        show_json(dict(zip(contents, map(str, paths), strict=True)))
    else:
        show("\n".join(map(str, paths)))
