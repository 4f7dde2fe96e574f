"""Seeded properties: units and order do not matter, and multipliers are derivatives of the optimum."""

import re
import tomllib

import numpy as np
import pytest
from solving.problems import CASES, FIELD, kinds

import bolza

PROBLEMS = [
    CASES / "predator-harvest.toml",
    CASES / "lotka-fishing.toml",
    CASES / "minimum-time.toml",
    CASES / "bryson-denham.toml",
    CASES / "rayleigh.toml",
    FIELD / "sir-hospital-cap.toml",
    FIELD / "two-stock-fishery.toml",
]
each_problem = pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)


def in_other_units(document, generator):
    """Each variable, time and the cost multiplied by up to a million either way, and the states shuffled."""
    factors = {
        name: 10 ** generator.uniform(-6, 6) for name in (*document["states"], *document["controls"], "t")
    }
    time, cost = factors["t"], 10 ** generator.uniform(-6, 6)

    def expression(text, factor=1.0):
        renamed = re.sub(
            r"\b[A-Za-z_]\w*", lambda m: f"({m[0]}/{factors[m[0]]})" if m[0] in factors else m[0], text
        )
        return renamed if factor == 1 else f"{factor}*({renamed})"

    def table(name, entries):
        return {
            key: expression(str(value), factors[name] / time ** (key == "rate"))
            for key, value in entries.items()
        }

    objective, end = document["objective"], document["time"]["end"]
    return cost, {
        "end": table("t", end) if isinstance(end, dict) else expression(str(end), time),
        "states": {
            name: table(name, document["states"][name])
            for name in generator.permutation(list(document["states"]))
        },
        "controls": {name: table(name, entries) for name, entries in document["controls"].items()},
        "running": expression(objective.get("running", "0"), cost / time),
        "terminal": expression(objective.get("terminal", "0"), cost),
        "sense": objective["sense"],
        "parameters": document.get("parameters"),
        **{key: list(map(expression, rows)) for key, rows in document.get("constraints", {}).items()},
    }


@each_problem
def test_units_and_order_change_neither_optimum_nor_verdict(model, path):
    plain = bolza.solve(path)
    for seed in range(2):
        cost, tables = in_other_units(tomllib.loads(path.read_text()), np.random.default_rng(seed))
        result = bolza.solve(model(**tables))
        assert result.verdict == "verified", result.reason
        assert result.objective / cost == pytest.approx(plain.objective, rel=1e-8)
        assert all(kinds(result, control) == kinds(plain, control) for control in plain.arcs)


@each_problem
def test_the_initial_costate_is_the_derivative_of_the_optimum(path):
    result = bolza.solve(path)
    start = {name: values[0] for name, values in result.states.items()}
    generator = np.random.default_rng(0)
    step = {name: 1e-4 * generator.uniform(0.5, 1) * (value or 0.1) for name, value in start.items()}
    ahead, behind = (
        bolza.solve(path, set={f"{name}(0)": start[name] + sign * step[name] for name in start}).objective
        for sign in (1, -1)
    )
    for route, accuracy in ((result.indirect, 1e-5), (result.direct, 1e-3)):
        predicted = sum(route.initial_costate[name] * step[name] for name in start)
        assert predicted == pytest.approx((ahead - behind) / 2, rel=accuracy)
