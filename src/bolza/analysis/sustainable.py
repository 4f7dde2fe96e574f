"""The sustainable yield and rent against a constant control, read off the branches of equilibria."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.optimize import brentq, minimize_scalar

from bolza.analysis.balance import Balance, Root
from bolza.analysis.continuation import Tracer, follow
from bolza.analysis.equilibria import find_roots
from bolza.analysis.field import Mask, formula
from bolza.analysis.fixed_controls import Region
from bolza.analysis.harvests import Harvest
from bolza.analysis.integrals import conservation_laws
from bolza.analysis.results import Branch, Diagram, Landmark, LandmarkKind, YieldBranch, YieldCurve
from bolza.analysis.stability import jacobians, spectrum
from bolza.problem.compile import Array

_POINTS = 50
_POWERS = range(-8, 16)  # of 2, by which the typical level of a control is multiplied in turn
_DEPLETED = 0.01  # of the unharvested stock. One that never collapses is followed until it is this low
_ZERO = 1e-7  # of a state's size; a branch point is located only to about √ε
_SAME = 1e-6  # of the span, between two values of the control
_UNASKED = 0.3  # of the work that goes into the equilibria of a diagram that was asked for
_BISECTIONS = 40


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Consecutive points y = (x, s) of one branch, and which of them attract."""

    y: Array
    stable: Mask


def yield_curve(
    harvest: Harvest,
    balance: Balance,
    region: Region,
    initial: list[sp.Expr],
    bounds: tuple[float, float],
    effort: float,
    diagram: Diagram | None = None,
) -> YieldCurve | None:
    """Along the `diagram`, or else from no control to collapse. None if no equilibrium has a stock."""
    if diagram is None:
        effort *= _UNASKED
        span = _span(harvest, balance, region, bounds, effort)
        if span is None:
            return None
        diagram, _ = follow(balance, region, initial, harvest.control, span, _POINTS, effort)
    curve = _Curve(harvest, Tracer(balance, harvest.control, diagram.span, initial), region, diagram)
    return curve.result() if curve.stretches else None


def _span(
    harvest: Harvest, balance: Balance, region: Region, bounds: tuple[float, float], effort: float
) -> tuple[float, float] | None:
    """The control is doubled until no stock is left, or until it reaches its bound."""
    field, stocks = balance.field, np.isin(balance.field.names, [*harvest.yields])
    lower, upper = max(bounds[0], 0.0), bounds[1]

    def at(level: float) -> Balance:
        there = field.with_value(harvest.control, level)
        return Balance(there, conservation_laws(there))

    def stocked(there: Balance, roots: Sequence[Root | None], least: Array | float) -> list[Root]:
        distinct = {tuple(np.round(r.point / field.scale, 6)): r for r in roots if r and not r.dimension}
        kept = (root for root in distinct.values() if (root.point > least)[stocks].any())
        return [root for root in kept if region.contains(there.field, root.point)[0]]

    def sought(there: Balance, least: Array | float) -> list[Root]:
        return stocked(there, find_roots(there, field.start[None], effort, share=0.3)[0], least)

    levels = [min(lower + harvest.typical * 2.0**power, upper) for power in _POWERS]
    there = at(levels[0])
    roots = first = sought(there, 0.0)
    # With an odd number of growing modes, as for savings that earn interest, nothing limits the stock.
    if all((spectrum(there.field, root)[1].real > 0).sum() % 2 for root in first):
        return None
    largest = np.max([root.point for root in first], axis=0)
    least = np.where(largest > 0, _DEPLETED * largest, np.inf)
    for high in levels[1:]:
        there, starts = at(high), np.array([root.point for root in (*roots, *first)])
        roots = stocked(there, there.solve(starts, field.faces), least) or sought(there, least)
        if not roots or high == upper:
            break
    high = min(1.1 * high, upper)  # a collapse must not lie on the very end
    return (lower if lower > _DEPLETED * high else 0.0), high


class _Curve:
    def __init__(self, harvest: Harvest, tracer: Tracer, region: Region, diagram: Diagram) -> None:
        self.harvest, self.tracer, self.region, self.diagram = harvest, tracer, region, diagram
        self.field = field = tracer.field
        self.stocks = np.isin(field.names, [*harvest.yields])
        gains = [*harvest.yields.values(), *([] if harvest.rent is None else [harvest.rent])]
        self._kernel = field.kernel([field.graph(gains)])
        self.stretches = [stretch for branch in diagram.branches for stretch in self._stretches(branch)]
        self.has_rent = harvest.rent is not None

    def gains(self, y: Array) -> Array:
        """Each yield, and then any rent. NaN where one is undefined."""
        field = self.tracer.field_at(y[-1])
        values: Array = field.call(self._kernel, y[:-1])[0][0]
        return np.where(np.isfinite(values), values, np.nan)

    def _inside(self, y: Array) -> bool:
        return self.tracer.value(y[-1]) >= 0 and self.region.contains(self.tracer.field_at(y[-1]), y[:-1])[0]

    def _invaded(self, y: Array) -> bool:
        """Whether a population that is absent would grow. The system does not stay at such a point."""
        slopes = np.nan_to_num(jacobians(self.tracer.field_at(y[-1]), y[None, :-1])[0], nan=np.inf)
        rounding = _ZERO * np.abs(slopes[np.isfinite(slopes)]).max(initial=0.0)
        return bool((np.diag(slopes) > rounding)[self.tracer.faces & (y[:-1] == 0)].any())

    def _stretches(self, branch: Branch) -> Iterator[_Stretch]:
        """The parts of a branch that are feasible, hold a stock, and cannot be invaded."""
        x = np.column_stack([*branch.states.values()])
        x[np.abs(x) < _ZERO * np.clip(np.abs(x).max(axis=0), self.field.scale, 1e3 * self.field.scale)] = 0.0
        y = np.column_stack([x, [*map(self.tracer.share, branch.values)]])
        if not (x[:, self.stocks] > 0).any():
            return
        calm = np.array(branch.unstable) == 0
        stable = calm & (np.convolve(branch.stable, np.ones(3))[1:-1] > 0)  # a bifurcation included
        inside = [self._inside(point) for point in y]
        kept = [inside[k] and (calm[k] or not self._invaded(y[k])) for k in range(len(y))]
        for keep, run in itertools.groupby(range(len(y)), kept.__getitem__):
            index = list(run)
            if not keep or len(index) < 2 or not (x[index][:, self.stocks] > 0).any():
                continue
            points, flags = list(y[index]), list(stable[index])
            for end, beyond in ((0, index[0] - 1), (-1, index[-1] + 1)):
                if 0 <= beyond < len(y) and not inside[beyond] and not self._bifurcates(points[end]):
                    place = len(points) if end else 0
                    points.insert(place, self._edge(points[end], y[beyond]))
                    flags.insert(place, flags[end])
            yield _Stretch(np.array(points), np.array(flags))

    def _edge(self, inner: Array, outer: Array) -> Array:
        """Where the branch leaves the bounds."""
        for _ in range(_BISECTIONS):
            middle = self.tracer.between(inner, outer, 0.5)
            inner, outer = (middle, outer) if self._inside(middle) else (inner, middle)
        return np.append(np.where(np.abs(inner[:-1]) < _ZERO * self.field.scale, 0.0, inner[:-1]), inner[-1])

    def _bifurcates(self, y: Array) -> bool:
        return any(abs(self.tracer.share(b.value) - y[-1]) < _SAME for b in self.diagram.bifurcations)

    def _landmark(self, kind: LandmarkKind, of: str, y: Array, stable: bool, remark: str = "") -> Landmark:
        gains = self.gains(y).tolist()
        rent = 0.0 if kind == "zero rent" else gains[-1]
        return Landmark(
            kind=kind,
            of=of,
            value=self.tracer.value(y[-1]),
            state=self.field.named(y[:-1]),
            yields=dict(zip(self.harvest.yields, gains, strict=False)),
            rent=rent if self.has_rent and np.isfinite(rent) else None,
            stable=bool(stable),
            remark=remark,
        )

    def _maximum(self, kind: LandmarkKind, of: str, column: int) -> Iterator[Landmark]:
        """Among the stable equilibria, if any of those gains something."""
        values = [np.array([self.gains(y)[column] for y in stretch.y]) for stretch in self.stretches]
        ranked = [
            (bool(stretch.stable[k]) and (not of or value > 0), value, number, k)
            for number, stretch in enumerate(self.stretches)
            for k, value in enumerate(values[number])
            if np.isfinite(value)
        ]
        if not ranked:
            return
        stable, best, number, k = max(ranked)
        stretch = self.stretches[number]
        top = stretch.y[k]
        for other in (k - 1, k + 1):
            if 0 <= other < len(stretch.y) and (stretch.stable[other] or not stable):
                ends = (stretch.y[k], stretch.y[other])

                def loss(share: float, ends: tuple[Array, Array] = ends) -> float:
                    return -float(self.gains(self.tracer.between(*ends, share))[column])

                found = minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": 1e-7})
                if -found.fun > best + 1e-14 * abs(best):
                    top, best = self.tracer.between(*ends, found.x), -found.fun
        remark = ""
        if (top == stretch.y[k]).all() and self.tracer.value(top[-1]) > 0:
            if self._bifurcates(top):
                remark = "at a bifurcation"
            elif k in (0, len(stretch.y) - 1):
                remark = "at the end of the range"
        if best > 0 or not of:
            yield self._landmark(kind, of, top, stable, remark)

    def _zeros(self) -> Iterator[Landmark]:
        """Where the rent changes sign."""
        for stretch in self.stretches:
            rents = np.array([self.gains(y)[-1] for y in stretch.y])
            signed = np.flatnonzero(np.abs(rents) > _ZERO * np.nanmedian(np.abs(rents)))
            for i, j in itertools.pairwise(signed):
                if rents[i] * rents[j] < 0:
                    ends = (stretch.y[i], stretch.y[j])

                    def rent(share: float, ends: tuple[Array, Array] = ends) -> float:
                        return float(self.gains(self.tracer.between(*ends, share))[-1])

                    try:
                        y = self.tracer.between(*ends, brentq(rent, 0, 1, xtol=1e-13, disp=False))
                    except ValueError:  # the rent is undefined in between
                        continue
                    if abs(self.gains(y)[-1]) < 1e-3 * np.abs(rents[[i, j]]).min():  # not a pole
                        yield self._landmark("zero rent", "", y, all(stretch.stable[[i, j]]))

    def _collapses(self) -> Iterator[Landmark]:
        """For each population, the point beyond which no equilibrium holds it."""
        for i in np.flatnonzero(self.stocks | self.tracer.faces):
            holding = [
                (y[-1], stable, y)
                for stretch in self.stretches
                for y, stable, near in zip(
                    stretch.y, stretch.stable, np.convolve(stretch.y[:, i] > 0, np.ones(3))[1:-1], strict=True
                )
                if near
            ]
            if not holding:
                continue
            s, stable, y = max(holding, key=lambda point: point[:2])
            if self.stocks[i]:
                last = any((y == stretch.y[[0, -1]]).all(axis=1).any() for stretch in self.stretches)
                ends = (y[i] == 0 and last) or self._bifurcates(y)
            else:  # it may outlast the harvested stocks, or be present only at a saddle
                thrives = any(calm and point[i] > 0 for _, calm, point in holding)
                ends = y[i] == 0 and thrives and self._bifurcates(y)
            if ends and s < 1 - _SAME:
                remark = "sudden" if y[i] > 0 else "gradual"
                yield self._landmark("collapse", self.field.names[i], y, stable, remark)

    def _changes(self, collapses: list[Landmark]) -> Iterator[Landmark]:
        """The other points at which the equilibrium gains or loses its stability."""
        taken = [self.tracer.share(point.value) for point in collapses]
        for stretch in self.stretches:
            for k in np.flatnonzero(np.diff(stretch.stable)):
                y = stretch.y[k if stretch.stable[k] else k + 1]
                kinds = [
                    b.kind
                    for b in self.diagram.bifurcations
                    if abs(self.tracer.share(b.value) - y[-1]) < _SAME
                ]
                if kinds and all(abs(s - y[-1]) >= _SAME for s in taken):
                    yield self._landmark("change of stability", "", y, True, kinds[0])

    def result(self) -> YieldCurve:
        harvest, collapses = self.harvest, list(self._collapses())
        points = [p for k, x in enumerate(harvest.yields) for p in self._maximum("maximum yield", x, k)]
        if self.has_rent:
            points += [*self._maximum("maximum rent", "", -1), *self._zeros()]
        return YieldCurve(
            control=harvest.control,
            span=self.diagram.span,
            yields={name: formula(removal) for name, removal in harvest.yields.items()},
            rent=formula(harvest.rent) if self.has_rent else None,
            branches=tuple(map(self._branch, self.stretches)),
            landmarks=(*points, *self._changes(collapses), *collapses),
        )

    def _branch(self, stretch: _Stretch) -> YieldBranch:
        gains = np.array([self.gains(y) for y in stretch.y]).T
        return YieldBranch(
            values=np.array([self.tracer.value(s) for s in stretch.y[:, -1]]),
            states=self.field.named(stretch.y[:, :-1]),
            yields=dict(zip(self.harvest.yields, gains, strict=False)),
            rent=gains[-1] if self.has_rent else None,
            stable=tuple(stretch.stable.tolist()),
        )
