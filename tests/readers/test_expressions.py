"""The expression parser: what it reads, what it refuses, and seeded properties."""

import math
import operator
import random

import pytest
import sympy as sp

from bolza import InputError
from bolza.problem.equations import symbol
from bolza.readers.expressions import parse_expression, parse_relations

NAMES = {
    name: symbol(name) for name in ("x", "y", "x1", "lambda", "α", "gamma", "S", "E", "I", "N", "μ", "t")
}
x, y = NAMES["x"], NAMES["y"]


def parse(text):
    return parse_expression(text, NAMES, "here")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("2**-x", 2**-x),
        ("x/y*2", 2 * x / y),
        ("x - y - 1", x - y - 1),
        ("1/2*x", x / 2),
        ("x^2.0", x**2),
        ("1_000 + .5 + 1e1", 1010.5),
        ("x·y − 3×x²", x * y - 3 * x**2),
        ("x⁻¹ + y¹⁰ – ½", 1 / x + y**10 - sp.Rational(1, 2)),
        ("2×10⁻³*x", x / 500),
        ("1e−3", 0.001),
        ("√x ÷ y", sp.sqrt(x) / y),
        ("x₁\u00a0+\u200b 𝑥", NAMES["x1"] + x),
        ("µ", NAMES["μ"]),  # the micro sign
        ("alpha*γ*λ", NAMES["α"] * NAMES["gamma"] * NAMES["lambda"]),
        ("S*E*I*N", NAMES["S"] * NAMES["E"] * NAMES["I"] * NAMES["N"]),
        ("x*[1 - {y + 1}]", -x * y),
        ("ln(x) + arctan(y) + π", sp.log(x) + sp.atan(y) + sp.pi),
        ("x\n  + y", x + y),
    ],
)
def test_reads(text, expected):
    assert parse(text) == expected


def test_a_users_pi_is_not_the_constant():
    assert parse_expression("pi", {"pi": symbol("pi")}, "here") == symbol("pi")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"position 2: an operator is missing; for a product write 2\*x"),
        ("x y", r"write x\*y"),
        ("x(1 - x)", r"position 2: 'x' is not a function; for a product write x\*\("),
        ("(x)(y)", "operator is missing"),
        ("1 + gama", "position 5: unknown name 'gama'; did you mean 'gamma'"),
        ("xy", r"did you mean x\*y"),
        ("e^x", r"write exp\(x\)"),
        ("sqr(x)", "unknown function 'sqr'; did you mean 'sqrt'"),
        ("exp(x, y)", "exp takes one argument, not 2"),
        ("(x + 1", "position 1: this '\\(' is never closed"),
        ("x + 1)", "closes nothing"),
        ("[x + 1)", "expected ']'"),
        ("x +", "ends too soon"),
        (" ", "empty"),
        ("0,5*x", "decimals take a point"),
        ("np.exp(x)", "needs no prefix"),
        ("|x|", r"write abs\(x\)"),
        ("x/0", "division by zero"),
        ("log(0)", "no finite real value"),
        ("sqrt(-1)", "no finite real value"),
        ("x*(t < 2)", "step"),
        ("9^9^9^9", "exponent is too large"),
        ("(9^99)^99", "too large"),
        ("((2*x)^999)^999", "too large"),
        ("exp(exp(exp(9)))", "too large"),
        ("1e999", "too large"),
        ("(" * 60 + "x" + ")" * 60, "nested deeper"),
        ("-" * 5000 + "x", "nested deeper"),
        ("step(step(x) - 0.5)", "cannot stand inside another"),
        ("x+" * 60_000 + "x", "longer than the limit"),
        ("__import__('os')", "unknown function"),
        ("x.__class__", "no dots"),
    ],
    ids=lambda value: value[:20],
)
def test_refuses(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_the_caret_stands_under_the_fault():
    with pytest.raises(InputError) as caught:
        parse("x + " * 30 + "oops + x")
    _, line, caret = str(caught.value).split("\n")
    assert line[caret.index("^") :].startswith("oops")


def test_a_chain_gives_one_relation_for_each_link():
    lower, upper = parse_relations("0 ≤ x <= y", NAMES, "here")
    assert (lower.label, lower.expression, upper.label, upper.expression) == ("0 ≤ x", -x, "x <= y", x - y)
    assert parse_relations("x >= y", NAMES, "here")[0].expression == y - x
    assert parse_relations("x = y", NAMES, "here")[0].equality


@pytest.mark.parametrize(("text", "message"), [("x < 1", "write <= for <"), ("x + 1", "needs <=, >= or ==")])
def test_refuses_relation(text, message):
    with pytest.raises(InputError, match=message):
        parse_relations(text, NAMES, "here")


POINT = {"x": 0.7, "y": 1.3, "α": 2.1, "lambda": 0.4}
OPERATORS = [
    (0, "+", operator.add),
    (0, "-−–", operator.sub),
    (1, "*·×", operator.mul),
    (1, "/÷", operator.truediv),
]


def random_formula(rng, depth):
    """Text with no more brackets than it needs, its value by plain arithmetic, and how tightly it binds."""

    def operand(tightness):
        text, value, own = random_formula(rng, depth - 1)
        return (text if own >= tightness else f"({text})"), value

    kind = rng.random() if depth else 0
    if kind < 0.15:
        name, number = rng.choice(list(POINT)), round(rng.uniform(0.1, 9), rng.randrange(3)) or 1
        return rng.choice([(name, POINT[name], 4), (str(number), number, 4)])
    if kind < 0.25:
        text, value = operand(2)
        return f"-{text}", -value, 2
    if kind < 0.35:
        text, value = operand(4)
        return text + rng.choice(["^2", "**2", "²"]), value**2, 3
    if kind < 0.45:
        name, (text, value) = rng.choice(["sin", "tanh", "atan"]), operand(0)
        return f"{name}({text})", getattr(math, name)(value), 4
    level, signs, apply = rng.choice(OPERATORS)
    (left, a), (right, b) = operand(level), operand(level + 1)
    if abs(b) < 0.01:
        return f"({left})", a, 4
    return rng.choice(["", " "]).join([left, rng.choice(signs), right]), apply(a, b), level


def test_random_formulas_have_the_value_that_arithmetic_gives():
    rng = random.Random(1)
    for _ in range(300):
        text, value, _ = random_formula(rng, 4)
        parsed = parse(text).xreplace({NAMES[name]: sp.Float(number) for name, number in POINT.items()})
        assert float(parsed) == pytest.approx(value, rel=1e-8, abs=1e-9), text


def test_random_text_gives_a_real_expression_or_an_input_error():
    rng = random.Random(2)
    pieces = [
        *"xyt()()+-*/^,²√.[]<=' 0",
        "2",
        "9",
        "1e300",
        "0.5",
        "-1",
        "exp(",
        "log(",
        "max(",
        "step(",
        "mod(",
        "tan(",
        "pi",
    ]
    read = 0
    for _ in range(6000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 7)))
        try:
            expression = parse(text)
        except InputError:
            continue
        read += 1
        assert expression.free_symbols <= set(NAMES.values()), text
        assert not expression.has(sp.nan, sp.zoo, sp.oo, sp.I), text
    assert read > 200
