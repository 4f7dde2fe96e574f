"""Current values, limits and golden rules against the textbook, and against SciPy."""

import json
import math
import re

import pytest
import sympy as sp
from scipy.optimize import fsolve

import bolza
from bolza.problem.equations import symbol
from bolza.readers.load import load_problem
from bolza.reporting.formulas.sections import typeset

x, y, u, v, mu, r, K, q, p, c, d = map(symbol, "x y u v mu_x r K q p c d".split())  # noqa: SIM905
VALUES = {"r": 0.5, "K": 2.0, "q": 0.8, "p": 1.5, "c": 0.3, "d": 0.1}
LOGISTIC = "r*x*(1 - x/K)"
F = r * x * (1 - x / K)


@pytest.fixture
def model(write):
    def path(rates, objective, *, end="inf", controls="u", bounds="min = 0", sense="maximize", state=""):
        rates = {"x": rates} if isinstance(rates, str) else rates
        lines = [f"parameters.{name} = {value}" for name, value in VALUES.items()] + [f"time.end = {end}"]
        lines += [f'states.{n} = {{ rate = "{rate}", initial = 1{state} }}' for n, rate in rates.items()]
        lines += [f"controls.{name} = {{ {bounds} }}" for name in controls]
        return write("\n".join([*lines, f'objective = {{ sense = "{sense}", {objective} }}']))

    return path


def same(first, second):
    return sp.simplify(sp.nsimplify(first - second, rational=True)) == 0


def values(derivation):
    return [solution["values"] for solution in derivation.to_dict()["steady_state"]["solutions"]]


FISHERIES = {
    "effort": (f"{LOGISTIC} - q*u*x", 'running = "(p*q*x - c)*u", discount = "d"'),
    "catch": (f"{LOGISTIC} - u", 'running = "exp(-d*t)*(p - c/(q*x))*u"'),
    "counter": ({"x": f"{LOGISTIC} - q*u*x", "J": "(p*q*x*u - c*u)/exp(d*t)"}, 'terminal = "J"'),
}


@pytest.mark.parametrize("name", FISHERIES)
def test_clarks_golden_rule(model, name):
    """Clark, Mathematical Bioeconomics: the rule with the unit cost c/(q·x), and its positive root."""
    found = bolza.derive(model(*FISHERIES[name], end=30))
    cost = c / (q * x)
    (rule,) = found.golden_rule
    assert same(rule.lhs, F.diff(x) - cost.diff(x) * F / (p - cost)) and rule.rhs == found.discount == d
    shown = re.search(r"golden rule +F'\(x\) \+ (.*) = d\n", str(found))[1].replace("^", "**")
    known = {name: symbol(name) for name in (*VALUES, "x")} | {"F": lambda _: F}
    assert same(sp.sympify(shown, known), -cost.diff(x) * F / (p - cost))
    z, gamma = 0.3 / (1.5 * 0.8 * 2), 0.1 / 0.5
    stock = 2 / 4 * (1 + z - gamma + math.sqrt((1 + z - gamma) ** 2 + 8 * z * gamma))
    assert float(
        found.steady_states[0]["x"].subs({symbol(k): n for k, n in VALUES.items()})
    ) == pytest.approx(stock)
    assert [each["mu_x"] for each in values(found)] == pytest.approx([1.5 - 0.3 / (0.8 * stock)])


def test_current_values_stand_beside_present_values(model):
    found = bolza.derive(model(*FISHERIES["effort"], end=30))
    H = (p * q * x - c) * u + mu * (F - q * u * x)
    assert same(found.current_hamiltonian, H) and same(found.current_adjoints["x"], d * mu - H.diff(x))
    assert same(
        found.hamiltonian, sp.exp(-d * symbol("t")) * H.subs(mu, 0) + found.costates["x"] * H.diff(mu)
    )
    switching = found.to_dict()["current_value"]["controls"]["u"]["switching_function"]
    assert same(sp.sympify(switching, {s.name: s for s in H.free_symbols}), H.diff(u))


@pytest.mark.parametrize(
    ("objective", "costate"),
    [
        ('running = "-u^2", terminal = "p*x^2", discount = "d"', "2*p*x"),
        ('running = "-exp(-d*t)*u^2", terminal = "p*x^2*exp(-5*d)"', "2*p*x"),
        ('running = "-exp(-d*t)*u^2", terminal = "p*x^2"', "2*p*x*exp(5*d)"),
        ('running = "-exp(-0.3*t)*u^2", terminal = "x^2/2"', "x*exp(3/2)"),
    ],
)
def test_the_final_costate_in_current_value(model, objective, costate):
    document = bolza.derive(model("u - x", objective, end=5)).to_dict()
    assert document["current_value"]["transversality"]["final"] == {"x": costate}


def test_a_free_final_time_in_current_value(model):
    """H_c(T) = δ·S for a scrap value S."""
    objective = 'running = "-u^2", terminal = "p*x^2", discount = "d"'
    document = bolza.derive(model("u - x", objective, end="{ min = 1, max = 9 }")).to_dict()
    assert document["current_value"]["transversality"]["hamiltonian"] == "p*d*x^2"


def test_ramseys_modified_golden_rule(model):
    found = bolza.derive(model("x^q - c*x - u", 'running = "log(u)", discount = "d"'))
    (rule,) = found.golden_rule
    assert same(rule.lhs - rule.rhs, q * x ** (q - 1) - c - d)
    assert [each["x"] for each in values(found)] == pytest.approx([(0.8 / 0.4) ** 5])


def test_a_price_of_zero_is_not_divided_away(model):
    found = bolza.derive(
        model("r*x + u", 'running = "x^2 + u^2", discount = "d"', bounds="", sense="minimize")
    )
    assert values(found) == [{"x": 0, "u": 0, "mu_x": 0}]


def test_a_steady_state_beyond_the_bounds_is_not_given(model):
    found = bolza.derive(model(*FISHERIES["effort"], bounds="min = 0, max = 0.1"))
    assert found.steady_states == () and "no solution was found within the bounds" in " ".join(
        str(found).split()
    )


@pytest.mark.parametrize("controls", ["u", "uv"])
def test_the_rules_of_two_species_hold_at_a_root_of_the_canonical_system(model, controls):
    second = v if "v" in controls else u
    f = sp.Matrix([x * (1 - x / 9) - x * y / 20 - u * x, y * (1 - y / 5) + x * y / 50 - second * y])
    L, m = (x - 1) * u + (2 * y - 1) * second, sp.Matrix(sp.symbols("m n"))
    H, us = L + m.dot(f), sorted({u, second}, key=str)
    unknowns = [x, y, *m, *us]
    system = [*f, *(m[k] / 10 - H.diff(s) for k, s in enumerate((x, y))), *map(H.diff, us)]
    root = fsolve(sp.lambdify([unknowns], system), [4, 3, 0.7, 1.6, 0.4, 0.5][: len(unknowns)], xtol=1e-13)
    rates = {"x": str(f[0]), "y": str(f[1])}
    found = bolza.derive(model(rates, f'running = "{L}", discount = 0.1', controls=controls))
    at = dict(zip(unknowns, root, strict=True))
    misses = [float((rule.lhs - rule.rhs).subs(at)) for rule in found.golden_rule]
    assert misses == pytest.approx([0] * len(controls), abs=1e-9)


def test_an_infinite_horizon_has_limits_and_no_final_time(model):
    path = model(*FISHERIES["effort"], state=", min = 0.1")
    found = bolza.derive(path)
    text, document = str(found), json.loads(json.dumps(found.to_dict()))
    assert "lim λ_x*x = 0" in text and "lim H = 0" in text and "0 <= t < ∞" in text
    assert not any(word in text for word in ("final", " end", "oo"))
    assert document["transversality"]["limits"] == {"x": "lambda_x*x"}
    assert document["transversality"]["final"] == {}
    assert found.current_costates["x"].name == "psi_x"  # μ is the bound's multiplier
    assert found.to_latex().isascii() and r"\lim_{t \to \infty}" in found.to_latex()
    assert "Golden rule" in [section.title for section in typeset(load_problem(path))]


def test_without_discounting_the_costate_need_not_vanish(model):
    """Ramsey's own problem: F' = 0 at x = 1, where the costate is the marginal utility, 1."""
    found = bolza.derive(model("2*sqrt(x) - x - u", 'running = "log(u)"'))
    assert found.current_hamiltonian is None and "lim λ_x*(x - x(∞)) = 0" in str(found)
    assert values(found) == [pytest.approx({"x": 1, "u": 1, "lambda_x": 1})]


def test_which_problems_have_a_steady_state(model):
    plain = bolza.derive(model(f"{LOGISTIC} - u*x", 'running = "u*x"', end=5)).to_dict()
    assert plain["current_value"] is None and plain["steady_state"] is None
    seasonal = bolza.derive(model(f"{LOGISTIC} - u*x", 'running = "u*x*(2 + sin(t))", discount = "d"', end=5))
    assert seasonal.current_hamiltonian is not None and seasonal.to_dict()["steady_state"] is None


def test_a_large_model_has_the_conditions_and_no_elimination(model):
    rates = {f"x{k}": f"x{k}*(1 - x{k} - c*x{(k + 1) % 12}) - u*x{k}" for k in range(12)}
    found = bolza.derive(model(rates, 'running = "u*x0 - u^2", discount = "d"'))
    assert found.golden_rule == () and len(found.to_dict()["steady_state"]["conditions"]) == 25


def test_a_root_at_a_pole_is_no_steady_state(model):
    """A chemostat. At rest x = 2 − y, and the rule reduces to y² + 2·y − 2 − d·(1 + y)² = 0."""
    rates = {"x": "x*y/(1 + y) - u*x", "y": "u*(2 - y) - x*y/(1 + y)"}
    found = bolza.derive(model(rates, 'running = "u*x", discount = "d"'))
    assert [each["y"] for each in values(found)] == pytest.approx([math.sqrt(3 / 0.9) - 1])
