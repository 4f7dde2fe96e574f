"""What a user may ask of figures for print. Importing this module loads no numerical library."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from numbers import Real

from bolza.errors import InputError
from bolza.problem.text import split_names

Quantities = str | Iterable[str | Iterable[str]] | None
Chosen = list[list[str]] | None  # the same, as the names in each panel
Width = str | float | None
Formats = str | Iterable[str]

FORMATS = ("pdf", "svg")
AUTO = "auto"  # a single column for a few panels, and else a double one
_MM = 1 / 25.4  # inches
COLUMNS = {"single": 85 * _MM, "double": 175 * _MM}
_UNITS = {"mm": _MM, "cm": 10 * _MM, "in": 1.0, "pt": 1 / 72.27}
_RANGE = (1.5, 20.0)  # inches


def inches(width: Width) -> float | None:
    """None where the width is left to bolza. A number is in inches, as in matplotlib."""
    if width is None or width == AUTO:
        return None
    found = None
    if isinstance(width, str):
        word = width.strip().lower()
        length = re.fullmatch(rf"(\d+\.?\d*)\s*({'|'.join(_UNITS)})", word)
        found = float(length[1]) * _UNITS[length[2]] if length else COLUMNS.get(word)
    elif isinstance(width, Real):
        found = float(width)
    if found is None:
        raise InputError(
            f"the width must be single, double or a length such as 120mm or 3.5in, not {width!r}"
        )
    if not _RANGE[0] <= found <= _RANGE[1]:
        raise InputError(f"the width must be from {_RANGE[0]:g} to {_RANGE[1]:g} inches, not {found:.3g}")
    return found


def formats_of(formats: Formats, width: Width, quantities: Quantities) -> list[str]:
    """The file endings. To give a width or quantities alone is to ask for PDF."""
    inches(width)
    panels_of(quantities)
    given = [formats] if isinstance(formats, str) or not isinstance(formats, Iterable) else formats
    found = [word.lower().lstrip(".") for text in given for word in split_names(str(text))]
    if unknown := [word for word in found if word not in FORMATS]:
        raise InputError(
            f"the format must be {' or '.join(FORMATS)}, not {unknown[0]!r}; PNG is always written"
        )
    return list(dict.fromkeys(found)) or ([] if width is None and quantities is None else ["pdf"])


def panels_of(quantities: Quantities) -> Chosen:
    """The names in each panel. An item is one panel: a name, a list of names, or names between commas."""
    if quantities is None:
        return None

    def items(value: object) -> Sequence[object]:
        return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]

    panels = [items(item) for item in items(quantities)]
    if not all(isinstance(name, str) for panel in panels for name in panel):
        raise InputError(f'the quantities must be names, as in ["x", ["u", "v"]], not {quantities!r}')
    found = [[name for text in panel for name in split_names(str(text))] for panel in panels]
    if not (found and all(found)):
        raise InputError("name at least one quantity for each panel")
    return [list(dict.fromkeys(names)) for names in found]
