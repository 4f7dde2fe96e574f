"""Fits to seeded synthetic data, beside SciPy's least_squares over solve_ivp."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from benchmarks.contenders import warm_bolza
from benchmarks.measure import Run, medians
from benchmarks.tables import table

COUNTS = (100, 1000)  # of observed times
_CAP, _PEERS_CAP = 180.0, 20.0  # seconds. Shooting that takes longer is lost
_SAME = 1e-5  # relative, between sums of squares


@dataclass(frozen=True)
class Case:
    """Every state is observed, with lognormal errors of 10 %. Only the parameters are estimated."""

    rates: dict[str, str]
    initial: tuple[float, ...]
    end: float
    truth: dict[str, float]
    guess: tuple[float, ...]

    def text(self) -> str:
        lines = [f"parameters.{name} = {value}" for name, value in zip(self.truth, self.guess, strict=True)]
        states = zip(self.rates.items(), self.initial, strict=True)
        lines += [
            f'states.{name} = {{ rate = "{rate}", initial = {first} }}' for (name, rate), first in states
        ]
        return "\n".join([*lines, f"time.end = {self.end}\n"])

    def logarithms(self, values: Any, times: Any) -> Any:
        rates = eval(f"lambda {', '.join([*self.rates, *self.truth])}: [{', '.join(self.rates.values())}]")
        run = solve_ivp(
            lambda _, x: rates(*x, *values),
            (0, self.end),
            self.initial,
            "DOP853",
            times,
            rtol=1e-10,
            atol=1e-12,
        )
        return np.log(run.y) if run.success else np.full((len(self.rates), len(times)), np.nan)

    def data(self, count: int) -> tuple[Any, Any]:
        times = np.linspace(0, self.end, count + 1)[1:]
        exact = self.logarithms(self.truth.values(), times)
        return times, exact + 0.1 * np.random.default_rng(0).standard_normal(exact.shape)


CASES = {
    "epidemic": Case({"S": "-b*S*I", "I": "b*S*I - g*I"}, (0.99, 0.01), 30, {"b": 0.6, "g": 0.2}, (1.2, 0.1)),
    "predator and prey, 5 cycles": Case(
        {"x": "a*x - b*x*y", "y": "d*x*y - c*y"},
        (30, 4),
        50,
        {"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024},
        (1, 0.05, 1, 0.05),
    ),
}


def ours(name: str, path: Path, count: int, options: dict[str, Any]) -> Callable[[], tuple[float, str]]:
    bolza, case = warm_bolza("auto"), CASES[name]
    times, logarithms = case.data(count)
    data = {"t": times, **dict(zip(case.rates, np.exp(logarithms), strict=True))}
    fit = bolza.fit  # imported now, and not in the timed work

    def work() -> tuple[float, str]:
        found = fit(path, data, estimate=list(case.truth), errors="lognormal", draws=0, **options)
        return found.objective, found.verdict

    return work


def shooting(name: str, count: int, start: tuple[float, ...]) -> Callable[[], float]:
    case = CASES[name]
    times, logarithms = case.data(count)

    def work() -> float:
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda values: (case.logarithms(values, times) - logarithms).ravel(), start, x_scale="jac"
            )
        return float(2 * found.cost)

    return work


def _cell(run: Run, found: float | None, least: float) -> str:
    if run.capped:
        return f"capped at {run.seconds:g} s"
    wrong = "failed" if found is None else f"at {found / least:.3g} times the least"
    return f"{run.seconds:.2f} s" + ("" if found and abs(found / least - 1) < _SAME else f", {wrong}")


def measure(folder: Path) -> Iterator[str]:
    for number, (name, case) in enumerate(CASES.items()):
        rows = []
        (path := folder / f"fit-{number}.toml").write_text(case.text())
        before = None
        for count in COUNTS:
            least = shooting(name, count, tuple(case.truth.values()))()
            tasks: list[Any] = [(ours, name, path, count, {}), (ours, name, path, count, {"starts": 1})]
            whole, single = medians(*tasks, cap=_CAP)
            (peer,) = medians((shooting, name, count, case.guess), cap=_PEERS_CAP)
            cells = [f"{run.value[1]}, {_cell(run, run.value[0], least)}" for run in (whole, single)]
            growth, before = f"{whole.seconds / before:.1f}" if before else "", whole.seconds
            rows.append([name, str(count), cells[0], growth, cells[1], _cell(peer, peer.value, least)])
        yield table(
            ["problem", "times", "bolza", "time ×", "with one start", "SciPy, from the same guess"], rows
        )
