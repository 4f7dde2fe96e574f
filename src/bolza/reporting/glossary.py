"""A model's names, labels and units as a paper sets them, in tables and in figures."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Set

from bolza.problem.labels import Label, Labels
from bolza.reporting.latex import (
    GREEK,
    escape_latex,
    is_symbol,
    name_in_latex,
    number_in_latex,
    other_scripts,
    printable,
    rounded,
)

Piece = tuple[str, bool]  # text, and whether it is mathematics

# The mathematics that a label may hold. LaTeX and matplotlib both set it, and it can run no other command.
_COMMANDS = "|".join([*GREEK, "infty", "cdot", "times", "ast", "log", "ln", "exp", "max", "min"])
_ATOM = rf"(?:[A-Za-z0-9+\-=<>()\[\]/,.*]|\\(?:{_COMMANDS})(?![A-Za-z]))"
_ACCENTED = rf"\\(?:mathrm|mathit|mathcal|bar|dot|hat|tilde)\{{{_ATOM}+\}}"
_GROUP = rf"(?:{_ATOM}|\{{(?:{_ATOM}|{_ACCENTED}| )+\}})"
_SCRIPTS = rf"(?:_{_GROUP}(?:\^{_GROUP})?|\^{_GROUP}(?:_{_GROUP})?)"
_MATHEMATICS = re.compile(rf"\$(?! )({_SCRIPTS}?(?:(?:{_ATOM}|{_ACCENTED}){_SCRIPTS}?| )*)(?<![ $])\$")
_POWER = re.compile(r"\^(?:\{(-?\d+)\}|\((-?\d+)\)|(-?\d+)(?![.\d]))")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_WORD = r"(?<!\w')\b(?P<word>[^\W\d]\w*(?:\[[^][]*\])?)(?P<when>\((?:0|T)\)|'+(?![a-z]))?"
_NUMBER = r"(?<![\w.])(?P<number>(?:(?<![^\s(=])-)?\d+(?:\.\d+)?(?:e[-+]\d+)?)(?P<unit>i?)(?!\w|\.\d)"
_TOKEN = re.compile(f"{_NUMBER}|{_WORD}")
# A short word of bolza's own is no symbol, even where the model has that name.
_ENGLISH = re.compile(
    r"(?:[Aa]n? (?!(?:is|has|and|or|alone|at|in|on|need|follows|appears)\b)"
    r"|(?:[Aa][st]|[Bb]y|[Ii][fnst]|[Nn]o|[Oo][fnr]|[Ss]o|[Tt]o) )[a-z]"
)
_COSTATES = {"lambda_current_": r"\lambda^{c}", "lambda_": r"\lambda"}
_PREFIXED = re.compile(r"(steady|static|arcs|switch\d+|choice\d+)_(.+)")  # of the columns of a sweep


class Glossary:
    """`names` are further names of the model, which have no label."""

    def __init__(self, labels: Labels = (), names: Iterable[str] = ()) -> None:
        self.entries = {name: Label(name) for name in ("t", *names)} | {own.name: own for own in labels}

    @functools.cached_property
    def scripts(self) -> set[str]:
        """The letters of other scripts in the labels. A paper that has such labels can set them."""
        return other_scripts("".join(own.label + own.unit for own in self.entries.values()))

    def __getitem__(self, name: str) -> Label:
        return self.entries.get(name) or Label(name)

    def symbol(self, name: str) -> list[Piece]:
        """A name, or that of a costate's column."""
        for prefix in _COSTATES if name not in self.entries else ():
            if name.removeprefix(prefix) in self.entries:
                return self.costate(name.removeprefix(prefix), prefix)
        return [(name_in_latex(name), True) if is_symbol(name) else (name, False)]

    @staticmethod
    def costate(state: str, prefix: str) -> list[Piece]:
        below = name_in_latex(state)
        return [
            (prefix + state, False) if r"\textit" in below else (f"{_COSTATES[prefix]}_{{{below}}}", True)
        ]

    def described(self, name: str, *, unit: bool = True) -> list[Piece]:
        """The label or else the symbol, and then the unit."""
        own = self[name]
        return (label_pieces(own.label) if own.label else self.symbol(name)) + (
            self.unit(name) if unit else []
        )

    def unit(self, name: str) -> list[Piece]:
        return label_pieces(f" ({self[name].unit})") if self[name].unit else []

    def unit_of_total(self, rate: str) -> str:
        """Of the integral of a rate: cases for cases/day, where time is in days."""
        time = re.escape(self["t"].unit.removesuffix("s"))
        total = re.fullmatch(rf"(.+?)(?: ?/ ?{time}s?| per {time}| {time}(?:\^-1|⁻¹))", self[rate].unit)
        return total[1] if time and total else ""

    def integrated(self, rate: str) -> tuple[list[Piece], list[Piece]]:
        """The label of a rate, and the unit of its integral."""
        unit = self.unit_of_total(rate)
        return label_pieces(self[rate].label), label_pieces(f" ({unit})") if unit else []

    def sentence(self, text: str, digits: int | None = None) -> Iterator[Piece]:
        """bolza's own words, with the model's names as symbols. With `digits`, its numbers are set too."""
        if any(text in (own.label, own.unit) for own in self.entries.values()):
            yield from label_pieces(text)
            return
        done, text = 0, text.replace(" <= ", " ≤ ").replace(" >= ", " ≥ ")
        for token in _TOKEN.finditer(text):
            if pieces := self._number(token, digits) if token["number"] else self._name(token):
                yield text[done : token.start()], False
                yield from pieces
                done = token.end()
        yield text[done:], False

    @staticmethod
    def _number(token: re.Match[str], digits: int | None) -> list[Piece]:
        text = token["number"]
        if digits is None or (text.isdecimal() and not token["unit"]):
            return []
        return [(number_in_latex(rounded(float(text), digits)) + token["unit"], True)]

    def _name(self, token: re.Match[str]) -> list[Piece]:
        word, before = token["word"], []
        if word not in self.entries and (prefixed := _PREFIXED.fullmatch(word)):
            word, before = prefixed[2], [(f"{prefixed[1]} ", False)]
        known = any(word.removeprefix(prefix) in self.entries for prefix in _COSTATES)
        # A costate, a switching function or a multiplier, such as σ_u1.
        below = (
            word[2:] if word[0] in "λμσψχν" and word[2:] in self.entries and word not in self.entries else ""
        )
        if not (known or below) or _ENGLISH.match(token.string, token.start()):
            return []
        ((text, mathematics),) = self.symbol(word)
        if below:
            text, mathematics = f"{name_in_latex(word[0])}_{{{name_in_latex(below)}}}", True
        return [*before, (text + (token["when"] or ""), mathematics)]


def label_pieces(text: str) -> list[Piece]:
    """A user's own words. Simple mathematics between dollar signs is set as such, and so is day^-1."""
    text = text if "$" in text else re.sub(r"\^(-?\d+\.\d+)", r"$^{\1}$", text)
    parts = enumerate(_MATHEMATICS.split(text))
    return [(part, True) if index % 2 else (_POWER.sub(_raised, part), False) for index, part in parts]


def _raised(power: re.Match[str]) -> str:
    return "".join(power.groups("")).translate(_SUPERSCRIPTS)


def in_latex(pieces: Iterable[Piece], kept: Set[str] = frozenset()) -> str:
    return _joined(pieces, lambda text: escape_latex(text, kept)).strip()


def in_mathtext(pieces: Iterable[Piece]) -> str:
    """For matplotlib, which hides a label from a legend if it begins with an underscore."""
    line = _joined(pieces, lambda text: re.sub(r"\s+", " ", printable(text)).replace("$", r"\$")).strip()
    return " " + line if line.startswith("_") else line


def _joined(pieces: Iterable[Piece], escape: Callable[[str], str]) -> str:
    text, inside = "", False
    for part, mathematics in pieces:
        if part:
            text += ("$" if mathematics != inside else " " * inside) + (part if mathematics else escape(part))
            inside = mathematics
    return text + "$" * inside
