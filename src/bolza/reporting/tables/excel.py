"""Tables as an .xlsx workbook."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable
from typing import Any

from bolza.errors import InputError
from bolza.reporting.latex import printable
from bolza.reporting.markup import Cell, Table, format_cell

_WIDTHS = (12, 60)  # of a column, in characters
_MEASURED_ROWS = 50


def require_excel() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise InputError("an .xlsx file needs openpyxl; install it, or bolza's `excel` extra") from None
    return openpyxl


def workbook(tables: Iterable[Table]) -> bytes:
    """One sheet for each table, named by its caption. Numbers are numbers, and no text is a formula."""
    openpyxl = require_excel()
    book = openpyxl.Workbook(write_only=True)
    bold = openpyxl.styles.Font(bold=True)

    def cell(sheet: Any, value: Cell, font: Any = None) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            value = format_cell(value) or None
        if not isinstance(value, str):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, printable(value))
        text.data_type, text.quotePrefix = "s", True  # also after the cell has been edited
        if font:
            text.font = font
        return text

    for table in tables:
        sheet = book.create_sheet(table.caption)
        sheet.freeze_panes = "A2"
        for index, column in enumerate(zip(table.columns, *table.rows[:_MEASURED_ROWS], strict=True), 1):
            width = min(max(_WIDTHS[0], *(len(format_cell(value)) + 2 for value in column)), _WIDTHS[1])
            sheet.column_dimensions[openpyxl.utils.get_column_letter(index)].width = width
        sheet.append([cell(sheet, name, bold) for name in table.columns])
        for row in table.rows:
            sheet.append([cell(sheet, value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
