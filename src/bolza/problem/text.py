"""Text as people save it, and help with the names that they mistype."""

from __future__ import annotations

import codecs
import difflib
import os
import re
import unicodedata
from collections.abc import Collection, Iterable
from pathlib import Path

from bolza.errors import InputError
from bolza.problem.limits import MAX_MODEL_BYTES

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp1253", "cp1251", "cp1250", "mac_roman")
_SIGNATURES = {
    b"PK\x03\x04": "a zipped document, such as .xlsx or .docx",
    b"\xd0\xcf\x11\xe0": "an old Office document, such as .xls or .doc",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
    b"\x1f\x8b": "compressed with gzip",
}
_STRAY = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8
_FENCED = re.compile(r"(\s*)```\w*(\n.*\n)```", re.DOTALL)  # copied from Markdown with its fence
_SNIFF = 4096  # bytes looked at to recognise UTF-16 that has no mark
_QUOTED = 60  # characters of a user's text that a message repeats

INFINITY = ("inf", "+inf", "infinity", "∞")
MINUS_SIGNS = "−–—‐‑‒﹣－"
INVISIBLE = "\u200b\u200c\u200d\u2060\u2061\ufeff\u00ad\u200e\u200f"


def read_text(
    path: str | os.PathLike[str], *, limit: int = MAX_MODEL_BYTES, names: Collection[str] = ()
) -> str:
    """The text of a file, with "\\n" for every line ending. See `decode_file`."""
    return decode_file(path, limit=limit, names=names)[0]


def decode_file(
    path: str | os.PathLike[str], *, limit: int = MAX_MODEL_BYTES, names: Collection[str] = ()
) -> tuple[str, bool]:
    """The text of a file, and whether its encoding is certain.

    UTF-8, UTF-16 and UTF-32 show themselves. Any other file is read in the legacy code page that spells
    the most of the expected `names`, which is Windows-1252 when none does better.
    """
    data = _read_bytes(Path(path), limit)
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}; save it as plain text")
    declared = _declared_encoding(data)
    try:
        text, certain = data.decode(declared or "utf-8"), True
    except UnicodeDecodeError as error:
        if declared:
            raise InputError(
                f"{path} starts as {declared.upper()} but is damaged at byte {error.start}; "
                "save it again as UTF-8"
            ) from None
        text, certain = _decode_mixed(data, names)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    fenced = _FENCED.fullmatch(text.rstrip())
    return fenced[1] + fenced[2] if fenced else text, certain


def _decode_mixed(data: bytes, names: Collection[str]) -> tuple[str, bool]:
    """UTF-8 in which another editor left a few Windows-1252 letters, or else a legacy code page."""
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY.findall(text))
    if len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * strays:
        return _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text), True
    readings = (data.decode(page, errors="replace") for page in _CODE_PAGES)
    return max(readings, key=lambda text: sum(name in text for name in names)), False


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or str(error)).lower()}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB")
    return data


def _declared_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Mostly ASCII text in UTF-16 has a zero in every other byte.
    even, odd = data[:_SNIFF:2], data[1:_SNIFF:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) > 10 * low.count(0):
            return encoding
    return None


def plain(name: str) -> str:
    """One spelling for names that look alike: x₁ and x1, the micro sign and μ, an italic 𝑥 and x."""
    return unicodedata.normalize("NFKC", name)


def spelled(name: str) -> str:
    """A name with its Greek letters written out: α1 becomes alpha1."""

    def letter(character: str) -> str:
        words = unicodedata.name(character, "").lower().replace("lamda", "lambda").split()
        if words[:1] != ["greek"] or len(words) != 4:
            return character
        return words[3].title() if words[1] == "capital" else words[3]

    return name if name.isascii() else "".join(map(letter, plain(name)))


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that was most likely meant, if any is close."""
    by_spelling = {spelled(other).casefold().replace("_", ""): other for other in known}
    close = difflib.get_close_matches(spelled(name[:_QUOTED]).casefold().replace("_", ""), by_spelling, n=1)
    return by_spelling[close[0]] if close else None


def suggestion(name: str, known: Collection[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else a list of them."""
    if close := nearest(name, known):
        return f"; did you mean {close!r}?"
    return f"; the choices are {shorten(', '.join(known), 3 * _QUOTED)}" if known else ""


def shorten(text: str, most: int = _QUOTED) -> str:
    """A user's text, cut to a length that suits a message."""
    return text if len(text) <= most else text[: most - 1] + "…"


def split_names(text: str) -> list[str]:
    """At each comma that is not inside brackets, as that of k[1,2] is. Quotes around a name are dropped."""
    return [name for part in re.split(r",(?![^\[]*\])", text) if (name := part.strip(" '\""))]
