"""Text, names and numbers in LaTeX that plain pdflatex sets. Whatever a user wrote stays text."""

from __future__ import annotations

import math
import re
import sys
import unicodedata
from collections.abc import Set
from fractions import Fraction

from bolza.problem.text import spelled

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_RAISED = re.compile("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = re.compile("[₀₁₂₃₄₅₆₇₈₉]+")
_NAME = re.compile(r"([A-Za-z ]+)(\d*)((?:_[A-Za-z0-9]+)*)(?:\[([-+.<>\w, ]+)\])?", re.ASCII)
SAME = 6e-14  # relative: algebra keeps 14 digits of a decimal
_SHORT = 9  # digits of a decimal that somebody may have typed
_LARGEST = 10**9  # numerator times denominator. So few fractions are this simple that a match is no accident
_WRITTEN_OUT = 1e7  # numbers below this keep their whole part, and need no power of ten

_LATEX = {character: "\\" + character for character in "#$%&_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\`{}"}
_LATEX |= {"[": "{[}", "]": "{]}", "*": "{*}"}  # after \\ these would be its options
_LATEX |= {"–": "--", "—": "---", "…": r"\ldots{}", "‘": "`", "’": "'", "“": "``", "”": "''"}
_LATEX |= {"€": r"\texteuro{}", "£": r"\pounds{}", "¥": r"\textyen{}", "‰": r"\textperthousand{}"}
_LATEX |= {"½": r"\textonehalf{}", "¼": r"\textonequarter{}", "¾": r"\textthreequarters{}"}
_LATEX |= {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}"}
_MATH = {"−": "-", "°": r"{}^\circ", "µ": r"\mu", "·": r"\cdot", "×": r"\times"}
_MATH |= {"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "±": r"\pm", "→": r"\to", "∞": r"\infty"}
_MATH |= {"∂": r"\partial", "∫": r"\int", "ϕ": r"\phi", "ϵ": r"\epsilon", "ς": r"\varsigma"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = _GREEK.split()
_MATH |= {c: "\\" + n for c, n in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", GREEK, strict=True)}
_LATEX |= {character: rf"\ensuremath{{{command}}}" for character, command in _MATH.items()}
_LATEX |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327", "`'^~=u.\"rvc", strict=True)
)
_PLAIN = {latex: character for character, latex in _LATEX.items() if not latex.isalpha()}
_MARKS = {command: mark for mark, command in _ACCENTS.items()}
_ESCAPED = re.compile(
    "|".join(map(re.escape, sorted(_PLAIN, key=len, reverse=True)))
    + rf"|\\(?P<accent>[{re.escape(''.join(_MARKS))}])\{{(?P<letter>\w)\}}|\(U\+(?P<code>[0-9A-F]{{4,6}})\)"
    + r"|\\ensuremath\{\{\}(?P<script>[_^]\{[-+\d]+\})\}|\{\}"
)


def printable(text: str) -> str:
    """The text with its control characters, other than tab and newline, made visible."""
    return _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text.replace("\r\n", "\n"))


def escape_latex(text: str, kept: Set[str] = frozenset()) -> str:
    """One line of literal text in ASCII. Other scripts appear as code points, but for the letters `kept`."""
    line = re.sub(r"\s+", " ", printable(text))
    parts = re.split(f"({_RAISED.pattern}|{_LOWERED.pattern})", unicodedata.normalize("NFC", line))
    return "".join(_part(part, kept) for part in parts)


def _part(text: str, kept: Set[str]) -> str:
    if side := "^" if _RAISED.match(text) else "_" if _LOWERED.match(text) else "":
        return rf"\ensuremath{{{{}}{side}{{{unicodedata.normalize('NFKC', text).replace('−', '-')}}}}}"
    characters = re.sub("-(?=-)", "-\0", text)
    return "".join(c if c in kept else _latex_character(c) for c in characters).replace("\0", "{}")


def unescape_latex(latex: str) -> str:
    """The text that `escape_latex` gave this for, to look at."""

    def plain(token: re.Match[str]) -> str:
        if token["code"]:
            return chr(min(int(token["code"], 16), sys.maxunicode))
        if token["accent"]:
            return token["letter"] + _MARKS[token["accent"]]
        return token["script"] or _PLAIN.get(token[0], "")

    return unicodedata.normalize("NFC", _ESCAPED.sub(plain, latex))


def other_scripts(text: str) -> set[str]:
    """The letters of a text that plain pdflatex cannot set."""
    letters = (c for c in unicodedata.normalize("NFC", text) if unicodedata.category(c)[0] in "LM")
    return {letter for letter in letters if _latex_character(letter).startswith("(U+")}


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalnum() and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            base = f"\\{_ACCENTS[mark]}{{{base}}}"
        return base
    return f"(U+{ord(character):04X})"


def name_in_latex(name: str) -> str:
    """alpha1, α_1 and α[1] all become \\alpha_{1}. What is no letter or digit is set as text."""
    parts = _parts(name)
    if parts is None:
        return name if re.fullmatch("[0-9]+", name) else rf"\textit{{{escape_latex(name)}}}"
    head, digits, words, index = parts.groups("")
    entries = [digits, words, *index.split(",")]
    below = ",".join(own for entry in entries for own in _subscripts(entry))
    return " ".join(map(_word, head.split())) + (f"_{{{below}}}" if below else "")


def is_symbol(name: str) -> bool:
    """Whether a name reads better as mathematics than as a word: beta_1 and Sh do, and incidence does not."""
    parts = _parts(name)
    words = parts[1].split() if parts else []
    return bool(words) and all(word in GREEK or len(word) <= 2 for word in words)


def _parts(name: str) -> re.Match[str] | None:
    return _NAME.fullmatch(spelled(re.sub(r"(?<=[Δδ])(?=[a-zA-Z])", " ", name)))


def _subscripts(entry: str) -> list[str]:
    """An entry of an index such as 0-19 or 65+ stays whole, and its signs get no space."""
    if not re.search("[-+.<>]", entry):
        return list(map(_word, re.findall("[A-Za-z]+|[0-9]+", entry)))
    return [r"\mathrm{" + re.sub("[_ ]+", r"\\,", re.sub("[-+<>]", r"{\g<0>}", entry.strip())) + "}"]


def _word(word: str) -> str:
    if word in GREEK:
        return "\\" + word
    return word if len(word) == 1 or word.isdigit() else rf"\mathit{{{word}}}"


def as_fraction(value: float) -> Fraction | None:
    """1/70 for 0.0142857142857143. None for a short decimal, and for one that is no simple fraction."""
    if not math.isfinite(value) or math.isclose(float(f"{value:.{_SHORT}g}"), value, rel_tol=SAME):
        return None
    for most in (10**power for power in range(1, 10)):
        near = Fraction(value).limit_denominator(most)
        if math.isclose(near, value, rel_tol=SAME) and abs(near.numerator * near.denominator) <= _LARGEST:
            return near
    return None


def as_written(value: float) -> str | None:
    """The same as text, with 1/365.25 for 4/1461."""
    if (fraction := as_fraction(value)) is None:
        return None
    inverse = f"{1 / value:.13g}"
    return (
        f"1/{inverse}"
        if value > 0 and len(inverse) < len(str(fraction)) + 1 and abs(value) < 0.5
        else str(fraction)
    )


def rounded(value: float, digits: int) -> str:
    """To so many significant digits, but 241230 and not 2.412e+05."""
    text = f"{value + 0.0:.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < _WRITTEN_OUT else text


def number_in_latex(text: str) -> str:
    """The mathematics for a number as Python writes it."""
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    power = rf"10^{{{int(exponent or 0)}}}"
    return mantissa if not exponent else power if mantissa == "1" else rf"{mantissa} \times {power}"


def digits_apart(values: list[float], least: int, most: int) -> int:
    """Enough to show how the values of a column differ, where they do within the `most` digits."""
    finite = [value for value in values if math.isfinite(value)]
    size, spread = max(map(abs, finite), default=0), max(finite, default=0) - min(finite, default=0)
    needed = math.ceil(math.log10(size / spread)) + 2 if spread > size * 10.0**-most else 0
    return min(max(least, needed), most)
