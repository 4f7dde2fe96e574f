"""A TOML file as a tree of entries, each of which can say where it stands in the file."""

from __future__ import annotations

import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import sympy as sp

from bolza.errors import InputError
from bolza.problem.text import INVISIBLE, MINUS_SIGNS, decode_file, shorten, suggestion
from bolza.readers.expressions import LATEX_ADVICE, parse_expression, to_number
from bolza.readers.other_kinds import KEYS

_WORD = r"[\w\u0300-\u036f-]+"
_KEY_PART = rf"""(?:{_WORD}|"[^"\n]*"|'[^'\n]*')"""
_KEY = rf"{_KEY_PART}(?:[ \t]*\.[ \t]*{_KEY_PART})*"
_HEADER = re.compile(rf"[ \t]*\[\[?[ \t]*({_KEY})[ \t]*\]")
_ASSIGNMENT = re.compile(rf"[ \t]*({_KEY})[ \t]*=(.*)")
_PIECE = re.compile(
    r"(?P<comment>#[^\n]*)"
    r'''|(?P<string>"""(?s:.*?)"""|'{3}(?s:.*?)'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')'''
    r"""|["“”„](?P<curly>[^"“”„\n]*)["“”]|‘(?P<single>[^‘’\n]*)’"""
    rf"|(?P<minus>[{MINUS_SIGNS}])|(?P<invisible>[{INVISIBLE}])|(?P<space>[^\S\n])|(?P<word>{_WORD})"
)
# A word with no ASCII letter is where Western, Greek and Cyrillic code pages cannot be told apart.
_FOREIGN_WORD = re.compile(r"(?<![^\W\d_])[^\W\x00-\x7fµ²³¹¼½¾]+(?![^\W\d_])")


def load_document(path: str | os.PathLike[str]) -> Entry:
    """The top-level table of a TOML file, in any usual encoding."""
    text, certain = decode_file(path)
    if not certain:
        _refuse_unknown_letters(str(path), text)
    source = _Source(str(path), _PIECE.sub(_as_toml, text))
    try:
        return Entry(source, (), tomllib.loads(source.text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(source.explain(error, text)) from None
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except ValueError:
        raise InputError(f"{path}: it holds a number that is too large; the limit is 1.8e308") from None


def _as_toml(piece: re.Match[str]) -> str:
    """Mend what word processors do to TOML, and quote keys such as α, which TOML 1.0 wants quoted."""
    kind, text = piece.lastgroup, piece.group()
    if kind in ("curly", "single"):
        return f'"{piece[kind]}"'
    if kind == "word" and not text.isascii():
        return f'"{text}"'
    return {"minus": "-", "invisible": "", "space": " ", "comment": ""}.get(kind or "", text)


def _refuse_unknown_letters(path: str, text: str) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        if word := _FOREIGN_WORD.search(line.partition("#")[0]):
            raise InputError(
                f"{path}, line {number}: the file is in a legacy code page, so its letters are ambiguous "
                f"({shorten(word.group())!r} may be Greek or Cyrillic); save it as UTF-8"
            )


@dataclass(frozen=True)
class _Source:
    path: str
    text: str

    @cached_property
    def lines(self) -> dict[tuple[str | int, ...], int]:
        """The line on which each key first appears. tomllib keeps no positions."""
        found: dict[tuple[str | int, ...], int] = {}
        table: tuple[str | int, ...] = ()
        listed: Counter[str] = Counter()  # the tables of each [[list]] so far
        for number, line in enumerate(self.text.split("\n"), 1):
            if match := _HEADER.match(line):
                first, *rest = _key_parts(match[1])
                listed[first] += line.lstrip().startswith("[[") and not rest
                keys = table = (first, *[listed[first]] * bool(listed[first]), *rest)
            elif match := _ASSIGNMENT.match(line):
                keys = table + _key_parts(match[1])
            else:
                continue
            for length in range(1, len(keys) + 1):
                found.setdefault(keys[:length], number)
        return found

    def explain(self, error: tomllib.TOMLDecodeError, typed: str) -> str:
        problem, _, place = str(error).partition(" (at ")
        problem = shorten(problem[0].lower() + problem[1:], 120)
        position = re.fullmatch(r"line (\d+), column (\d+)\)", place)
        if position is None:
            number, place = len(self.text.rstrip().split("\n")), "at the end of the file"
        else:
            number, place = int(position[1]), f"column {position[2]}"
        line = typed.split("\n")[number - 1].strip()
        problem += _syntax_advice(problem, line)
        return f"{self.path}, line {number}, {place}: not valid TOML: {problem}\n    {shorten(line, 100)}"


def _key_parts(key: str) -> tuple[str, ...]:
    return tuple(part.strip("\"'") for part in re.findall(_KEY_PART, key))


def _syntax_advice(problem: str, line: str) -> str:
    if problem.startswith(("cannot overwrite", "cannot declare", "duplicate")):
        return "; this name is given twice"
    if "\\" in line:
        return f"; {LATEX_ADVICE}"
    assignment = _ASSIGNMENT.match(line)
    if assignment is None:
        if odd := re.match(r"""([^\s"'\[=][^\s"=]*)\s*=""", line):
            return f'; such a key goes in quotes: "{shorten(odd[1])}" = …'
        return "; a line holds [table] or key = value, and a comment starts with #"
    key, value = assignment[1], assignment[2].partition("#")[0].strip()
    if value.count('"') == 1:
        return '; close the quote, and put an expression of several lines between """ and """'
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(?:[, ]\d{3})+(?:\.\d+)?", value):
        return "; a number has no separator of thousands, and decimals take a point"
    if noted := re.fullmatch(
        r"([-+]?\d[\d.]*(?:[eE][-+]?\d+)?)(?:\s*[;,]|\s+(?:%|//|[^\W\d]|[(\[])).*(?<!\d)", value
    ):
        return f"; a unit or a comment follows #, as in {key} = {shorten(noted[1])}  # per day"
    if re.fullmatch(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?", value):
        return f"; decimals take a point: {key} = {shorten(value).replace(',', '.')}"
    if re.fullmatch(r"[-+]?(?:\.\d+|\d+\.)(?:[eE][-+]?\d+)?", value):
        return f"; a point needs a digit on each side: {key} = {float(value)!r}"
    if value and not set(value) & set("\"'") and value[0] not in "[{":
        return f'; an expression goes in quotes: {key} = "{shorten(value)}"'
    return ""


@dataclass(frozen=True)
class Entry:
    """One value of a document: a table, a list, text or a number. An absent entry has the value None."""

    source: _Source
    keys: tuple[str | int, ...]
    value: Any

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: str) -> Entry:
        return Entry(self.source, (*self.keys, key), self._table().get(key))

    @property
    def name(self) -> str:
        return str(self.keys[-1])

    @property
    def where(self) -> str:
        """File, line and key, to begin a message."""
        keys, lines = self.keys, self.source.lines
        line = next((lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in lines), None)
        dotted = "".join(f".{shorten(key)}" if isinstance(key, str) else f"[{key}]" for key in self.keys)[1:]
        return ", ".join(part for part in (self.source.path, line and f"line {line}", dotted) if part)

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.where}: {problem}")

    def _table(self) -> Mapping[str, Any]:
        if self and not isinstance(self.value, dict):
            self.fail(f"expected a table, as in [{'.'.join(map(str, self.keys))}], not {self._kind()}")
        return self.value or {}

    def _kind(self) -> str:
        kinds = {dict: "a table", list: "a list", bool: "true or false", str: "text", int: "a number"}
        return kinds.get(int if type(self.value) is float else type(self.value), "a date or time")

    def entries(self) -> Iterator[Entry]:
        """The entries of a table, in the file's order."""
        return (self[key] for key in self._table())

    def items(self) -> list[Entry]:
        """The items of a list, counted from 1. A lone value is a list of one."""
        if not isinstance(self.value, list):
            return [self] if self else []
        return [Entry(self.source, (*self.keys, index), item) for index, item in enumerate(self.value, 1)]

    def only(self, known: Collection[str], advice: Mapping[str, str] | None = None) -> Entry:
        """This table, once it is seen to have no other keys. `advice` is for keys that people expect."""
        for entry in self.entries():
            if entry.name not in known:
                expected = {**KEYS, **(advice or {})}.get(entry.name)
                hint = f"; {expected}" if expected else suggestion(entry.name, known)
                entry.fail(f"unknown key {shorten(entry.name)!r}{hint}")
        return self

    def required(self, key: str, example: str) -> Entry:
        if not self[key]:
            self.fail(f"{key!r} is missing; write {key} = {example}")
        return self[key]

    def text(self) -> str:
        if not isinstance(self.value, str):
            self.fail(f"expected text in quotes, not {self._kind()}")
        return self.value

    def expression(self, names: Mapping[str, sp.Expr], barred: Mapping[str, str] | None = None) -> sp.Expr:
        """A number, or text that holds an expression in the given names."""
        if isinstance(self.value, str):
            return parse_expression(self.value, names, self.where, barred=barred)
        if type(self.value) not in (int, float):
            self.fail(f"expected a number, or an expression in quotes, not {self._kind()}")
        if not abs(self.value) <= math.nextafter(math.inf, 0):
            self.fail("expected a finite number, of at most 1.8e308")
        return to_number(float(self.value))
