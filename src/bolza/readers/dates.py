"""A column of dates as a model's times."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable
from datetime import UTC, datetime

from bolza.errors import InputError
from bolza.problem.text import shorten
from bolza.readers.tables import Sheet

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_SCALE = re.compile(rf"({'|'.join(_SECONDS)}|month|year)s?(?:\s+since\s+(.+))?")
_LIKE_A_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b.*|\d{4}[-/]\d\d|(19|20)\d\d[01]\d[0-3]\d|.*\b[A-Za-z]{3,9}\b.*\d\d.*"
)
_ORDERS: tuple[str, ...] = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m")
_ORDERS += tuple(
    order.replace("M", month) for order in ("%d M %Y", "M %d %Y", "%d M %y", "M %Y") for month in ("%b", "%B")
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def holds_dates(sheet: Sheet, column: int) -> bool:
    """Whether most of its cells look like dates."""
    return 2 * sum(bool(_LIKE_A_DATE.fullmatch(text)) for text in sheet.texts(column)) > len(sheet.rows)


def times_of_dates(sheet: Sheet, column: int, scale: str | None) -> list[float]:
    """`scale` is "years", for calendar years with their fractions, or such as "days since 2020-03-01"."""
    dates = _dates(sheet, column)
    if scale is None:
        raise InputError(
            f"{sheet.source}: the column {shorten(sheet.header[column])!r} holds dates, and the model's "
            f'times are numbers; say how they correspond, as in --dates "days since {min(dates):%Y-%m-%d}" '
            "or --dates years"
        )
    return list(map(_clock(scale), dates))


def _clock(scale: str) -> Callable[[datetime], float]:
    found = _SCALE.fullmatch(" ".join(str(scale).lower().split()))
    if found and found[1] == "year" and not found[2]:
        return _years
    if not (found and found[2] and (origin := _iso(found[2].upper()))):
        raise InputError(
            'dates must be "years", or a unit and an origin as in "days since 2020-03-01"; the units are '
            f"seconds, minutes, hours, days, weeks, months and years, not {scale!r}"
        )
    if found[1] in _SECONDS:
        return lambda date: (date - origin).total_seconds() / _SECONDS[found[1]]
    count = _years if found[1] == "year" else _months
    return lambda date: count(date) - count(origin)


def _years(date: datetime) -> float:
    first = datetime(date.year, 1, 1)
    return date.year + (date - first) / (datetime(date.year + 1, 1, 1) - first)


def _months(date: datetime) -> float:
    first, count = datetime(date.year, date.month, 1), 12 * date.year + date.month
    return count + (date - first) / (datetime(count // 12, count % 12 + 1, 1) - first)


def _iso(text: str) -> datetime | None:
    try:
        date = datetime.fromisoformat(text)
    except ValueError:
        return None
    return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date


def _in_order(text: str, order: str) -> datetime | None:
    words = " ".join(re.split(r"[-/.,\s]+", text.strip(". ")))
    for clock in _CLOCKS if ":" in words else _CLOCKS[:1]:
        with contextlib.suppress(ValueError):
            return datetime.strptime(words, order + clock)
    return None


def _dates(sheet: Sheet, column: int) -> list[datetime]:
    """In the one order of day, month and year that reads every cell. With points, the day comes first."""
    texts = sheet.texts(column)
    orders = [
        order
        for order in _ORDERS
        if not (order.startswith("%m") and "." in texts[0]) and any(_in_order(t, order) for t in texts[:3])
    ]
    readings = [[_iso(text) or _in_order(text, order) for text in texts] for order in orders]
    readings = sorted(readings or [list(map(_iso, texts))], key=lambda dates: dates.count(None))
    best, whole = readings[0], [dates for dates in readings[1:] if None not in dates]
    like = " in the form of the others" * any(best)
    for k, ((line, _), text, date) in enumerate(zip(sheet.rows, texts, best, strict=True)):
        if date is None:
            raise InputError(
                f"{sheet.place(line, column)}: {shorten(text)!r} is not a date{like}; "
                "write dates as 2020-03-31"
            )
        for other in (dates[k] for dates in whole if dates[k] != date):
            raise InputError(
                f"{sheet.place(line, column)}: {text!r} may be {date:%d %B} or {other:%d %B}; "
                "write dates as 2020-03-31"
            )
    return [date for date in best if date]
