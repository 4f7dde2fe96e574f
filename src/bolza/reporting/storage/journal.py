"""The file in which a sweep stores each point as it finishes, and from which it resumes.

The first line says what the sweep is, and each further line is one row, all as JSON. A kill can only tear
the last line, and a line that cannot be read is solved again.
"""

from __future__ import annotations

import contextlib
import json
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from pydantic import TypeAdapter, ValidationError

from bolza.errors import InputError
from bolza.reporting.storage.files import writing
from bolza.solving.options import Options
from bolza.studies.chains import Row

FILE = "sweep-points.jsonl"
_FORMAT = 1
_START = b'{"sweep_format": '
_in_use: dict[Path, object] = {}  # the folders of this process's sweeps


class Journal:
    """The rows found so far, and a way to add one."""

    def __init__(self, folder: Path, file: IO[bytes], identity: Mapping[str, Any], count: int) -> None:
        self._folder, self._file = folder, file
        header = json.dumps({"sweep_format": _FORMAT, **identity}).encode()
        file.seek(0)
        first, *lines = file.read().split(b"\n")
        if not lines and (first.startswith(_START) or _START.startswith(first)):  # new, or torn at birth
            file.truncate(0)
            self._append(header)
        else:
            _check_same(folder, first, json.loads(header))
            if lines[-1]:
                self._append(b"")  # end the torn line
        self.rows: dict[int, Row] = {}
        adapter = TypeAdapter(Row)
        for line in lines:
            with contextlib.suppress(ValidationError):
                row = adapter.validate_json(line)
                if 0 <= row.index < count:
                    self.rows[row.index] = row

    def add(self, row: Row) -> None:
        if not row.lost:
            self._append(json.dumps(asdict(row)).encode())

    def _append(self, line: bytes) -> None:
        with writing(self._folder):
            self._file.write(line + b"\n")
            self._file.flush()


@contextlib.contextmanager
def open_journal(folder: Path, identity: Mapping[str, Any], count: int) -> Iterator[Journal]:
    """The journal of the sweep with this identity and `count` points. Another sweep's is refused."""
    with _claimed_here(folder), contextlib.ExitStack() as stack:
        with writing(folder):
            file = stack.enter_context((folder / FILE).open("a+b"))
        _claim(folder, file)
        yield Journal(folder, file, identity, count)
        os.fsync(file.fileno())


def stored_values(folder: Path) -> dict[str, float]:
    """The parameters of the sweep in a folder, before any was varied. Empty if they cannot be read."""
    try:
        with (folder / FILE).open("rb") as file:
            return {name: float(value) for name, value in json.loads(file.readline())["values"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


@contextlib.contextmanager
def _claimed_here(folder: Path) -> Iterator[None]:
    """A lock on the file keeps out other processes, but not other threads."""
    place, claim = folder.resolve(), object()
    if _in_use.setdefault(place, claim) is not claim:
        raise InputError(f"another sweep is running in {folder}")
    try:
        yield
    finally:
        del _in_use[place]


def _claim(folder: Path, file: IO[bytes]) -> None:
    if sys.platform != "win32":
        import fcntl

        try:  # this kind of lock is not passed on to workers, so it ends with the sweep's own process
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another sweep is running in {folder}") from None
        except OSError:
            pass  # some network file systems have no locks


def _check_same(folder: Path, line: bytes, wanted: dict[str, Any]) -> None:
    advice = f"choose another folder, or delete {folder / FILE} to start again"
    try:
        stored = json.loads(line) if line.startswith(_START) else None
    except ValueError:
        stored = None
    if stored is None or stored["sweep_format"] != _FORMAT:
        raise InputError(f"{folder / FILE} is not a sweep that this bolza can resume; {advice}")
    if isinstance(stored.get("options"), dict):  # an option that is newer than the sweep was at its default
        stored["options"] = asdict(Options()) | stored["options"]
    for key, what in (
        ("model", "another model"),
        ("options", "other options"),
        ("values", "other values"),
        ("points", "other points"),
    ):
        old, new = stored.get(key), wanted[key]
        if old != new:
            if isinstance(old, dict):
                name = next(name for name in {**old, **new} if old.get(name, ...) != new.get(name, ...))
                what += f" ({name} was {old.get(name)}, and is now {new.get(name)})"
            raise InputError(f"{folder} holds a sweep made with {what}; {advice}")
