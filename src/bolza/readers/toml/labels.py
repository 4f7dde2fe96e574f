"""The `label` and `unit` that a TOML file gives to its quantities."""

from __future__ import annotations

from dataclasses import replace

from bolza.problem.labels import OBJECTIVE, Label, Labels
from bolza.readers.toml.document import Entry

_KEYS = ("label", "unit")
_LONGEST = 200
_VALUE = dict.fromkeys(("expression", "expr", "formula", "default"), "write it as value = …")
_VALUE |= dict.fromkeys(("name", "description", "doc"), 'write it as label = "…"')
_VALUE |= dict.fromkeys(
    ("min", "max", "guess"), "a quantity that the optimiser chooses belongs in [variables]"
)


def without_labels(document: Entry) -> tuple[Entry, Labels]:
    """The document as it would be with none. A parameter or a definition that has one keeps its `value`."""
    found: dict[str, Label] = {}

    def bare(entry: Entry, name: str) -> object:
        if not isinstance(entry.value, dict):
            return entry.value
        if entry["units"]:
            entry["units"].fail("unknown key 'units'; did you mean 'unit'?")
        if any(entry[key] for key in _KEYS):
            found[name] = Label(name, *(_text(entry[key]) for key in _KEYS))
        return {key: value for key, value in entry.value.items() if key not in _KEYS}

    def valued(entry: Entry) -> object:
        if not isinstance(entry.value, dict):
            return entry.value
        entry.only(("value", *_KEYS), _VALUE).required("value", "…")
        bare(entry, entry.name)
        return entry["value"].value

    def event(table: Entry) -> object:
        if not (isinstance(table.value, dict) and isinstance(table["choose"].value, dict)):
            return table.value
        return table.value | {"choose": {own.name: bare(own, own.name) for own in table["choose"].entries()}}

    tables = dict(document.value)
    for table in document.entries():
        if table.name in ("time", "objective"):
            tables[table.name] = bare(table, "t" if table.name == "time" else OBJECTIVE)
        elif table.name == "events":
            events = [event(item) for item in table.items()]
            tables[table.name] = events if isinstance(table.value, list) else events[0]
        elif table.name in ("parameters", "definitions"):
            tables[table.name] = {entry.name: valued(entry) for entry in table.entries()}
        elif table.name in ("states", "controls", "variables"):
            tables[table.name] = {entry.name: bare(entry, entry.name) for entry in table.entries()}
    return replace(document, value=tables), tuple(found.values())


def _text(entry: Entry) -> str:
    text = " ".join(entry.text().split()) if entry else ""
    if len(text) > _LONGEST:
        entry.fail(f"it has {len(text)} characters, and the limit is {_LONGEST}")
    if entry and any(escape in entry.text() for escape in "\b\t\f\r"):
        entry.fail("between double quotes a backslash is an escape; use single quotes, as in '$\\beta$'")
    return text
