"""Seeded properties: units, origins and order do not matter, and costates are the optimum's slopes."""

import functools
import re
import tomllib

import numpy as np
import pytest
from solving.problems import CASES, FIELD, TRUTH, kinds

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
MISLEADING = [
    pytest.param(TRUTH / f"{name}.toml", marks=pytest.mark.corpus)
    for name in ("twin-competitors-saddle", "singular-conjugate", "lake-skiba")
]
each_problem = pytest.mark.parametrize("path", PROBLEMS + MISLEADING, ids=lambda path: path.stem)


def renamed(text, names):
    return re.sub(r"\b[A-Za-z_]\w*", lambda m: names.get(m[0], m[0]), str(text))


def in_other_units(document, generator, *, shifted=False):
    """Each variable, time and the cost multiplied by up to a million either way, and the states shuffled.

    If `shifted`, each state is also moved by up to a million of its old units, time by up to a thousand
    and the cost by up to ten thousand. Returns the way back to the old objective, and the new tables.
    """
    names = (*document["states"], *document["controls"], "t")
    factors = {name: 10 ** generator.uniform(-6, 6) for name in names}
    time, cost = factors["t"], 10 ** generator.uniform(-6, 6)

    def shift(decades):
        return shifted * int(generator.choice([-1, 1]) * 10 ** generator.uniform(0, decades))

    shifts = dict.fromkeys(names, 0) | {name: shift(6) for name in document["states"]} | {"t": shift(3)}
    extra = shift(4)
    old = {name: f"({name}/{factors[name]} - ({shifts[name]}))" for name in names}

    def value(name, text):
        return f"{factors[name]}*({text} + ({shifts[name]}))"

    def table(name, entries):
        return {
            key: f"{factors[name] / time}*({renamed(text, old)})" if key == "rate" else value(name, text)
            for key, text in entries.items()
        }

    objective, end = document["objective"], document["time"]["end"]
    if isinstance(end, dict):
        end = {"min": 0} | end
    return lambda found: found / cost - extra, {
        "start": value("t", 0),
        "end": table("t", end) if isinstance(end, dict) else value("t", end),
        "states": {
            name: table(name, document["states"][name])
            for name in generator.permutation(list(document["states"]))
        },
        "controls": {name: table(name, entries) for name, entries in document["controls"].items()},
        "running": f"{cost / time}*({renamed(objective.get('running', 0), old)})",
        "terminal": f"{cost}*({renamed(objective.get('terminal', 0), old)} + ({extra}))",
        "sense": objective["sense"],
        "parameters": document.get("parameters"),
        **{key: [renamed(row, old) for row in rows] for key, rows in document.get("constraints", {}).items()},
    }


def twice(document):
    """Two copies that share nothing but the clock, with their costs added."""
    copy = {name: f"{name}_copy" for name in (*document["states"], *document["controls"])}

    def both(tables):
        return tables | {
            copy[name]: {key: renamed(text, copy) if key == "rate" else text for key, text in entries.items()}
            for name, entries in tables.items()
        }

    objective = document["objective"]
    return {
        "end": document["time"]["end"],
        "states": both(document["states"]),
        "controls": both(document["controls"]),
        **{
            key: f"{objective[key]} + {renamed(objective[key], copy)}"
            for key in objective.keys() & {"running", "terminal"}
        },
        "sense": objective["sense"],
        "parameters": document.get("parameters"),
        **{
            key: rows + [renamed(row, copy) for row in rows]
            for key, rows in document.get("constraints", {}).items()
        },
    }


@functools.cache
def as_written(path):
    return bolza.solve(path)


@each_problem
@pytest.mark.parametrize("shifted", [False, True], ids=["scaled", "shifted"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.corpus) for seed in range(1, 6))])
@pytest.mark.one_in(3)
def test_units_origins_and_order_change_neither_optimum_nor_verdict(model, path, shifted, seed):
    plain, generator = as_written(path), np.random.default_rng(seed)
    back, tables = in_other_units(tomllib.loads(path.read_text()), generator, shifted=shifted)
    result = bolza.solve(model(**tables))
    assert result.verdict == "verified", result.reason
    assert result.optimality != "necessary"
    assert back(result.objective) == pytest.approx(plain.objective, rel=1e-8)
    if path in PROBLEMS:  # the others have optima that are mirror images
        assert all(kinds(result, control) == kinds(plain, control) for control in plain.arcs)


@each_problem
@pytest.mark.one_in(2)
def test_two_copies_of_a_system_cost_twice_as_much(model, path):
    plain, result = as_written(path), bolza.solve(model(**twice(tomllib.loads(path.read_text()))))
    assert result.verdict == "verified", result.reason
    assert result.objective == pytest.approx(2 * plain.objective, rel=1e-8)


@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
@pytest.mark.one_in(4)
def test_the_initial_costate_is_the_derivative_of_the_optimum(path):
    result = as_written(path)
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
