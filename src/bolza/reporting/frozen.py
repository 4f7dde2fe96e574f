"""Read-only copies of plain data."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from bolza.problem.text import suggestion


class FrozenDict(dict[str, Any]):
    """A dict that cannot change. Unlike a mapping proxy, it passes through json, pickle and pandas."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a result cannot be changed; make a copy with dict(...)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __missing__(self, name: object) -> NoReturn:
        raise KeyError(f"there is no {name!r} here{suggestion(str(name), list(self))}")

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def freeze(value: Any) -> Any:
    """A deep copy with read-only arrays and mappings, and with Python's numbers in place of NumPy's."""
    if isinstance(value, np.ndarray):
        array = np.array(value, dtype=float)
        array.flags.writeable = False
        return array
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return FrozenDict({name: freeze(item) for name, item in value.items()})
    if isinstance(value, tuple | list):
        return tuple(map(freeze, value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: freeze(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return type(value)(**fields)
    return value
