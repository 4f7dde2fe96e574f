"""Slices across the other indices at one time, such as m.x[:, t].

Pyomo finds their members by searching the whole index set, which holds no symbolic time and no time just
before a knot. Here they are looked up one by one.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from pyomo.core import Expression, Param

from bolza.problem.layout import Series
from bolza.readers.pyomo.layout import VARIABLES, series_of, time_position, time_set


@functools.cache
def _sliceable(kind: Any) -> type:
    def lookup(component: Any, index: Any) -> Any:
        if type(index) is tuple and slice in map(type, index):
            position, members = component.slicing
            if len(index) == component.dim() and type(index[position]) is not slice:
                others = index[:position] + index[position + 1 :]
                return [component[series.at(index[position])] for series in members if _fits(series, others)]
        return kind.__getitem__(component, index)

    return type(kind.__name__, (kind,), {"__slots__": (), "__getitem__": lookup})


def _fits(series: Series, wanted: tuple[Any, ...]) -> bool:
    own = (*series.before, *series.after)
    return all(type(key) is slice or key == part for key, part in zip(wanted, own, strict=True))


@contextlib.contextmanager
def slices_at_any_time(model: Any) -> Iterator[None]:
    changed, start = [], time_set(model).first()
    for component in model.component_objects((*VARIABLES, Param, Expression)):
        if (component.dim() or 0) > 1 and (position := time_position(component)) is not None:
            changed.append((component, type(component)))
            component.slicing = position, series_of(component, start)
            component.__class__ = _sliceable(component.__class__)
    try:
        yield
    finally:
        for component, kind in changed:
            component.__class__ = kind
            del component.slicing
