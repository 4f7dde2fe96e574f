"""Problems for the solver's tests, written as briefly as TOML allows."""

import json
from pathlib import Path

import pytest

from bolza.formulations.direct.drivers import choose_driver

CASES = Path(__file__).parents[1] / "cases"
FIELD = Path(__file__).parents[1] / "field"
EVENTS = Path(__file__).parents[1] / "events"
ENDLESS = Path(__file__).parents[1] / "endless"
TRUTH = Path(__file__).parents[1] / "truth"

DRIVERS = [
    "casadi",
    pytest.param(
        "cyipopt",
        marks=pytest.mark.skipif(choose_driver("auto") != "cyipopt", reason="cyipopt is not installed"),
    ),
]


def state(rate, initial=None, final=None, **others):
    return {"rate": rate, "initial": initial, "final": final, **others}


def between(least, most):
    return {"min": least, "max": most}


def _inline(value):
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if not isinstance(value, dict):
        return json.dumps(value)
    return "{" + ", ".join(f"{key} = {_inline(v)}" for key, v in value.items() if v is not None) + "}"


def text(end, states, controls, running=None, terminal=None, *, sense="minimize", start=None, **others):
    objective = {
        "sense": sense,
        "running": running,
        "terminal": terminal,
        "discount": others.pop("discount", None),
    }
    tables = {
        "parameters": others.pop("parameters", None),
        "time": {"start": start, "end": end},
        "states": states,
        "controls": controls,
        "objective": objective,
        "variables": others.pop("variables", None),
        "events": others.pop("events", None),
        "constraints": others,
    }
    return "".join(f"{name} = {_inline(table)}\n" for name, table in tables.items() if table)


def kinds(result, control):
    return [arc.kind for arc in result.arcs[control]]


def switches(result, control):
    return [arc.end for arc in result.arcs[control][:-1]]


def assert_long_run(result, expected):
    """What an entry of expected.json says of a diagnosis, a steady state, a threshold or the last arc."""
    assert expected.get("reason_has", "") in result.reason
    if "objective" not in expected:
        assert result.verdict in expected["verdicts"], result.reason
    for path, value in expected.get("values", {}).items():
        if path.startswith("steady_state."):
            _, kind, name = path.split(".")
            assert getattr(result.steady_state, kind)[name] == pytest.approx(value, rel=1e-6, abs=1e-9)
    if "threshold" in expected:
        assert result.value_function.thresholds == pytest.approx([expected["threshold"]], rel=1e-7)
    late = expected.get("late", {})
    for name, value in late.get("final_state", {}).items():
        for route in (result.direct, result.indirect):
            assert route.final_state[name] == pytest.approx(value, rel=1e-5, abs=1e-7)
    if late.get("last_switch"):
        last = max(arcs[-1].start for arcs in result.arcs.values())
        assert last == pytest.approx(late["last_switch"], abs=1e-5)


def failed_checks(checks):
    return {check.name for check in checks if not check.passed}
