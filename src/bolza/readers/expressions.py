"""The expression parser. It builds SymPy objects from a whitelist; no text is ever evaluated.

relation = sum (("<=" | ">=" | "==") sum)+
sum      = product (("+" | "-") product)*
product  = signed (("*" | "/") signed)*
signed   = ("+" | "-") signed | power
power    = atom superscript? ("^" signed)?
atom     = number | name | function "(" sum ("," sum)* ")" | "(" sum ")" | "√" atom
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import NoReturn

import sympy as sp

from bolza.errors import InputError
from bolza.problem import limits
from bolza.problem.equations import Relation
from bolza.problem.overflow import exponential
from bolza.problem.text import nearest, plain, shorten, spelled
from bolza.readers.other_kinds import DELAY, DISCRETE_TIME, INTEGERS, PDE
from bolza.readers.tokens import Token, tokenize


def step(argument: sp.Expr) -> sp.Expr:
    """1 where the argument is zero or more, and 0 elsewhere."""
    return sp.Piecewise((1, argument >= 0), (0, True))


_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_ANY = 0
# name: (how it is built, its number of arguments)
FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int]] = {
    "exp": (exponential, 1),
    **{name: (getattr(sp, name), 1) for name in ("log", "sqrt", *_CIRCULAR)},
    **{prefix + name: (getattr(sp, "a" + name), 1) for name in _CIRCULAR for prefix in ("a", "arc")},
    "ln": (sp.log, 1),
    "log10": (lambda x: sp.log(x) / sp.log(10), 1),
    "log2": (lambda x: sp.log(x) / sp.log(2), 1),
    "abs": (sp.Abs, 1),
    "min": (sp.Min, _ANY),
    "max": (sp.Max, _ANY),
    "step": (step, 1),
    "sign": (sp.sign, 1),
    "mod": (lambda x, period: x - period * sp.floor(x / period), 2),
}
_CONSTANTS = {"pi": sp.pi, "π": sp.pi}
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_COMPARISONS = ("<=", ">=", "==", "<", ">")
_EXACT = 2**53  # whole numbers and fractions stay exact up to here, as they would in a double
_COMPOUND = 20  # tokens in a name with indices
_CONTEXT = 36  # characters shown on each side of a fault
LATEX_ADVICE = "LaTeX is not read; write alpha*x/2 for \\frac{\\alpha x}{2}"
_INTEGRAL = "write the integrand alone as a running cost, or as the rate of a state that starts at 0"
# By what follows the bracket after a name. The group is the time, or an index that is no other name.
_OTHER_KINDS = (
    (r"(t)-", DELAY + ". For a product write {x}*(…)"),
    (r"([tknij])\+\d+[])]", DISCRETE_TIME + ". For a product write {x}*(…)"),
    (r"([knij])(-\d+)?[])]", DISCRETE_TIME),
    (r"(t),|\w+,t[])]", PDE),
    (r"(t)[])]", "write {x} alone for its value at time t"),
)
_ADVICE = {
    **dict.fromkeys(("delay", "lag", "past"), DELAY),
    **dict.fromkeys(("∂", "∇", "diff", "laplacian", "laplace", "grad", "div"), PDE),
    **dict.fromkeys(("round", "ceil"), INTEGERS),
    **dict.fromkeys(("∫", "int", "integral"), _INTEGRAL),
    **dict.fromkeys(("if", "ifelse", "heaviside"), "step(t - 2) is 1 from t = 2 on, and 0 before"),
    "pow": "write x^2 for pow(x, 2)",
    "floor": "write t - mod(t, 1) for floor(t)",
    "'": "a derivative cannot stand in an expression; write out that state's rate",
    "|": "write abs(x) for |x|",
    "%": "write 0.05 for 5%, and mod(t, 1) for a remainder",
    "\\": LATEX_ADVICE,
    ".": "a name has no dots, and a function needs no prefix: write exp(x)",
    ",": "decimals take a point, as in 0.5, and thousands have no separator",
    **dict.fromkeys(
        _COMPARISONS, "a comparison cannot stand here; step(t - 2) is 1 from t = 2 on, and 0 before"
    ),
}


def parse_expression(
    text: str, names: Mapping[str, sp.Expr], where: str, *, barred: Mapping[str, str] | None = None
) -> sp.Expr:
    """Read an expression in the given names. `where` begins any error message.

    A key such as "x(0)" in `names` allows that spelling. `barred` gives, for names that exist but may not
    be used here, the reason.
    """
    parser = _Parser(text, names, where, barred or {})
    for token in parser.tokens:
        if token.text == "==" and parser.tokens[0].kind == "name" and parser.tokens[0].text not in FUNCTIONS:
            parser.fail(token, "this takes an expression, not an equation; keep only the right-hand side")
    expression = parser.sum()
    parser.finish()
    return expression


def parse_relations(
    text: str, names: Mapping[str, sp.Expr], where: str, *, barred: Mapping[str, str] | None = None
) -> list[Relation]:
    """Read `a <= b`, `a >= b` or `a == b`. A chain such as `a <= x <= b` gives one relation for each link."""
    parser = _Parser(text, names, where, barred or {})
    relations = []
    for label, left, sign, right in parser.comparisons():
        if sign.text in ("<", ">"):
            parser.fail(sign, f"an optimum may lie on its limit, so write {sign.text}= for {sign.text}")
        relations.append(
            Relation(label, right - left if sign.text == ">=" else left - right, sign.text == "==")
        )
    return relations


def parse_condition(text: str, names: Mapping[str, sp.Expr], where: str) -> sp.Basic:
    """Read a test such as `0 < x <= M`."""
    links = _Parser(text, names, where, {}).comparisons()
    return sp.And(*(sp.Rel(left, right, sign.text, evaluate=False) for _, left, sign, right in links))


class _Parser:
    """Recursive descent, one method for each rule of the grammar."""

    def __init__(
        self, text: str, names: Mapping[str, sp.Expr], where: str, barred: Mapping[str, str]
    ) -> None:
        if len(text) > limits.MAX_CHARACTERS:
            raise InputError(f"{where}: longer than the limit of {limits.MAX_CHARACTERS} characters")
        self.text, self.names, self.where, self.barred = text, names, where, barred
        self.tokens = list(tokenize(text))
        self.index = 0
        self.nesting = 0
        self.measured: dict[int, tuple[int, int, sp.Basic]] = {}
        if self.ahead.kind == "end":
            raise InputError(f"{where}: the expression is empty")

    @property
    def ahead(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def fail(self, token: Token, problem: str) -> NoReturn:
        first = max(0, token.start - _CONTEXT)
        lead = "…" if first else ""
        shown = shorten(self.text[first:], token.start - first + _CONTEXT)
        shown = "".join(character if character.isprintable() else " " for character in shown)
        caret = " " * (len(lead) + token.start - first) + "^"
        raise InputError(
            f"{self.where}, position {token.start + 1}: {problem}\n    {lead}{shown}\n    {caret}"
        )

    def finish(self) -> None:
        if self.ahead.kind != "end":
            self.unexpected()

    def unexpected(self) -> NoReturn:
        """Explain a token that cannot follow a complete expression."""
        token, before = self.ahead, self.tokens[self.index - 1]
        if token.text == "if":
            self.fail(token, f"there is no 'if'; {_ADVICE['if']}")
        if token.kind in ("number", "name", "fraction") or token.text in (*_BRACKETS, "√"):
            left, right = (shorten(self.text[t.start : t.stop]) for t in (before, token))
            self.fail(token, f"an operator is missing; for a product write {left}*{right}")
        if token.text in _BRACKETS.values():
            self.fail(token, f"this {token.text!r} closes nothing")
        self.fail(token, _ADVICE.get(token.text, f"{token.text!r} cannot stand in an expression"))

    def comparisons(self) -> list[tuple[str, sp.Expr, Token, sp.Expr]]:
        """The links of a chain, each with its text."""
        links = []
        start, left = self.ahead.start, self.sum()
        while self.ahead.text in _COMPARISONS:
            sign, middle, right = self.take(), self.ahead.start, self.sum()
            links.append((" ".join(self.text[start : self.ahead.start].split()), left, sign, right))
            start, left = middle, right
        self.finish()
        if not links:
            self.fail(self.ahead, "a relation needs <=, >= or ==")
        return links

    def sum(self) -> sp.Expr:
        first, terms = self.ahead, [self.product()]
        while self.ahead.text in ("+", "-"):
            terms.append(self.product() if self.take().text == "+" else -self.product())
        return self.build(first, sp.Add, *terms) if len(terms) > 1 else terms[0]

    def product(self) -> sp.Expr:
        first, factors = self.ahead, [self.signed()]
        while self.ahead.text in ("*", "/"):
            self.refuse_star()
            sign, factor = self.take(), self.signed()
            if sign.text == "/" and factor.is_Number and factor.is_zero:
                self.fail(sign, "division by zero")
            factors.append(factor if sign.text == "*" else sp.Pow(factor, -1))
        return self.build(first, sp.Mul, *factors) if len(factors) > 1 else factors[0]

    def refuse_star(self) -> None:
        """Papers mark an optimum as u*, and u* - 1 would pass for the product of u and -1."""
        name, star, after = self.tokens[self.index - 1 : self.index + 2]
        if name.kind == "name" and self.text[name.stop : star.stop] == "*":
            loose = after.text in ("+", "-") and star.stop < after.start
            if loose or after.kind == "end" or after.text in (*_BRACKETS.values(), *"*/^,", *_COMPARISONS):
                self.fail(
                    star, f"a factor is missing; if this marks an optimum, write {name.text} with no star"
                )

    def signed(self) -> sp.Expr:
        return self.nested(self.unary)

    def nested(self, rule: Callable[[], sp.Expr]) -> sp.Expr:
        self.nesting += 1
        if self.nesting > limits.MAX_NESTING:
            self.fail(self.ahead, f"nested deeper than the limit of {limits.MAX_NESTING}")
        value = rule()
        self.nesting -= 1
        return value

    def unary(self) -> sp.Expr:
        if self.ahead.text in ("+", "-"):
            return self.signed() if self.take().text == "+" else -self.signed()
        value = self.atom()
        if self.ahead.kind == "superscript":
            token = self.take()
            value = self.power(token, value, self.number(token))
        if self.ahead.text == "^":
            value = self.power(self.take(), value, self.signed())
        return value

    def power(self, token: Token, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        # SymPy works out powers of whole numbers exactly, however long that takes.
        if exponent.is_Number and abs(exponent) > limits.MAX_EXPONENT:
            self.fail(token, f"the exponent is too large; the limit is {limits.MAX_EXPONENT}")
        if exponent.is_Rational and exponent.q > limits.MAX_EXPONENT:
            exponent = sp.Float(exponent)
        return self.build(token, sp.Pow, base, exponent)

    def atom(self) -> sp.Expr:
        token = self.take()
        if token.kind == "number":
            return self.number(token)
        if token.kind == "fraction":
            return sp.Rational(*map(int, token.text.split("/")))
        if token.kind == "name":
            token = self.compound(token)
            if self.ahead.text == "[" and (token.text in self.names or token.text in self.barred):
                self.refuse_other_kind(token.text)
            return self.call(token) if self.ahead.text == "(" else self.name(token)
        if token.text == "√":
            return self.build(token, sp.sqrt, self.nested(self.atom))
        if token.text in _BRACKETS:
            value = self.sum()
            self.close(token)
            return value
        if token.kind == "end":
            self.fail(token, "the expression ends too soon")
        self.fail(token, _ADVICE.get(token.text, f"expected a number or a name, not {token.text!r}"))

    def compound(self, token: Token) -> Token:
        """The longest known name such as x[1] or tank.level that begins with this word."""
        if self.ahead.kind in ("end", "name") or self.ahead.text[0] not in "[.":
            return token
        for last in range(min(self.index + _COMPOUND, len(self.tokens) - 2), self.index - 1, -1):
            stop = self.tokens[last].stop
            name = re.sub(r"""\s*(?=[]\[,])|(?<=[\[,])\s*|['"]""", "", self.text[token.start : stop])
            if name in self.names or name in self.barred:
                self.index = last + 1
                return token._replace(text=name, stop=stop)
        return token

    def close(self, opening: Token) -> None:
        if self.ahead.kind == "end":
            self.fail(opening, f"this {opening.text!r} is never closed")
        if self.ahead.text not in _BRACKETS.values():
            self.unexpected()
        if self.ahead.text != _BRACKETS[opening.text]:
            self.fail(self.ahead, f"expected {_BRACKETS[opening.text]!r}, not {self.ahead.text!r}")
        self.take()

    def number(self, token: Token) -> sp.Expr:
        value = float(token.text)
        if math.isinf(value):
            self.fail(token, "the number is too large; the limit is 1.8e308")
        return to_number(value)

    def name(self, token: Token) -> sp.Expr:
        word = token.text
        if word in self.names:
            return self.names[word]
        if word in self.barred:
            self.fail(token, f"{word!r} {self.barred[word]}")
        for spelling in (plain, spelled):  # x₁ is x1; α is alpha
            for known in self.names:
                if spelling(known) == spelling(word):
                    return self.names[known]
        if word in _CONSTANTS:
            return _CONSTANTS[word]
        self.fail(token, f"unknown name {shorten(word)!r}{self.hint(word)}")

    def hint(self, word: str) -> str:
        known = [name for name in self.names if "(" not in name]
        stem, _, suffix = word.rpartition("_")
        if stem in known and re.fullmatch(r"([xyzr])\1", suffix):
            return f"; {PDE}"
        if stem in known and suffix in ("next", "prev"):
            return f"; {DISCRETE_TIME}"
        if stem in known and suffix in ("lag", "delay", "delayed"):
            return f"; {DELAY}"
        if entries := [name for name in known if name.startswith(f"{word}[")]:
            return f"; its entries are {shorten(', '.join(entries), 120)}"
        if self.ahead.text == ".":
            return f"; {_ADVICE['.']}"
        if word in FUNCTIONS:
            return f"; it is a function, so write {word}(…)"
        if word == "e":
            return "; write exp(x) for e^x"
        if factors := _as_product(spelled(word), known):
            return f"; did you mean {'*'.join(factors)}?"
        if close := nearest(word, [*known, "pi"]):
            return f"; did you mean {close!r}?"
        return f"; the names here are {shorten(', '.join(known), 120)}" if known else ""

    def refuse_other_kind(self, word: str) -> None:
        """Where the brackets after a known name show a kind of model that bolza does not take, name it."""
        inside = "".join(self.text[self.ahead.stop :].replace("−", "-").split())
        for pattern, reason in _OTHER_KINDS:
            if (found := re.match(pattern, inside)) and (found[1] == "t" or found[1] not in self.names):
                self.fail(self.ahead, reason.format(x=word))

    def call(self, token: Token) -> sp.Expr:
        word = token.text
        following = self.tokens[self.index : self.index + 4]
        for length in (3, 4):  # x(0), and x(-1) for a start before zero
            applied = word + "".join(part.text for part in following[:length])
            if applied in self.names or applied in self.barred:
                self.index += length
                return self.name(token._replace(text=applied))
        if word not in FUNCTIONS:
            if word in self.names or word in self.barred:
                self.refuse_other_kind(word)
                advice = f"for a product write {word}*(…)"
                if following[1].kind == "number" and following[2].text == ")":
                    advice += ". A value at a time inside the horizon belongs in [[events]]"
                self.fail(self.ahead, f"{word!r} is not a function; {advice}")
            close = nearest(word, FUNCTIONS)
            advice = f"did you mean {close!r}?" if close else f"the functions are {', '.join(FUNCTIONS)}"
            self.fail(token, f"unknown function {shorten(word)!r}; {_ADVICE.get(word.lower(), advice)}")
        opening, arguments = self.take(), [self.sum()]
        while self.ahead.text == ",":
            self.take()
            arguments.append(self.sum())
        self.close(opening)
        function, count = FUNCTIONS[word]
        if len(arguments) != count if count else not 2 <= len(arguments) <= limits.MAX_NESTING:
            wanted = {_ANY: f"2 to {limits.MAX_NESTING} arguments", 1: "one argument", 2: "two arguments"}
            self.fail(token, f"{word} takes {wanted[count]}, not {len(arguments)}")
        if function is step and arguments[0].has(sp.Piecewise):
            self.fail(token, "a step cannot stand inside another; their product is 1 where both are")
        return self.build(token, function, *arguments)

    def build(self, token: Token, function: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
        """Apply an operation, and refuse a result that is too large or not real."""
        try:
            value = function(*arguments)
        except (TypeError, ValueError, ArithmeticError):
            self.fail(token, "this has no real value")
        operations, depth = self.measure(value)
        if operations > limits.MAX_OPERATIONS or depth > limits.MAX_DEPTH:
            self.fail(
                token,
                f"with its definitions written out, this passes the limit of {limits.MAX_OPERATIONS} "
                f"operations or {limits.MAX_DEPTH} levels",
            )
        rounded = {}
        for part in (value,) if value.is_number else value.args:
            if isinstance(part, sp.Expr) and part.is_number:
                number = part if part.is_Number else part.evalf()
                if not (number.is_Number and number.is_finite):
                    self.fail(token, "this has no finite real value")
                if math.isinf(float(number)):
                    self.fail(token, "the number is too large; the limit is 1.8e308")
                if part.is_Rational and max(abs(part.p), part.q) > _EXACT:
                    rounded[part] = sp.Float(float(part))
        return value.xreplace(rounded) if rounded else value

    def measure(self, node: sp.Basic) -> tuple[int, int]:
        """The size and the depth of an expression as a tree, in time linear in its distinct parts."""
        if not node.args:
            return 1, 0
        if id(node) not in self.measured:
            sizes, depths = zip(*map(self.measure, node.args), strict=True)
            self.measured[id(node)] = (1 + sum(sizes), 1 + max(depths), node)  # holding it keeps its id
        return self.measured[id(node)][:2]


def _as_product(word: str, names: list[str]) -> list[str] | None:
    """The names that a word such as betaSI runs together."""
    splits: dict[int, list[str]] = {0: []}
    for start in range(min(len(word), _CONTEXT)):
        for name in names if start in splits else ():
            if word.startswith(spelled(name), start):
                splits.setdefault(start + len(spelled(name)), [*splits[start], name])
    return splits.get(len(word))


def to_number(value: float) -> sp.Expr:
    """A finite number for SymPy: exact when it is whole, so that x^2.0 is the polynomial x^2."""
    return sp.Integer(int(value)) if value == int(value) and abs(value) <= _EXACT else sp.Float(value)
