"""Everything that a command prints.

Answers go to standard output through the `show` functions. While a command runs, anything else written
there, by a user's model or a C library, lands on standard error. No text is ever read as markup.
"""

from __future__ import annotations

import codecs
import contextlib
import io
import os
import shutil
import sys
import textwrap
import threading
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TextIO

from bolza.cli import interrupts
from bolza.problem.text import spelled
from bolza.reporting.latex import printable
from bolza.reporting.markup import Table, to_json

QUIET_SECONDS = 2.0  # work shorter than this shows no progress
_REFRESH_SECONDS = {True: 0.2, False: 5.0}  # on a terminal, and in a log
_ASCII = {"−": "-", "–": "-", "—": "-", "·": "*", "×": "x", "≤": "<=", "≥": ">=", "→": "->", "±": "+/-"}
_ASCII |= {"²": "^2", "³": "^3", "…": "...", "∞": "inf", "∂": "d", "∫": "int", "≈": "~", "─": "-"}
VERDICT_STYLES = {"verified": "bold green", "direct-only": "bold yellow", "unchecked": "bold yellow"}

_reserved: list[TextIO] = []  # the true standard output, while sys.stdout is diverted


def show(text: str = "", *, style: str = "") -> None:
    """Print part of the answer, unwrapped. `style` is a Rich style, used on terminals only."""
    if style and _stdout().isatty():
        from rich.console import Console

        console = Console(file=_stdout(), markup=False, emoji=False, highlight=False)
        console.print(printable(text), style=style, soft_wrap=True)
    else:
        print(printable(text), file=_stdout(), flush=True)


def show_sentence(text: str, *, style: str = "") -> None:
    """Print prose. A terminal gets it broken between words; a file or a pipe gets one line."""
    if _stdout().isatty():
        text = textwrap.fill(_encodable(text), shutil.get_terminal_size().columns, break_on_hyphens=False)
    show(text, style=style)


def show_json(document: Any) -> None:
    """Print the answer as strict JSON in ASCII: NaN and infinities become null."""
    print(to_json(document), end="", file=_stdout(), flush=True)


def show_table(table: Table) -> None:
    """Print a table under its caption, with numbers to the right."""
    # Spell out what the terminal lacks before the columns are measured.
    rows = [[_encodable(cell) if isinstance(cell, str) else cell for cell in row] for row in table.rows]
    table = replace(table, columns=list(map(_encodable, table.columns)), rows=rows)
    show(table.to_text(shutil.get_terminal_size().columns if _stdout().isatty() else None))


def show_overview(headline: str, tables: Iterable[Table]) -> None:
    show(headline + "\n", style="bold")
    for table in tables:
        show_table(table)
        show()


def note(text: str) -> None:
    """Tell the user something that is not part of the answer."""
    if _progress_lines:
        _progress_lines[-1].erase()
    print(printable(text), file=sys.stderr, flush=True)


class _ProgressLine:
    """One line that a terminal shows in place, and a log shows again and again."""

    def __init__(self, stream: TextIO) -> None:
        self.stream, self.live, self.drawn = stream, stream.isatty(), 0

    def draw(self, line: str) -> None:
        if self.live:
            line = line[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:{self.drawn or 1}}", end="", file=self.stream, flush=True)
            self.drawn = len(line)
        else:
            print(line, file=self.stream, flush=True)

    def erase(self) -> None:
        if self.drawn:  # the two extra places are for the ^C that a terminal echoes
            width = min(self.drawn + 2, shutil.get_terminal_size().columns - 1)
            print("\r" + " " * width + "\r", end="", file=self.stream, flush=True)
            self.drawn = 0


_progress_lines: list[_ProgressLine] = []


@contextlib.contextmanager
def progress(message: str = "working") -> Iterator[Callable[[str], None]]:
    """Yield a function that names the current step. Long work shows it on standard error, with the time."""
    line, started, finished = _ProgressLine(sys.stderr), time.monotonic(), threading.Event()

    def update(step: str) -> None:
        nonlocal message
        interrupts.check()
        message = step

    def watch() -> None:
        pause = QUIET_SECONDS
        while not finished.wait(pause):
            line.draw(f"[{time.monotonic() - started:.0f} s] {' '.join(printable(message).split())}")
            pause = _REFRESH_SECONDS[line.live]

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    _progress_lines.append(line)
    try:
        yield update
        interrupts.check()  # before the work's result is shown or saved
    finally:
        finished.set()
        watcher.join()
        _progress_lines.pop().erase()


@contextlib.contextmanager
def reserved_stdout() -> Iterator[None]:
    """Send all but `show`'s output to standard error, at the level of the file descriptor too."""
    with contextlib.ExitStack() as stack:
        answer = sys.stdout
        answer.flush()
        if _descriptor(answer) == 1:
            answer = open(os.dup(1), "w", encoding=answer.encoding, errors="bolza")  # noqa: SIM115
            stack.callback(_restore, answer, sys.stdout)
            os.dup2(2, 1)
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        _reserved.append(answer)
        stack.callback(_reserved.pop)
        yield


def close_stdout() -> None:
    """Keep exit handlers and the buffers of C and Fortran from adding to a finished answer."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os.dup2(2, 1)


def tolerate_any_encoding() -> None:
    """Spell out the characters that the terminal's encoding lacks."""
    codecs.register_error("bolza", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bolza")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if character in _ASCII:
        return _ASCII[character]
    base = unicodedata.normalize("NFKD", spelled(character)).encode("ascii", "ignore")
    return (base or character.encode("ascii", "backslashreplace")).decode()


def _encodable(text: str) -> str:
    encoding = _stdout().encoding or "utf-8"
    return printable(text).encode(encoding, "bolza").decode(encoding)


def _stdout() -> TextIO:
    return _reserved[-1] if _reserved else sys.stdout


def _descriptor(stream: TextIO) -> int | None:
    try:
        return stream.fileno()
    except (OSError, ValueError):
        return None


def _restore(answer: TextIO, diverted: TextIO) -> None:
    diverted.flush()
    os.dup2(answer.fileno(), 1)
    with contextlib.suppress(BrokenPipeError):
        answer.close()
