"""The state without infection, the matrices and the reproduction number in symbols, where they are short."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from bolza.problem.symbolic import factored, is_zero, isolate, letters, magnitude, size, symbols_in, tidy
from bolza.problem.values import number

MAX_SIZE = 160  # nodes of a formula that is of use on paper
MAX_INFECTED = 12  # states, up to which the matrices are written in symbols
_MAX_BLOCK = 4  # kinds of new cases that beget each other
_MAX_UNKNOWNS = 16
_SAME = 1e-8  # relative: a formula gives this nearly the number that was found without it


def closed_forms(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], values: Mapping[str, float]
) -> dict[sp.Symbol, sp.Expr]:
    """Solve for one unknown after another, each time by the root that has its known value."""
    solved: dict[sp.Symbol, sp.Expr] = {}
    pending = list(equations) if len(unknowns) <= _MAX_UNKNOWNS else []
    while roots := [
        (x, root)
        for equation in pending
        if size(equation) <= 5 * MAX_SIZE
        for x in unknowns
        if x in symbols_in(equation)
        for root in _roots(equation, x)
        if _is(root, values[x.name], values)
    ]:
        x, root = min(roots, key=lambda pair: (len(symbols_in(pair[1]) & set(unknowns)), size(pair[1])))
        solved = {y: value.xreplace({x: root}) for y, value in solved.items()} | {x: root}
        pending = [rest for equation in pending if not is_zero(rest := equation.xreplace({x: root}))]
    found = {
        x: tidy(solved[x]) for x in unknowns if x in solved and not symbols_in(solved[x]) & set(unknowns)
    }
    return {
        x: value
        for x, value in found.items()
        if size(value) <= MAX_SIZE and _is(value, values[x.name], values)
    }


def _roots(equation: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(factored(equation)))
    factors = [base for base, power in powers if power.is_positive and x in symbols_in(base)]
    return isolate(equation, x) or [root for factor in factors for root in isolate(factor, x)]


def _is(formula: sp.Expr, value: float, values: Mapping[str, float]) -> bool:
    if not {atom.name for atom in symbols_in(formula)} <= values.keys():
        return False
    return abs(number(formula, values) - value) <= _SAME * number(magnitude(formula), values)


def spectral_radius(
    F: sp.Matrix, V: sp.Matrix, known: Mapping[sp.Symbol, sp.Expr], values: Mapping[str, float], value: float
) -> sp.Expr | None:
    """With the `known` formulas of states put in, if that leaves it short. It must give the `value`."""
    entries: dict[sp.Expr, sp.Expr] = {}

    def hidden(entry: sp.Expr, sign: int = 1) -> sp.Expr:
        """A sum such as μ + γ stays whole."""
        entry = sign * entry
        return sp.S(sign) * sp.Mul(
            *(entries.setdefault(f, sp.Dummy()) if f.is_Add else f for f in sp.Mul.make_args(entry))
        )

    count = F.rows
    rows = [i for i in range(count) if any(entry != 0 for entry in F[i, :])]
    plain = sp.Matrix(count, count, lambda i, j: hidden(V[i, j], 1 if i == j else -1))
    ends = plain.LUsolve(sp.eye(count)[:, rows], iszerofunc=lambda entry: entry == 0)
    K = F.applyfunc(hidden)[rows, :] * ends
    if not rows or max(map(size, K)) > 20 * MAX_SIZE:
        return None if rows else sp.S.Zero
    stated = {dummy: entry for entry, dummy in entries.items()}
    _, blocks = connected_components(np.array(K.tolist()) != 0, connection="strong")
    for forms in (known, {}):

        def short(part: sp.Expr, forms: Mapping[sp.Symbol, sp.Expr] = forms) -> sp.Expr:
            whole = (form.xreplace(stated).xreplace(forms) for form in (part, factored(part)))
            return min((own for form in whole for own in (form, tidy(form))), key=letters)

        radii = [
            _radius(K.extract(own, own), short)
            for own in (np.flatnonzero(blocks == b).tolist() for b in np.unique(blocks))
        ]
        if None not in radii:
            parts = list(dict.fromkeys(radius for radius in radii if radius != 0)) or [sp.S.Zero]
            found = parts[0] if len(parts) == 1 else sp.Max(*parts, evaluate=False)
            if size(found) <= MAX_SIZE and math.isclose(
                max(number(p, values) for p in parts), value, rel_tol=_SAME
            ):
                return found
    return None


def _radius(K: sp.Matrix, short: Callable[[sp.Expr], sp.Expr]) -> sp.Expr | None:
    """Of an irreducible block, where λ^k solves an equation of the first or second degree."""
    if K.rows > _MAX_BLOCK:
        return None
    sums = {}
    for order in range(1, K.rows + 1):
        picks = itertools.combinations(range(K.rows), order)
        total = sp.Add(*(K.extract(list(own), list(own)).det(method="laplace") for own in picks))
        if not is_zero(total := short((-1) ** (order + 1) * total)):
            sums[order] = total  # λⁿ = Σ sums[k]·λ^(n−k)
    if not sums:
        return sp.S.Zero
    step = math.gcd(*sums)
    if set(sums) == {step}:
        return sp.Pow(sums[step], sp.Rational(1, step), evaluate=step == 1)
    if set(sums) != {step, 2 * step}:
        return None
    gap = sums[step] ** 2 + 4 * sums[2 * step]
    if K.rows == 2:  # as it is written by hand
        gap = min(gap, (short(K[0, 0]) - short(K[1, 1])) ** 2 + 4 * short(K[0, 1] * K[1, 0]), key=size)
    root = sp.Mul(sp.S.Half, sums[step] + sp.sqrt(gap), evaluate=False)
    return root if step == 1 else sp.Pow(root, sp.Rational(1, step), evaluate=False)
