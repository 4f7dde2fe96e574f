"""A model under a feedback law, and the cost that it runs up, over a time that need not end."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.integrate import odeint

from bolza.derivation.audit.implied import ImpliedLaw
from bolza.host import without_warnings
from bolza.problem.compile import Array, Kernel
from bolza.problem.equations import TIME
from bolza.problem.symbolic import magnitude

Policy = Callable[[Array, Array], Array]  # (a point, the last control) → the control

_TOLERANCE = 1e-10
_SEARCHED = 1e-8  # the tolerance under a law that is itself found by a search
_GROWTH = 1.5  # each stretch is this much longer than the last
_STRETCHES = 70  # so that the last ends at 1e12 times the length of the first
_SAMPLES = 200  # of a stretch
_EVALUATIONS = 3000  # of the rates on a stretch, beyond which the law is taken to switch without end
_HELD = 10  # steps with the control held, between two samples of such a stretch
_WORK = 60_000  # evaluations for a run; one by a search counts twenty times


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
        work, limit, rough = 0, 0.0, False

        def rates(t: float, y: Array) -> Array:
            nonlocal u, work
            work += 1
            if work > limit:
                raise _Stalled
            point[self.clock], point[self.states] = t, y[:n]
            chosen = policy(point, u)
            u = chosen if np.isfinite(chosen).all() else u
            return self._rates(chosen, point)[0][0]  # type: ignore[no-any-return]

        y = np.append(start[self.states], [0.0, 0.0])
        sizes = np.append(np.abs(y[:n]), [self.evaluate(start, magnitude(self.law.value))[0, 0]] * 2)
        sizes = np.where(sizes > 0, sizes, sizes[:n].max() or 1.0)
        floors = 1e-3 * tolerance * sizes * np.append(np.where(self._one_sided(start), 1e-100, 1.0), [1, 1])
        for first, last in zip(edges[:-1], edges[1:], strict=True):
            times, limit = np.linspace(first, last, _SAMPLES + 1), work + _EVALUATIONS
            try:
                with without_warnings():
                    path, report = odeint(
                        rates, y, times, rtol=tolerance, atol=floors, tcrit=times[-1:], hmax=(last - first) / 4,
                        mxstep=_EVALUATIONS, tfirst=True, full_output=True,
                    )  # fmt: skip
                if report["message"] != "Integration successful." or not np.isfinite(path).all():
                    raise _Stalled
            except _Stalled:
                rough, limit, path = True, np.inf, np.tile(y, (len(times), 1))
                step = (last - first) / (_SAMPLES * _HELD)
                for k in range(_SAMPLES * _HELD):
                    y = path[k // _HELD + 1] = y + step * rates(first + k * step, y)
            kept = np.logical_and.accumulate(np.isfinite(path).all(axis=1))
            points = np.tile(start, (kept.sum(), 1))
            points[:, self.clock], points[:, self.states] = times[kept], path[kept, :n]
            yield Stretch(points, times[kept], path[kept, :n], u, path[kept, n], path[kept, n + 1], rough)
            if not kept.all() or work * price > _WORK:
                return
            y = path[-1]

    def _one_sided(self, start: Array) -> Array:
        """The states at whose opposite sign V has no value. They keep their digits however small they grow."""
        mirrored = np.tile(start, (len(self.states), 1))
        mirrored[np.arange(len(self.states)), self.states] *= -1
        return np.isnan(self.evaluate(mirrored, self.law.value)[0])
