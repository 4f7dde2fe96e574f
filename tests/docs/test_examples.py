"""The gallery and the starter models, each against a value that is worked out here without bolza."""

import re
from math import exp, log, pi, sqrt, tanh
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize

import bolza
from bolza.cli import run

EXAMPLES = Path(__file__).parents[2] / "examples"


def consumption(r=0.05, delta=0.1, horizon=20, fortune=100):
    first = delta * fortune / (1 - exp(-delta * horizon))
    return quad(lambda t: exp(-delta * t) * (log(first) + (r - delta) * t), 0, horizon)[0]


def colony(b=0.05, c=0.02, d=0.02, horizon=120, workers=10):
    return c * workers * exp((b - d) * (horizon + log(1 - d / b) / d)) / b


def pump(price=8, wear=0.5, target=10, horizon=4):
    size = (2 * target * horizon - price) / (2 * horizon**2 + 2 * wear * horizon)
    return price * size + (target - size * horizon) ** 2 + wear * horizon * size**2


def fishery(r=0.7, capacity=1000, q=0.01, p=5, c=8, delta=0.05, most=80, first=200, last=300, horizon=20):
    b = c / (p * q * capacity) + 1 - delta / r
    golden = capacity / 4 * (b + sqrt(b**2 + 8 * c * delta / (p * q * capacity * r)))

    def rate(x, effort):
        return r * x * (1 - x / capacity) - q * effort * x

    def duration(start, end, effort):
        return quad(lambda x: 1 / rate(x, effort), start, end)[0]

    arrival, departure = duration(first, golden, 0), horizon - duration(golden, last, most)
    steady = (p * q * golden - c) * r * (1 - golden / capacity) / q
    closing = quad(
        lambda x: (
            exp(-delta * (departure + duration(golden, x, most))) * (p * q * x - c) * most / rate(x, most)
        ),
        golden,
        last,
    )[0]
    return steady * (exp(-delta * arrival) - exp(-delta * departure)) / delta + closing


def pulse_harvest(r=0.7, capacity=1000, p=5, delta=0.05, stock=100, last=400, years=8):
    shrink, total = exp(-r), 0
    escapement = capacity * (sqrt(shrink * exp(-delta)) - shrink) / (1 - shrink)
    for year in range(1, years + 1):
        grown = capacity * stock / (stock + (capacity - stock) * shrink)
        stock = last if year == years else min(grown, escapement)
        total += exp(-delta * year) * p * (grown - stock)
    return total


def weekly_policy(beta=0.4, gamma=0.15, c=10, cases=0.05, weeks=8):
    def cost(u):
        growth = 7 * ((1 - u) * beta - gamma)
        at_start = cases * np.exp(np.cumsum(growth) - growth)
        return 7 * (c * at_start * np.expm1(growth) / growth + u**2).sum()

    bounds, options = [(0, 0.8)] * weeks, {"ftol": 1e-15, "gtol": 1e-10}
    return minimize(cost, np.full(weeks, 0.5), jac="cs", bounds=bounds, options=options).fun


def lake(b=0.65, c=0.5, delta=0.03, first=0.8):
    """H/δ at the start. With λ = −1/u, the stable manifold of the clear state is a curve u(x)."""

    def growth(x):
        return x**2 / (1 + x**2) - b * x

    def loading(x, u):
        return u * (2 * c * x * u + 2 * x / (1 + x**2) ** 2 - b - delta)

    clear = brentq(lambda x: loading(x, -growth(x)), 0.3, 0.6, xtol=1e-15)
    # Away from the saddle, nearby curves are drawn onto the manifold, so the first slope need not be exact.
    span, near = (clear + 1e-7, first), [-growth(clear) - 1e-7]
    path = solve_ivp(lambda x, u: loading(x, u) / (u + growth(x)), span, near, "DOP853", rtol=1e-13, atol=0)
    u = path.y[0, -1]
    return (log(u) - c * first**2 - (u + growth(first)) / u) / delta


REFERENCES = {
    "01-regulator.toml": tanh(1),
    "02-consumption.toml": consumption(),
    "03-insect-colony.toml": colony(),
    "04-patches.py": sum(x**2 * sqrt(q) * tanh(2 * sqrt(q)) for q, x in ((1, 2), (4, 1), (9, 0.5))),
    "05-high-season.toml": 7 * (2 * 1 - 1 / 2) + 3 * (4 * 3 - 9 / 2),
    "06-free-time.py": 4 / 3 * (18 * 2**2) ** 0.25,
    "07-periodic-dosing.toml": 2 * pi / 3,
    "08-pump-size.toml": pump(),
    "09-fishery.toml": fishery(),
    "10-state-constraint.py": 4 / (9 * 0.125),
    "11-pulse-harvest.toml": pulse_harvest(),
    "12-weekly-policy.toml": weekly_policy(),
    "13-shallow-lake.toml": lake(),
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("[0-9]*")), ids=lambda path: path.name)
def test_example_is_verified_at_its_reference_value(path):
    stated = re.search(r"the objective is (-?\d+(?:\.\d+)?)", path.read_text(encoding="utf-8"))
    assert float(stated[1]) == pytest.approx(REFERENCES[path.name], rel=1e-11)
    result = bolza.solve(path)
    assert result.verdict == "verified", result.reason
    assert result.objective == pytest.approx(REFERENCES[path.name], rel=1e-7)


def test_both_starters_state_the_same_solvable_problem(tmp_path):
    paths = [tmp_path / "new folder" / name for name in ("model.toml", "model.py")]
    assert [run(["new", str(path)]) for path in paths] == [0, 0]
    first, second = map(bolza.solve, paths)
    assert (first.verdict, second.verdict) == ("verified", "verified")
    assert first.objective == pytest.approx(second.objective, rel=1e-8)


def test_new_never_overwrites(tmp_path, capsys):
    path = tmp_path / "model.toml"
    path.write_text("mine")
    assert run(["new", str(path)]) == 2
    assert "already exists" in capsys.readouterr().err
    assert path.read_text() == "mine"


def test_new_needs_a_known_suffix(tmp_path, capsys):
    assert run(["new", str(tmp_path / "model.txt")]) == 2
    assert "must end in .toml or .py" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
