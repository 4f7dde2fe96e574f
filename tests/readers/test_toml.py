"""TOML models: every key, files as people save them, and the messages for faults."""

import codecs
import math

import pyomo.environ as pyo
import pytest
import sympy as sp
from scipy.integrate import quad

import bolza
from bolza import InputError
from bolza.cli import run
from bolza.problem.equations import TIME, initial_symbol, symbol
from bolza.readers.load import load_problem
from bolza.readers.toml.reader import read_toml

MODEL = """\
# Räuber und Beute
[parameters]
r = 0.5
shift = -1

[time]
end = 2

[states.x]
rate = "r*x*(1 - x) - u*x^2"
initial = 0.5

[controls.u]
min = 0
max = 1

[objective]
sense = "minimize"
running = "u^2 + shift*x"
"""
x, u, r = map(symbol, "xur")


def changed(*pairs):
    text = MODEL
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def test_reads_the_model(write):
    problem = read_toml(write(MODEL))
    (state,), (control,) = problem.equations.states, problem.equations.controls
    assert (state.rate, state.initial, state.final) == (r * x * (1 - x) - u * x**2, 0.5, None)
    assert (control.lower, control.upper, problem.equations.end) == (0, 1, 2)
    assert problem.values == {"r": 0.5, "shift": -1}


PASTED = changed("r*x*(1 - x) - u*x^2", "r·x×(1 – x) – u·x²")
FORMS = {
    "bom": MODEL.encode("utf-8-sig"),
    "utf-16": MODEL.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + MODEL.encode("utf-16-be"),
    "utf-16 unmarked": MODEL.encode("utf-16-le"),
    "utf-32": MODEL.encode("utf-32"),
    "windows-1252": PASTED.encode("cp1252"),
    "mac comment": MODEL.encode("mac_roman"),
    "crlf": MODEL.replace("\n", "\r\n").encode(),
    "cr": MODEL.replace("\n", "\r").encode(),
    "pasted signs": PASTED.encode(),
    "minus in a number": changed("= -1", "= −1").encode(),
    "curly quotes": changed('"minimize"', "“minimize”").encode(),
    "no-break spaces": MODEL.replace(" = ", "\u00a0=\u00a0").encode(),
    "british": changed("minimize", "Minimise").encode(),
    "infinite bounds": changed("initial = 0.5", "initial = 0.5\nmin = -inf\nmax = inf").encode(),
    "u(t)": changed("u^2 +", "u(t)^2 +").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_equal_the_clean_file(write, form):
    clean, saved = read_toml(write(MODEL)), read_toml(write(FORMS[form]))
    assert (saved.equations, saved.values) == (clean.equations, clean.values)


@pytest.mark.parametrize(
    "name", ["α", "lambda", "name", "component", "T", "Räuber", "I", "pi", "exp", "dxdt", "x₁"]
)
def test_any_name_survives(write, name):
    as_state = changed("states.x", f"states.{name}", "r*x*(1 - x) - u*x^2", f"u - {name}", "*x", f"*{name}")
    assert read_toml(write(as_state)).equations.states[0].rate == u - symbol(name)
    as_parameter = read_toml(write(changed("shift", name)))
    assert as_parameter.values[name] == -1
    assert as_parameter.equations.running == u**2 + symbol(name) * x


def test_western_letters_in_a_legacy_code_page_are_read_and_greek_ones_are_ambiguous(write):
    assert "Größe" in read_toml(write(changed("shift", "Größe").encode("cp1252"))).values
    with pytest.raises(InputError, match=r"line 4: .* legacy code page.*save it as UTF-8"):
        read_toml(write(changed("shift", "α", "ä", "a").encode("cp1253")))


def test_parameters_stay_symbolic(write):
    text = changed(
        "r = 0.5", 'T = "4*r"\nr = "1/2"', "end = 2", 'start = "-r"\nend = "T"', "max = 1", 'max = "2*r"'
    )
    problem = read_toml(write(text.replace("initial = 0.5", 'initial = "r"\nfinal = "r/2"')))
    equations = problem.equations
    assert (equations.start, equations.end, equations.controls[0].upper) == (-r, 4 * r, 2 * r)
    assert (equations.states[0].initial, equations.states[0].final) == (r, r / 2)
    assert problem.values == {"r": 0.5, "shift": -1}
    assert read_toml(write(text), {"T": 7}).values["T"] == 7


def test_set_reaches_parameters_starts_and_the_horizon(write):
    problem = load_problem(write(MODEL), set={"r": 2, "x(0)": 0.25, "time.end": 5})
    numbers = [problem.number(e) for e in (r, problem.equations.states[0].initial, problem.equations.end)]
    assert numbers == [2, 0.25, 5]
    with pytest.raises(InputError, match="did you mean 'shift'"):
        load_problem(write(MODEL), set={"shfit": 1})


def test_values_and_bounds_that_vary_become_relations(write):
    text = (
        changed("initial = 0.5", 'final = "x(0)"', "max = 1", 'max = "size*x"')
        + 'terminal = "x(T) + size"\n[variables.size]'
    )
    equations = read_toml(write(text)).equations
    assert [(p.label, p.expression) for p in equations.path] == [("u <= size*x", u - symbol("size") * x)]
    assert [(b.expression, b.equality) for b in equations.boundary] == [(x - initial_symbol("x"), True)]
    assert equations.terminal == x + symbol("size")


def test_a_model_needs_no_control_or_objective(write):
    equations = read_toml(write('[states.x]\nrate = "-x"')).equations
    assert (equations.sense, equations.controls) == (None, ())


@pytest.mark.parametrize(
    ("season", "times"),
    [
        ("step(t - r) - step(t - 3*r)", [0.5, 1.5]),
        ("abs(t - 1)", [1]),
        ("min(1, max(0, 2*t - 1))", [0.5, 1]),
        ("step(mod(t, 1) - r/2)", [0.25, 1, 1.25]),
        ("max(0, sin(2*pi*t))", [0.5, 1, 1.5]),
        ("step(cos(pi*t) - r)", [1 / 3, 5 / 3]),
        ("min(r, exp(-t))", [math.log(2)]),
        ("max(t, cos(t))", [0.7390851332151607]),
    ],
)
def test_kinks_in_time_become_breakpoints(write, season, times):
    problem = read_toml(write(changed("shift*x", f"({season})*x")))
    found = {round(problem.number(time), 12) for time in problem.equations.breakpoints}
    assert sorted(time for time in found if 0 < time < 2) == pytest.approx(times)


def test_the_pyomo_model_has_the_same_rates(write):
    problem = read_toml(
        write(changed("- u*x^2", "- u*x^2*step(t - r) + max(t, 1)*abs(1 - t) + mod(t, 0.75)"))
    )
    model = problem.model.clone()
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=4, ncp=2)
    for t in model.t:
        model.x[t], model.u[t], model.dxdt[t] = 0.3, 0.8, 0
        rate = problem.number(problem.equations.states[0].rate.subs({x: 0.3, u: 0.8, TIME: sp.Float(t)}))
        assert pyo.value(model.x_rate[t].body) == pytest.approx(-rate)


DOUBLING = "\n".join(f'd{k + 1} = "sin(d{k}) + cos(d{k})"' for k in range(40))
FAULTS = [
    (("u^2 +", "2u +"), r"line 19, objective\.running, position 2: .* write 2\*u"),
    (
        ("shift*x", "shfit*x"),
        r"line 19, objective\.running, position 7: unknown name 'shfit'; did you mean 'shift'",
    ),
    (("initial", "inital"), r"line 11, states\.x\.inital: unknown key 'inital'; did you mean 'initial'"),
    (("[controls.u]", "[control.u]"), "did you mean 'controls'"),
    (("min = 0", "min = 3"), r"line 14, controls\.u\.min: min \(3\) is above max \(1\)"),
    (("initial = 0.5", "initial = 0.5\nmax = 0.4"), r"line 11, .* initial value, 0.5, is above max \(0.4\)"),
    (("initial = 0.5", "final = 0\nmin = 0.4"), r"final value, 0, is below min"),
    (("[time]", '[definitions]\na = "b"\nb = "2*a"\n[time]'), "circular definition: (a → b → a|b → a → b)"),
    (("r = 0.5", 'r = "x"'), "a parameter cannot depend on x"),
    (("r = 0.5", "r = 0.5\nx = 1"), r"'x' is already declared in \[parameters\]"),
    (("r = 0.5", "r = 0.5\nr = 1"), "line 4.* given twice"),
    (("r = 0.5", "t = 0.5"), "'t' is time"),
    (("r = 0.5", 'r = 0.5\n"a b" = 1'), "cannot be a name"),
    (("r = 0.5", "r = 0,5"), r"line 3.* decimals take a point: r = 0\.5"),
    (("r = 0.5", "r = .5"), r"r = 0\.5"),
    (("r = 0.5", "r = 1/2"), 'in quotes: r = "1/2"'),
    (("r = 0.5", "r = nan"), "finite number"),
    (("r = 0.5", "r = true"), "not true or false"),
    (("r = 0.5", "r = " + "9" * 5000), "too large"),
    (("r = 0.5", "r = " + "[" * 5000), "nested too deeply"),
    (("end = 2", ""), "'end' is missing"),
    (("end = 2", "end = -1"), "must come after the start"),
    (("end = 2", "end = { min = 3, max = 2 }"), "is above max"),
    (("end = 2", 'end = "x"'), "only parameters"),
    (("max = 1", 'max = "1/(r - 0.5)"'), "no finite real value"),
    (('rate = "r*x*(1 - x) - u*x^2"', ""), "'rate' is missing"),
    (("running", "terminal"), "position 1: 'u' cannot be used here"),
    (("shift*x", "x(0)"), r"'x\(0\)' cannot be used here"),
    (("minimize", "minimum"), "did you mean 'minimize'"),
    (("shift*x", "abs(x - 1)"), r"abs is not smooth in x.*s >= x - 1.*sqrt\(\(x - 1\)\^2 \+ eps\^2\)"),
    (("shift*x", "max(0, u)"), "max is not smooth in u"),
    (("shift*x", "step(x - r)"), "tanh"),
    (("shift*x", "step(sin(1e6*t))"), "more often than the limit"),
    (("[time]", '[constraints]\npath = ["x <= 1", "r <= 1"]\n[time]'), r"path\[2\]: .* constrains nothing"),
    (("[time]", f'[definitions]\nd0 = "x"\n{DOUBLING}\n[time]'), "definitions written out"),
    (("[time]", "".join(f"[states.s{k}]\n" for k in range(501)) + "[time]"), "the limit is 500 states"),
    (("[time]", "#" * 2_000_001), "larger than the limit of 2 MB"),
    (("shift*x", "shiftxu"), r"did you mean shift\*x\*u"),
    (("shift*x", "x if t < 1 else 0"), "there is no 'if'; step"),
    (("shift*x", "x(t - 1)"), "does not take delays"),
    (("shift*x", "integral(x)"), "the integrand alone"),
    (("shift*x", "\\gamma*x"), "LaTeX is not read"),
    (("shift*x", "\nx"), "several lines"),
    (("r = 0.5", "r = 10,000"), "no separator of thousands"),
    (("r = 0.5", "r = 0.5 per day"), "a comment follows #"),
    (("end = 2", 'end = "free"'), "for a free final time"),
    (("initial = 0.5", 'final = ">= 1"'), r'final = \["x >= 1"\]'),
    (("max = 1", "initial = 0"), "a control may jump"),
    (("[controls.u]", "[controls]"), "under its own name"),
    (("[time]", '[constraints]\npath = "abs(u) >= 0.1"\n[time]'), "abs is not smooth"),
    ((MODEL, ""), "there are no states"),
    ((MODEL, "states = 3"), "expected a table"),
    ((MODEL, "PK\x03\x04"), "zipped document"),
]


@pytest.mark.parametrize(("change", "message"), FAULTS, ids=[message[-30:] for _, message in FAULTS])
def test_a_fault_is_named_and_placed(write, change, message):
    path = write(changed(*change))
    with pytest.raises(InputError, match=message) as caught:
        read_toml(path)
    assert str(caught.value).startswith(str(path))


def test_the_command_line_exits_2_with_no_traceback(write, capsys):
    assert run(["simulate", str(write(changed("u^2 +", "2u +")))]) == 2
    error = capsys.readouterr().err
    assert "write 2*u" in error
    assert "Traceback" not in error


GAINS = {
    "2 + sign(t - a)": lambda t: 3 if t > 0.3 else 1,
    "step(t - 0.4) + 1": lambda t: 1 + (t >= 0.4),
    "1 + step(t - a)*step(0.8 - t)": lambda t: 1 + (0.3 <= t <= 0.8),
    "max(step(t - 0.5), t) + abs(step(t - a) - t)": lambda t: max(t >= 0.5, t) + abs((t >= 0.3) - t),
    "1 + step(0.2 - abs(t - 0.5))": lambda t: 1 + (abs(t - 0.5) <= 0.2),
    "1 + step(a - mod(t, 0.5))": lambda t: 1 + (t % 0.5 <= 0.3),
    "1 + mod(t, 0.4)": lambda t: 1 + t % 0.4,
    "max(a, t, 1 - 4*t) + min(t, 0.5)": lambda t: max(0.3, t, 1 - 4 * t) + min(t, 0.5),
    "1 + max(0, sin(2*pi*t)) + abs(t - a)": lambda t: 1 + max(0, math.sin(2 * math.pi * t)) + abs(t - 0.3),
    **{
        f"{name}(0.2 + t/2)": lambda t, name=name: getattr(math, name)(0.2 + t / 2)
        for name in ("exp", "log", "log10", "log2", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
    },
    "sinh(t) + cosh(t)*tanh(t) + asinh(t) + acosh(2 + t) + atanh(t/2)": lambda t: (
        2 * math.sinh(t) + math.asinh(t) + math.acosh(2 + t) + math.atanh(t / 2)
    ),
}


@pytest.mark.parametrize("gain", GAINS)
def test_every_function_passes_through_a_solve(write, gain):
    """To steer x' = b(t)·u from 0 to 1 costs at least ∫ u² = 1 / ∫ b², by Cauchy and Schwarz."""
    model = f"""
        parameters.a = 0.3
        time.end = 1
        states.x = {{ rate = "({gain})*u", initial = 0, final = 1 }}
        controls.u = {{}}
        objective.running = "u^2"
    """
    kinks = [0.175, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
    energy, _ = quad(lambda t: GAINS[gain](t) ** 2, 0, 1, points=kinks, epsabs=1e-13)
    result = bolza.solve(write(model))
    assert result.verdict == "verified", result.reason
    assert result.objective == pytest.approx(1 / energy, rel=1e-8)


def test_a_code_fence_and_a_stray_legacy_byte_change_nothing(write):
    text = '# à la carte\n[parameters]\nδ = 2\n[states.x]\nrate = "-δ*x"\n'
    for data in (f"```toml\n{text}```\n".encode(), text.encode().replace("à".encode(), b"\xe0")):
        assert load_problem(write(data)).values == {"δ": 2}


def test_a_missing_sense_is_pointed_out(write):
    text = 'time.end = 1\nstates.x = { rate = "1", initial = 0 }\nobjective.running = "x"'
    assert load_problem(write(text)).notes == ("[objective] gives no sense, so it is minimised",)


def test_a_missing_initial_value_is_pointed_out_unless_it_is_called_free(write):
    (note,) = load_problem(write(changed("initial = 0.5", ""))).notes
    assert "no initial value is given for x" in note
    free = load_problem(write(changed("initial = 0.5", 'initial = "free"')))
    assert (free.notes, free.equations.states[0].initial) == ((), None)


@pytest.mark.parametrize("limit", ["2*abs(u) =< 1", "max(u, -u) <= 0.5", "min(1 - u, 1 + u) >= 0.5"])
def test_a_convex_limit_with_a_kink_is_its_smooth_sides(write, limit):
    """x falls at the rate 1/2 until t = 2, and then rests at 0."""
    model = f"""
        time.end = 3
        states.x = {{ rate = "u", initial = 1 }}
        controls.u = {{}}
        objective = {{ sense = "minimize", running = "x^2" }}
        constraints.path = ["{limit}"]
    """
    result = bolza.solve(write(model))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(2 / 3))
