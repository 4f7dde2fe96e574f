"""The equilibrium at which a model is to be held, and the controls that hold it there."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from bolza.analysis.balance import BALANCED, Balance
from bolza.analysis.equilibria import find_roots
from bolza.analysis.feedback.system import Controlled
from bolza.analysis.field import Mask
from bolza.analysis.fixed_controls import check_names, read_number
from bolza.analysis.flow import Flow
from bolza.analysis.integrals import conservation_laws
from bolza.errors import InputError
from bolza.problem.compile import Array

ROUNDED = 1e-3  # a target typed to three or four digits is moved onto the equilibrium beside it
_ITERATIONS = 60
_GUESSES = 12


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
    point = trimmer.search(asked, ~given)
    restless = trimmer.restless(point)
    if restless is None:
        loose = not slopes and len(wanted) < len(system.controls)
        remark = "--at has fewer values than there are controls, so this target may be one of many."
        return point[:n], point[n:], [remark] if loose else []
    if not at:
        raise InputError("say which equilibrium to hold, with --at NAME=VALUE,…; the origin is not one")

    def shown(values: Array, which: Mask | None = None) -> str:
        chosen = np.arange(len(names)) if which is None else np.flatnonzero(which)
        return ", ".join(f"{names[k]} = {values[k] + 0.0:.10g}" for k in chosen[:12].tolist())

    # The model's own equilibrium is the likeliest to be meant, and then one that needs other controls.
    state = np.arange(len(names)) < n
    movable = state & (~given | (asked != 0))
    tries = ((asked, movable), (point, movable | ~given), (point, np.ones_like(given)))
    nearby = [near for near in (trimmer.solve(*attempt) for attempt in tries) if not trimmer.restless(near)]
    for near in nearby:
        if (np.abs(near - asked) <= ROUNDED * np.abs(asked))[given].all():
            return near[:n], near[n:], [f"The target was moved to the equilibrium at {shown(near)}."]
    unbounded = trimmer.solve(point, ~given, bounded=False)
    if not trimmer.restless(unbounded):
        hint = f"it would take {shown(unbounded, ~state)}"
    else:
        hint = f"there is one at {shown(nearby[0])}" if nearby else "`bolza analyze` lists the equilibria"
    how = "under the given feedback" if slopes else "for any control found within its bounds"
    raise InputError(f"the target is not an equilibrium {how}: {restless}; {hint}")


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

    def search(self, asked: Array, free: Mask) -> Array:
        """The equilibrium, from several guesses, that best keeps the free states in bounds and alive."""
        system, n = self.system, self.n
        field, random = system.field, np.random.default_rng(0)
        start = field.start[system.kept]
        lower, upper = np.array([system.plant.bounds[name] for name in system.states]).T
        counted = free[:n] & (system.populations | field.positive) & (start >= 0)

        def faults(point: Array) -> tuple[bool, int, int]:
            x = point[:n]
            outside = (x < lower) | (x > upper) | counted & (x < 0)
            extinct = counted & (start > 0) & (x == 0)
            return self.restless(point) is not None, int(outside.sum()), int(extinct.sum())

        best = self.solve(asked, free)
        if not (any(faults(best)) and free.any()):
            return best
        # Newton's method slides onto washout from most guesses, so the model's own equilibria come first.
        held = system.holding(asked[n:], system.plant.field({}, system.left_out))
        later = Flow(held, start).run(start, field.horizon.start, field.horizon.end).x[-1]
        roots, _ = find_roots(Balance(held, conservation_laws(held)), later[None], effort=0.3)
        known = sorted((root.point for root in roots), key=lambda x: faults(np.append(x, asked[n:]))[1:])
        # Among equals, the one at which the held model comes to rest is the likeliest to be meant.
        best = min(self.solve(np.where(free, np.append(later, asked[n:]), asked), free), best, key=faults)
        for x in [later, *known[:_GUESSES], *field.samples(_GUESSES, 1.0)[0][:, system.kept]]:
            if not any(faults(best)):
                break
            inside = system.lower + random.random(len(system.idle)) * (system.upper - system.lower)
            guess = np.append(x, np.where(np.isfinite(inside), inside, system.idle))
            best = min(best, self.solve(np.where(free, guess, asked), free), key=faults)
        return best

    def solve(self, point: Array, free: Mask, bounded: bool = True) -> Array:
        system, point = self.system, point.copy()
        lower, upper = np.full(len(point), -np.inf), np.full(len(point), np.inf)
        if bounded:
            lower[self.n :], upper[self.n :] = system.lower, system.upper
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
