"""The words of an expression, as typed or as pasted from a paper."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from bolza.problem.text import INVISIBLE, MINUS_SIGNS, plain

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_FRACTIONS = "½⅓⅔¼¾"
_SPELLINGS = {
    **dict.fromkeys(MINUS_SIGNS, "-"),
    **dict.fromkeys(("·", "×", "⋅", "∙", "•", "∗", "\u2062", ".*"), "*"),
    **dict.fromkeys(("÷", "⁄", "∕", "./"), "/"),
    **dict.fromkeys(("**", "ˆ", ".^"), "^"),
    **dict.fromkeys((*"≤⩽≦", "=<"), "<="),
    **dict.fromkeys((*"≥⩾≧", "=>"), ">="),
    "=": "==",
}
_SIGNS = sorted({*_SPELLINGS, "<=", ">=", "==", *"+-*/^()[]{},<>√"}, key=len, reverse=True)
_LETTER = rf"[^\W{_SUPERSCRIPTS}{_FRACTIONS}ˆ]"
NAME = re.compile(rf"(?!\d){_LETTER}(?:{_LETTER}|[\u0300-\u036f])*")
_TOKEN = re.compile(
    rf"(?P<space>[\s{INVISIBLE}]+)"
    rf"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+{MINUS_SIGNS}]?[0-9]+)?)"
    rf"|(?P<superscript>[⁻⁺]?[{_SUPERSCRIPTS}]+)"
    rf"|(?P<fraction>[{_FRACTIONS}])"
    rf"|(?P<name>{NAME.pattern})"
    rf"|(?P<sign>{'|'.join(map(re.escape, _SIGNS))})"
    r"|(?P<other>.)",
    re.DOTALL,
)
_ASCII_MINUS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))


class Token(NamedTuple):
    """`text` is the usual spelling; `start` and `stop` place the token in what the user typed."""

    kind: Literal["number", "superscript", "fraction", "name", "sign", "other", "end"]
    text: str
    start: int
    stop: int


def tokenize(text: str) -> Iterator[Token]:
    """The tokens of an expression, and then one of kind "end"."""
    for match in _TOKEN.finditer(text):
        kind, word = match.lastgroup, match.group()
        if kind == "sign":
            word = _SPELLINGS.get(word, word)
        elif kind in ("number", "superscript", "fraction"):
            word = plain(word).translate(_ASCII_MINUS).replace("⁄", "/")
        if kind != "space":
            yield Token(kind, word, *match.span())  # type: ignore[arg-type]
    yield Token("end", "", len(text), len(text))
