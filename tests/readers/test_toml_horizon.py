"""A discount rate and an infinite horizon in a TOML file."""

import math

import pytest

import bolza

MODEL = """\
parameters = {{ delta = 0.1, {parameters} }}
time = {{ start = {start}, end = {end} }}
states.x = {{ rate = "{rate}", initial = 1 }}
controls.u = {{ {control} }}
objective = {{ sense = "min", running = "{running}", {objective} }}
{more}
"""
PARTS = {"parameters": "k = 1", "start": 0, "end": "inf", "rate": "u - k*x", "control": "", "running": "x"}
PARTS |= {"objective": 'discount = "delta"', "more": ""}
CHOSEN = "variables.tau = { min = 1, max = 9, guess = 3 }\n"


@pytest.fixture
def file(write):
    return lambda **parts: write(MODEL.format(**PARTS | parts))


def is_endless(model, **values):
    return bolza.read(model, set=values)._read.equations.endless


@pytest.mark.parametrize(("start", "discount"), [(0, '"delta"'), (2020, '"delta"'), (20200, "0.1")])
@pytest.mark.parametrize("end", ["{end}", '"T"', "{{ min = {start}, guess = {end} }}"])
def test_every_cost_is_weighted_from_the_start(file, start, discount, end):
    more = f"variables.T = {{ min = {start}, guess = {start + 3} }}\n" * ("T" in end)
    more += f'events = [{{ at = {start + 1}, cost = "5*x" }}]'
    objective = f'discount = {discount}, terminal = "7*x"'
    model = file(start=start, end=end.format(start=start, end=start + 3), objective=objective, more=more)
    expected = (1 - math.exp(-3.3)) / 1.1 + 5 * math.exp(-1.1) + 7 * math.exp(-3.3)  # x decays at the rate 1
    assert bolza.simulate(model).objective == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("end", ["inf", "+inf", '"inf"', '"Infinity"', '"∞"'])
def test_spellings_of_an_infinite_end(file, end):
    assert is_endless(file(end=end))


def test_the_horizon_can_be_set_either_way(file):
    assert not is_endless(file(), **{"time.end": 200})
    there = bolza.read(file(end=5), set={"time.end": 7})
    back = bolza.read(there, set={"time.end": math.inf})
    assert is_endless(back, x=2) and back.parameters == {"delta": 0.1, "k": 1}
    assert not is_endless(back, **{"time.end": 7})


def test_a_parameter_can_be_the_infinite_end(file):
    endless, finite = (file(end='"T"', parameters=f"k = 1, T = {end}") for end in ("inf", 5))
    assert is_endless(endless) and not is_endless(endless, T=5)
    assert is_endless(bolza.read(endless, set={"T": 5}), T=math.inf)
    model = bolza.read(finite, set={"T": math.inf, "k": 2})
    assert is_endless(model) and model.parameters == {"delta": 0.1, "k": 2}
    assert bolza.read(model, set={"T": 6}).parameters == {"delta": 0.1, "k": 2, "T": 6}
    with pytest.raises(bolza.InputError, match=r"T.* is infinite, so it can only be the end"):
        bolza.read(file(end='"T"', parameters="k = 1, T = inf", running="x/T"))


@pytest.mark.parametrize(
    "parts",
    [
        {"rate": "u - k*x*step(t - 5)"},
        {"more": 'events = [{ at = [0, 500], jump.x = "x/2", cost = "x" }]'},
        {"more": 'constraints.final = "x(inf) >= 0.5"'},
        {"more": 'states.J = { rate = "u^2", initial = 0 }', "objective": 'terminal = "k*J"'},
        {"control": 'guess = "1/(1 + t)"'},
    ],
)
def test_what_an_infinite_horizon_takes(file, parts):
    assert is_endless(file(**parts), k=2)


REFUSED = [
    ({"objective": 'terminal = "x"'}, "line 5, objective.terminal", "no end at which to pay"),
    ({"control": "hold = 1"}, "line 4, controls.u.hold", "let it vary continuously"),
    ({"more": CHOSEN + 'events = [{ at = "tau", cost = "x" }]'}, "line 7, events", "only given times"),
    ({"more": CHOSEN, "rate": "u - k*step(t - tau)"}, "line 2, time.end", "a phase ends at t = tau"),
    ({"rate": "u - k*mod(t, 1)"}, "line 3, states.x.rate", "data that stop switching"),
    ({"running": "x*max(0, sin(t))"}, "line 5, objective.running", "data that stop switching"),
    ({"more": 'constraints.final = "x <= t"'}, "line 6, constraints.final", "holds the final time"),
]


@pytest.mark.parametrize(("parts", "place", "message"), REFUSED, ids=[place for _, place, _ in REFUSED])
def test_what_it_refuses_in_the_file_and_as_a_setting(file, parts, place, message):
    with pytest.raises(bolza.InputError, match=f"{place}: .*{message}"):
        bolza.read(file(**parts))
    finite = bolza.read(file(**parts, end=10))
    with pytest.raises(bolza.InputError, match=message):
        bolza.read(finite, set={"time.end": math.inf})


@pytest.mark.parametrize(
    ("parts", "values", "message"),
    [
        ({"objective": "discount = -0.1"}, {}, "line 5, objective.discount: .* zero or more, not -0.1"),
        ({}, {"delta": -1}, "zero or more, not -1"),
        ({"objective": 'discount = "x"'}, {}, "only parameters can"),
        ({"end": "-inf"}, {}, "expected a finite number"),
        ({}, {"k": math.inf}, "k must be a finite number"),
        ({}, {"x": math.inf}, "x must be a finite number"),
        ({}, {"time.end": -math.inf}, "must be a finite number"),
        ({}, {"kk": math.inf}, "no parameter 'kk'"),
    ],
)
def test_bad_values(file, parts, values, message):
    with pytest.raises(bolza.InputError, match=message):
        bolza.read(file(**parts), set=values)


def test_discounting_twice_is_remarked_on(file):
    assert not bolza.read(file()).notes
    assert "on top of it" in bolza.read(file(running="exp(-delta*t)*x")).notes[0]
