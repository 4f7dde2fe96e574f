"""The times at which an expression jumps or kinks, as expressions in the parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from bolza.errors import InputError
from bolza.problem.compile import Array, Kernel, to_casadi
from bolza.problem.equations import TIME, symbol
from bolza.problem.limits import MAX_BREAKPOINTS
from bolza.problem.text import shorten

NONSMOOTH = (sp.Piecewise, sp.Abs, sp.Min, sp.Max, sp.floor, sp.sign)
_SAMPLES = 4001  # of the horizon, to bracket the roots that have no closed form
_TOO_MANY = f"it jumps or kinks more often than the limit of {MAX_BREAKPOINTS} times"


def breakpoints(
    expressions: Iterable[sp.Expr], values: Mapping[str, float], span: tuple[float, float] | None
) -> list[sp.Expr]:
    """Every time at which one of the expressions may fail to be smooth; some may lie outside the horizon.

    A pattern that repeats, as in mod(t, 1) or max(0, sin(t)), is followed over `span` at these `values`.
    """
    finder = _Finder(values, span)
    found: dict[sp.Expr, None] = {}
    kinks = {node for expression in expressions for node in expression.atoms(*NONSMOOTH) if node.has(TIME)}
    for node in sorted(kinks, key=sp.default_sort_key):
        for time in finder.kinks(node):
            found[time] = None
            if len(found) > MAX_BREAKPOINTS:
                raise InputError(_TOO_MANY)
    return list(found)


def fixed_and_free(
    times: Collection[sp.Expr], statics: Iterable[sp.Symbol]
) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    """The times that hold none of these static variables, and the others."""
    chosen = set(statics)
    fixed = tuple(time for time in times if not time.free_symbols & chosen)
    return fixed, tuple(time for time in times if time.free_symbols & chosen)


def ends_a_phase(node: sp.Expr, switch: sp.Expr) -> bool:
    """Whether a switch changes sign at one time on each of its branches, as t − tau does."""
    if node.func is sp.floor or switch.has(sp.floor) or not switch.has(TIME):
        return False
    return not any(branch.diff(TIME).has(TIME) for branch in _Finder({}, None).branches(switch))


def slopes_in_time(expressions: Iterable[sp.Expr]) -> Iterator[sp.Expr]:
    """Of each switch that ends a phase, on each of its branches."""
    for node in sp.Tuple(*expressions).atoms(*NONSMOOTH):
        for switch in (switch for switch in switches(node) if ends_a_phase(node, switch)):
            yield from (branch.diff(TIME) for branch in _Finder({}, None).branches(switch))


def switches(node: sp.Expr) -> list[sp.Expr]:
    """The quantities whose values choose the branch of a non-smooth function."""
    if node.func is sp.Piecewise:
        tests = [test for _, condition in node.args for test in condition.atoms(sp.Rel)]
        return [test.lhs - test.rhs for test in tests]
    if node.func in (sp.Min, sp.Max):
        return [first - second for first, second in itertools.combinations(node.args, 2)]
    return [node.args[0]]


class _Finder:
    def __init__(self, values: Mapping[str, float], span: tuple[float, float] | None) -> None:
        self.values = {symbol(name): sp.Float(value) for name, value in values.items()}
        self.span = span
        self.branches_left = 10 * MAX_BREAKPOINTS

    def kinks(self, node: sp.Expr) -> Iterator[sp.Expr]:
        for switch in switches(node):
            for branch in self.branches(switch):
                for level in self.whole_values(branch) if node.func is sp.floor else (0,):
                    roots = self.solve(branch, sp.Integer(level))
                    yield from (root for root in roots if self.is_real(root))

    def is_real(self, root: sp.Expr) -> bool:
        """A root that depends on a static variable counts unless it cannot be real."""
        value = root.xreplace(self.values)
        return bool(value.is_real or (value.free_symbols and value.is_real is None))

    def branches(self, expression: sp.Expr) -> Iterator[sp.Expr]:
        """The smooth expressions that this one is pieced together from."""
        self.branches_left -= 1
        if self.branches_left < 0:
            raise InputError(_TOO_MANY)
        inside_out = sp.postorder_traversal(expression)
        node = next((n for n in inside_out if isinstance(n, NONSMOOTH) and n.has(TIME)), None)
        if node is None:
            yield expression
            return
        pieces = {
            sp.Piecewise: lambda: [piece for piece, _ in node.args],
            sp.Abs: lambda: [node.args[0], -node.args[0]],
            sp.sign: lambda: [1, -1],
            sp.floor: lambda: self.whole_values(node.args[0]),
        }.get(node.func, lambda: node.args)()
        for piece in pieces:
            yield from self.branches(expression.xreplace({node: sp.S(piece)}))

    def whole_values(self, expression: sp.Expr) -> range:
        """The whole numbers that cover the range of a smooth expression over the span."""
        slope = expression.diff(TIME)
        times = self.times(_SAMPLES if slope.has(TIME) else 2)
        levels = self.function(expression)(times)
        levels = levels[np.isfinite(levels)]
        if not len(levels):
            return range(0)
        if np.ptp(levels) > MAX_BREAKPOINTS:
            raise InputError(_TOO_MANY)
        return range(math.floor(levels.min()), math.floor(levels.max()) + 1)

    def times(self, count: int) -> Array:
        if self.span is None:
            raise InputError("its jumps or kinks cannot be listed unless the free final time has a max")
        if self.span[1] == math.inf:
            raise InputError(
                "it may jump or kink for ever, and an infinite horizon needs data that stop switching; "
                "write each switch as in step(t - 5), or give a long finite horizon"
            )
        return np.linspace(*self.span, count)

    def function(self, expression: sp.Expr) -> Callable[[ArrayLike], Array]:
        """An expression in time, to be evaluated at these parameter values."""
        time = ca.SX.sym("t")
        kernel = Kernel([time], [to_casadi([expression.xreplace(self.values)], {TIME: time})])
        return lambda times: kernel(np.reshape(times, (-1, 1)))[0][:, 0]

    def solve(self, side: sp.Expr, level: sp.Expr) -> list[sp.Expr]:
        """The roots of side(t) = level, by undoing one operation at a time."""
        if not side.has(TIME):
            return []
        slope = side.diff(TIME)
        if not slope.has(TIME):
            return [(level - side.xreplace({TIME: sp.S.Zero})) / slope]
        if side.is_Add or side.is_Mul:
            constant, varying = side.as_independent(TIME)
            if varying != side:
                return self.solve(varying, level - constant if side.is_Add else level / constant)
            if side.is_Mul and level == 0:
                return [root for factor in side.args for root in self.solve(factor, level)]
        inner, levels = self.undo(side, level)
        if inner is None:
            return self.solve_numerically(side - level)
        return [root for value in levels for root in self.solve(inner, value)]

    def undo(self, side: sp.Expr, level: sp.Expr) -> tuple[sp.Expr | None, list[sp.Expr]]:
        """The argument of a function, and the values of it at which the function takes this level."""
        inner = side.args[0]
        if side.func is sp.exp:
            return inner, [sp.log(level)]
        if side.func is sp.log:
            return inner, [sp.exp(level)]
        if side.is_Pow and not side.exp.has(TIME):
            root = level ** (1 / side.exp)
            return inner, [root, -root] if side.exp.is_even else [root]
        if side.func in (sp.sin, sp.cos):
            # Clipping keeps the times real when other parameter values put the level out of reach.
            angle = sp.acos(sp.Max(-1, sp.Min(1, level)))
            crest = sp.pi / 2 if side.func is sp.sin else 0
            turns = self.whole_values((inner - crest) / (2 * sp.pi) + sp.S.Half)
            return inner, [2 * sp.pi * turn + crest + sign * angle for turn in turns for sign in (-1, 1)]
        return None, []

    def solve_numerically(self, difference: sp.Expr) -> list[sp.Expr]:
        from scipy.optimize import brentq

        if difference.free_symbols != {TIME}:
            raise InputError(
                f"cannot tell when {shorten(str(difference))} changes sign; "
                "give that time a parameter of its own, as in step(t - t1)"
            )
        times = self.times(_SAMPLES)
        function = self.function(difference)
        signs = np.sign(function(times))
        crossings = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        exactly = np.finfo(float).tiny
        roots = [brentq(lambda t: function(t)[0], times[i], times[i + 1], xtol=exactly) for i in crossings]
        return [sp.Float(root) for root in (*times[signs == 0], *roots)]
