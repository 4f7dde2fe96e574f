"""Equilibria along a parameter, by pseudo-arclength continuation, and where their stability changes.

A point of a branch is y = (x, s), where s runs from 0 to 1 over the parameter's span.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from bolza.analysis.balance import Balance, Root
from bolza.analysis.equilibria import find_roots
from bolza.analysis.field import Field, Mask
from bolza.analysis.fixed_controls import Region
from bolza.analysis.hopf import criticality
from bolza.analysis.integrals import conservation_laws
from bolza.analysis.results import Bifurcation, Branch, Diagram
from bolza.analysis.stability import Spectrum, by_real_part, jacobians, spectrum, transverse
from bolza.problem.compile import Array
from bolza.problem.equations import symbol

SEEDS = (0.4871, 0.0, 1.0, 0.2371, 0.7613)  # where branches are looked for; not round, to miss special values
MAX_POINTS = 600  # in each direction from a seed, at the default step
_LONGEST, _SHORTEST = 0.02, 1e-7  # steps, in s and in relative change of the states
_ESCAPED = 1e4  # a branch this many times farther out than its seed is going to infinity
_SAME = 1e-5  # bifurcations; a branch point is located only to about √ε from its singular side


class Tracer:
    """Follows branches, and finds the points between those that it has."""

    def __init__(
        self, balance: Balance, name: str, span: tuple[float, float], initial: list[sp.Expr]
    ) -> None:
        self.field, self.name, self.span = balance.field, name, span
        self.geometric = 0 < 100 * span[0] < span[1]
        self._initial = None
        if any(expression.has(symbol(name)) for expression in initial):
            self._initial = self.field.kernel([self.field.graph(initial)])
        first, second = (conservation_laws(self.field_at(s)) for s in SEEDS[::3])
        same = first.shape == second.shape and np.allclose(_unit(first), _unit(second), 1e-9, 0)
        self._laws = first if same else None  # None: they change with the parameter
        self.totals = len(first)
        self.faces = self.field_at(SEEDS[0]).find_faces()

    def value(self, s: float) -> float:
        low, high = self.span
        return float(low * (high / low) ** s if self.geometric else low + (high - low) * s)

    def share(self, value: float) -> float:
        """The inverse of `value`."""
        low, high = self.span
        return float(
            np.log(value / low) / np.log(high / low) if self.geometric else (value - low) / (high - low)
        )

    def field_at(self, s: float) -> Field:
        field = self.field.with_value(self.name, self.value(s))
        if self._initial is not None:
            field.start = field.call(self._initial, field.start)[0][0]
        return field

    def balance(self, s: float) -> Balance:
        field = self.field_at(s)
        return Balance(field, _unit(conservation_laws(field)) if self._laws is None else self._laws)

    def units(self, y: Array) -> Array:
        return np.append(4 * (np.abs(y[:-1]) + self.field.scale), 1.0)

    def _linearise(self, y: Array, absent: Mask) -> tuple[Array, Array] | None:
        """The equations and their Jacobian in (x, s), with equilibrated rows and columns in `units`."""
        # On a face, x = 0 is the equation. Off it, x must not be exactly 0, for the rate is divided by it.
        x = np.where(self.faces & ~absent & (y[:-1] == 0), 1e-12 * self.field.scale, y[:-1])[None]
        balance = self.balance(y[-1])
        residual, slopes, size = balance.equations(x, self.faces)
        shift = 1e-7 if y[-1] < 0.5 else -1e-7
        shifted = self.balance(y[-1] + shift).equations(x, self.faces)[0]
        if shifted.shape != residual.shape:
            return None
        matrix = np.column_stack([slopes[0], (shifted - residual)[0] / shift]) * self.units(y)
        rows = np.abs(matrix).sum(axis=1) + size[0]
        rows[rows == 0] = 1.0
        return (residual[0] / rows, matrix / rows[:, None]) if np.isfinite(rows).all() else None

    def correct(self, guess: Array, normal: Array, absent: Mask) -> tuple[Array, Array] | None:
        """The point of the branch in the plane through `guess` with this normal, and its unit tangent."""
        y = guess.copy()
        for _ in range(8):
            linear = self._linearise(y, absent)
            if linear is None:
                return None
            residual, matrix = linear
            step = np.linalg.lstsq(np.vstack([matrix, normal]), np.append(-residual, 0.0), rcond=1e-13)[0]
            step[:-1][absent] = 0.0
            if np.abs(residual).max() > 1e-15:
                y += step * self.units(y)
            if np.abs(residual).max() <= 1e-15 or (
                np.abs(step).max() < 1e-9 and np.abs(residual).max() < 1e-8
            ):
                y[:-1][(guess[:-1] == 0) & (np.abs(y[:-1]) < 1e-13 * self.field.scale)] = 0.0
                tangent = np.linalg.svd(matrix)[2][-1]
                tangent[np.abs(tangent) < 1e-13] = 0.0
                return y, tangent if tangent @ normal >= 0 else -tangent
        return None

    def trace(self, seed: Array, longest: float) -> Array:
        """The branch through a seed, in both directions."""
        forward = self._walk(seed, 1.0, longest)
        closed = len(forward) > 1 and forward[-1] is seed
        return np.array(forward if closed else [*self._walk(seed, -1.0, longest)[:0:-1], *forward])

    def _walk(self, seed: Array, direction: float, longest: float) -> list[Array]:
        absent, along = self.faces & (seed[:-1] == 0), np.eye(len(seed))[-1]
        found = self.correct(seed, direction * along, absent)
        points, step = [seed], longest / 4
        while found and step > _SHORTEST and len(points) < MAX_POINTS * _LONGEST / longest:
            y, tangent = found
            guess, normal = y + step * tangent * self.units(y), tangent
            if not 0 <= guess[-1] <= 1:  # land on the end of the span
                edge = float(guess[-1] > 1)
                if abs(y[-1] - edge) < 1e-12:
                    break
                guess, normal = (
                    y + (guess - y) * (edge - y[-1]) / (guess[-1] - y[-1]),
                    along * np.sign(tangent[-1]),
                )
            ahead = self.correct(guess, normal, absent)
            if (
                not ahead
                or ahead[1] @ tangent < 0.99
                or np.abs((ahead[0] - guess) / self.units(y)).max() > step / 4
            ):
                step /= 2
                continue
            found, step = ahead, min(1.5 * step, longest)
            if len(points) > 8 and self.passes(np.array([y, ahead[0]]), seed):
                return [*points, seed]
            points.append(ahead[0])
            if (self.units(ahead[0]) > _ESCAPED * self.units(seed)).any():
                break
        return points

    def chords_near(self, branch: Array, point: Array) -> list[tuple[int, float]]:
        """The steps of a branch that pass close to a point, and the share of each at which they do."""
        units = self.units(point)
        first, chords = (branch[:-1] - point) / units, np.diff(branch, axis=0) / units
        lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-300)
        shares = np.clip(-(first * chords).sum(axis=1) / lengths**2, 0, 1)
        misses = np.linalg.norm(first + shares[:, None] * chords, axis=1)
        return [(k, shares[k]) for k in np.flatnonzero(misses <= 0.05 * lengths).tolist()]

    def passes(self, branch: Array, point: Array) -> bool:
        """Whether the branch goes through the point: near to a chord, and the same once corrected."""
        nearest = (self.between(branch[k], branch[k + 1], s) for k, s in self.chords_near(branch, point))
        return any(np.abs((y - point) / self.units(point)).max() < _SAME for y in nearest)

    def between(self, a: Array, b: Array, share: float) -> Array:
        """The point of the branch that lies a share of the way between two neighbours."""
        guess, normal = a + share * (b - a), (b - a) / self.units(a)
        found = self.correct(
            guess, normal / np.linalg.norm(normal), self.faces & (a == 0)[:-1] & (b == 0)[:-1]
        )
        return found[0] if found else guess

    def eigenvalues(self, y: Array) -> Spectrum:
        values = spectrum(self.field_at(y[-1]), Root(y[:-1], 1e-12 * np.abs(y[:-1])))[1]
        return values if values.size else np.full(self.field.n, np.nan, dtype=complex)

    def crossings(self, branch: Array, values: Spectrum) -> Iterator[tuple[int, Array, complex, bool]]:
        """Where a real part changes sign: the next index, the point, the eigenvalue, and if it is a turn."""
        always = int(np.median((values.real == 0).sum(axis=1)))  # zero all along, so no part of any crossing

        def moving(row: Spectrum) -> Spectrum:
            return by_real_part(np.delete(row, np.argsort(np.abs(row.real), kind="stable")[:always]))

        def crossing(share: float, a: Array, b: Array, k: int) -> complex:
            y = self.between(a, b, share)
            slopes = np.nan_to_num(jacobians(self.field_at(y[-1]), y[None, :-1])[0])
            return complex(moving(np.linalg.eigvals(slopes).astype(complex))[k])

        parts = np.array([moving(row).real for row in values])
        for k, column in enumerate(parts.T):
            for i, j in itertools.pairwise(np.flatnonzero(np.abs(column) > 0)):
                if column[i] * column[j] > 0:
                    continue
                ends = (branch[i], branch[j], k)
                try:
                    share = brentq(lambda *at: crossing(*at).real, 0, 1, ends, xtol=1e-13, disp=False)
                except ValueError:  # the sign change is no larger than rounding
                    continue
                value, y = crossing(share, *ends), self.between(branch[i], branch[j], share)
                if abs(value.real) < 1e-3 * max(abs(column[i]), abs(column[j])):  # not a pole or a jump
                    yield int(j), y, value, (y[-1] - branch[i, -1]) * (branch[j, -1] - y[-1]) < 0


def _unit(laws: Array) -> Array:
    return laws / np.abs(laws).max(axis=1, keepdims=True, initial=0.0)


def follow(
    balance: Balance,
    region: Region,
    initial: list[sp.Expr],
    name: str,
    span: tuple[float, float],
    points: int,
    effort: float = 1.0,
) -> tuple[Diagram, list[str]]:
    """The diagram over the span, in at least so many points, and what it may lack."""
    tracer = Tracer(balance, name, span, initial)
    seeds, doubts, continua = [], [], False
    for s in SEEDS:
        there = tracer.balance(s)
        roots, doubt = find_roots(there, there.field.start[None], effort, share=0.3)
        doubts += [doubt] if doubt else []
        continua |= s == SEEDS[0] and any(root.dimension for root in roots)
        for root in roots:
            if not root.dimension:
                y = np.append(root.point, s)
                values = tracer.eigenvalues(y)
                outside = not region.contains(there.field, root.point)[0]
                seeds.append(
                    (
                        (values.real == 0).sum() > tracer.totals and s in (0, 1),
                        outside,
                        (values.real > 0).sum(),
                        y,
                    )
                )
    most = max(3, 1600 // (balance.field.n + 2) ** 2 + 6 if balance.field.n < 20 else 3)
    curves: list[Array] = []
    notes = [f"Branches were found by a search, because {doubts[0]}; some may be missing."] if doubts else []
    notes += ["Continua of equilibria are not followed."] if continua else []
    for *_, seed in sorted(seeds, key=lambda entry: entry[:3]):
        if not any(tracer.passes(curve, seed) for curve in curves):
            if len(curves) == most:
                notes.append(f"Only {most} branches were followed, the feasible and stable ones first.")
                break
            curve = tracer.trace(seed, min(_LONGEST, 1 / points))
            curves += [curve] if len(curve) > 1 else []

    branches = []
    found: list[tuple[Array, Bifurcation]] = []
    # A state that starts as a trace has a scale far below the sizes that it takes along the branches.
    sizes = np.abs(np.array([seed for *_, seed in seeds])).max(axis=0, initial=0.0)
    angles = np.append(balance.field.angles, False)
    spectra = [np.array([tracer.eigenvalues(y) for y in curve]) for curve in curves]
    located = [[*tracer.crossings(curve, values)] for curve, values in zip(curves, spectra, strict=True)]
    for curve, values, crossings in zip(curves, spectra, located, strict=True):
        stops = [(index, y) for index, y, _, _ in crossings]
        # Where two branches cross, the corrector may slip from one to the other. That one knows the point.
        changes = np.diff((values.real > 0).sum(axis=1)) * np.diff((values.real < 0).sum(axis=1)) != 0
        for _, y, _, _ in itertools.chain(*located):
            missed = (k + 1 for k, _ in tracer.chords_near(curve, y) if changes[k])
            stops += [(index, y) for index in missed if index not in dict(stops)]
        for index, y in sorted(stops, key=lambda stop: -stop[0]):
            critical = tracer.eigenvalues(y)  # so that a stable stretch ends exactly at its bifurcation
            critical.real[np.abs(critical.real) <= np.sort(np.abs(critical.real))[tracer.totals]] = 0.0
            curve, values = np.insert(curve, index, y, axis=0), np.insert(values, index, critical, axis=0)
        branches.append(branch := _branch(tracer, region, curve, values))
        least = np.min([tracer.units(y) for y in curve], axis=0)
        for end in (0, -1):
            if branch.feasible[end] and 0 < curve[end, -1] < 1:
                far = [
                    n
                    for n, ratio in tracer.field.named((tracer.units(curve[end]) / least)[:-1]).items()
                    if ratio > _ESCAPED
                ]
                if far:
                    near = f"{name} = {branch.values[end]:.3g}"
                    notes.append(
                        f"An equilibrium is lost near {near}, where its {far[0]} grows without bound."
                    )
        for _, y, value, turns in crossings:
            point = _bifurcation(tracer, region, y, value, turns)
            units = np.maximum(tracer.units(y), sizes)
            gaps = (np.where(angles, (z - y + np.pi) % (2 * np.pi) - np.pi, z - y) for z, _ in found)
            twins = [k for k, gap in enumerate(gaps) if np.abs(gap / units).max() < _SAME]
            if not twins:
                found.append((y, point))
            elif np.count_nonzero(y) < np.count_nonzero(found[twins[0]][0]):  # the face knows it best
                found[twins[0]] = y, point
    bifurcations = tuple(sorted((point for _, point in found), key=lambda point: point.value))
    return Diagram(
        parameter=name,
        span=span,
        geometric=tracer.geometric,
        branches=tuple(branches),
        bifurcations=bifurcations,
    ), notes


def _branch(tracer: Tracer, region: Region, curve: Array, values: Spectrum) -> Branch:
    return Branch(
        values=np.array([tracer.value(s) for s in curve[:, -1]]),
        states=tracer.field.named(curve[:, :-1]),
        unstable=tuple((values.real > 0).sum(axis=1).tolist()),
        stable=tuple(bool((transverse(row, tracer.totals).real < 0).all()) for row in values),
        feasible=tuple(bool(region.contains(tracer.field_at(y[-1]), y[:-1])[0]) for y in curve),
    )


def _bifurcation(tracer: Tracer, region: Region, y: Array, value: complex, turns: bool) -> Bifurcation:
    field = tracer.field_at(y[-1])
    x = np.where(np.abs(y[:-1]) < 1e-10 * field.scale, 0.0, y[:-1])
    where = tracer.value(y[-1])
    point = Bifurcation(
        kind="fold" if turns else "exchange of stability",
        value=where if tracer.geometric or abs(where) > 1e-13 * np.ptp(tracer.span) else 0.0,
        state=field.named(x),
        feasible=bool(region.contains(field, x)[0]),
    )
    if (
        abs(value.imag) > 1e3 * abs(value.real)
        and abs(value.imag) > 1e-6 * np.abs(tracer.eigenvalues(y)).min()
    ):
        frequency = abs(value.imag)
        return replace(
            point, kind="Hopf", period=2 * np.pi / frequency, criticality=criticality(field, x, frequency)
        )
    return point
