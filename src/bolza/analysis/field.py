"""A model's right-hand side x' = f(t, x; p), with its controls counted among the parameters p."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from bolza.problem.compile import Array, Kernel, Matrix, jacobian, to_casadi
from bolza.problem.equations import TIME, symbol
from bolza.problem.symbolic import magnitude

Mask = NDArray[np.bool_]

MAX_HARMONIC = 24  # forcing frequencies count as commensurate when their ratios have no larger denominator


def formula(expression: sp.Expr) -> str:
    """An expression as a user would type it."""
    return str(sp.sstr(expression, full_prec=False)).replace("**", "^")


@dataclass(frozen=True)
class Algebraic:
    """Variables without a closed form, the equations (= 0) that determine them, and where to start."""

    symbols: tuple[sp.Symbol, ...] = ()
    equations: tuple[sp.Expr, ...] = ()
    guess: tuple[float, ...] = ()


@dataclass(frozen=True)
class Horizon:
    """The model's stretch of time, and the times inside it at which its data jump."""

    start: float
    end: float
    breakpoints: tuple[float, ...] = ()

    @property
    def length(self) -> float:
        return self.end - self.start


class Field:
    """Rates and their Jacobian at many points at once: one row for each point.

    `scale` is a typical size of each state. `time` is where a call that names no time evaluates.
    """

    def __init__(
        self,
        rates: Mapping[str, sp.Expr],
        values: Mapping[str, float],
        start: Array,
        horizon: Horizon,
        algebraic: Algebraic,
    ) -> None:
        self.names, self.rates = tuple(rates), tuple(rates.values())
        self.symbols = tuple(map(symbol, self.names))
        self.n, self.start, self.horizon, self.algebraic = len(rates), start, horizon, algebraic
        self.parameters = tuple(values)
        self.p = np.array([*values.values()], dtype=float)
        self.time = horizon.start
        sizes = np.abs(start)
        self.scale: Array = np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)
        self.autonomous = not any(e.has(TIME) for e in (*self.rates, *algebraic.equations))

        self.t, self.x = ca.SX.sym("t"), ca.SX.sym("x", self.n)
        self._p = ca.SX.sym("p", len(values))
        self._graphs = {TIME: self.t, **{s: self.x[i] for i, s in enumerate(self.symbols)}}
        self._graphs |= {symbol(name): self._p[k] for k, name in enumerate(values)}
        if algebraic.symbols:
            self._solve_algebraic()
        self._avoid_cancellation()
        self.f = self.graph(self.rates)
        self.function = ca.Function("rates", [self.t, self.x, self._p], [self.f])
        self._rate = self.kernel([self.f])
        self.gross = self.graph(map(magnitude, self.rates))  # every term counted as positive
        self._linearised = self.kernel([self.f, jacobian(self.f, self.x), self.gross])

    def _solve_algebraic(self) -> None:
        """Make each algebraic variable a function of (t, x, p), which is NaN where Newton's method fails."""
        unknown = ca.SX.sym("z", len(self.algebraic.symbols))
        self._graphs |= {s: unknown[k] for k, s in enumerate(self.algebraic.symbols)}
        residual = self.graph(self.algebraic.equations)
        known = ca.vertcat(self.t, self.x, self._p)
        quiet = {"error_on_fail": False, "show_eval_warnings": False, "max_iter": 100, "abstol": 1e-30}
        newton = ca.rootfinder("algebraic", "newton", {"x": unknown, "p": known, "g": residual}, quiet)
        root = newton(ca.DM(self.algebraic.guess), known)
        step = ca.substitute(ca.solve(ca.jacobian(residual, unknown), residual), unknown, root)
        root = root * ca.if_else(ca.norm_1(step) <= 1e-8 * ca.norm_1(root) + 1e-15, 1, np.nan)
        self._graphs |= {s: root[k] for k, s in enumerate(self.algebraic.symbols)}

    def _avoid_cancellation(self) -> None:
        """Evaluate c·(1 − exp(a)) and log(1 + a) so that they keep their digits for a rare population."""
        for node in dict.fromkeys(
            n for rate in self.rates if rate.has(sp.exp, sp.log) for n in sp.postorder_traversal(rate)
        ):
            if node.func is sp.log and float(node.args[0].as_coeff_Add()[0]) == 1:
                self._graphs[node] = ca.log1p(self.graph([node.args[0].as_coeff_Add()[1]]))
            elif node.is_Add and len(node.args) == 2:
                for first, second in (node.args, node.args[::-1]):
                    if (ratio := -first / second).func is sp.exp:
                        self._graphs[node] = -self.graph([second]) * ca.expm1(self.graph(ratio.args))

    def graph(self, expressions: Iterable[sp.Expr]) -> ca.SX:
        return to_casadi(expressions, self._graphs)

    def kernel(self, outputs: list[ca.SX | Matrix], *more_inputs: ca.SX) -> Kernel:
        """A function of (t, x, p), and of any further inputs. `call` fills in time and parameters."""
        return Kernel([self.t, self.x, self._p, *more_inputs], outputs)

    def call(
        self, kernel: Kernel, points: ArrayLike, times: ArrayLike | None = None, p: Array | None = None
    ) -> list[Array]:
        when = np.asarray(self.time if times is None else times, dtype=float)
        return kernel(when[..., None], points, self.p if p is None else p)

    def evaluate(self, expressions: Sequence[sp.Expr], points: Array, times: Array | None = None) -> Array:
        return self.call(self.kernel([self.graph(expressions)]), points, times)[0]

    def rate(self, points: ArrayLike, times: ArrayLike | None = None, p: Array | None = None) -> Array:
        return self.call(self._rate, points, times, p)[0]

    def linearise(
        self, points: ArrayLike, times: ArrayLike | None = None, p: Array | None = None
    ) -> list[Array]:
        """f, ∂f/∂x and the gross flows."""
        return self.call(self._linearised, points, times, p)

    def with_value(self, name: str, value: float) -> Field:
        other = copy.copy(self)
        other.p = self.p.copy()
        other.p[self.parameters.index(name)] = value
        return other

    @property
    def values(self) -> dict[sp.Symbol, float]:
        """The numbers behind every symbol that is not a state."""
        return {TIME: self.time, **dict(zip(map(symbol, self.parameters), self.p.tolist(), strict=True))}

    def with_numbers(self, expression: sp.Expr) -> sp.Expr:
        """The expression with the parameters' values put in. Time stays."""
        return expression.xreplace({s: sp.Float(v) for s, v in self.values.items() if s != TIME})

    def named(self, values: Any) -> dict[str, Any]:
        """A point, or the columns of an array of points, by the states' names."""
        array = np.asarray(values) + 0.0  # mends -0
        return dict(zip(self.names, array.tolist() if array.ndim == 1 else array.T, strict=True))

    def samples(self, count: int, decades: float, seed: int = 0) -> tuple[Array, Array]:
        """Positive points within so many decades of `scale`, and a time in the horizon for each."""
        random = np.random.default_rng(seed)
        points = self.scale * 10 ** random.uniform(-decades, decades, (count, self.n))
        return points, random.uniform(self.horizon.start, self.horizon.end, count)

    def rates_at_zero(self) -> Array:
        """Each state's own rate where it is zero and the others are not negative, at many such points."""
        points, times = self.samples(96, 3)
        points[::3][np.random.default_rng(0).random(points[::3].shape) < 0.5] = 0.0

        def own_rates(level: float) -> Array:
            alone = enumerate(np.eye(self.n, dtype=bool))
            return np.column_stack([self.rate(np.where(one, level, points), times)[:, i] for i, one in alone])

        rates = own_rates(0.0)
        if np.isnan(rates).any():  # Gompertz growth, x·log(K/x), is 0·∞ there, and its limit is 0
            rates[np.isnan(rates) & (np.abs(own_rates(1e-150)) < 1e-120)] = 0.0
        return rates

    def find_faces(self) -> Mask:
        """The states that stay at zero once they are there, as a population does."""
        rates = self.rates_at_zero()
        return np.asarray(np.isfinite(rates).any(axis=0) & ~(np.abs(rates) > 0).any(axis=0))

    @functools.cached_property
    def faces(self) -> Mask:
        return self.find_faces()

    @functools.cached_property
    def positive(self) -> bool:
        """Whether no state can turn negative from a start that is not, as in a model of compartments."""
        rates = self.rates_at_zero()
        return bool(np.isfinite(rates).any(axis=0).all() and not (rates < 0).any())

    @functools.cached_property
    def angles(self) -> Mask:
        """The states in which the rates repeat every 2π."""
        waves = [wave for rate in self.rates for wave in rate.atoms(sp.sin, sp.cos, sp.tan)]
        points, times = self.samples(16, 0.5)
        rates, _, gross = self.linearise(points, times)
        repeats = [
            any(wave.has(x) for wave in waves)
            and (np.abs(self.rate(points + turn, times) - rates) <= 1e-9 * gross).all()
            for x, turn in zip(self.symbols, 2 * np.pi * np.eye(self.n), strict=True)
        ]
        return np.array(repeats, dtype=bool)

    @property
    def unforced(self) -> bool:
        """Whether time has no part at these values, as where a season's amplitude is 0."""
        return not any(self.with_numbers(e).has(TIME) for e in (*self.rates, *self.algebraic.equations))

    @functools.cached_property
    def period(self) -> float | None:
        """The period of the forcing, if time enters only through commensurate sines and cosines."""
        expressions = [self.with_numbers(e) for e in (*self.rates, *self.algebraic.equations)]
        waves = {w for e in expressions for w in e.atoms(sp.sin, sp.cos) if w.args[0].diff(TIME).is_number}
        if any(e.xreplace({wave: sp.Dummy() for wave in waves}).has(TIME) for e in expressions):
            return None
        frequencies = {abs(float(wave.args[0].diff(TIME))) for wave in waves} - {0.0}
        if not frequencies:
            return None
        ratios = np.array([*frequencies]) / min(frequencies)
        fractions = [Fraction(ratio).limit_denominator(MAX_HARMONIC) for ratio in ratios]
        if not np.allclose(ratios, [*map(float, fractions)], rtol=1e-12, atol=0):
            return None
        period = float(2 * np.pi * np.lcm.reduce([f.denominator for f in fractions]) / min(frequencies))
        points, times = self.samples(16, 0.5)
        # The square of a sine repeats twice as often as the sine.
        halved = np.allclose(self.rate(points, times), self.rate(points, times + period / 2), 1e-10, 0)
        return period / 2 if halved else period
