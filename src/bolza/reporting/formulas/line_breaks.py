"""How wide a formula is in LaTeX, and where it may be broken. Widths are in digits of a 10 pt font."""

from __future__ import annotations

import re
from collections.abc import Iterator

LINE = 58  # beside an equation's number, on the 345 pt line of the article class
UNBROKEN = 44  # the widest fraction, root or tall bracket, since TeX breaks no line inside those
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_RELATIONS = ("=", "<", ">", r"\le", r"\ge", r"\ne")
_WIDTHS = dict.fromkeys(_RELATIONS, 2.7) | {"+": 2.45, "-": 2.45, " ": 0.0, ",": 0.9, ".": 0.55, "'": 0.6}
_WIDTHS |= {
    r"\,": 0.35,
    r"\;": 0.6,
    r"\quad": 2.0,
    r"\cdot": 1.5,
    r"\times": 2.45,
    r"\int": 2.4,
    r"\sum": 3.2,
}
_WIDTHS |= {"(": 0.8, ")": 0.8, r"\sqrt": 2.0, "m": 1.8, "w": 1.5, r"\infty": 2.0, r"\dots": 2.7, "&": 2.0}
_WIDTHS |= dict.fromkeys((r"\left", r"\right", r"\Bigl", r"\Bigr"), 0.8) | {r"\big": 0.2, r"\to": 2.5}
_WIDTHS |= {f"\\{name}": 1.1 * len(name) for name in ("min", "max", "exp", "ln", "sin", "cos", "tan", "lim")}
_WIDTHS |= {f"\\{name}": 1.0 * len(name) for name in ("sinh", "cosh", "tanh", "arcsin", "arccos", "arctan")}
_FONTS = (r"\mathit", r"\textit", r"\text", r"\operatorname", r"\mathrm")
_SCRIPT = 0.8


def width(latex: str) -> float:
    return sum(own for _, own in _items(iter(_TOKEN.findall(latex))))


def _items(tokens: Iterator[str], *, text: bool = False) -> Iterator[tuple[str, float]]:
    """Each thing that cannot be broken, with its width, up to the end of the group."""

    def argument(*, text: bool = False) -> tuple[str, float]:
        token = next(tokens, "")
        if token != "{":
            return token, 1.0
        inner = list(_items(tokens, text=text))
        return "{" + "".join(part for part, _ in inner) + "}", sum(own for _, own in inner)

    for token in tokens:
        if token == "}":
            return
        if token == "{":
            inner = list(_items(tokens, text=text))
            yield "{" + "".join(part for part, _ in inner) + "}", sum(own for _, own in inner)
        elif token == r"\frac":
            (above, top), (below, bottom) = argument(), argument()
            yield token + above + below, max(top, bottom) + 0.5
        elif token in ("_", "^") or token in _FONTS:
            inner_text, own = argument(text=token in _FONTS)
            yield token + inner_text, own * (1 if token in _FONTS else _SCRIPT)
        elif text and not token.startswith("\\"):
            yield token, 1.55 if token.isupper() or token in "mw" else 0.95
        else:
            yield (
                token,
                _WIDTHS.get(
                    token, 1.7 if token.lstrip("\\")[:1].isupper() else 1.0 if token.isdigit() else 1.15
                ),
            )


def at_relation(latex: str, most: float) -> tuple[str, str]:
    """What stands before the first relation and the rest, if the first is no wider than `most`."""
    before, total = "", 0.0
    for part, own in _items(iter(_TOKEN.findall(latex))):
        if part in _RELATIONS and before:
            return before.strip(), latex[len(before) :]
        before, total = before + part, total + own
        if total > most or part in (r"\left", r"\quad") or part.startswith(r"\begin"):
            break
    return "", latex


def lines(latex: str, room: float) -> list[str]:
    """Broken before a sign where that may be, in as few brackets as may be, and else between two factors."""
    items = list(_items(iter(_TOKEN.findall(latex))))
    costs, depth, tall, last = [], 0, 0, ""
    for part, _ in items:
        cost = None if tall or not last else _cost(last, part)
        costs.append(None if cost is None else cost + 3 * depth)
        depth += (part == "(") - (part == ")")
        tall += (part in (r"\left", r"\begin")) - (part in (r"\right", r"\end"))
        last = last if part == " " else part
    found, first = [], 0
    while first < len(items):
        total, stop, options = 4.0 * bool(first), first, list[tuple[float, int]]()
        while stop < len(items) and (total + items[stop][1] <= room or not options):
            total += items[stop][1]
            stop += 1
            if stop < len(items) and (cost := costs[stop]) is not None:
                options.append((cost + 12 * (1 - total / room) ** 2, stop))
        stop = stop if stop == len(items) else min(options)[1]
        found.append("".join(part for part, _ in items[first:stop]).strip())
        first = stop
    return [_continued(line) if index else line for index, line in enumerate(found)]


def _cost(last: str, part: str) -> int | None:
    """Of a break between these two. None where there may be none."""
    if part in (r"\quad", r"\;"):
        return -4 if last == "," else 2
    if part == r"\,":
        return None if last == "/" else 9
    if part in ("+", "-"):
        return None if last in ("(", ",", r"\;", r"\quad", "+", "-", *_RELATIONS) else 1
    return 0 if part in _RELATIONS else None


def _continued(line: str) -> str:
    if line.startswith(r"\,") and not line.startswith((r"\,\big/", r"\,dt")):
        return r"\times " + line[2:]
    return line.removeprefix(r"\quad").removeprefix(r"\;").strip()
