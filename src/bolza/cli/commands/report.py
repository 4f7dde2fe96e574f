"""`bolza report`."""

from pathlib import Path
from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.terminal import progress, show, show_json
from bolza.reporting.storage.files import REPORT, write_file, write_files


def command(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder that solve, fit, sweep or compare wrote.")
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
        from bolza.api.load import load
        from bolza.reporting.attachments import attachments, beside
        from bolza.reporting.page import report_page, studies_page
        from bolza.reporting.storage import result_writer as documents
        from bolza.reporting.storage.result_reader import result_folder
        from bolza.reporting.tables import result as tables
        from bolza.reporting.tables.excel import workbook

        folder = result_folder(directory)
        studies = attachments(folder)
        result = load(folder) if not studies or (folder / documents.SUMMARY_FILE).exists() else None
        studies = [beside(study, result, folder) for study in studies] if result else studies
        page = report_page(result, studies) if result else studies_page(folder.resolve().name, studies)
        contents: dict[str, str | bytes] = {"html": page}
        if xlsx:
            sheets = tables.sheets(result) if result else []
            contents["xlsx"] = workbook(
                [*sheets, *(t for study in studies for t in (study.table, *study.further))]
            )
        if out is not None and out.suffix.lower() in (".html", ".htm"):
            named = {"html": out, "xlsx": out.with_suffix(".xlsx")}
            paths = [write_file(named[kind], data) for kind, data in contents.items()]
        else:
            files = {f"report.{kind}": data for kind, data in contents.items()}
            paths = write_files(out or folder, files, group=REPORT, extend=True)
    if json:
        show_json(dict(zip(contents, map(str, paths), strict=True)))
    else:
        show("\n".join(map(str, paths)))
