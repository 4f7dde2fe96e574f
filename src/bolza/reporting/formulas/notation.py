"""Mathematics written twice: as text that a model file could hold, and as LaTeX.

SymPy's printers sort by the alphabet and take names for markup. Here parameters come before variables, as
in a paper, and any name gives LaTeX that plain pdflatex sets.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import sympy as sp

from bolza.problem.equations import TIME, Equations, symbol
from bolza.problem.symbolic import symbols_in
from bolza.problem.text import spelled
from bolza.reporting.formulas.line_breaks import UNBROKEN, width
from bolza.reporting.formulas.phrasing import Phrasing
from bolza.reporting.latex import escape_latex, name_in_latex

_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_GREEK = {spelled(letter): letter for letter in _LETTERS}
_SIGNS = {
    "=": "=",
    "<=": r"\le",
    ">=": r"\ge",
    "<": "<",
    ">": ">",
    "==": "=",
    "!=": r"\ne",
    "+": "+",
    "-": "-",
}
_OPERATORS = {name: "\\" + name for name in "exp sin cos tan sinh cosh tanh min max".split()}  # noqa: SIM905
_OPERATORS |= {"log": r"\ln", "asin": r"\arcsin", "acos": r"\arccos", "atan": r"\arctan"}


class Written(NamedTuple):
    text: str
    latex: str


def bracketed(inner: Written) -> Written:
    """In brackets. Only short, tall ones are \\left and \\right, since TeX breaks no line inside those."""
    left, right = "(", ")"
    if r"\frac" in inner.latex:
        left, right = (r"\left(", r"\right)") if _is_short(inner.latex) else (r"\Bigl(", r"\Bigr)")
    return Written(f"({inner.text})", left + inner.latex + right)


def _is_short(latex: str) -> bool:
    return len(latex) <= 20 * UNBROKEN and width(latex) <= UNBROKEN


def _joined(parts: Iterable[Written], text: str, latex: str) -> Written:
    texts, latexes = zip(*parts, strict=True)
    return Written(text.join(texts), latex.join(latexes))


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


class Notation:
    """Writes the expressions of one model. `own` gives bolza's symbols a Greek letter and a subscript.

    With a `phrasing`, they are in the model's own terms.
    """

    def __init__(
        self,
        equations: Equations,
        own: Mapping[sp.Symbol, tuple[str, str]] | None = None,
        phrasing: Phrasing | None = None,
    ) -> None:
        self.phrasing, self.marked = phrasing, frozenset[sp.Symbol]()
        self.names: dict[sp.Symbol, Written] = {}
        for atom, (letter, below) in (own or {}).items():
            self.names[atom] = Written(f"{_GREEK[letter]}_{below}", rf"\{letter}_{{{name_in_latex(below)}}}")
        chosen = dict.fromkeys(choice for event in equations.events for choice in event.choose)
        variables = (*equations.statics, *equations.states, *equations.controls, *chosen)
        constants, defined = list(map(symbol, equations.parameters)), phrasing.meanings if phrasing else {}
        constants += [name for name, meaning in defined.items() if symbols_in(meaning) <= set(constants)]
        varying = [name for name in defined if name not in constants]
        order = [*constants, *(own or {}), *(v.symbol for v in variables), *varying, TIME]
        self.rank = {atom: index for index, atom in enumerate(order)}
        self.own_ranks = range(len(constants), len(constants) + len(self.names))

    def renamed(self, names: Mapping[sp.Symbol, Written]) -> Notation:
        """The same, with some symbols written otherwise. Definitions that hold them are written out."""
        other = copy.copy(self)
        other.names, other.marked = {**self.names, **names}, self.marked | names.keys()
        return other

    def line(self, *parts: Any) -> Written:
        """Expressions, signs such as "<=", and words, one after another."""

        def write(part: Any) -> Written:
            if isinstance(part, str):
                return Written(part, _SIGNS.get(part) or rf"\quad\text{{{escape_latex(part)}}}\quad")
            return part if isinstance(part, Written) else self.write(sp.S(part))

        return _joined(map(write, parts), " ", " ")

    def write(self, node: sp.Basic) -> Written:
        return self.verbatim(
            self.phrasing(node, self.marked) if self.phrasing and not node.is_Symbol else node
        )

    def verbatim(self, node: sp.Basic) -> Written:
        if node.is_Symbol:
            return self.names.get(node) or Written(node.name, name_in_latex(node.name))
        if node.is_Integer or node.is_Float:
            text = str(node) if node.is_Integer else f"{float(node):.15g}"
            mantissa, _, exponent = text.partition("e")
            return Written(text, rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else text)
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul or node.is_Rational or (node.is_Pow and _is_negative(node.exp)):
            return self._product(node)
        if node.is_Pow:
            return self._power(*node.args)
        if node.is_Relational:
            return self.line(self.verbatim(node.lhs), node.rel_op, self.verbatim(node.rhs))
        if node.func in (sp.And, sp.Or):
            word = node.func.__name__.lower()
            return bracketed(_joined(map(self.verbatim, node.args), f" {word} ", rf"\text{{ {word} }}"))
        if node.func is sp.Piecewise:
            return self._cases(node)
        if node is sp.E:
            return self._call("exp", [sp.S.One])
        if node is sp.oo:
            return Written("∞", r"\infty")
        if not node.args:
            return Written(str(node), sp.latex(node))
        return self._call(node.func.__name__.lower(), node.args)

    def _ranks(self, node: sp.Expr) -> list[int]:
        return sorted(self.rank.get(atom, len(self.rank)) for atom in symbols_in(node))

    def _key(self, node: sp.Expr) -> tuple[Any, ...]:
        """What holds no variable comes first; then the order is that of the variables in the model."""
        ranks = self._ranks(node)
        return [rank for rank in ranks if rank >= self.own_ranks.start], ranks, sp.default_sort_key(node)

    def _sum(self, node: sp.Expr) -> Written:
        terms = sorted(
            node.args, key=lambda t: ([r for r in self._ranks(t) if r in self.own_ranks], self._key(t))
        )
        if _is_negative(terms[0]) and (
            terms[0].is_Number or (len(terms) == 2 and not _is_negative(terms[1]))
        ):
            terms = [*terms[1:], terms[0]]  # x - 1 reads better than -1 + x
        parts: list[Any] = [self.verbatim(terms[0])]
        for term in terms[1:]:
            parts += (
                ["-", self._product(term, signed=False)] if _is_negative(term) else ["+", self.verbatim(term)]
            )
        return self.line(*parts)

    def _product(self, node: sp.Expr, *, signed: bool = True) -> Written:
        number, rest = node.as_coeff_Mul()
        above, below = (
            [] if n == 1 or n == sp.Float(1) else [self.verbatim(n)] for n in abs(number).as_numer_denom()
        )
        factors = [factor for factor in sp.Mul.make_args(rest) if factor != 1]
        for factor in sorted(
            factors, key=lambda f: (not f.as_base_exp()[0].is_Atom or f.is_Function, self._key(f))
        ):
            base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
            side, exponent = (below, -exponent) if _is_negative(exponent) else (above, exponent)
            if exponent != 1:
                side.append(self._power(base, exponent))
            else:
                side.append(
                    bracketed(self.verbatim(base)) if base.is_Add or base.is_Mul else self.verbatim(base)
                )
        top = _joined(above or [Written("1", "1")], "*", r"\,")
        if below:
            bottom = _joined(below, "*", r"\,")
            over, under = (_unbracketed(side) for side in (above or [top], below))
            divisor = f"({bottom.text})" if len(below) > 1 else bottom.text
            latex = rf"\frac{{{over}}}{{{under}}}"
            if not (_is_short(over) and _is_short(under)):
                latex = rf"{top.latex}\,\big/\,{(bracketed(bottom) if len(below) > 1 else bottom).latex}"
            top = Written(f"{top.text}/{divisor}", latex)
        return Written(f"-{top.text}", f"-{top.latex}") if signed and number < 0 else top

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Written:
        low, high = self.verbatim(base), self.verbatim(exponent)
        if exponent == sp.S.Half:
            root = rf"\sqrt{{{low.latex}}}" if _is_short(low.latex) else bracketed(low).latex + "^{1/2}"
            return Written(f"sqrt({low.text})", root)
        if not (base.is_Symbol or re.fullmatch(r"[\d.]+|pi", low.text)):
            low = Written(low.text, bracketed(low).latex) if base.is_Function else bracketed(low)
        raised = high.text if exponent.is_Symbol or re.fullmatch(r"[\d.]+", high.text) else f"({high.text})"
        return Written(
            f"{low.text}^{raised}", f"{low.latex}^{{{high.text if exponent.is_Rational else high.latex}}}"
        )

    def _call(self, name: str, arguments: Iterable[sp.Basic]) -> Written:
        inner = _joined(map(self.verbatim, arguments), ", ", r",\;")
        if name == "abs":
            return Written(f"abs({inner.text})", rf"\left|{inner.latex}\right|")
        operator = _OPERATORS.get(name, rf"\operatorname{{{name}}}")
        return Written(f"{name}({inner.text})", operator + bracketed(inner).latex)

    def _cases(self, node: sp.Expr) -> Written:
        pieces, tests = zip(*node.args, strict=True)
        if pieces == (1, 0) and tests[0].is_Relational and tests[0].rel_op in ("<=", ">="):
            return self._call("step", [tests[0].gts - tests[0].lts])
        rows = [
            self.line(self.verbatim(p), *(["otherwise"] if test is sp.true else ["if", test]))
            for p, test in node.args
        ]
        return bracketed(_joined(rows, "; ", r";\;"))


def _unbracketed(factors: list[Written]) -> str:
    """One side of a fraction in LaTeX, where a lone sum needs no brackets."""
    lone = len(factors) == 1 and factors[0].text.startswith("(")
    inner = re.fullmatch(r"(?:\\left)?\((.*?)(?:\\right)?\)", factors[0].latex) if lone else None
    return inner[1] if inner else r"\,".join(factor.latex for factor in factors)
