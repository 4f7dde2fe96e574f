"""A TOML problem as plain Python functions, for the peers. It shares no code with bolza.

The expressions are run as Python, so this is only for the files of this repository.
"""

from __future__ import annotations

import functools
import math
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CASES, FIELD = (Path(__file__).parents[1] / "tests" / name for name in ("cases", "field"))


@dataclass(frozen=True)
class Variable:
    name: str
    lower: float
    upper: float
    initial: float | None
    final: float | None
    guess: float  # the one given, else the initial value, else the middle of the bounds

    def line(self, fraction: Any) -> Any:
        """The first guess along the horizon."""
        return self.guess + fraction * (0.0 if self.final is None else self.final - self.guess)


@functools.cache
def _code(text: str) -> Any:
    return compile(re.sub(r"\b\(0\)", "_0", text.replace("^", "**")), text, "eval")


def _at_most_zero(relation: str) -> str:
    left, sign, right = re.split("([<>=]=)", relation)
    return f"({right}) - ({left})" if sign == ">=" else f"({left}) - ({right})"


class Statement:
    """A static variable is a state with the rate 0. `library` supplies exp, log, sin, cos and sqrt."""

    unit = 1.0  # of the objective

    def __init__(self, path: Path) -> None:
        file = tomllib.loads(path.read_text())
        self.parameters = {"pi": math.pi, **file.get("parameters", {})}
        self.definitions = file.get("definitions", {})
        states = file["states"] | file.get("variables", {})
        self.states = [self._variable(*item) for item in states.items()]
        self.controls = [self._variable(*item) for item in file["controls"].items()]
        end = file["time"]["end"]
        self.end = self._variable("end", end if isinstance(end, dict) else {"min": end, "max": end})
        objective, constraints = file["objective"], file.get("constraints", {})
        self.sign = -1.0 if objective["sense"] == "maximize" else 1.0
        self.rates = [state.get("rate", "0") for state in states.values()]
        self.running, self.terminal = objective.get("running"), objective.get("terminal", "0")
        self.path, self.final = ([*map(_at_most_zero, constraints.get(k, []))] for k in ("path", "final"))
        self.exact = ["==" in relation for relation in constraints.get("final", [])]

    def _variable(self, name: str, table: dict[str, Any]) -> Variable:
        given = {
            k: float(eval(_code(str(v)), dict(self.parameters))) for k, v in table.items() if k != "rate"
        }
        lower, upper = given.get("min", -math.inf), given.get("max", math.inf)
        middle = (lower + upper) / 2 if math.isfinite(upper - lower) else min(max(0.0, lower), upper)
        guess = given.get("guess", given.get("initial", middle))
        return Variable(name, lower, upper, given.get("initial"), given.get("final"), guess)

    def evaluate(
        self,
        texts: Sequence[str],
        library: Any,
        t: Any,
        x: Sequence[Any],
        u: Sequence[Any] = (),
        first: Sequence[Any] = (),
    ) -> list[Any]:
        """Along the path, give the controls `u`. At the end, give the initial states `first`."""
        names = {name: getattr(library, name) for name in ("exp", "log", "sin", "cos", "sqrt")}
        names |= self.parameters | {"t": t}
        for suffix, variables, values in (
            ("", self.states, x),
            ("", self.controls, u),
            ("_0", self.states, first),
        ):
            names |= {v.name + suffix: value for v, value in zip(variables, values, strict=False)}
        for name, text in self.definitions.items() if len(u) else ():
            names[name] = eval(_code(text), names)
        return [eval(_code(text), names) for text in texts]


def ipopt_options(elements: int, accuracy: float) -> dict[str, Any]:
    """The barrier leaves about `tol` in the objective for each active bound, so a finer mesh needs a smaller
    one. IPOPT's default relaxation of the bounds would alone cost 1e-8.
    """
    return {
        "print_level": 0,
        "sb": "yes",
        "tol": max(accuracy / (3 * elements), 1e-13),
        "bound_relax_factor": 0.0,
        "mu_strategy": "adaptive",
        "max_iter": 1000,
    }
