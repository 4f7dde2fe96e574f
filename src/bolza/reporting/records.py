"""Dataclasses of numbers as JSON documents and as words."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

MOST_LISTED = 8


def as_document(value: Any, omit: Collection[str] = ()) -> Any:
    """Plain dicts and lists, less private fields and top-level ones in `omit`. A complex is [re, im]."""
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        value = {name: getattr(value, name) for name in names if name not in omit and name[0] != "_"}
    if isinstance(value, Mapping):
        return {key: as_document(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return [as_document(item) for item in value]
    return [value.real, value.imag] if isinstance(value, complex) else value


def listed(items: Iterable[str], most: int | None = MOST_LISTED) -> str:
    texts = list(items)
    return ", ".join(texts if most is None or len(texts) <= most else [*texts[: most - 1], "…"])


def point_text(point: Mapping[str, float], digits: int = 7) -> str:
    return listed(f"{name} = {value:.{digits}g}" for name, value in point.items())


def spectrum_text(values: Iterable[complex], digits: int = 7, most: int | None = MOST_LISTED) -> str:
    """Eigenvalues of a real matrix, with each conjugate pair written once."""

    def text(value: complex) -> str:
        real = f"{value.real + 0.0:.{digits}g}"
        return f"{real} ± {value.imag:.{digits}g}i".removeprefix("0 ") if value.imag else real

    return listed((text(value) for value in values if value.imag >= 0), most)
