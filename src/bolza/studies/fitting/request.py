"""What a user asks of a fit."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from bolza.errors import InputError

ERRORS = ("normal", "lognormal")
INTERPOLATIONS = ("linear", "hold", "cubic")
STARTS = 8
DRAWS = 100
MAX_DRAWS = 10_000


@dataclass(frozen=True, kw_only=True)
class Request:
    """Checked on construction, as far as that needs no model. `bolza.fit` describes each field."""

    estimate: Sequence[str]
    guesses: Mapping[str, float] = field(default_factory=dict)  # what was set of the names in `estimate`
    bounds: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    observe: Mapping[str, str] = field(default_factory=dict)
    errors: str = "normal"
    sigma: Mapping[str, float | str] = field(default_factory=dict)
    time: str | None = None
    dates: str | None = None
    control: Mapping[str, float | str] = field(default_factory=dict)
    interpolation: str | None = None
    from_end: bool = False
    draws: int = DRAWS

    def __post_init__(self) -> None:
        if not (self.estimate and all(isinstance(name, str) and name for name in self.estimate)):
            raise InputError('a fit needs names to estimate, as in --estimate r,K,"x(0)"')
        for name, example in (
            ("bounds", "{'r': (0, 2)}"),
            ("observe", "{'cpue': 'q*B'}"),
            ("sigma", "{'cpue': 0.2}"),
            ("control", "{'u': 0.3}"),
        ):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a mapping, as in {example}, not {getattr(self, name)!r}")
        for title, text in self.observe.items():
            if not (isinstance(title, str) and isinstance(text, str)):
                raise InputError(f"observe maps a column's title to an expression in text, not to {text!r}")
        for title, size in self.sigma.items():
            if not (isinstance(size, str) or (isinstance(size, Real) and 0 < size < math.inf)):
                raise InputError(
                    f"the sigma of {title} must be a positive number or a column's title, not {size!r}"
                )
        if self.errors not in ERRORS:
            raise InputError(f"errors must be one of {', '.join(ERRORS)}, not {self.errors!r}")
        if self.interpolation not in (None, *INTERPOLATIONS):
            raise InputError(
                f"interpolation must be one of {', '.join(INTERPOLATIONS)}, not {self.interpolation!r}"
            )
        if not (isinstance(self.draws, Integral) and 0 <= self.draws <= MAX_DRAWS):
            raise InputError(f"draws must be a whole number from 0 to {MAX_DRAWS}, not {self.draws!r}")

    @property
    def mentioned(self) -> frozenset[str]:
        """The names in the expressions that it brings, which the model's own equations need not use."""
        texts = " ".join([*self.observe.values(), *map(str, self.control.values())])
        return frozenset(re.findall(r"(?<![\w.])[^\W\d][\w.]*(?:\[[^\]]*\])?", texts))


def guesses_apart(estimate: Sequence[str], settings: Any) -> tuple[dict[str, float], dict[str, float]]:
    """What was set of the names to estimate, by those names, and the rest. x and x(0) are the same."""
    if not isinstance(settings, Mapping | None):
        raise InputError(f"set must map names to numbers, as in set={{'M': 0.3}}, not be {settings!r}")
    names = {str(name).removesuffix("(0)"): name for name in estimate}
    given = [
        (names.get(str(name).removesuffix("(0)")), name, value) for name, value in (settings or {}).items()
    ]
    return {own: value for own, _, value in given if own}, {
        name: value for own, name, value in given if not own
    }
