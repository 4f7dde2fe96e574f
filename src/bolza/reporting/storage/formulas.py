"""Typeset sections in a file of their own, from which the report takes them."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict

from bolza.reporting.markup import to_json
from bolza.solving.result_data import Formula, Section

_ENDING = "-formulas.json"


def formula_files(stem: str, sections: Iterable[Section]) -> dict[str, str]:
    return {stem + _ENDING: to_json(list(map(asdict, sections)))}


def read_formulas(files: Mapping[str, bytes]) -> tuple[Section, ...]:
    """From files that are still as bolza wrote them."""
    found = (own for name, text in files.items() if name.endswith(_ENDING) for own in json.loads(text))
    return tuple(
        Section(own["title"], tuple(Formula(**f) for f in own["formulas"]), own["note"]) for own in found
    )
