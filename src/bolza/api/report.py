"""`bolza.report`."""

from __future__ import annotations

from pathlib import Path

from bolza.api.load import load
from bolza.host import in_turn
from bolza.reporting.attachments import attachments
from bolza.reporting.page import report_page, studies_page
from bolza.reporting.storage import result_writer as documents
from bolza.reporting.storage.files import REPORT, PathLike, write_file, write_files
from bolza.reporting.storage.result_reader import result_folder
from bolza.reporting.tables import result as tables
from bolza.reporting.tables.excel import workbook


@in_turn
def report(directory: PathLike, *, out: PathLike | None = None, xlsx: bool = False) -> Path:
    """Turn all that was saved in a folder into one HTML page that works offline, and return its path.

    Args:
        directory: where results were saved.
        out: another folder for the page, or its own name, ending in .html.
        xlsx: also write every table to a workbook of the same name. Needs the `excel` extra.
    """
    folder = result_folder(directory)
    result = load(folder) if (folder / documents.SUMMARY_FILE).exists() else None
    studies = attachments(folder, result)
    result = result if studies or result else load(folder)  # which says what is missing
    page = report_page(result, studies) if result else studies_page(folder.resolve().name, studies)
    contents: dict[str, str | bytes] = {"html": page}
    if xlsx:
        sheets = tables.sheets(result) if result else []
        contents["xlsx"] = workbook([*sheets, *(table for study in studies for table in study.sheets)])
    if out is not None and Path(out).suffix.lower() in (".html", ".htm"):
        named = {"html": Path(out), "xlsx": Path(out).with_suffix(".xlsx")}
        paths = [write_file(named[kind], data) for kind, data in contents.items()]
    else:
        files = {f"report.{kind}": data for kind, data in contents.items()}
        paths = write_files(out or folder, files, group=REPORT, extend=True)
    return paths[0]
