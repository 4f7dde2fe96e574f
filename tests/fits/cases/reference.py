"""Writes the synthetic data of the fits in this folder, and their expected.json, with NumPy and SciPy alone.

Usage: reference.py [NAME ...]

A TOML model is read from its file, and its expressions are run as Python. A Pyomo model is restated here.
Each reference is a least-squares fit to the rounded data, started from the values that made them.
"""

import json
import math
import re
import sys
import time
import tomllib
import zlib
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime, brentq, least_squares
from scipy.stats import f as fisher

HERE = Path(__file__).parent
FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "pi")}
FUNCTIONS["step"] = lambda a: float(a >= 0)
TIGHT, LOOSE = 1e-12, 1e-8
SHOOTING_EVALUATIONS = 60
RATE_EVALUATIONS = 100_000


@dataclass
class Problem:
    name: str
    truth: dict  # the estimated names, with the values that make the data
    times: object
    columns: dict  # each observed column, with its expression
    noise: float  # the standard deviation, of the logarithm where lognormal
    lognormal: bool = False
    clock: str = "t"
    controls: dict = field(default_factory=dict)  # each recorded control, as a function of time
    hold: bool = False
    bounds: dict = field(default_factory=dict)
    gaps: tuple = (0, "")  # the share of cells that are missing, and their mark
    switches: tuple = ()  # the times at which a step() in the rates jumps
    method: str = "DOP853"
    floor: float = 1e-3  # the size of a state below which the integrator's tolerance is absolute
    profile: str = ""
    unidentifiable: tuple = ()  # the first of these is held while the reference is fitted
    pyomo: dict | None = None


def restated(parameters, **states):
    """A Pyomo model in the form of a TOML one. Each state is a pair of its rate and initial value."""
    return {
        "parameters": parameters,
        "states": {k: {"rate": r, "initial": x} for k, (r, x) in states.items()},
    }


def same(*names):
    return {name: name for name in names}


def span(first, last, step):
    return np.arange(first, last + step / 2, step)


def through(times, values):
    return lambda t: np.interp(t, times, values) * (1 + 0.12 * np.sin(2.3 * t))


PROBLEMS = [
    Problem(
        "hake-catch",
        {"r": 0.28, "K": 8e5, "q": 2.5e-6},
        span(1985, 2019, 1),
        {"cpue": "q*B"},
        0.1,
        lognormal=True,
        clock="year",
        hold=True,
        controls={"catch": through([1985, 1996, 2002, 2008, 2019], [2e4, 1.3e5, 1e5, 4e4, 5.5e4])},
    ),
    Problem(
        "prawn-effort",
        {"r": 0.9, "K": 12000, "q": 4e-5},
        span(1995, 2022, 1),
        same("landings"),
        0.08,
        lognormal=True,
        clock="year",
        controls={"effort": through([1995, 2005, 2010, 2015, 2022], [2e3, 1.8e4, 1.9e4, 7e3, 9e3])},
    ),
    Problem(
        "seir-incidence",
        {"beta": 5e-8, "rho": 0.12, "E(0)": 300},
        span(3, 150, 3),
        {"cases": "rho*sigma*E"},
        0.15,
        lognormal=True,
        clock="day",
    ),
    Problem(
        "lockdown",
        {"beta": 0.75, "cut": 0.82, "tau": 31.3, "I(0)": 120},
        span(2, 90, 2),
        same("admissions"),
        0.12,
        lognormal=True,
        clock="day",
        switches=("tau",),
        profile="tau",
    ),
    Problem(
        "seasonal-sirs",
        {"beta": 85, "amplitude": 0.2, "waning": 0.6},
        span(1, 72, 1) / 12,
        {"per_100k": "1e5*force*S/12"},
        0.15,
        lognormal=True,
        clock="years",
        floor=1e-8,
    ),
    Problem(
        "oral-doses",
        {"ka": 1.1, "Vmax": 38, "Km": 6, "V": 45},
        [0.25, 0.5, 1, 2, 4, 8, 11.9, 14, 23.9, 26, 35.9, 38, 47.9, 49, 50, 52, 56, 60, 66, 72, 84],
        same("conc"),
        0.07,
        lognormal=True,
        clock="hours",
    ),
    Problem(
        "iv-boluses",
        {"CL": 4.2, "V1": 12, "Q": 7, "V2": 35},
        [0.1, 0.25, 0.5, 1, 1.5, 2, 4, 6, 7.9, 8.5, 15.9, 16.5, 23.9, 24.25, 25, 26, 28, 32, 40, 48, 60],
        {"mg_per_L": "central/V1"},
        0.08,
        lognormal=True,
        clock="hours",
    ),
    Problem(
        "glucose",
        {"SG": 0.025, "p2": 0.03, "SI": 5e-4, "G(0)": 280},
        [0, 2, 4, 6, 8, 10, 12, 14, 16, 19, 22, 27, 32, 42, 52, 62, 72, 82, 92, 102, 122, 142, 162, 180],
        same("G"),
        2.5,
        clock="minutes",
        controls={"insulin": through([0, 4, 10, 25, 60, 100, 180], [11, 130, 55, 35, 14, 10, 9])},
    ),
    Problem(
        "enzyme",
        {"Vmax": 4, "Km": 30},
        np.repeat([2, 5, 10, 15, 20, 25, 30, 40, 50, 60], 3),
        same("P"),
        1.5,
        profile="Km",
    ),
    Problem(
        "robertson",
        {"k1": 0.04, "k2": 3e7, "k3": 1e4},
        np.geomspace(1e-4, 1e3, 22),
        same("A", "B", "C"),
        0.04,
        lognormal=True,
        method="LSODA",
        floor=1e-10,
    ),
    Problem(
        "binding",
        {"kon": 8e6, "koff": 0.005, "Rtot": 1.2e-9},
        span(20, 900, 20),
        same("bound"),
        2e-11,
        clock="seconds",
        switches=("300",),
        floor=1e-12,
        profile="kon",
    ),
    Problem(
        "fed-batch",
        {"mumax": 0.35, "Ks": 0.8, "Y": 0.48, "X(0)": 0.2},
        span(0, 30, 1),
        same("X", "S"),
        0.06,
        lognormal=True,
        clock="hours",
        gaps=(0.2, "NA"),
        method="LSODA",
        controls={"feed": through([0, 8, 12, 22, 30], [0, 0, 0.05, 0.15, 0.1])},
    ),
    Problem(
        "prey-only",
        {"a": 0.9, "b": 0.04, "c": 0.65, "d": 0.015, "prey(0)": 80},
        span(0, 70, 1),
        same("prey"),
        0.12,
        lognormal=True,
    ),
    Problem("van-der-pol", {"mu": 1.8, "k": 1.3, "x(0)": 2, "v(0)": -0.5}, span(0, 45, 0.6), same("x"), 0.12),
    Problem("fitzhugh-nagumo", {"a": 0.2, "b": 0.2, "c": 3, "R(0)": 1}, span(0, 39.5, 0.5), same("V"), 0.15),
    Problem(
        "goodwin",
        {"v": 1, "d": 0.15, "k": 0.2},
        span(0, 120, 2),
        same("mRNA"),
        0.08,
        lognormal=True,
        clock="hours",
    ),
    Problem(
        "lorenz", {"sigma": 10, "rho": 28, "beta": 8 / 3, "y(0)": 7}, span(0, 3, 0.05), same("x", "z"), 0.7
    ),
    Problem("buckled-beam", {"damping": 0.15, "k1": -1.2, "k3": 0.8}, span(0.5, 30, 0.5), same("x"), 0.05),
    Problem(
        "freezer",
        {"k": 0.045, "ambient": -18, "temperature(0)": 22},
        [1, 3, 4, 9, 15, 17, 28, 41, 45, 70, 95, 120],
        same("temperature"),
        0.4,
        clock="minutes",
        profile="ambient",
    ),
    Problem(
        "house",
        {"Ca": 2e6, "Cw": 3e7, "Ri": 0.0015, "Ro": 0.007, "wall(0)": 15},
        span(0, 259200, 3600),
        same("indoor"),
        0.1,
        clock="seconds",
        hold=True,
        controls={
            "heater": lambda t: 4000.0 * (abs(t / 3600 % 24 - 12) < 6),
            "outdoor": lambda t: 3 - 5 * np.cos(2 * np.pi * t / 86400) - t / 7e4,
        },
    ),
    Problem(
        "gompertz",
        {"a": 0.08, "K": 3200, "volume(0)": 40},
        np.repeat([7, 10, 14, 17, 21, 24, 28, 35, 42], 4),
        same("volume"),
        0.18,
        lognormal=True,
        clock="day",
        gaps=(0.12, ""),
        profile="K",
    ),
    Problem(
        "viral-load",
        {"beta": 4e-9, "delta": 1.2, "p": 2000},
        span(0.5, 14, 0.5),
        same("V"),
        0.3,
        lognormal=True,
        clock="day",
    ),
    Problem(
        "germination",
        {"r": 0.65, "share": 1.1, "germinated(0)": 0.012},
        span(0, 9.5, 0.5),
        same("germinated"),
        0.012,
        clock="day",
        bounds={"share": (0.1, 1)},
    ),
    Problem(
        "skydiver",
        {"linear": -0.015, "quadratic": 0.0036},
        span(1, 25, 1),
        same("altitude"),
        2,
        bounds={"linear": (0, 1), "quadratic": (0, 1)},
    ),
    Problem(
        "two-losses",
        {"decay": 0.04, "leaching": 0.02, "residue(0)": 120},
        [0, 1, 2, 4, 7, 10, 14, 21, 28, 42, 60],
        same("residue"),
        3,
        clock="day",
        unidentifiable=("leaching", "decay"),
    ),
    Problem(
        "bioavailability",
        {"F": 0.7, "V": 30, "ke": 0.16},
        [0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24],
        same("conc"),
        0.08,
        lognormal=True,
        unidentifiable=("F", "V"),
    ),
    Problem(
        "hidden-scale",
        {"r": 0.9, "attack": 0.05, "gain": 0.01, "death": 0.5, "parasite(0)": 4},
        span(0, 30, 0.75),
        same("host"),
        2.5,
        unidentifiable=("parasite(0)", "attack"),
    ),
    Problem(
        "early-growth",
        {"r": 0.35, "K": 1500, "cells(0)": 10},
        span(0, 10, 1),
        same("cells"),
        0.05,
        lognormal=True,
        profile="K",
    ),
    Problem(
        "pendulum",
        {"length": 0.7, "friction": 0.12, "angle(0)": 1.9},
        span(0, 15.8, 0.2),
        same("angle"),
        0.04,
        pyomo=restated(
            {"length": 2, "friction": 0.5},
            angle=("spin", 1),
            spin=("-9.81/length*sin(angle) - friction*spin", 0),
        ),
    ),
    Problem(
        "brusselator",
        {"a": 1, "b": 2.8, "y(0)": 3},
        span(0, 36, 0.5),
        same("x"),
        0.07,
        lognormal=True,
        pyomo=restated({"a": 0.4, "b": 6}, x=("a - (b + 1)*x + x^2*y", 1.5), y=("b*x - x^2*y", 1)),
    ),
    Problem(
        "series-reactions",
        {"k[1]": 0.6, "k[2]": 0.25, "k[3]": 0.06},
        [0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 9, 12, 16, 20],
        {"reactant": "c[A]", "intermediate": "c[B]"},
        0.012,
        gaps=(0.15, ""),
        profile="k[3]",
        pyomo=restated(
            {"k[1]": 0.1, "k[2]": 1, "k[3]": 0.5},
            **{
                "c[A]": ("-k[1]*c[A]", 1),
                "c[B]": ("k[1]*c[A] - k[2]*c[B] + k[3]*c[C]", 0),
                "c[C]": ("k[2]*c[B] - k[3]*c[C]", 0),
            },
        ),
    ),
    Problem(
        "arrhenius",
        {"A": 1e9, "E": 1.1e5, "char": 0.25},
        span(0.5, 25, 0.5),
        same("mass"),
        0.005,
        method="LSODA",
        profile="E",
        pyomo=restated(
            {"A": 1e8, "E": 6e4, "char": 0.1}, mass=("-A*exp(-E/(8.314*(450 + 10*t)))*(mass - char)", 1)
        ),
    ),
    Problem(
        "two-tanks",
        {"c1": 0.06, "c2": 0.045, "upper(0)": 3},
        span(0, 600, 20),
        {"level": "lower"},
        0.05,
        controls={"pump": through([0, 140, 160, 340, 360, 600], [0.13, 0.13, 0.04, 0.04, 0.1, 0.1])},
        pyomo=restated(
            {"c1": 0.2, "c2": 0.015},
            upper=("pump - c1*sqrt(upper)", 1),
            lower=("c1*sqrt(upper) - c2*sqrt(lower)", 2),
        ),
    ),
]


def python(expression):
    """The expression as Python. A step reads the middle of the current piece, never its edge."""
    text = re.sub(r"\[(\w+)\]", r"_\1", str(expression))
    return text.replace("^", "**").replace("step(t", "step(_middle")


def rounded(values):
    return np.array([float(f"{value:.6g}") for value in values])


class Case:
    """A problem with its model compiled and its data drawn."""

    def __init__(self, problem):
        self.problem = problem
        self.file = problem.name + (".py" if problem.pyomo else ".toml")
        self.model = problem.pyomo or tomllib.loads((HERE / self.file).read_text())
        states = self.model["states"]
        self.guess = self.model["parameters"] | {f"{k}(0)": state["initial"] for k, state in states.items()}
        self.times = rounded(problem.times)
        self.inputs = {name: rounded(record(self.times)) for name, record in problem.controls.items()}
        self.rates = self.compiled(state["rate"] for state in states.values())
        self.outputs = self.compiled(problem.columns.values())
        self.jumps = {
            at: self.compiled(event["jump"].get(name, name) for name in states)
            for event in self.model.get("events", [])
            for at in event["at"]
        }
        random = np.random.default_rng(zlib.crc32(problem.name.encode()))
        exact = self.simulate(problem.truth, TIGHT)
        noise = problem.noise * random.standard_normal(exact.shape)
        noisy = exact * np.exp(noise) if problem.lognormal else exact + noise
        self.data = np.array([rounded(row) for row in noisy])
        self.seen = random.random(exact.shape) >= problem.gaps[0]

    def compiled(self, expressions):
        """A function of the time, the states, the parameters, the controls and the middle of the piece."""
        definitions = self.model.get("definitions", {})
        needs = {name: set(re.findall(r"\w+", text)) & set(definitions) for name, text in definitions.items()}
        groups = {"_x.tolist()": self.model["states"], "_p": self.model["parameters"], "_u": self.inputs}
        lines = [
            *(f"{', '.join(names)}, = {source}" for source, names in groups.items() if names),
            *(f"{name} = {definitions[name]}" for name in TopologicalSorter(needs).static_order()),
            f"return ({', '.join(expressions)},)",
        ]
        scope = dict(FUNCTIONS)
        exec("def function(t, _x, _p, _u, _middle):\n    " + python("\n    ".join(lines)), scope)
        return scope["function"]

    def controls(self, t, middle):
        if self.problem.hold:
            return [
                column[np.searchsorted(self.times, middle, "right") - 1] for column in self.inputs.values()
            ]
        return [np.interp(t, self.times, column) for column in self.inputs.values()]

    def simulate(self, estimates, tolerance):
        """The observed columns at the data's times, integrated piece by piece between jumps and kinks."""
        values = self.guess | {name: float(value) for name, value in estimates.items()}
        p = [values[name] for name in self.model["parameters"]]
        x = np.array([eval(str(values[f"{name}(0)"]), {}, values) for name in self.model["states"]], float)
        start, end = self.model.get("time", {}).get("start", 0), self.times[-1]
        inside = [*self.jumps, *(eval(at, {}, values) for at in self.problem.switches)]
        inside += list(self.times) if self.inputs else []
        edges = sorted({start, end, *(at for at in inside if start < at < end)})
        found, calls = {start: x}, iter(range(RATE_EVALUATIONS))

        def rates(t, x, middle):
            if next(calls, None) is None:
                raise ArithmeticError("the integration takes too many steps")
            return self.rates(t, x, p, self.controls(t, middle) if self.inputs else (), middle)

        for left, right in pairwise(edges):
            if left in self.jumps:
                x = np.array(self.jumps[left](left, x, p, (), left))
            wanted = np.unique([*self.times[(self.times > left) & (self.times < right)], right])
            piece = solve_ivp(
                rates,
                (left, right),
                x,
                self.problem.method,
                wanted,
                args=((left + right) / 2,),
                rtol=tolerance,
                atol=tolerance * self.problem.floor,
                max_step=(end - start) / 300 if tolerance == TIGHT else np.inf,  # or its interpolant is noisy
            )
            if not piece.success:
                raise ArithmeticError(piece.message)
            found.update(zip(wanted, piece.y.T, strict=True))
            x = piece.y[:, -1]
        return np.array([self.outputs(t, found[t], p, self.controls(t, t), t) for t in self.times])

    def residuals(self, estimates, tolerance=TIGHT):
        try:
            fitted, data = self.simulate(estimates, tolerance)[self.seen], self.data[self.seen]
        except (ArithmeticError, ValueError):
            return np.full(self.seen.sum(), np.nan)
        return np.log(fitted / data) if self.problem.lognormal else fitted - data

    def fit(self, start, held=None, tolerance=TIGHT, evaluations=100):
        """The estimates and the sum of squares that least_squares reaches, with the `held` names fixed."""
        held = held or {}
        names = [name for name in start if name not in held]
        size = np.array([abs(start[name]) or 1 for name in names])
        low, high = np.array([self.problem.bounds.get(name, (-np.inf, np.inf)) for name in names]).T / size

        def named(z):
            return dict(zip(names, z * size, strict=True)) | held

        def misfit(z):
            return self.residuals(named(z), tolerance) / self.problem.noise

        result = least_squares(
            misfit,
            np.clip([start[name] for name in names] / size, low, high),
            jac=lambda z: approx_fprime(z, misfit, 1e-6 * np.maximum(abs(z), 0.1)),
            bounds=(low, high),
            ftol=1e-10,
            xtol=1e-10,
            gtol=1e-10,
            max_nfev=evaluations,
        )
        return named(result.x), 2 * result.cost * self.problem.noise**2

    def polish(self, estimates, names):
        """Takes Gauss-Newton steps in `names` by central differences; gives the diagonal of inv(J'J)."""
        h = 3e-6

        def moved(name, by):
            return self.residuals(estimates | {name: estimates[name] * (1 + by * np.sign(estimates[name]))})

        for _ in range(20):
            size = np.array([abs(estimates[name]) for name in names])
            inverse = np.linalg.pinv(np.transpose([(moved(k, h) - moved(k, -h)) / (2 * h) for k in names]))
            change = -inverse @ self.residuals(estimates)
            for name, by in zip(names, change * size, strict=True):
                estimates[name] += by
            if max(abs(change)) < 1e-7:
                return dict(zip(names, size**2 * (inverse**2).sum(axis=1), strict=True))
        raise ArithmeticError(f"{self.problem.name}: the reference does not settle")

    def interval(self, estimates, ssr, error):
        """The 95 % profile interval. An end that is not found within 1,000 standard errors is None."""
        name, freedom = self.problem.profile, self.seen.sum() - len(estimates)
        limit = ssr * (1 + fisher.ppf(0.95, 1, freedom) / freedom)

        def end(direction):
            nearest = dict(estimates)

            def excess(value):
                found, profiled = self.fit(nearest, {name: value}, 1e-10)
                nearest.update(found)
                return profiled / limit - 1

            inner = estimates[name]
            for distance in 2.0 ** np.arange(-1, 11):
                outer = estimates[name] + direction * distance * error
                if outer * inner <= 0:
                    outer = inner / 2
                if excess(outer) > 0:
                    return float(f"{brentq(excess, inner, outer, xtol=1e-7 * error):.7g}")
                inner = outer
            return None

        return [end(-1), end(1)]

    def shooting_reaches(self, ssr):
        start = {name: self.guess[name] for name in self.problem.truth}
        try:
            estimates, _ = self.fit(start, tolerance=LOOSE, evaluations=SHOOTING_EVALUATIONS)
            if 1 + 1e-6 < np.sum(self.residuals(estimates) ** 2) / ssr < 2:  # stalled by the loose tolerance
                estimates, _ = self.fit(estimates, evaluations=20)
        except ValueError:  # the residuals or their differences are not finite
            return False
        reached = np.sum(self.residuals(estimates) ** 2)
        if reached < ssr * (1 - 1e-7):
            raise ArithmeticError(f"{self.problem.name}: the first guesses lead to a better optimum")
        return bool(reached < ssr * (1 + 1e-5))

    def command(self):
        problem = self.problem
        words = ["fit", self.file, f"{problem.name}.csv", "--estimate", ",".join(problem.truth)]
        for column, expression in problem.columns.items():
            words += ["--observe", f"{column}={expression}"] * (column != expression)
        words += ["--errors", "lognormal"] * problem.lognormal
        words += ["--time", problem.clock] * (problem.clock != "t")
        words += ["--interpolation", "hold"] * problem.hold
        for name, (low, high) in problem.bounds.items():
            words += ["--bounds", f"{name}={low}:{high}"]
        return words

    def table(self):
        rows = [[self.problem.clock, *self.inputs, *self.problem.columns]]
        for i, t in enumerate(self.times):
            given = [f"{value:.6g}" for value in (t, *(column[i] for column in self.inputs.values()))]
            cells = zip(self.data[i], self.seen[i], strict=True)
            rows.append(given + [f"{value:.6g}" if seen else self.problem.gaps[1] for value, seen in cells])
        return "".join(",".join(row) + "\n" for row in rows)

    def expected(self):
        problem = self.problem
        held = {name: problem.truth[name] for name in problem.unidentifiable[:1]}
        estimates, _ = self.fit(problem.truth, held, 1e-10)
        active = {k: b for k, ends in problem.bounds.items() for b in ends if abs(estimates[k] - b) < 1e-7}
        estimates |= active
        spread = self.polish(estimates, [name for name in estimates if name not in held | active])
        ssr = np.sum(self.residuals(estimates) ** 2)
        errors = {name: np.sqrt(v * ssr / (self.seen.sum() - len(estimates))) for name, v in spread.items()}
        sound = [
            k for k in errors if errors[k] < 0.25 * abs(estimates[k]) and k not in problem.unidentifiable
        ]
        values = {f"estimates.{name}.value": estimates[name] for name in sound}
        values |= {f"estimates.{name}.value": bound for name, bound in active.items() if bound}
        if not held and not active:  # otherwise the errors depend on how the estimates are counted
            values |= {f"estimates.{name}.standard_error": errors[name] for name in sound[:2]}
        entry = {
            "run": self.command(),
            "objective": float(f"{ssr:.10g}"),
            "rtol": 1e-5,
            "values": {path: float(f"{value:.8g}") for path, value in values.items()},
            "source": f"SciPy's least_squares over {problem.method}, from the values that made the data",
            "shooting_from_guess": self.shooting_reaches(ssr),
        }
        if held:
            entry["unidentifiable"] = sorted(problem.unidentifiable)
        if active:
            entry["on_bound"] = active
        if problem.profile:
            entry["intervals"] = {problem.profile: self.interval(estimates, ssr, errors[problem.profile])}
        return entry


def main():
    path, names = HERE / "expected.json", sys.argv[1:]
    expected = json.loads(path.read_text()) if names and path.exists() else {}
    for problem in PROBLEMS:
        if names and problem.name not in names:
            continue
        began = time.monotonic()
        case = Case(problem)
        (HERE / f"{problem.name}.csv").write_text(case.table())
        with np.errstate(all="ignore"):
            expected[problem.name] = case.expected()
        lines = [
            f"  {json.dumps(p.name)}: {json.dumps(expected[p.name])}" for p in PROBLEMS if p.name in expected
        ]
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        print(f"{problem.name:20} {time.monotonic() - began:5.1f} s", flush=True)


if __name__ == "__main__":
    main()
