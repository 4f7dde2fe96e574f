"""A model seen as x' = f(t, x, u), and the point at which it is to be held."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from bolza.analysis.balance import BALANCED
from bolza.analysis.held import Plant, check_names, read_number
from bolza.errors import InputError
from bolza.problem.compile import Array, Kernel, jacobian
from bolza.problem.equations import symbol
from bolza.problem.problem import Problem

Law = Callable[[ArrayLike, Array], Array]  # (times, points) → controls, before clipping

ROUNDED = 1e-3  # a target typed to three or four digits is moved onto the equilibrium beside it
_ITERATIONS = 100


class Controlled:
    """The field holds every state. Feedback sees only the `kept` ones: the rest merely accumulate."""

    def __init__(self, problem: Problem, named: set[str], laws: Mapping[str, sp.Expr]) -> None:
        self.plant = plant = Plant(problem)
        equations = plant.equations
        self.controls = [control.name for control in equations.controls if not control.algebraic]
        if not self.controls:
            raise InputError(
                f"{problem.name} has no control to feed back to; `bolza analyze` shows its stability"
            )
        self.field = field = plant.field({})
        used = {name for name in field.names if any(law.has(symbol(name)) for law in laws.values())}
        costed = {
            n
            for n in field.names
            if not plant.is_cost(n) and (equations.running + equations.terminal).has(symbol(n))
        }
        self.left_out = plant.accumulators({}, named | used | costed)
        self.states = [name for name in field.names if name not in self.left_out]
        self.kept = [field.names.index(name) for name in self.states]
        self._slots = [field.parameters.index(name) for name in self.controls]
        self.lower, self.upper = np.array([plant.bounds[name] for name in self.controls]).T
        self.idle = field.p[self._slots]
        self.x, self.u = field.x[self.kept], field.graph(map(symbol, self.controls))
        self.f = field.f[self.kept]
        self._slopes = field.kernel(
            [self.f, jacobian(self.f, self.x), jacobian(self.f, self.u), field.gross[self.kept]]
        )
        self.autonomous = not ca.depends_on(self.f, field.t)
        self.populations = field.faces[
            self.kept
        ]  # the states that cannot cross zero while the controls are idle

    def parameters(self, u: Array) -> Array:
        p = np.tile(self.field.p, (*u.shape[:-1], 1))
        p[..., self._slots] = u
        return p

    def whole(self, x: Array) -> Array:
        """Points in the kept states, completed with the others' initial values."""
        points = np.tile(self.field.start, (*x.shape[:-1], 1))
        points[..., self.kept] = x
        return points

    def call(self, kernel: Kernel, t: ArrayLike | None, x: Array, u: Array) -> list[Array]:
        return self.field.call(kernel, self.whole(x), t, self.parameters(u))

    def linearise(self, t: ArrayLike | None, x: Array, u: Array) -> list[Array]:
        """f, A, B and the gross flows."""
        return self.call(self._slopes, t, x, u)

    def clip(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def running_cost(self) -> ca.SX:
        """The model's cost rate, to be minimised, with that of any cost state folded in."""
        equations = self.plant.equations
        states = [state for state in equations.states if self.plant.is_cost(state.name)]
        rate = equations.running + sum(equations.terminal.diff(s.symbol) * s.rate for s in states)
        return self.plant.system.graphs.sign * self.field.graph([rate])


def find_target(
    system: Controlled, at: Mapping[str, float], slopes: Callable[[Array], tuple[Array, Array]] | None
) -> tuple[Array, Array, list[str]]:
    """The equilibrium (x, u) that has the values `at`, or the origin if none are given; and any remarks.

    What `at` leaves open is solved for. With a given law, `slopes` maps x to u and ∂u/∂x.
    """
    names, n = [*system.states, *system.controls], len(system.states)
    check_names(at, names, "state or control")
    wanted = {name: read_number(value, f"the target of {name}") for name, value in at.items()}
    for name, value in wanted.items():
        lower, upper = system.plant.bounds[name]
        if not lower <= value <= upper:
            raise InputError(f"the target {name} = {value:g} lies outside its bounds, {lower:g} to {upper:g}")
    wanted = wanted or dict.fromkeys(system.states, 0.0)
    guess = dict(zip(names, [*system.field.start[system.kept], *system.idle], strict=True)) | wanted
    asked, given = np.array([*guess.values()]), np.array([name in wanted for name in names])
    trimmer = _Trimmer(system, slopes)
    point = trimmer.solve(asked, ~given)
    notes = []
    if (restless := trimmer.restless(point)) is not None:
        near = trimmer.solve(point, ~given | (asked != 0) & (np.arange(len(names)) < n))
        if trimmer.restless(near) is not None:
            near = trimmer.solve(point, np.ones_like(given))
        found = trimmer.restless(near) is None
        there = ", ".join(f"{name} = {value:.10g}" for name, value in zip(names[:12], near, strict=False))
        if not at:
            raise InputError("say which equilibrium to hold, with --at NAME=VALUE,…; the origin is not one")
        if not (found and (np.abs(near - asked) <= ROUNDED * np.abs(asked))[given].all()):
            how = "under the given feedback" if slopes else "for any control within its bounds"
            hint = f"; there is one at {there}" if found else "; `bolza analyze` lists the equilibria"
            raise InputError(f"the target is not an equilibrium {how}: {restless}{hint}")
        point, notes = near, [f"The target was moved to the equilibrium beside it, at {there}."]
    return point[:n], point[n:], notes


class _Trimmer:
    """Gauss-Newton on f(x, u) = 0 with the shortest steps, keeping the controls within their bounds."""

    def __init__(self, system: Controlled, slopes: Callable[[Array], tuple[Array, Array]] | None) -> None:
        self.system, self.slopes, self.n = system, slopes, len(system.states)
        horizon = system.field.horizon
        shares = np.zeros(1) if system.autonomous else np.random.default_rng(0).random(16)
        self.times = horizon.start + shares * horizon.length

    def _equations(self, point: Array) -> tuple[Array, Array, Array]:
        """Residuals at each time, their Jacobian in (x, u), and the size of their terms."""
        x, u = point[: self.n], point[self.n :]
        if self.slopes:
            u[:], gain = self.slopes(x)
        f, a, b, gross = self.system.linearise(self.times, x, u)
        matrix = np.concatenate([a + b @ gain, 0 * b] if self.slopes else [a, b], axis=2).reshape(
            -1, len(point)
        )
        matrix = np.nan_to_num(matrix, posinf=0.0, neginf=0.0)
        return f.ravel(), matrix, gross.ravel() + np.abs(matrix) @ np.abs(point)

    def restless(self, point: Array) -> str | None:
        """The rate that is farthest from zero, in words, unless all are zero."""
        f, _, size = self._equations(point)
        excess = np.nan_to_num(np.abs(f) / np.maximum(size, 1e-300), nan=np.inf)
        worst = int(np.argmax(excess))
        rate = f"is {f[worst]:.4g}" if np.isfinite(f[worst]) else "is undefined"
        return (
            None if excess[worst] <= BALANCED else f"the rate of {self.system.states[worst % self.n]} {rate}"
        )

    def solve(self, point: Array, free: Array) -> Array:
        system, point = self.system, point.copy()
        lower, upper = (
            np.append(np.full(self.n, sign * np.inf), b)
            for sign, b in ((-1, system.lower), (1, system.upper))
        )
        states = np.where(point[: self.n] == 0, system.field.scale[system.kept], np.abs(point[: self.n]))
        for _ in range(_ITERATIONS):
            f, matrix, size = self._equations(point)
            if not np.isfinite(f).all() or (self.restless(point) is None and np.abs(f).max() == 0):
                break
            rows = size + np.abs(matrix[:, : self.n]) @ states
            rows[rows == 0] = 1.0
            matrix /= rows[:, None]
            strength = np.abs(matrix[:, self.n :]).max(axis=0)
            units = np.append(states, 1 / np.where(strength > 0, strength, np.inf)) * free
            for _ in range(2):  # the second time without the controls that press against a bound
                step = units * np.linalg.lstsq(matrix * units, -f / rows, rcond=1e-13)[0]
                units[(point <= lower) & (step < 0) | (point >= upper) & (step > 0)] = 0.0
            trials = (np.clip(point + step / 2**k, lower, upper) for k in range(20))
            length = np.linalg.norm(f / rows)
            better = next((t for t in trials if np.linalg.norm(self._equations(t)[0] / rows) < length), None)
            if better is None:
                break
            point = np.where(np.abs(better) < 1e-14 * units, 0.0, better)
        return point
