"""Expressions in their author's own terms: with the model's definitions, its sums and its fractions.

The equations hold no definitions, and algebra rewrites 1 + k·I as 400 + 400·k·I. Here such parts are
recognised again. Every step is an identity, so it can only change how a formula looks.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Hashable, Set

import sympy as sp

from bolza.problem.equations import symbol
from bolza.problem.problem import Problem
from bolza.problem.symbolic import expanded, size, symbols_in
from bolza.problem.text import spelled
from bolza.problem.values import number
from bolza.reporting.latex import SAME, as_fraction

MAX_DEFINITIONS = 60  # beyond which a derivation is for a machine, and folding them all would be slow
_MAX_SUM = 200  # nodes of a sum that is also known multiplied out


class Phrasing:
    """`taken` are names that a derivation needs for itself. A definition of such a name is written out."""

    def __init__(self, problem: Problem, taken: Collection[str] = ()) -> None:
        equations = problem.equations
        solved = {symbol(name): value for name, value in equations.outputs}
        stated = {n: e.xreplace(solved) for n, e in problem.definitions.items() if n in problem.written_with}
        stated |= dict(equations.outputs)
        self.values = problem.values
        barred = {name.replace("_", "") for name in taken}
        self.meanings = {
            symbol(name): self._plain(meaning)
            for name, meaning in stated.items()
            if meaning.args and symbols_in(meaning) and spelled(name).replace("_", "") not in barred
            if len(stated) <= MAX_DEFINITIONS and not (-meaning).is_Symbol
        }
        variables = (*equations.states, *equations.controls, *equations.statics)
        self.known = {*map(symbol, problem.values), *self.meanings, *(v.symbol for v in variables)}
        self.sums: dict[Hashable, tuple[sp.Expr, sp.Expr]] = {}  # by shape: its content, and its own form
        self.own_sums: set[sp.Expr] = set()
        parts = [*(s.rate for s in equations.states), equations.running, equations.terminal]
        parts += [relation.expression for relation in equations.path]
        for whole in (*self.meanings.values(), *(self._plain(sp.S(part)) for part in parts)):
            self._learn(whole)
        self.definitions: dict[sp.Symbol, sp.Expr] = {}  # each in terms of those before it
        for name in sorted(self.meanings, key=lambda name: size(self.meanings[name])):
            if not (folded := self._folded(self.meanings[name], frozenset())).is_Symbol:
                self.definitions[name] = folded

    def __call__(self, expression: sp.Basic, barred: Set[sp.Symbol] = frozenset()) -> sp.Basic:
        """Definitions that hold a `barred` symbol are written out."""
        unified = _rebuilt(self._plain(expression), self._unified)
        return _rebuilt(self._folded(unified, barred), self._unsigned)

    def _plain(self, expression: sp.Basic) -> sp.Basic:
        return _rebuilt(_exact(expression), self._positive)

    def _positive(self, node: sp.Expr) -> sp.Expr:
        """With the sign taken out of each factor such as −μ − γ, and of a negative one in parameters."""

        def is_negative(total: sp.Expr) -> bool:
            if {atom.name for atom in symbols_in(total)} <= self.values.keys():
                return number(total, self.values) < 0
            return all(term.could_extract_minus_sign() for term in total.args)

        if not (node.is_Mul or node.is_Pow):
            return node
        weight, powers = _powers(node)
        turned = {base: -1 for base in powers if base.is_Add and is_negative(base)}
        if not turned or (len(powers) == 1 and 1 in powers.values()):
            return node
        signs = (sp.S.NegativeOne ** powers[base] for base in turned)
        return sp.Mul(
            weight, *signs, *((turned.get(base, 1) * base) ** power for base, power in powers.items())
        )

    def _unsigned(self, node: sp.Expr) -> sp.Expr:
        """β·(λ_S − λ_I) for −β·(λ_I − λ_S)."""
        if not (node.is_Mul and node.as_coeff_Mul()[0] < 0 and len(node.args) > 2):
            return node
        for factor in node.args:
            mixed = factor.is_Add and any(term.could_extract_minus_sign() for term in factor.args)
            if mixed and not symbols_in(factor) & self.known:
                return sp.Mul(-1, -factor, *(other for other in node.args if other is not factor))
        return node

    def _learn(self, whole: sp.Expr) -> None:
        for node in sp.preorder_traversal(whole):
            if node.is_Add and node not in self.own_sums:
                self.own_sums.add(node)
                for form in (node, expanded(node) if size(node) <= _MAX_SUM else node):
                    if form.is_Add:
                        content, shape = _shape(form)
                        self.sums.setdefault(shape, (content, node))

    def _unified(self, node: sp.Expr) -> sp.Expr:
        """A product whose sums are the model's own. Any other is kept as it is first met."""
        if not (node.is_Mul or node.is_Pow):
            return node
        factors = []
        for factor in sp.Mul.make_args(node):
            base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
            factors.append(factor)
            if base.is_Add and power.is_Integer and base not in self.own_sums:
                content, shape = _shape(base)
                if shape not in self.sums:
                    plain = base.primitive()[1]
                    self.sums[shape] = _shape(plain)[0], plain
                ratio = content / self.sums[shape][0]
                if ratio.is_Number or power < 0:
                    factors[-1:] = [ratio**power, self.sums[shape][1] ** power]
        return node if [f for f in factors if f != 1] == list(sp.Mul.make_args(node)) else sp.Mul(*factors)

    def _folded(self, expression: sp.Basic, barred: Set[sp.Symbol]) -> sp.Basic:
        for name, pattern in self.definitions.items():
            if not symbols_in(self.meanings[name]) & barred:
                fold = functools.partial(self._fold, name, pattern)
                expression = _rebuilt(expression, fold, symbols_in(pattern))
        return expression

    def _fold(self, name: sp.Symbol, pattern: sp.Expr, node: sp.Expr) -> sp.Expr:
        if node == pattern:
            return name
        if pattern.is_Add:
            return self._in_sum(name, pattern, node) if node.is_Add else node
        return _in_product(name, pattern, node) if node.is_Mul or node.is_Pow else node

    def _in_sum(self, name: sp.Symbol, pattern: sp.Expr, node: sp.Expr) -> sp.Expr:
        """All of its terms in one ratio, or for a total all but one: E + I + R is N − S."""
        wanted, terms = pattern.as_coefficients_dict(), node.as_coefficients_dict()
        ratios = [terms[term] / weight for term, weight in wanted.items() if term in terms]
        if not ratios or not all(math.isclose(ratio, ratios[0], rel_tol=SAME) for ratio in ratios):
            return node
        nearly = 2 < len(terms) == len(ratios) == len(wanted) - 1 and node not in self.own_sums
        if len(ratios) < len(wanted) and not nearly:
            return node
        ratio = (
            sp.Integer(round(ratios[0]))
            if math.isclose(ratios[0], round(ratios[0]), rel_tol=SAME)
            else ratios[0]
        )
        rest = (weight * term for term, weight in terms.items() if term not in wanted)
        return sp.Add(
            ratio * name, *rest, *(-ratio * w * term for term, w in wanted.items() if term not in terms)
        )


def _in_product(name: sp.Symbol, pattern: sp.Expr, node: sp.Expr) -> sp.Expr:
    """All of its factors, above the line or below, and its own number if it has one."""
    (weight, wanted), (factor, powers) = _powers(pattern), _powers(node)
    counts = [powers.get(base, 0) / power for base, power in wanted.items()]
    times = int(min(counts, key=abs)) if all(c > 0 for c in counts) or all(c < 0 for c in counts) else 0
    if not times or not (abs(weight) == 1 or math.isclose(abs(factor), abs(weight) ** times, rel_tol=SAME)):
        return node
    left = sp.sign(factor) * sp.sign(weight) ** times * (abs(factor) if abs(weight) == 1 else 1)
    return sp.Mul(left, name**times, *(b ** (p - times * wanted.get(b, 0)) for b, p in powers.items()))


def _powers(term: sp.Expr) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
    """Its number, and the whole power of each other factor."""
    weight, rest = term.as_coeff_Mul()
    factors = (f.args if f.is_Pow and f.exp.is_Integer else (f, sp.S.One) for f in sp.Mul.make_args(rest))
    return weight, {base: power for base, power in factors if base != 1}


def _shape(total: sp.Expr) -> tuple[sp.Expr, Hashable]:
    """A sum as a product, its content, times a shape. Sums that differ by such a factor have one shape."""
    terms = [_powers(term) for term in total.args]
    least = {base: min(own.get(base, 0) for _, own in terms) for _, powers in terms for base in powers}
    rests = [
        (sp.Mul(*(base ** (own.get(base, 0) - low) for base, low in least.items())), n) for n, own in terms
    ]
    lead = min(rests, key=lambda pair: sp.default_sort_key(pair[0]))[1]
    content = sp.Mul(lead, *(base**low for base, low in least.items()))
    return content, frozenset((rest, f"{float(weight / lead):.11g}") for rest, weight in rests)


def _exact(expression: sp.Basic) -> sp.Basic:
    def exact(node: sp.Expr) -> sp.Expr:
        fraction = node.is_Float and (float(node) if abs(float(node)) == 1 else as_fraction(float(node)))
        return sp.Rational(fraction) if fraction else node

    return _rebuilt(expression, exact) if expression.has(sp.Float) else expression


def _rebuilt(
    node: sp.Basic, change: Callable[[sp.Expr], sp.Expr], within: Set[sp.Symbol] | None = None
) -> sp.Basic:
    """Changed from the leaves up, but only in parts that hold some of the symbols `within`."""
    if within is not None and within.isdisjoint(symbols_in(node)):
        return node
    if node.func is sp.Piecewise:
        pieces = [(_rebuilt(piece, change, within), test) for piece, test in node.args]
        return change(sp.Piecewise(*pieces, evaluate=False))
    if not isinstance(node, sp.Expr):
        return node
    parts = tuple(_rebuilt(part, change, within) for part in node.args)
    if parts != node.args:
        scaled_sum = node.is_Mul and len(parts) == 2 and parts[0].is_Number and node.args[1].is_Add
        plain = (node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)) and not scaled_sum
        node = node.func(*parts, evaluate=bool(plain))
    return change(node)
