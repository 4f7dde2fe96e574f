"""Sustainable yields against closed forms."""

import json
import math

import pytest

import bolza
from bolza.cli import run

r, K, q, p, c = 0.5, 200.0, 0.02, 3.0, 2.4
LOGISTIC = "r*x*(1 - x/K)"
PROFIT = 'sense = "maximize", running = "(p*q*x - c)*E", discount = 0.05'


@pytest.fixture
def model(write):
    def path(rates, objective=PROFIT, *, bounds="min = 0", controls="E", end="inf", state=""):
        rates = {"x": rates} if isinstance(rates, str) else rates
        lines = [f"parameters = {{ r = {r}, K = {K}, q = {q}, p = {p}, c = {c} }}", f"time.end = {end}"]
        lines += [f'states.{n} = {{ rate = "{rate}", initial = 90{state} }}' for n, rate in rates.items()]
        lines += [f"controls.{name} = {{ {bounds} }}" for name in controls]
        return write("\n".join([*lines, f"objective = {{ {objective} }}" if objective else ""]))

    return path


def landmarks(found, number=0):
    return {f"{point.kind} {point.of}".strip(): point for point in found.sustainable[number].landmarks}


def assert_at(point, value, stock):
    assert (point.value, point.state["x"]) == pytest.approx((value, stock), rel=1e-6)


SCHAEFER = f"{LOGISTIC} - q*E*x"


@pytest.mark.parametrize(
    ("rates", "objective", "options"),
    [
        (SCHAEFER, PROFIT, {}),
        (
            SCHAEFER,
            'sense = "minimize", running = "exp(-t/9)*(c - p*q*x)*E"',
            {"bounds": "min = 0, max = 1e6"},
        ),
        ({"x": SCHAEFER, "J": "exp(-t/9)*(p*q*x - c)*E"}, 'sense = "maximize", terminal = "J"', {"end": 9}),
    ],
)
def test_gordon_schaefer(model, rates, objective, options):
    found = landmarks(bolza.analyze(model(rates, objective, **options)))
    assert list(found) == ["maximum yield x", "maximum rent", "zero rent", "collapse x"]
    most, best, zero, collapse = found.values()
    bionomic = c / (p * q)
    assert_at(most, r / (2 * q), K / 2)
    assert most.yields["x"] == pytest.approx(r * K / 4, rel=1e-12)
    assert_at(zero, r / q * (1 - bionomic / K), bionomic)
    assert_at(best, zero.value / 2, (K + bionomic) / 2)
    assert best.rent == pytest.approx(p * r * K / 4 * (1 - bionomic / K) ** 2, rel=1e-12)
    assert_at(collapse, r / q, 0)
    assert collapse.remark == "gradual"


@pytest.mark.parametrize("vary", [None, {"E": (0, 600)}])
def test_gompertz_growth_never_collapses(model, vary):
    found = landmarks(bolza.analyze(model("r*x*log(K/x) - q*E*x"), vary=vary))
    assert_at(found["maximum yield x"], r / q, K / math.e)
    assert "collapse x" not in found


def test_depensation_collapses_at_a_fold(model):
    """q·E = r·(x/50 − 1)·(1 − x/200) peaks at x = 125, and the yield where 3x² − 500x + 10⁴ = 0."""
    found = landmarks(bolza.analyze(model("r*x*(x/50 - 1)*(1 - x/K) - q*E*x")))
    assert_at(found["collapse x"], r / q * 1.5 * 0.375, 125)
    assert found["collapse x"].remark == "sudden"
    assert found["maximum yield x"].state["x"] == pytest.approx((500 + math.sqrt(130_000)) / 6, rel=1e-6)


def test_a_quota_has_its_maximum_at_the_fold(model):
    found = landmarks(
        bolza.analyze(model(f"{LOGISTIC} - E", 'sense = "maximize", running = "(p - c/(q*x))*E"'))
    )
    assert_at(found["maximum yield x"], r * K / 4, K / 2)
    assert_at(found["collapse x"], r * K / 4, K / 2)
    assert_at(found["zero rent"], r * 40 * 0.8, 40)
    assert not found["zero rent"].stable


@pytest.mark.parametrize(
    ("options", "stock"), [({"bounds": "min = 0, max = 5"}, 160), ({"state": ", min = 130"}, 130)]
)
def test_a_bound_ends_the_curve(model, options, stock):
    path = model(SCHAEFER, **options)
    path.write_text(path.read_text().replace("initial = 90", "initial = 150"))
    found = landmarks(bolza.analyze(path))
    assert_at(found["maximum yield x"], r / q * (1 - stock / K), stock)
    assert found["maximum yield x"].remark == "at the end of the range" and "collapse x" not in found


def test_each_control_of_a_predator_and_its_prey(model):
    """The predator holds x at 60 until E = 0.35. Its harvest leaves x = 60 + 200·F and y = 35 − 50·F."""
    rates = {"x": f"{LOGISTIC} - x*y/100 - E*x", "y": "x*y/200 - 0.3*y - F*y"}
    found = bolza.analyze(model(rates, 'sense = "maximize", running = "E*x + F*y"', controls="EF"))
    prey, predator = landmarks(found), landmarks(found, 1)
    assert_at(prey["maximum yield x"], 0.35, 60)
    assert_at(prey["collapse y"], 0.35, 60)
    assert_at(prey["collapse x"], 0.5, 0)
    assert_at(predator["maximum yield y"], 0.35, 130)
    assert_at(predator["collapse y"], 0.7, 200)
    assert "collapse x" not in predator


def test_an_equilibrium_within_a_cycle_is_not_stable(model):
    """The Hopf point of Rosenzweig and MacArthur's model is at x = (K − 40)/2."""
    rates = {"x": f"{LOGISTIC} - x*y/(40 + x)", "y": "x*y/(40 + x) - 0.5*y - E*y"}
    found = bolza.analyze(model(rates, "", end=20))
    assert_at(landmarks(found)["change of stability"], 2 / 3 - 0.5, 80)
    assert found.sustainable[0].rent is None and "oscillate" in str(found)


def test_only_a_harvest_that_pays_appears_unasked(model):
    pest = model(SCHAEFER, 'sense = "minimize", running = "x + E^2"')
    assert bolza.analyze(pest).sustainable == ()
    assert_at(landmarks(bolza.analyze(pest, vary={"E": (0, 30)}))["collapse x"], r / q, 0)
    assert bolza.analyze(model("E - r*x", 'sense = "maximize", running = "E - x^2"')).sustainable == ()
    assert bolza.analyze(model(SCHAEFER), control={"E": "x/10"}).sustainable == ()


def test_the_command_writes_the_tables_and_the_figure(model, tmp_path, capsys):
    out = tmp_path / "out"
    assert run(["analyze", str(model(SCHAEFER)), "--out", str(out)]) == 0
    assert "Sustainable yield against a constant E" in capsys.readouterr().out
    assert {"yield.png", "yields.csv", "landmarks.csv"} <= {path.name for path in out.iterdir()}
    (branch,) = json.loads((out / "analysis.json").read_text())["sustainable"][0]["branches"]
    expected = [q * E * K * (1 - q * E / r) for E in branch["values"]]
    assert branch["yields"]["x"] == pytest.approx(expected, abs=1e-8)


def test_a_chemostat_conserves_its_total_only_without_dilution(model):
    """Monod's growth: the output is greatest at E = 1 − √(5/205), and washout is at 200/205."""
    rates = {"x": "x*s/(5 + s) - E*x", "s": "E*(K - s) - x*s/(5 + s)"}
    found = landmarks(bolza.analyze(model(rates, 'sense = "maximize", running = "E*x"')))
    assert found["maximum yield x"].value == pytest.approx(1 - math.sqrt(5 / 205), rel=1e-6)
    assert_at(found["collapse x"], 200 / 205, 0)


def test_a_fold_that_leaves_a_smaller_stock_is_no_collapse(model):
    """The budworm's lower branch lasts until E is the growth rate at low density."""
    path = model("0.7*x*(1 - x/12) - x^2/(1 + x^2) - E*x", "")
    points = bolza.analyze(path).sustainable[0].landmarks
    assert [point.remark for point in points[1:]] == ["fold", "fold", "gradual"]
    assert_at(points[-1], 0.7, 0)


def test_savings_have_no_sustainable_yield(model):
    assert bolza.analyze(model("r*x - E", 'sense = "maximize", running = "sqrt(E)"')).sustainable == ()
