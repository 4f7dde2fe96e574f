"""A symbolic time to call the user's rules with.

The probe indexes components like one generic point of the ContinuousSet, and does arithmetic in SymPy.
A comparison is answered for one trial time and recorded. Its roots bound the stretch of time on which the
rule takes the same branch, and the rule is called again on each side until the horizon is covered.
"""

from __future__ import annotations

import bisect
import itertools
import math
import operator
import types
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pyomo.core
import sympy as sp
from pyomo.core.expr.numvalue import NumericValue

from bolza.errors import InputError
from bolza.problem.breakpoints import breakpoints
from bolza.problem.equations import TIME
from bolza.problem.limits import MAX_BREAKPOINTS
from bolza.readers.pyomo.layout import Unreadable
from bolza.readers.pyomo.translate import FUNCTIONS, number, power

T = TypeVar("T")

GENERIC = (math.sqrt(5) - 1) / 2  # a fraction of an interval that no rule singles out
_SAME_TIME = 1e-12  # relative to the horizon: roots closer than this differ only by rounding
_DECIMALS_OF_PYOMO = 6  # rounding a time to these is meant to leave it as it is


class Tracer:
    """Follows functions of time over the horizon, branch by branch."""

    def __init__(self, start: float, end: float) -> None:
        self.start, self.end = start, end
        self.margin = _SAME_TIME * max(abs(start), abs(end))
        self.key = self.now = start + GENERIC * (end - start)
        self.time = Traced(TIME, self)
        self.guards: set[tuple[sp.Expr, float]] = set()
        self.jumps: set[float] = set()  # where a comparison changes its answer
        self.instants: set[float] = set()  # what time was tested for being equal to
        self._roots: dict[tuple[sp.Expr, float], list[float]] = {}

    def value(self, expression: sp.Expr) -> float:
        if expression is TIME:
            return self.now
        if expression.free_symbols - {TIME}:
            raise Unreadable("branches on the value of a variable")
        return float(expression.xreplace({TIME: sp.Float(self.now)}))

    def roots(self, expression: sp.Expr, level: float) -> list[float]:
        """The times at which an expression may pass a level."""
        if expression is TIME:
            return [level]
        if (expression, level) not in self._roots:
            try:
                kink = sp.Abs(expression - number(level), evaluate=False)
                times = breakpoints([kink], {}, (self.start, self.end)) if math.isfinite(level) else []
            except InputError as error:
                raise Unreadable(f"branches on time, and {error}") from None
            self._roots[expression, level] = [float(time) for time in times]
        return self._roots[expression, level]

    def jumps_at(self, time: float) -> bool:
        return any(abs(jump - time) <= self.margin for jump in self.jumps)

    def pieces(self, function: Callable[[Traced], T]) -> list[tuple[float, T]]:
        """The function's result on each stretch of time, with the end of that stretch, in order."""
        outer = self.now, self.guards
        found: list[Any] = []
        waiting = [(self.start, self.end)]
        try:
            while waiting:
                if len(found) > MAX_BREAKPOINTS:
                    raise Unreadable(f"changes its form more than {MAX_BREAKPOINTS} times")
                low, high = waiting.pop()
                self.now, self.guards = low + GENERIC * (high - low), set()
                result = function(self.time)
                roots = [root for guard in self.guards for root in self.roots(*guard)]
                self.jumps.update(roots)
                inside = [root for root in roots if low + self.margin < root < high - self.margin]
                first = max((root for root in inside if root < self.now), default=low)
                last = min((root for root in inside if root >= self.now), default=high)
                found.append((last, result))
                waiting += [gap for gap in ((low, first), (last, high)) if gap[0] < gap[1]]
        finally:
            self.now, self.guards = outer
        return sorted(found, key=operator.itemgetter(0))


def piecewise(pieces: Sequence[tuple[float, sp.Expr]]) -> sp.Expr:
    """One expression from (end of a stretch, value on it). Terms that all stretches share stay outside."""
    distinct = [piece for piece, after in itertools.pairwise(pieces) if piece[1] != after[1]]
    last = pieces[-1][1]
    if not distinct:
        return last
    shared = sp.Add(*set(sp.Add.make_args(last)).intersection(*(sp.Add.make_args(v) for _, v in distinct)))
    branches = [(value - shared, sp.Lt(TIME, number(end), evaluate=False)) for end, value in distinct]
    return shared + sp.Piecewise(*branches, (last - shared, True), evaluate=False)


def _is_number(thing: Any) -> bool:
    if isinstance(thing, NumericValue):
        return not thing.is_potentially_variable() and bool(thing.is_constant())
    return isinstance(thing, Real) or (isinstance(thing, np.ndarray) and thing.ndim == 0)


def _symbolic(thing: Any) -> sp.Expr:
    return thing.symbolic if isinstance(thing, Traced) else number(float(thing))


def _arithmetic(name: str, operation: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: Traced, other: Any) -> Any:
        if not (isinstance(other, Traced) or _is_number(other)):
            return getattr(NumericValue, name)(self, other)
        pair = self.symbolic, _symbolic(other)
        return Traced(operation(*(pair[::-1] if reflected else pair)), self.tracer)

    return method


def _comparison(name: str) -> Any:
    def method(self: Traced, other: Any) -> Any:
        tracer, equality = self.tracer, name in ("__eq__", "__ne__")
        if isinstance(other, Traced):
            return method(self - other, 0)
        if not _is_number(other):
            return (
                getattr(NumericValue, name)(self, other)
                if isinstance(other, NumericValue)
                else NotImplemented
            )
        level = float(other)
        if equality and self is tracer.time and level == tracer.key:
            return name == "__eq__"
        if equality:
            tracer.instants.update(tracer.roots(self.symbolic, level))
        if not (equality and self is tracer.time):
            tracer.guards.add((self.symbolic, level))
        return getattr(operator, name)(tracer.value(self.symbolic), level)

    return method


class Traced(NumericValue):
    """A function of time that Pyomo takes for a parameter, and Python for a number."""

    __slots__ = ("symbolic", "tracer")

    def __init__(self, symbolic: sp.Expr, tracer: Tracer) -> None:
        self.symbolic, self.tracer = symbolic, tracer

    def is_potentially_variable(self) -> bool:
        return False

    def is_fixed(self) -> bool:
        return True

    def __call__(self, exception: bool = True) -> Traced:
        return self

    def __str__(self) -> str:
        return str(self.symbolic)

    __repr__ = __str__

    def __format__(self, specification: str) -> str:
        return str(self)

    def __hash__(self) -> int:
        if self.symbolic is not TIME:
            raise Unreadable(f"looks up a value at another time, {self.symbolic}")
        return hash(self.tracer.key)

    def __float__(self) -> float:
        raise Unreadable(
            "passes time to a function that bolza cannot follow; "
            "write it with pyo.exp, pyo.sin and the like, with `if` on t, or with np.interp"
        )

    def apply(self, name: str) -> Any:
        if name in _STEPS:
            return _STEPS[name](self)
        return Traced(FUNCTIONS[name](self.symbolic), self.tracer)

    __add__, __radd__ = _arithmetic("__add__", operator.add), _arithmetic("__radd__", operator.add, True)
    __sub__, __rsub__ = _arithmetic("__sub__", operator.sub), _arithmetic("__rsub__", operator.sub, True)
    __mul__, __rmul__ = _arithmetic("__mul__", operator.mul), _arithmetic("__rmul__", operator.mul, True)
    __truediv__ = _arithmetic("__truediv__", operator.truediv)
    __rtruediv__ = _arithmetic("__rtruediv__", operator.truediv, True)
    __pow__, __rpow__ = _arithmetic("__pow__", power), _arithmetic("__rpow__", power, True)
    __iadd__, __isub__, __imul__, __itruediv__, __ipow__ = __add__, __sub__, __mul__, __truediv__, __pow__
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = (
        _comparison(f"__{name}__") for name in ("lt", "le", "gt", "ge", "eq", "ne")
    )

    def __neg__(self) -> Traced:
        return self * -1

    def __abs__(self) -> Traced:
        return self if self >= 0 else -self

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __floor__(self) -> int:
        whole = math.floor(self.tracer.value(self.symbolic))
        self.tracer.guards.update({(self.symbolic, whole), (self.symbolic, whole + 1)})
        return whole

    def __ceil__(self) -> int:
        return -math.floor(-self)

    def __int__(self) -> int:
        return math.floor(self) if self >= 0 else math.ceil(self)

    __trunc__ = __int__

    def __round__(self, decimals: int | None = None) -> Any:
        if decimals is None:
            return math.floor(self + 0.5)
        return self if decimals >= _DECIMALS_OF_PYOMO else round(self * 10**decimals) / 10**decimals

    def __floordiv__(self, period: Any) -> float:
        return float(math.floor(self / period))

    def __mod__(self, period: Any) -> Any:
        return self - period * math.floor(self / period)

    def __divmod__(self, period: Any) -> tuple[float, Any]:
        return self // period, self % period

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__.replace("arc", "a")
        if method != "__call__" or options or not (name in _UFUNCS or name in FUNCTIONS):
            return float(self)

        def one(*scalars: Any) -> Any:
            plain = [scalar.item() if isinstance(scalar, np.generic) else scalar for scalar in scalars]
            return _UFUNCS[name](*plain) if name in _UFUNCS else plain[0].apply(name)

        if not any(isinstance(argument, np.ndarray) for argument in inputs):
            return one(*inputs)
        return np.frompyfunc(one, len(inputs), 1)(*(np.array(a, dtype=object) for a in inputs))

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, options: Any) -> Any:
        if function not in _ARRAY_FUNCTIONS:
            return float(self)
        return _ARRAY_FUNCTIONS[function](*arguments, **options)


def interpolate(x: Traced, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    """np.interp, as one piecewise linear expression."""
    if period is not None:
        return float(x)
    xs, ys = [float(a) for a in xp], [float(b) for b in fp]
    lines = [number(ys[0] if left is None else left)]
    for x0, x1, y0, y1 in zip(xs, xs[1:], ys, ys[1:], strict=False):
        lines.append(number(y0) + number((y1 - y0) / (x1 - x0) if x1 > x0 else 0) * (x.symbolic - number(x0)))
    lines.append(number(ys[-1] if right is None else right))
    if x.symbolic is not TIME:
        return Traced(lines[bisect.bisect(xs, x)], x.tracer)
    start, end = x.tracer.start, x.tracer.end
    x.tracer.jumps.update(xs)
    first, last = bisect.bisect_right(xs, start), bisect.bisect_left(xs, end)
    return Traced(piecewise(list(zip([*xs, end], lines, strict=True))[first : last + 1]), x.tracer)


def _polyval(coefficients: Any, x: Traced) -> Any:
    return sum(float(c) * x**k for k, c in enumerate(reversed(list(coefficients))))


def _searchsorted(a: Any, v: Traced, side: str = "left") -> int:
    return (bisect.bisect_left if side == "left" else bisect.bisect_right)([float(edge) for edge in a], v)


def _digitize(x: Traced, bins: Any, right: bool = False) -> int:
    """The number of edges that lie below x or, where they decrease, above it."""
    edges, side = [float(edge) for edge in bins], "left" if right else "right"
    if edges[:1] > edges[-1:]:
        return len(edges) - _searchsorted(edges[::-1], x, side)
    return _searchsorted(edges, x, side)


_STEPS: dict[str, Callable[[Any], Any]] = {"floor": math.floor, "ceil": math.ceil, "abs": abs}
_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "remainder": operator.mod,
    "floor_divide": operator.floordiv,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "maximum": max,
    "minimum": min,
    "absolute": abs,
    "fabs": abs,
    "expit": lambda x: 1 / (1 + (-x).apply("exp")),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    "square": lambda x: x**2,
    "sign": lambda x: 1.0 if x > 0 else -1.0,
    "heaviside": lambda x, _: 1.0 if x > 0 else 0.0,
}
_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.interp: interpolate,
    np.polyval: _polyval,
    np.clip: lambda x, low, high: min(
        max(x, -math.inf if low is None else low), math.inf if high is None else high
    ),
    np.where: lambda test, yes, no: yes if test else no,
    np.searchsorted: _searchsorted,
    np.digitize: _digitize,
    np.isclose: lambda a, b, **_: a == b,
}


class _FloatType(type):
    def __instancecheck__(cls, thing: Any) -> bool:
        return isinstance(thing, float | Traced)

    def __call__(cls, thing: Any = 0.0) -> Any:
        return thing if isinstance(thing, Traced) else float(thing)


class _Float(metaclass=_FloatType):
    """Stands in for `float`, and lets a traced value through."""

    dtype = np.dtype(float)


def _aware(function: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    def either(*arguments: Any, **options: Any) -> Any:
        chosen = traced if any(isinstance(argument, Traced) for argument in arguments) else function
        return chosen(*arguments, **options)

    return either


class _ModuleStandIn:
    def __init__(self, module: types.ModuleType, stand_ins: dict[int, Any]) -> None:
        self._module, self._stand_ins = module, stand_ins

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._module, name)
        return self._stand_ins.get(id(found), found)


def stand_ins(value: Callable[..., Any], modules: Sequence[types.ModuleType]) -> dict[int, Any]:
    """Versions of `math`, `float`, Pyomo's functions and Pyomo's `value` that accept a traced time."""
    table: dict[int, Any] = {id(float): _Float, id(pyomo.core.value): value}
    for module in (math, pyomo.core):
        for name in FUNCTIONS.keys() & vars(module).keys():
            function = getattr(module, name)
            table[id(function)] = _aware(function, lambda x, name=name: x.apply(name))
    others: dict[Any, Any] = {math.pow: operator.pow, math.fabs: abs, math.isclose: lambda a, b, **_: a == b}
    table |= {id(function): _aware(function, traced) for function, traced in others.items()}
    return table | {id(module): _ModuleStandIn(module, table) for module in (math, *modules)}
