"""Reproduction and invasion numbers against closed forms. The models in invasions/ are model-written."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

import bolza
from bolza.cli import run

HERE = Path(__file__).parent / "invasions"
EXPECTED = json.loads((HERE / "expected.json").read_text("utf-8"))
MALARIA = Path(__file__).parents[1] / "studies" / "rankings" / "malaria.toml"

SEIR = """
    parameters = { Lambda = 20, mu = 0.02, beta = 0.003, sigma = 1, gamma = 1.5 }
    controls.u = { min = 0, max = 1 }
    [states]
    S = { rate = "Lambda - (1 - u)*beta*S*I - mu*S", initial = 990 }
    E = { rate = "(1 - u)*beta*S*I - (sigma + mu)*E", initial = 0 }
    I = { rate = "sigma*E - (gamma + mu)*I", initial = 10 }
"""
R0 = 0.003 * 1000 / 1.02 / 1.52


def number(model, infected, **options):
    return bolza.analyze(model, infected=infected, **options).reproduction_number


def evaluated(text, values):
    """Names are numbered, since `lambda`, `beta` and `N` mean something else to SymPy."""
    order = list(values)
    plain = re.sub(r"[^\W\d]\w*", lambda m: f"x{order.index(m[0])}" if m[0] in values else m[0], text)
    return float(sp.sympify(plain.replace("^", "**"), {f"x{k}": values[n] for k, n in enumerate(order)}))


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.one_in(3)
def test_models_from_the_field(name):
    expected, model = EXPECTED[name], bolza.read(HERE / f"{name}.toml")
    found = number(model, expected["infected"])
    assert found.value == pytest.approx(expected["value"], rel=1e-9)
    assert found.elasticities == pytest.approx(expected["elasticities"], abs=1e-9)
    assert (found.growth_rate > 0) == (expected["value"] > 1)
    values = {**model.parameters, **found.disease_free}
    for definition, text in found.definitions.items():
        values[definition] = evaluated(text, values)
    assert evaluated(found.formula, values) == pytest.approx(expected["value"], rel=1e-9)
    assert (found.bifurcation and found.bifurcation.direction) == expected["direction"]
    if expected["least"]:
        assert found.bifurcation.parameter == expected["parameter"]
        assert found.bifurcation.least == pytest.approx(expected["least"], rel=1e-8)


def test_hosts_and_vectors_both_have_new_cases():
    found = number(MALARIA, "Eh,Ih,Iv")
    mu, vectors = 1 / (65 * 365), 1000 * 14
    there = 0.4 * 0.3 * vectors / (10 / mu) * 0.1 / (0.1 + mu) / (0.01 + mu + 0.001)
    assert found.value == pytest.approx(math.sqrt(0.4 * 0.05 * 14 * there), rel=1e-10)
    assert found.elasticities["b"] == pytest.approx(1) and found.new["Ih"] == "0"


def test_a_predator_invades_the_prey_at_its_capacity():
    model = bolza.read("depensatory-prey")
    found = number(model, "y")
    assert found.value == pytest.approx(model.parameters["a2"] / model.parameters["r2"])
    assert found.disease_free == pytest.approx({"x": 1, "y": 0})


def test_the_matrices_and_the_files(write, tmp_path, capsys):
    assert run(["analyze", str(write(SEIR)), "--infected", "E,I", "--json", "--out", str(tmp_path)]) == 0
    found = json.loads(capsys.readouterr().out)["reproduction_number"]
    assert np.array(found["F"]) == pytest.approx(np.array([[0, 3], [0, 0]]))
    assert np.array(found["V"]) == pytest.approx(np.array([[1.02, 0], [-1, 1.52]]))
    assert np.array(found["K"]) == pytest.approx(np.array([[R0, 3 / 1.52], [0, 0]]))
    assert found["bifurcation"]["value"] == pytest.approx(0.003 / R0)
    assert {"elasticities.png", "elasticities.csv", "reproduction-number.tex"} <= {
        path.name for path in tmp_path.iterdir()
    }


def test_a_control_a_state_and_a_split_can_be_given(write):
    model = bolza.read(write(SEIR))
    held = number(model, "E,I", control={"u": 0.25})
    assert (held.value, held.elasticities["u"]) == pytest.approx((0.75 * R0, -1 / 3))
    moment = number(model, "E,I", at={"S": 400})
    assert moment.value == pytest.approx(0.4 * R0) and "not at rest" in " ".join(moment.notes)
    assert number(model, "E,I", new={"I": "sigma*E"}).value == pytest.approx(math.sqrt(R0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infected": "E,J"}, "J"),
        ({"infected": "E"}, "add I to --infected"),
        ({"infected": []}, "at least one"),
        ({"at": {"S": 1}}, "name the states with --infected"),
        ({"infected": "E,I", "at": {"I": 1}}, "among the infected"),
        ({"infected": "E,I", "new": {"S": "I"}}, "not among the infected"),
        ({"infected": "E,I", "new": {"E": "mu"}}, "must be 0 when nobody is infected"),
        ({"infected": "E,I", "new": {"I": "2*sigma*E"}}, "split is not valid"),
    ],
)
def test_refusals(options, message, write):
    with pytest.raises(bolza.InputError, match=message):
        bolza.analyze(write(SEIR), **options)


@pytest.mark.parametrize(("rate", "start"), [("beta*S*I/N", 990), ("beta*S*I/1000", 990), ("beta*S*I", 0.99)])
@pytest.mark.one_in(3)
def test_a_closed_population_is_all_susceptible(rate, start, write):
    model = f"""
        parameters = {{ beta = 0.5, gamma = 0.2 }}
        definitions.N = "S + I + R"
        states.S = {{ rate = "-{rate}", initial = {start} }}
        states.I = {{ rate = "{rate} - gamma*I", initial = {start / 99} }}
        states.R = {{ rate = "gamma*I", initial = 0 }}
    """
    found = number(write(model), "I")
    assert found.value == pytest.approx(2.5) and found.bifurcation is None


def test_groups_whose_sizes_are_given_as_numbers_are_still_those_parameters(write):
    """With S = N in each group, R0 does not depend on the sizes."""
    force = "(I1/N1 + 2*I2/N2)"
    model = "parameters = { N1 = 500, N2 = 500, beta = 0.5, gamma = 0.2 }\n" + "".join(
        f"""
        states.S{k} = {{ rate = "-beta*{force}*S{k}", initial = {500 - start} }}
        states.I{k} = {{ rate = "beta*{force}*S{k} - gamma*I{k}", initial = {start} }}
        states.R{k} = {{ rate = "gamma*I{k}", initial = 0 }}
        """
        for k, start in ((1, 10), (2, 0))
    )
    found = number(write(model), "I1,I2")
    assert found.value == pytest.approx(7.5)
    assert found.elasticities == pytest.approx({"N1": 0, "N2": 0, "beta": 1, "gamma": -1})


def test_with_seasons_and_one_infected_state_the_means_decide(write):
    model = """
        parameters = { beta = 3, gamma = 2, a = 0.8 }
        states.I = { rate = "beta*(1 + a*cos(2*pi*t))*I*(1 - I) - gamma*I", initial = 0.1 }
    """
    found = number(write(model), "I")
    assert found.value == pytest.approx(1.5, rel=1e-8) and found.formula is None
    assert found.elasticities == pytest.approx({"beta": 1, "gamma": -1, "a": 0}, abs=1e-6)


SEASONAL = """
    parameters = { mu = 0.02, beta = 120, eps = 0.25, sigma = 90, gamma = 73, omega = 0.8 }
    time.end = 3
    definitions.inc = "beta*(1 + eps*cos(2*pi*t))*S*I"
    [states]
    S = { rate = "mu - inc - mu*S + omega*R", initial = 0.62 }
    E = { rate = "inc - (sigma + mu)*E", initial = 0.002 }
    I = { rate = "sigma*E - (gamma + mu)*I", initial = 0.003 }
    R = { rate = "gamma*I - (mu + omega)*R", initial = 0.375 }
"""


@pytest.mark.corpus
def test_an_infection_that_waits_for_susceptibles_has_not_died_out(write):
    found = bolza.analyze(write(SEASONAL), infected="E,I")
    assert found.reproduction_number.value > 1 and not found.persistence.lost


def test_a_season_of_no_amplitude_is_no_dependence_on_time(write):
    found = bolza.analyze(write(SEASONAL), infected="E,I", set={"eps": 0})
    assert "eps" not in found.reproduction_number.formula and "time" not in " ".join(
        found.to_dict()["remarks"]
    )
    assert found.reproduction_number.value == pytest.approx(120 * 90 / 90.02 / 73.02)


def test_the_document_keeps_the_models_letters_and_says_what_was_held(write, tmp_path):
    model = write(SEIR.replace("Lambda", "K"))
    bolza.analyze(model, infected="E,I", control={"u": 0.25}).save(tmp_path)
    latex = (tmp_path / "reproduction-number.tex").read_text()
    assert "G &=" in latex and "K &=" not in latex and "$u$ = 0.25" in latex


def test_a_fold_far_from_the_threshold(write):
    """At an endemic equilibrium, β = (γ + r/(1 + k·I))/(1 − I)."""
    model = """
        parameters = { beta = 1, gamma = 0.1, r = 5, k = 2000 }
        states.I = { rate = "beta*I*(1 - I) - gamma*I - r*I/(1 + k*I)", initial = 0.1 }
    """
    fold = minimize_scalar(
        lambda x: (0.1 + 5 / (1 + 2000 * x)) / (1 - x), bounds=(0, 0.9), options={"xatol": 1e-10}
    )
    found = number(write(model), "I").bifurcation
    assert (found.direction, found.parameter) == ("backward", "beta")
    assert (found.value, found.fold, found.least) == pytest.approx((5.1, fold.fun, fold.fun / 5.1), rel=1e-8)
