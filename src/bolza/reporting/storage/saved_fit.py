"""fit.json, as it is written and as other commands read it. docs/fitting.md defines it."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bolza import __version__
from bolza.errors import InputError
from bolza.reporting.markup import to_json
from bolza.reporting.records import as_document
from bolza.reporting.storage.files import PathLike, reading

if TYPE_CHECKING:
    from bolza.studies.fitting.result import FitData

FORMAT = 1
GROUP = "fit"
FILE = "fit.json"


def document(fit: FitData) -> dict[str, Any]:
    found = {"format": FORMAT, **as_document(fit, omit=("series", "trajectory", "draws"))}
    found["estimates"] = {name: as_document(own, omit=["profile"]) for name, own in fit.estimates.items()}
    return found | {
        "observed": {name: own.expression for name, own in fit.series.items()},
        "draws": len(fit.draws),
    }


def files(fit: FitData) -> dict[str, str]:
    return {FILE: to_json(document(fit))}


@dataclass(frozen=True)
class SavedFit:
    """`values` are handed on. `parameters` are those that the fit took as known."""

    source: str
    verdict: str
    reason: str
    values: dict[str, float]
    parameters: dict[str, float]
    unidentifiable: tuple[str, ...]
    notes: tuple[str, ...]


def read_fit(fit: PathLike | FitData) -> SavedFit:
    """From a folder, its fit.json, or a fit itself."""
    if hasattr(fit, "estimates"):
        return parsed("the fit", to_json(document(fit)))  # type: ignore[arg-type]
    if not isinstance(fit, str | Path) and not hasattr(fit, "__fspath__"):
        raise InputError(f"fit must be a fit, or the folder of a saved one, not {type(fit).__name__}")
    path = Path(fit).expanduser()
    path = path if path.is_file() else path / FILE
    if not path.is_file():
        raise InputError(f"there is no {path}; name the folder that `bolza fit --out` wrote")
    with reading(path.parent):
        return parsed(str(path), path.read_bytes())


def parsed(source: str, text: str | bytes) -> SavedFit:
    def numbers(values: dict[str, Any]) -> dict[str, float]:
        if not all(type(value) in (int, float) and math.isfinite(value) for value in values.values()):
            raise ValueError
        return {name: float(value) for name, value in values.items()}

    try:
        found = json.loads(text)
        if (version := found["format"]) == FORMAT:
            return SavedFit(
                source,
                str(found["verdict"]),
                str(found["reason"]),
                numbers(found["values"]),
                numbers({name: value for name, value in found["parameters"].items() if value is not None}),
                tuple(str(name) for group in found["unidentifiable"] for name in group),
                tuple(map(str, found["notes"])),
            )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
        raise InputError(f"{source} is not a fit as `bolza fit` saves it, or it is damaged") from None
    raise InputError(f"{source} has format {version!r}, and bolza {__version__} reads format {FORMAT}")
