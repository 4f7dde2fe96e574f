"""Fitting a table's columns to a screen or a page. Words may wrap; a number is never broken."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

_READABLE = 24  # characters; sentences in a narrower column are hard to read


@dataclass(frozen=True)
class Extent:
    """The widths that a column can take, in characters."""

    least: int
    most: int

    @classmethod
    def of_text(cls, widest_cell: int, widest_word: int, room: int) -> Extent:
        return cls(min(widest_cell, max(_READABLE, min(widest_word, room // 2))), widest_cell)


def blocks(extents: Sequence[Extent], room: int, gap: int, keys: int) -> list[dict[int, int]]:
    """The width of each column, by its index, in as few tables as fit. Each repeats the first `keys`."""

    def spare(widths: dict[int, int]) -> int:
        return room - sum(widths.values()) - gap * (len(widths) - 1)

    leading = {index: extent.least for index, extent in enumerate(extents[:keys])}
    found = [dict(leading)]
    for index in range(keys, len(extents)):
        if len(found[-1]) > keys and spare(found[-1]) < gap + extents[index].least:
            found.append(dict(leading))
        found[-1][index] = extents[index].least
    for widths in found:
        while spare(widths) > 0 and (wrapped := [i for i in widths if widths[i] < extents[i].most]):
            widths[min(wrapped, key=widths.__getitem__)] += 1
    return found
