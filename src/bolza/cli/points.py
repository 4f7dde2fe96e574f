"""Options that name a point, such as `--at x=2,y=0`."""

import re
from collections.abc import Iterable

from bolza.cli.common import parse_assignments

# A comma before the next NAME=, and not one inside x[1,2] or one meant as a decimal point.
_SEPARATOR = re.compile(r",(?![^\[]*\])(?=\s*[^\d\s,][^=]*=)")


def parse_point(texts: Iterable[str], option: str) -> dict[str, float]:
    return parse_assignments([part for text in texts for part in _SEPARATOR.split(text.rstrip(", "))], option)
