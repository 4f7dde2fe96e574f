"""The conditions for events, holds and free times, against derivations by hand."""

import json

import pytest
import sympy as sp

import bolza
from bolza.derivation.events import shifts
from bolza.derivation.pontryagin import conditions_of
from bolza.problem.equations import TIME, symbol
from bolza.readers.load import load_problem
from bolza.reporting.formulas.mathml import to_mathml
from bolza.reporting.formulas.sections import typeset

x, y, u, h, lx, ly, nu, tau, T = map(symbol, ("x", "y", "u", "h", "lambda_x", "lambda_y", "nu_1", "tau", "T"))

HARVEST = """
time.end = 4
variables.tau = { min = 0, max = 1 }
states.x = { rate = "x", initial = 1, min = 0 }
states.y = { rate = "-y", initial = 1 }
objective = { sense = "maximize", terminal = "x" }
[[events]]
at = ["tau", "1 + 2*tau"]
choose.h = { min = 0, max = 1 }
require = ["h*x <= 2"]
jump.x = "x*(1 - h)"
cost = "exp(-t)*h*x"
"""
HELD = """
time.end = 2
states.x = { rate = "u*x + v", initial = 1, max = 3 }
controls.u = { min = 0, max = 1, hold = 0.5 }
controls.v = {}
objective = { sense = "minimize", running = "x^2 + u + v^2 + u*v", terminal = "u^2" }
"""
NAMED = """
time.end = "T"
variables.T = { min = 0.01 }
states.x = { rate = "T*u", initial = 0, final = 1 }
controls.u = {}
objective = { sense = "minimize", running = "u^2/2", terminal = "T" }
"""
PHASES = """
time.end = 1
variables.tau = { min = 0, max = 1 }
states.x = { rate = "(1 + step(t - tau))*u", initial = 0, final = 1 }
controls.u = {}
objective = { sense = "minimize", running = "u^2/2 + max(t - tau, 0)", terminal = "(1 - tau)^2/2" }
"""


def same(first, second):
    return sp.simplify(first - second) == 0


def words(derivation):
    return " ".join(str(derivation).split())


def test_an_event_of_a_maximum(write):
    found = conditions_of(load_problem(write(HARVEST)))
    (event,) = found.events
    assert same(event.function, sp.exp(-TIME) * h * x - nu * (h * x - 2) + lx * x * (1 - h))
    assert list(event.costates_before) == ["x"]
    assert same(event.costates_before["x"], sp.exp(-TIME) * h - nu * h + lx * (1 - h))
    assert same(event.choices["h"], x * (sp.exp(-TIME) - nu - lx))
    first, second = shifts(found.equations, found.events, tau)
    assert (first.time, first.speed, second.time, second.speed) == (tau, 1, 1 + 2 * tau, 2)
    assert same(second.events[0][1], -sp.exp(-TIME) * h * x)
    assert found.kept == []  # the rate keeps x >= 0, but a jump need not


def test_the_text_of_an_event(write):
    text = words(bolza.derive(write(HARVEST)))
    for expected in (
        "x(t+) = x*(1 - h)",
        "∂G/∂h <= 0 where h = 0",
        "∂G/∂h >= 0 where h = 1",
        "ν_1 >= 0 and ν_1*(x*h - 2) = 0",
        "H(tau-) - H(tau+) - x(tau-)*h(tau)*exp(-tau) + 2*(H((1 + 2*tau)-) - H((1 + 2*tau)+)",
    ):
        assert expected in text


def test_a_held_control_has_an_averaged_condition_and_no_law(write):
    path = write(HELD)
    found = conditions_of(load_problem(path))
    held, free = found.laws
    assert (held.kind, held.law, held.singular) == ("held", None, None)
    running, terminal = found.held["u"]
    assert same(running, 1 + symbol("v") + lx * x) and same(terminal, 2 * u)
    assert same(free.law, -(u + lx) / 2) and free.joint is None
    assert [arc.control.name for arc in found.arcs] == ["v"]
    text = words(bolza.derive(path))
    assert "D_u >= 0 where u = 0" in text and "the last period adds 2*u(2)" in text
    assert "Singular" not in text and "switching" not in text


def test_a_named_final_time_has_one_condition(write):
    """With u = 1/T² and λ = -1/T³, H(T) + 1 + ∫ λ·u dt = 1 - 3/(2·T⁴), which is dJ/dT of J = T + 1/(2·T³)."""
    path = write(NAMED)
    found = conditions_of(load_problem(path))
    running, terminal = found.statics["T"]
    (shift,) = shifts(found.equations, found.events, T)
    assert shift.last and not found.boundary
    total = (shift.speed * found.hamiltonian + terminal + T * running).subs({u: T**-2, lx: -(T**-3)})
    assert same(total, sp.diff(T + 1 / (2 * T**3), T))
    assert "H(T) + 1 + ∫ λ_x*u dt = 0" in words(bolza.derive(path))


def test_a_free_phase_has_no_delta_function(write):
    derived = bolza.derive(write(PHASES))
    assert "H(tau-) - H(tau+) + tau - 1 + ∫" in words(derived)
    assert "dirac" not in (str(derived) + derived.to_latex() + json.dumps(derived.to_dict())).lower()
    (time,) = derived.to_dict()["transversality"]["statics"]["tau"]["times"]
    assert (time["time"], time["speed"]) == ("tau", "1")


def test_the_terms_of_a_fit_become_one_event_with_data(write):
    data = [k % 7 / 4 - 0.25 for k in range(200)]
    text = 'time.end = 200\nstates.x = { rate = "-x" }\nobjective = { sense = "minimize", running = "0" }\n'
    text += "".join(f'[[events]]\nat = {k}\ncost = "(x - {value})^2"\n' for k, value in enumerate(data))
    derived = bolza.derive(write(text))
    assert len(str(derived).splitlines()) < 40
    assert "λ_x(t-) = ∂G/∂x = 2*x - 2*a_k + λ_x(t+)" in words(derived)
    (event,) = derived.to_dict()["events"]
    assert list(map(float, event["data"]["a_k"])) == data and list(map(int, event["at"])) == list(range(200))


def test_many_unlike_events_are_cut_short(write):
    text = 'time.end = 40\nstates.x = { rate = "-x" }\nobjective = { sense = "minimize", running = "0" }\n'
    derived = bolza.derive(
        write(text + "".join(f'[[events]]\nat = {k}\ncost = "x^{k}"\n' for k in range(2, 32)))
    )
    assert "22 more events are left out" in words(derived)
    assert len(derived.to_dict()["events"]) == 30


@pytest.mark.parametrize("text", [HARVEST, HELD, NAMED, PHASES])
def test_every_formula_is_typeset(write, text):
    sections = typeset(load_problem(path := write(text)))
    assert len(sections) > 3 and bolza.derive(path).to_latex().isascii()
    assert not any("<code>" in to_mathml(f.latex) for section in sections for f in section.formulas)


def test_an_audit_judges_what_holds_between_events(write):
    claims = (
        'hamiltonian = "x^2 + u + v^2 + u*v + p*(u*x + v)"\nadjoints.x = "-2*x - p*u"\ncontrols.v = "-p/2"'
    )
    found = bolza.audit(write(HELD), write(claims))
    assert [finding.status for finding in found.findings] == ["holds", "holds", "wrong"]


def test_a_costate_that_jumps_is_not_taken_for_a_constant(write):
    model = """
    time.end = 2
    states.x = { rate = "u", initial = 1 }
    states.z = { rate = "u^2", initial = 0 }
    controls.u = {}
    objective = { sense = "minimize", terminal = "z + x" }
    events = [{ at = 1, jump.z = "2*z" }]
    """
    assert not bolza.audit(write(model), write('controls.u = "-p1/2"')).ok
    assert bolza.audit(write(model), write('controls.u = "-p1/(2*p2)"')).ok


@pytest.mark.parametrize(
    ("model", "claim", "message"),
    [
        (HELD, 'controls.u = "0"', "a law for u cannot be audited, because it is held"),
        (HARVEST, 'value_function = "x"', "because the model has events"),
        (PHASES, 'singular.u = "0"', "because the model has a phase"),
        (NAMED, 'transversality.H = "-1"', "the final Hamiltonian cannot be audited"),
        (HARVEST.replace('"1 + 2*tau"', "4"), "transversality.x = 1", "an event there gives it two values"),
    ],
)
def test_an_audit_refuses_what_it_cannot_judge(write, model, claim, message):
    with pytest.raises(bolza.InputError, match=message):
        bolza.audit(write(model), write(claim))
