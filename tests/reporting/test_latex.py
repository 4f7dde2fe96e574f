"""Names, numbers and tables as a paper sets them."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest
from reporting.samples import TIME, U, X, result

import bolza
from bolza.problem.labels import Label
from bolza.reporting.glossary import Glossary, in_latex
from bolza.reporting.latex import as_fraction, as_written, name_in_latex
from bolza.reporting.markup import Table
from bolza.reporting.tables import result as tables


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("alpha1", r"\alpha_{1}"),
        ("α_1", r"\alpha_{1}"),
        ("alpha[1]", r"\alpha_{1}"),
        ("c[0-19,65+]", r"c_{\mathrm{0{-}19},\mathrm{65{+}}}"),
        ("Lambda_h", r"\Lambda_{h}"),
        ("x[young,2]", r"x_{\mathit{young},2}"),
    ],
)
def test_names(name, latex):
    assert name_in_latex(name) == latex


def test_fractions_are_recognised_and_decimals_are_not():
    assert [as_written(v) for v in (1 / 70, 0.0142857142857143, 1 / 365.25, 0.25, 0.3333)] == [
        *("1/70", "1/70", "1/365.25"),
        *(None, None),
    ]
    draw = random.Random(3)
    assert as_fraction(-22 / 7) == Fraction(-22, 7)
    assert not any(as_fraction(draw.random()) for _ in range(300))


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("A stock's rate is s", "A stock's rate is $s$"),
        ("A is free", "$A$ is free"),
        ("a is held on a bound", "$a$ is held on a bound"),
        ("σ_E1' and lambda_E1", r"$\sigma_{E_{1}}'$ and $\lambda_{E_{1}}$"),
    ],
)
def test_a_models_names_are_set_in_a_sentence_and_english_is_not(text, latex):
    assert in_latex(Glossary(names=["A", "a", "s", "E1"]).sentence(text)) == latex


def test_a_label_can_run_no_command():
    names = Glossary((Label("x", r"$\input{a}$ and $\beta_1$", "day^-1"),))
    latex = in_latex(names.described("x"))
    assert r"\input" not in latex and r"$\beta_1$" in latex and "^{-1}" in latex


def test_a_table_has_units_few_digits_and_no_empty_column():
    rows = [[1 / 3, None, 2.5e-9, 1.000012], [241234.5, None, 1e-12, 1.000034]]
    table = Table(["beta1", "empty", "gap", "near"], rows)
    assert table.to_latex(Glossary((Label("beta1", unit="kg"),))).splitlines()[2:-2] == [
        r"$\beta_{1}$ & gap & near \\",
        r"(kg) &  &  \\",
        r"\hline",
        r"$0.3333$ & $2.5 \times 10^{-9}$ & $1.000012$ \\",
        r"$241234$ & $10^{-12}$ & $1.000034$ \\",
    ]
    assert table.to_csv().splitlines()[1] == f"{1 / 3!r},,2.5e-09,1.000012"


def test_a_label_in_another_script_stays_readable():
    names = Glossary((Label("k", "Скорость", "人"),))
    latex = Table(["k", "鱼"], [["Скорость", 1.0]]).to_latex(names)
    assert "Скорость" in latex and "(人)" in latex and "(U+9C7C)" in latex


def test_a_costate_of_zero_is_not_printed_as_its_rounding_noise():
    costates = {"x": -2 * U, "tally": 1e-30 * (1 + TIME)}
    route = replace(result().direct, states={"x": X, "tally": 1e6 * TIME}, costates=costates)
    files = tables.files(result(direct=route, indirect=None, replay=None, verdict="direct-only"))
    assert "10^{-30}" not in files["trajectories.tex"] and "1e-30" in files["trajectories.csv"]


def test_feasible_equilibria_come_first_in_one_table(write, tmp_path):
    model = write('states.x = { rate = "(x + 2)*(x + 1)*x*(1 - x)", initial = 0.5, min = 0 }')
    latex = (bolza.analyze(model).save(tmp_path) / "equilibria.tex").read_text()
    rows = [row for row in latex.splitlines() if row.startswith("$")]
    assert latex.count(r"\begin{tabular}") == 1
    assert ["not feasible" in row for row in rows] == [False, False, True, True]
