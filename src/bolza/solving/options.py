"""The options of a solve."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bolza.effort import check_effort
from bolza.errors import InputError

MAX_ELEMENTS = 20_000
MAX_DEGREE = 10  # pyomo.dae has no more Legendre points
MAX_STARTS = 1000
# Below 1e-11 double precision cannot show agreement; above 1e-3 agreement means little.
TOLERANCES = (1e-11, 1e-3)
USUAL_SECONDS = 30.0  # a time limit beyond this raises the budgets in proportion, unless an effort is given

_CHOICES = {
    "method": ("both", "direct", "indirect", "sweep"),
    "solver": ("auto", "cyipopt", "casadi"),
    "scheme": ("radau", "legendre"),
}
_COUNTS = {
    "elements": (1, MAX_ELEMENTS),
    "degree": (1, MAX_DEGREE),
    "starts": (1, MAX_STARTS),
    "seed": (0, 2**32 - 1),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checked on construction. `degree` defaults to 3 on a fixed mesh and 5 on an adaptive one."""

    method: str = "both"
    tol: float = 1e-8
    elements: int | None = None
    degree: int | None = None
    scheme: str = "radau"
    solver: str = "auto"
    starts: int = 1
    seed: int = 0
    time_limit: float | None = None  # seconds
    effort: float | None = None  # multiplies every budget of work
    lift_holds: bool = False
    infinite_horizon: bool = False

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}")
        for name, (least, most) in _COUNTS.items():
            count = getattr(self, name)
            if count is not None and not (hasattr(count, "__index__") and least <= count <= most):
                raise InputError(f"{name} must be a whole number from {least} to {most}, not {count!r}")
        if not (isinstance(self.tol, float) and TOLERANCES[0] <= self.tol <= TOLERANCES[1]):
            raise InputError(
                f"tol must lie between {TOLERANCES[0]:g} and {TOLERANCES[1]:g}, not {self.tol!r}"
            )
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, int | float) and 0 < limit < math.inf):
            raise InputError(f"the time limit must be a positive number of seconds, not {limit!r}")
        check_effort(self.effort)

    @property
    def budget_factor(self) -> float:
        """Whoever grants a long time means it to be used."""
        return self.effort or max(1.0, (self.time_limit or 0.0) / USUAL_SECONDS)

    @property
    def out_of_time(self) -> str:
        return f"the time limit of {self.time_limit or 0:g} s ran out"

    @property
    def collocation_degree(self) -> int:
        return self.degree or (3 if self.elements else 5)
