"""Effects, costs and their ratios. The models in rankings/ are model-written; reference.py solves them."""

import itertools
import json
import math
import random
from pathlib import Path

import pytest
from solving.problems import between, state

import bolza
from bolza.cli import run
from bolza.studies.cost_effectiveness import frontier

HERE = Path(__file__).parent / "rankings"
EXPECTED = json.loads((HERE / "expected.json").read_text())


@pytest.mark.parametrize("name", sorted(EXPECTED, key=lambda name: len(EXPECTED[name]["strategies"])))
@pytest.mark.one_in(len(EXPECTED))
def test_tables_that_were_worked_independently(name):
    expected = EXPECTED[name]
    rates = {key: expected[key] for key in ("effect", "cost")}
    found = bolza.compare(HERE / f"{name}.toml", strategies="all", **rates).to_dict()
    assert found["better"] == expected["better"]
    for row, right in zip(found["strategies"], expected["strategies"].values(), strict=True):
        close = {key: pytest.approx(v, rel=1e-5) if isinstance(v, float) else v for key, v in right.items()}
        assert {key: row[key] for key in right} == close, row["strategy"]


def test_dominance_worked_by_hand():
    points = {"none": (0, 0), "A": (1, 30), "B": (2, 40), "C": (2, 50), "D": (4, 120), "E": (4, 120)}
    dominated, ratios = frontier(points, 1e-9, 1e-9)
    assert dominated == {"A": "extended", "C": "strong", "E": "tie"}
    assert ratios == {"none": None, "B": 20, "D": 40}


def test_a_strategy_that_saves_money_dominates_doing_nothing():
    assert frontier({"none": (0, 0), "A": (1, -5), "B": (3, 1)}, 0, 0) == (
        {"none": "strong"},
        {"A": None, "B": 3},
    )


def test_the_frontier_is_what_some_price_of_a_benefit_would_choose():
    draw = random.Random(17)
    for _ in range(200):
        points = {str(k): (draw.uniform(-1, 5), draw.uniform(-1, 5)) for k in range(draw.randint(2, 9))}
        pairs = itertools.combinations(points.values(), 2)
        slopes = [(c - d) / (a - b) for (a, c), (b, d) in pairs]
        prices = [0, 1e12, *(slope * k for slope in slopes if slope > 0 for k in (1 - 1e-9, 1 + 1e-9))]
        chosen = {
            max(points, key=lambda n, price=price: price * points[n][0] - points[n][1]) for price in prices
        }
        assert set(frontier(points, 0, 0)[1]) == chosen


def test_totals_on_an_infinite_horizon_are_discounted(model):
    """x′ = u at the cost x² + u² and δ = 1.5 gives x = exp(−t/2). With no control, x stays 1."""
    path = model("inf", {"x": state("u", 1)}, {"u": {}}, "x^2 + u^2", discount=1.5)
    found = bolza.compare(path, strategies="all", effect="x", cost="1 + u^2").strategies
    idle, best = found["no control"], found["optimum"]
    assert (idle.effect, idle.cost) == pytest.approx((1 / 1.5, 1 / 1.5), rel=1e-7)
    assert (best.effect, best.cost) == pytest.approx((1 / 2, 1 / 1.5 + 0.1), rel=1e-6)
    assert best.icer == best.acer == pytest.approx(0.6, rel=1e-5)


def test_a_choice_is_paid_for_at_each_of_its_events(model):
    """The doses minimise (1 − a)² + (1 − a − b)² + a² + b², at a = 3/5 and b = 1/5."""
    events = [{"at": [1, 2], "choose": {"dose": between(0, 1)}, "jump": {"x": "x - dose"}, "cost": "dose^2"}]
    path = model(3, {"x": state("0", 1)}, {}, "x^2", events=events)
    best = bolza.compare(path, strategies="all", effect="x", cost="10*dose + 2").strategies["optimum"]
    assert (best.effect, best.cost, best.icer) == pytest.approx((1.6, 14, 8 / 1.4), rel=1e-6)


def test_the_total_of_a_control_that_switches(model):
    """With x′ = −u at the cost x + u, u is 1 until t = 2 and then 0."""
    path = model(3, {"x": state("-u", 4)}, {"u": between(0, 1)}, "x + u")
    best = bolza.compare(path, strategies="all", effect="x*step(t - 1)", cost="u*t").strategies["optimum"]
    assert (best.effect, best.cost) == pytest.approx((4.5, 2), rel=1e-6)


def test_where_no_control_is_infeasible_its_run_still_says_which_effect_is_better(model):
    """x must fall from 1 to 0. The optimum has ∫x = tanh ½, the best constant ½, and no control 1."""
    path = model(1, {"x": state("u", 1, 0)}, {"u": {}}, "x^2 + u^2")
    found = bolza.compare(path, effect="x", cost="x^2 + u^2")
    assert found.to_dict()["better"] == "less" and found.strategies["best constant"].dominated == "strong"


def test_an_effect_that_nothing_moves_is_not_ranked_by_a_guess(model):
    path = model(1, {"x": state("u", 1)}, {"u": {}}, "x^2 + u^2")
    found = bolza.compare(path, strategies="all", effect="t", cost="u^2")
    assert found.to_dict()["frontier"] == [] and "Give --better" in str(found)


def test_a_discount_that_is_not_applied_is_named(model, tmp_path):
    states = {"x": state("u", 1, label="Cases", unit="cases/day")}
    path = model(1, states, {"u": {}}, "exp(-0.1*t)*(x^2 + u^2)")
    path.write_text(path.read_text().replace("end = 1", 'end = 1, unit = "days"'))
    bolza.compare(path, strategies="all", effect="x", cost="u^2").save(tmp_path)
    latex = (tmp_path / "cost-effectiveness.tex").read_text()
    assert "are not discounted" in latex and " & (cases) & " in latex


def test_listed_strategies_and_their_files(model, tmp_path, capsys):
    """Each state is a regulator of its own, with J = tanh 1 and ∫x = tanh 1 where it is controlled."""
    states = {f"x{k}": state(f"u{k}", 1) for k in "123"}
    running = " + ".join(f"x{k}^2 + u{k}^2" for k in "123")
    path = model(1, states, {f"u{k}": {} for k in "123"}, running)
    flags = ["--strategy", "u3,u1", "--effect", "x1 + x2 + x3", "--cost", "u1^2 + 2*u2^2 + u3^2", "--json"]
    flags += ["--strategy", "u1,u2,u3"]
    assert run(["compare", str(path), *flags, "--out", str(tmp_path), "--format", "svg"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["frontier"] == ["no control", "u1 + u3", "optimum"]
    ratio = (math.sinh(2) / 4 - 0.5) / math.cosh(1) ** 2 / (1 - math.tanh(1))
    assert [row["icer"] for row in found["strategies"]] == [None, *(pytest.approx(k * ratio) for k in (1, 2))]
    assert {f"cost-effectiveness.{kind}" for kind in ("csv", "md", "tex", "png", "svg")} <= {
        own.name for own in tmp_path.iterdir()
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect": "x"}, "both --effect and --cost"),
        ({"effect": "y", "cost": "u"}, "the effect.*y"),
        ({"effect": "x", "cost": "u", "better": "up"}, "less or more"),
        ({"strategies": ["u,w"]}, "w"),
    ],
)
def test_refusals(options, message, model):
    with pytest.raises(bolza.InputError, match=message):
        bolza.compare(model(1, {"x": state("u", 1)}, {"u": {}}, "x^2 + u^2"), **options)
