"""Of the solutions of the Hamilton-Jacobi-Bellman equation, only the value function holds.

Every V here solves that equation, by hand. Each model has its value function first, and then the impostors.
"""

import pytest

import bolza


def model(states, running, *, controls=None, sense="minimize", terminal="0", end="1"):
    """A state is its rate, which starts at 1, or a rate and the rest of its table."""
    lines = [
        f"time.end = {end}",
        f'objective = {{sense = "{sense}", running = "{running}", terminal = "{terminal}"}}',
    ]
    for name, state in states.items():
        rate, rest = state if isinstance(state, tuple) else (state, "initial = 1")
        lines.append(f'states.{name} = {{rate = "{rate}", {rest}}}')
    return "\n".join([*lines, *(f"controls.{n} = {{{rest}}}" for n, rest in (controls or {"u": ""}).items())])


TWO, BOX, TO_ZERO = {"u": "", "v": ""}, {"u": "min = -1, max = 1"}, "initial = 1, final = 0"
FREE_END = "{min = 0.01, max = 100}"
MODELS = {
    "integrator": (model({"x": "u"}, "x^2 + u^2"), "x^2", "-x^2", "x^2 + 1"),
    "maximum": (model({"x": "u"}, "-x^2 - u^2", sense="maximize"), "-x^2", "x^2"),
    "rounded": (model({"x": "x + u"}, "x^2 + u^2"), "2.414*x^2", "-0.4142*x^2"),
    "mixed root, not excited": (
        model({"x": "u", "y": ("v", "initial = 0")}, "x^2 + y^2 + u^2 + v^2", controls=TWO),
        *("x^2 + y^2", "x^2 - y^2", "2*x*y"),
    ),
    "mixed root, faint": (
        model({"x": "u", "y": "v"}, "x^2 + u^2 + 1e-6*(y^2/100 + v^2)", controls=TWO),
        *("x^2 + 1e-7*y^2", "x^2 - 1e-7*y^2"),
    ),
    "double integrator": (
        model({"x": "v", "v": "u"}, "x^2 + v^2 + u^2"),
        *("sqrt(3)*(x^2 + v^2) + 2*x*v", "-sqrt(3)*(x^2 + v^2) + 2*x*v"),
    ),
    # p² + 3p = 4
    "discounted": (model({"x": "u"}, "exp(-3*t)*(4*x^2 + u^2)"), "x^2", "-4*x^2"),
    # p² + 2p = 3 with x' = (2 − p)·x, so x grows under the right law too
    "discounted, growing": (model({"x": "2*x + u"}, "exp(-6*t)*(3*x^2 + u^2)"), "x^2", "-3*x^2"),
    "growth is free": (model({"x": "x + u"}, "u^2"), "0", "2*x^2"),
    "growth is forbidden": (model({"x": ("x + u", TO_ZERO)}, "u^2"), "2*x^2", "0"),
    "one growth is free": (
        model({"x": "x + u", "y": "v"}, "y^2 + u^2 + v^2", controls=TWO),
        *("y^2", "2*x^2 + y^2"),
    ),
    "free growth, one control": (model({"x": "x + u", "y": "u"}, "y^2 + u^2"), "y^2", "y^2 + 8*(x - y/2)^2"),
    "growth is dear at fourth order": (
        model({"x": "x + u"}, "u^2 + x^4"),
        *("x^2 + 2*((1 + x^2)^1.5 - 1)/3", "x^2 - 2*((1 + x^2)^1.5 - 1)/3"),
    ),
    "slower than exponential": (model({"x": "u"}, "x^6 + u^2"), "x^4/2", "-x^4/2"),
    "two wells": (  # from 2, the law of the well at −1 blows up
        model({"x": ("u", "initial = 2")}, "(x^2 - 1)^2 + u^2"),
        *("2*(x - 1)^2*(x + 2)/3", "2*(x + 1)^2*(2 - x)/3"),
    ),
    "cost that the discount never outweighs": (
        model({"x": "x/2", "y": "u"}, "exp(-t)*(2*y^2 + u^2)"),
        *("y^2", "y^2 + x^2"),
    ),
    "sliding": (model({"x": "u"}, "x^2", controls=BOX), "abs(x)^3/3", "-abs(x)^3/3"),
    "cost state": (
        model({"x": "u", "z": ("x^2 + u^2", "initial = 0")}, "0", terminal="z"),
        *("z + x^2", "z - x^2"),
    ),
    "no formula for the law": (  # u = −x makes H least, and 0
        model({"x": "u"}, "u^2 + u^4 + x^2 + 3*x^4"),
        *("x^2 + x^4", "-x^2 - x^4"),
    ),
    "cake": (
        model({"k": "k/20 - c"}, "exp(-t/10)*log(c)", controls={"c": "min = 1e-300"}, sense="maximize"),
        "10*(log(k/10) - 0.5)",
    ),
    "square-root utility": (  # c = 2δk
        model(
            {"k": ("-c", "initial = 1, min = 0")},
            "exp(-t/2)*2*sqrt(c)",
            controls={"c": "min = 0"},
            sense="maximize",
        ),
        *("2*sqrt(k)", "2*sqrt(k + 1)"),
    ),
    "terminal cost is the other root": (model({"x": "u"}, "x^2 + u^2", terminal="-x^2"), "-x^2"),
    "fixed end": (
        model({"x": ("u", TO_ZERO)}, "u^2"),
        *("x^2/(1 - t)", "x^2/(2 - t)", "(x - 1)^2/(1 - t)", "x^2/(1 - t) + 1"),
    ),
    "fixed end, two states": (
        model({"x": ("v", TO_ZERO), "v": ("u", TO_ZERO)}, "u^2"),
        *("12*x^2/(1 - t)^3 + 12*x*v/(1 - t)^2 + 4*v^2/(1 - t)", "v^2/(1 - t)"),
    ),
    "before a conjugate point": (model({"x": "u"}, "u^2 - x^2"), "-tan(1 - t)*x^2"),
    "past a conjugate point": (model({"x": "u"}, "u^2 - x^2", end="2"), None, "-tan(2 - t)*x^2"),
    "least time": (
        model({"x": ("u", TO_ZERO)}, "1", controls=BOX, end=FREE_END),
        *("abs(x)", "-abs(x)", "abs(x) + 1", "abs(x + 1)"),
    ),
    "time and effort": (model({"x": ("u", TO_ZERO)}, "1 + u^2", end=FREE_END), "2*x", "-2*x"),
    "least time, two states": (
        model({"x": ("v", TO_ZERO), "v": ("u", TO_ZERO)}, "1", controls=BOX, end=FREE_END),
        "step(x + v*abs(v)/2)*(v + 2*sqrt(abs(v^2/2 + x)))"
        " + (1 - step(x + v*abs(v)/2))*(2*sqrt(abs(v^2/2 - x)) - v)",
    ),
    "bound in the way": (model({"x": ("u", "initial = 1, min = 0.5")}, "x^2 + u^2"), None, "x^2"),
    "bound out of the way": (model({"x": ("u", "initial = 1, min = 0")}, "x^2 + u^2"), "x^2"),
}
QUICK = {"integrator", "maximum", "mixed root, not excited", "discounted", "growth is free", "fixed end"}


def cases(chosen):
    return [
        pytest.param(text, value, id=f"{name}: {value}", marks=() if name in QUICK else pytest.mark.corpus)
        for name, (text, *values) in MODELS.items()
        for value in filter(None, values[chosen])
    ]


@pytest.mark.parametrize(("text", "value"), cases(slice(1)))
def test_the_value_function_holds(write, text, value):
    found = bolza.audit(write(text), write(f'value_function = "{value}"'))
    assert found.ok, str(found)


@pytest.mark.parametrize(("text", "value"), cases(slice(1, None)))
def test_another_solution_is_wrong(write, text, value):
    found = bolza.audit(write(text), write(f'value_function = "{value}"')).findings[0]
    assert found.status == "wrong" and "It solves the Hamilton-Jacobi-Bellman equation, but" in found.note, (
        str(found)
    )


def test_the_note_gives_the_cost_that_the_law_incurs(write):
    text = MODELS["integrator"][0]
    (found,) = bolza.audit(write(text), write('value_function = "x^2 + 5"')).findings
    assert found.note.endswith("its law costs 1.")
    assert (found.counterexample.point, found.counterexample.claimed) == ({"x": 1}, 6)
