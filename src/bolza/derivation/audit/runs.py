"""A model under a feedback law, and the cost that it runs up, over a time that need not end."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from scipy.integrate import OdeSolution, Radau, odeint

from bolza.derivation.audit.implied import ImpliedLaw
from bolza.host import without_warnings
from bolza.problem.compile import Array, Kernel
from bolza.problem.equations import TIME
from bolza.problem.symbolic import magnitude

Policy = Callable[[Array, Array], Array]  # (a point, the last control) → the control
_Rates = Callable[[float, Array], Array]  # of the states, the cost and its gross amount

_TOLERANCE = 1e-10
_SEARCHED = 1e-8  # the tolerance under a law that is itself found by a search
_CAREFUL = 1e-6  # that of the implicit method, whose error is far below its estimate
_FLOOR = 1e-3  # below this share of its size at the start, a state's error is absolute
_BLOWN_UP = 1e11  # times the cost so far
_GROWTH = 1.5  # each stretch is this much longer than the last
_STRETCHES = 70  # so that the last ends at 1e12 times the length of the first
_SAMPLES = 200  # of a stretch
_EVALUATIONS = 5000  # of the rates on a stretch, beyond which the next method is tried
_HELD = 10  # steps with the control held, between two samples of such a stretch
_WORK = 80_000  # evaluations for a run; one by a search counts twenty times


class _Stalled(Exception):
    pass


@dataclass(frozen=True)
class Stretch:
    """Samples of a run, one row each. `cost` is ∫L from the start of the run, and `gross` is ∫|L|.

    Once a run is `rough`, it has taken steps with the control held, and is good to about a per cent.
    """

    points: Array
    time: Array
    x: Array
    u: Array
    cost: Array
    gross: Array
    rough: bool

    def first(self, count: int) -> Stretch:
        rows = {key: getattr(self, key)[:count] for key in ("points", "time", "x", "cost", "gross")}
        return replace(self, **rows)


class Runs:
    def __init__(self, law: ImpliedLaw) -> None:
        self.law, equations = law, law.found.equations
        self.clock = law.atoms.index(TIME)
        self.states = [law.atoms.index(state.symbol) for state in equations.states]
        rates = [*(state.rate for state in equations.states), equations.running, magnitude(equations.running)]
        self._rates = Kernel([law.u, law.point], [law.graph(rates)])
        self._kernels: dict[tuple[sp.Expr, ...], Kernel] = {}

    def evaluate(self, points: Array, *expressions: sp.Expr) -> Array:
        """One row for each expression, which has no control in it."""
        if expressions not in self._kernels:
            self._kernels[expressions] = Kernel([self.law.point], [self.law.graph(expressions)])
        return self._kernels[expressions](points)[0].T

    def pace(self, point: Array, u: Array) -> float:
        """The time in which the fastest state changes by its own size, or the cost by that of V."""
        sizes = np.append(np.abs(point[self.states]), self.evaluate(point, magnitude(self.law.value))[0])
        times = sizes / np.abs(self._rates(u, point)[0][0, :-1])
        return float(times[times > 0].min(initial=np.inf))

    @staticmethod
    def endless(start: float, first: float) -> Array:
        """The edges of ever longer stretches."""
        return start + first * (_GROWTH ** np.arange(_STRETCHES + 1) - 1)

    def run(self, policy: Policy, start: Array, u: Array, edges: Array) -> Iterator[Stretch]:
        """A stretch between each pair of edges, until the rates have no value or the work is spent.

        Where a law switches without end, as on a singular arc, its control is sampled and held instead.
        """
        point, n, searched = start.copy(), len(self.states), self.law.formulas is None
        price, tolerance = (20, _SEARCHED) if searched else (1, _TOLERANCE)
        work, limit = 0, 0.0

        def rates(t: float, y: Array) -> Array:
            nonlocal u, work
            work += 1
            if work > limit:
                raise _Stalled
            point[self.clock], point[self.states] = t, y[:n]
            chosen = policy(point, u)
            u = chosen if np.isfinite(chosen).all() else u
            return self._rates(chosen, point)[0][0]

        y = np.append(start[self.states], [0.0, 0.0])
        sizes = np.append(np.abs(y[:n]), [self.evaluate(start, magnitude(self.law.value))[0, 0]] * 2)
        sizes = np.where(sizes > 0, sizes, sizes[:n].max() or 1.0)
        floors = _FLOOR * tolerance * sizes * np.append(np.where(self._one_sided(start), 1e-100, 1.0), [1, 1])
        methods = [_quickly, _carefully, _held]
        for first, last in itertools.pairwise(edges):
            while True:
                limit = np.inf if methods[0] is _held else work + _EVALUATIONS
                try:
                    with without_warnings():
                        times, path = methods[0](
                            rates, y, np.linspace(first, last, _SAMPLES + 1), tolerance, floors
                        )
                    break
                except _Stalled:
                    del methods[0]
            kept = np.logical_and.accumulate(np.isfinite(path).all(axis=1))
            times, path, points = times[kept], path[kept], np.tile(start, (kept.sum(), 1))
            points[:, self.clock], points[:, self.states] = times, path[:, :n]
            yield Stretch(points, times, path[:, :n], u, path[:, n], path[:, n + 1], methods[0] is _held)
            if times[-1] < last or work * price > _WORK:
                return
            y = path[-1]

    def _one_sided(self, start: Array) -> Array:
        """The states at whose opposite sign V has no value. They keep their digits near zero."""
        mirrored = np.tile(start, (len(self.states), 1))
        mirrored[np.arange(len(self.states)), self.states] *= -1
        return np.isnan(self.evaluate(mirrored, self.law.value)[0])


def _quickly(rates: _Rates, y: Array, times: Array, tolerance: float, floors: Array) -> tuple[Array, Array]:
    steps = {"tcrit": times[-1:], "hmax": np.ptp(times) / 4, "mxstep": _EVALUATIONS}
    path, report = odeint(
        rates, y, times, rtol=tolerance, atol=floors, tfirst=True, full_output=True, **steps
    )
    if report["message"] != "Integration successful." or not np.isfinite(path).all():
        raise _Stalled
    return times, path


def _carefully(rates: _Rates, y: Array, times: Array, tolerance: float, floors: Array) -> tuple[Array, Array]:
    """For a state at rest, where LSODA misses that it is stiff, and for a blow-up, which ends the run."""
    solver = Radau(rates, times[0], y, times[-1], rtol=_CAREFUL, atol=floors * _CAREFUL / tolerance)
    reached, pieces, most = [times[0]], [], _BLOWN_UP * max(y[-1], floors[-1] / (_FLOOR * tolerance))
    while solver.status == "running" and solver.y[-1] < most:
        try:
            solver.step()
        except ValueError:  # rates with no value
            raise _Stalled from None
        if solver.status == "failed":
            raise _Stalled
        reached.append(solver.t)
        pieces.append(solver.dense_output())
    times = np.append(times[times < solver.t], solver.t)
    return times, OdeSolution(reached, pieces)(times).T


def _held(rates: _Rates, y: Array, times: Array, tolerance: float, floors: Array) -> tuple[Array, Array]:
    """Euler's method, for a law that switches without end."""
    path, step = np.tile(y, (len(times), 1)), np.ptp(times) / (_SAMPLES * _HELD)
    for k in range(_SAMPLES * _HELD):
        y = path[k // _HELD + 1] = y + step * rates(times[0] + k * step, y)
    return times, path
