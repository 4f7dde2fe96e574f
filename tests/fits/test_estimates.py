"""Estimates, errors and intervals, against SciPy's least squares on closed forms or on its own integrator."""

import math
from pathlib import Path

import numpy as np
import pytest
from fits.synthetic import CATCHES, LOGISTIC, Reference, catch_table, integrate, logistic, noisy, stock
from scipy import stats
from scipy.interpolate import CubicSpline

import bolza
from bolza.studies.fitting import statement

T = np.array([0, 0.4, 1, 2, 2, 3.5, 4, 5, 5, 5, 6.2, 7, 9, 12])
X = noisy(logistic(T, 0.8, 100, 5), 3)
EXAMPLES = Path(__file__).parents[2] / "examples"


def fit(model, data, estimate, **options):
    return bolza.fit(model, data, estimate=estimate, **{"draws": 0, "starts": 1} | options)


def assert_like(found, reference, rtol=1e-5):
    assert found.verdict == "verified", found.reason
    assert found.objective == pytest.approx(reference.objective, rel=1e-7)
    assert [e.value for e in found.estimates.values()] == pytest.approx(reference.values, rel=rtol)
    assert [e.standard_error for e in found.estimates.values()] == pytest.approx(reference.errors, rel=rtol)


def test_every_figure_of_a_fit_with_replicates_and_uneven_times(write):
    found = fit(write(LOGISTIC), {"t": T, "x": X}, "r,K,x(0)")
    reference = Reference(lambda p: logistic(T, *p) - X, [0.8, 100, 5])
    assert_like(found, reference)
    assert found.optimality == "strict-local" and found.degrees_of_freedom == 11
    for k, (estimate, error) in enumerate(zip(found.estimates.values(), reference.errors, strict=True)):
        ends = [reference.end(k, reference.values[k] + side * 3.5 * error) for side in (-1, 1)]
        assert estimate.interval == pytest.approx(ends, abs=1e-3 * error)
    assert found.correlations["r"]["K"] == pytest.approx(
        reference.covariance[0, 1] / reference.errors[:2].prod()
    )
    fitted = logistic(T, *reference.values)
    likelihood = stats.norm.logpdf(X, fitted, math.sqrt(reference.objective / len(T))).sum()
    assert found.aic == pytest.approx(2 * 4 - 2 * likelihood)
    series = found.series["x"]
    assert series.residuals == pytest.approx(X - fitted, abs=1e-5)
    # At the start the curve is x(0) itself, so its band is that estimate's.
    half = stats.t.ppf(0.975, 11) * reference.errors[2]
    assert series.band[:, 0] == pytest.approx(reference.values[2] + np.array([-half, half]), rel=1e-4)


def test_lognormal_errors_with_sizes_gaps_and_an_expression(write):
    index, sizes = noisy(0.02 * logistic(T, 0.8, 100, 3), 0.1, 1, lognormal=True), 0.1 + T / 50
    counts = noisy(logistic(T, 0.8, 100, 3), 0.05, 2, lognormal=True)
    counts[[0, 3, 8]], seen = np.nan, np.isin(np.arange(len(T)), [0, 3, 8], invert=True)
    found = fit(
        write(LOGISTIC),
        {"t": T, "count": counts, "index": index, "cv": sizes},
        "r,K,q",
        observe={"count": "x", "index": "q*x"},
        errors="lognormal",
        sigma={"count": 0.05, "index": "cv"},
    )
    y, sigma = np.append(counts[seen], index), np.append(np.full(seen.sum(), 0.05), sizes)

    def model(p):
        return np.append(logistic(T, *p[:2], 3)[seen], p[2] * logistic(T, *p[:2], 3))

    reference = Reference(lambda p: np.log(model(p) / y) / sigma, [0.8, 100, 0.02])
    assert_like(found, reference)
    spread = sigma * math.sqrt(reference.objective / len(y))
    assert found.aic == pytest.approx(
        8 - 2 * stats.lognorm.logpdf(y, spread, scale=model(reference.values)).sum()
    )
    assert list(found.values) == ["r", "K"]  # q belongs to the observations


def test_the_tutorials_catches(write):
    assert (EXAMPLES / "catches.csv").read_text() == catch_table()
    model = write("""
        parameters = { r = 0.8, K = 3000 }
        time.end = 15
        states.B = { rate = "r*B*(1 - B/K) - catch", initial = "K", min = "0.3*K" }
        controls.catch = { min = 0, max = 100 }
        objective = { sense = "maximize", running = "catch" }
    """)
    options = {"observe": {"cpue": "q*B"}, "errors": "lognormal", "interpolation": "hold", "from_end": True}
    found = fit(model, EXAMPLES / "catches.csv", "r,K,q", **options)
    cpue = np.loadtxt(EXAMPLES / "catches.csv", delimiter=",", skiprows=2)[:, 2]
    reference = Reference(lambda p: np.log(p[2] * stock(*p[:2]) / cpue), [0.45, 900, 0.002])
    assert_like(found, reference, 1e-4)
    assert found.values["B(0)"] == pytest.approx(stock(*reference.values[:2])[-1], rel=1e-5)
    assert CATCHES.max() > 100 and not found.notes  # the past need not keep to the policy's limit


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_a_recorded_control_between_its_rows(write, interpolation):
    t = np.linspace(0, 6, 9)
    u = 1 + np.sin(2 * t)
    law = CubicSpline(t, u) if interpolation == "cubic" else lambda s: np.interp(s, t, u)

    def model(p):
        return integrate(lambda s, x, _: p[1] * law(s) - p[0] * x, [1], t)[:, 0] + u

    y = noisy(model([0.7, 2]), 0.05)
    text = """
        parameters = { a = 2, b = 1 }
        time.end = 1
        states.x = { rate = "b*u - a*x", initial = 1 }
        controls.u = {}
    """
    options = {"observe": {"y": "x + u"}, "control": {"u": "feed"}, "interpolation": interpolation}
    found = fit(write(text), {"t": t, "feed": u, "y": y}, "a,b", **options)
    assert_like(found, Reference(lambda p: model(p) - y, [0.7, 2]), 1e-4)


def test_recorded_doses_are_jumps_and_an_observation_comes_before_its_jump(write):
    model = write("""
        parameters = { k = 1, V = 1 }
        time.end = 9
        states.c = { rate = "-k*c", initial = 0 }
        [[events]]
        at = [0, 3, 6]
        choose.dose = { min = 0, max = 9 }
        jump.c = "c + dose/V"
    """)
    t, doses = np.arange(10.0), {0: 5, 3: 2, 6: 4}

    def exact(p):
        return sum(dose / p[1] * np.exp(-p[0] * (t - at)) * (t > at) for at, dose in doses.items())

    y = noisy(exact([0.3, 2]), 0.05)
    found = fit(model, {"t": t, "c": y, "dose": [doses.get(time, math.nan) for time in t]}, "k,V")
    assert_like(found, Reference(lambda p: exact(p) - y, [0.3, 2]))


PHASES = """
parameters = { a = 0.5, b = 0.5, tau = 2 }
time.end = 10
states.x = { rate = "a - b*step(t - tau)", initial = 0 }
"""


def test_an_estimated_time_passes_observed_ones(write):
    t = np.arange(0.5, 10.1, 0.5)

    def exact(p):
        return p[0] * t - p[1] * np.maximum(t - p[2], 0)

    y = noisy(exact([1, 2.5, 6.2]), 0.3)
    found, reference = (
        fit(write(PHASES), {"t": t, "x": y}, "a,b,tau"),
        Reference(lambda p: exact(p) - y, [1, 2.5, 6.2]),
    )
    assert_like(found, reference)
    ends = [reference.end(2, value) for value in (5.2, 7.2)]
    assert ends[0] < 6 < ends[1] and found.estimates["tau"].interval == pytest.approx(ends, abs=1e-3)


def test_an_estimated_time_may_rest_on_an_observed_one(write):
    t = np.arange(1, 10.1)
    y = t - 2.5 * np.maximum(t - 6, 0) + 0.5 * (t == 6)
    design = np.column_stack([t, -np.maximum(t - 6, 0)])
    values, (least,), *_ = np.linalg.lstsq(design, y)
    found = fit(write(PHASES), {"t": t, "x": y}, "a,b,tau")
    assert found.verdict == "verified", found.reason
    assert found.objective == pytest.approx(least, rel=1e-5)
    assert [e.value for e in found.estimates.values()] == pytest.approx([*values, 6], rel=1e-5)


def test_an_oscillation_is_fitted_from_a_guess_where_shooting_is_lost(write):
    t = np.linspace(0, 40, 61)

    def exact(p):
        return p[1] * np.cos(np.sqrt(p[0]) * t)

    y = noisy(exact([2, 1]), 0.1)
    reference = Reference(lambda p: exact(p) - y, [2, 1])
    assert Reference(lambda p: exact(p) - y, [0.5, 2]).objective > 10 * reference.objective
    text = """
        parameters.k = 0.5
        time.end = 40
        states.x = { rate = "v", initial = 2 }
        states.v = { rate = "-k*x", initial = 0 }
    """
    assert_like(fit(write(text), {"t": t, "x": y}, "k,x(0)"), reference)


def test_the_frequency_of_a_forcing_is_found_far_from_its_guess(write):
    t = np.linspace(0, 50, 80)

    def exact(p):
        return (
            p[1]
            * (p[0] * (np.cos(p[2] * t) - np.exp(-p[0] * t)) + p[2] * np.sin(p[2] * t))
            / (p[0] ** 2 + p[2] ** 2)
        )

    y = noisy(exact([0.5, 2, 1.7]), 0.1)
    text = """
        parameters = { k = 1, F = 1, w = 1 }
        time.end = 50
        states.x = { rate = "F*cos(w*t) - k*x", initial = 0 }
    """
    assert_like(fit(write(text), {"t": t, "x": y}, "k,F,w"), Reference(lambda p: exact(p) - y, [0.5, 2, 1.7]))


def test_a_profile_that_loses_its_valley_gives_no_limit(write):
    """With x(0) falling as exp(−r), the curve is a step after the first sample, at any r."""
    t = np.arange(13.0)
    y = noisy(logistic(t, 3, 5, 1), 0.3, 2)
    found = fit(write(LOGISTIC), {"t": t[1:], "x": y[1:]}, "r,K,x(0)", set={"K": 6})
    assert Reference(lambda p: np.where(t == 1, p[0], p[1])[1:] - y[1:], [4, 5]).objective < found.threshold
    assert (found.estimates["r"].interval or [None])[-1] is None and found.estimates[
        "r"
    ].standard_error is None


@pytest.mark.corpus
def test_a_flat_valley_that_hardly_moves_a_value_leaves_it_its_interval(write):
    model = write("""
        parameters = { ka = 1, ke = 0.1, V = 10 }
        time.end = 12
        states.A = { rate = "-ka*A", initial = 100 }
        states.C = { rate = "ka*A/V - ke*C", initial = 0 }
    """)
    t = np.array([1, 2, 3, 4, 6, 8, 10, 12.0])
    y = 5 * np.exp(
        -0.15 * t + 0.05 * np.array([1, -1, -1, 1, -1, 1, 0, -1])
    )  # absorbed before the first sample
    found = fit(model, {"t": t, "C": y}, "ka,ke,V", errors="lognormal", bounds={"ke": (0, 0.5)})
    line = stats.linregress(t, np.log(y))
    assert not found.unidentifiable and found.estimates["ka"].interval[1] is None
    least = 100 * math.exp(-line.intercept - stats.t.ppf(0.975, 6) * line.intercept_stderr)
    assert found.estimates["V"].interval[0] == pytest.approx(least, rel=1e-3)


def test_data_without_noise_give_the_values_back(write):
    found = fit(write(LOGISTIC), {"t": T, "x": logistic(T, 0.8, 100, 5)}, "r,K,x(0)", draws=3)
    assert found.verdict == "verified", found.reason
    for values in (found.values, *found.draws):
        assert list(values.values()) == pytest.approx([0.8, 100, 5], rel=1e-6)


def test_a_state_far_from_zero_and_a_guess_of_the_wrong_sign(write):
    def exact(p):
        return 1e5 + p[1] * (1 - np.exp(-p[0] * T))

    y = noisy(exact([0.4, -3]), 0.05)
    text = (
        'parameters = { k = 1, d = 1 }\ntime.end = 12\nstates.p = { rate = "k*(1e5 + d - p)", initial = 1e5 }'
    )
    found = fit(write(text), {"t": T, "p": y}, "k,d", starts=3)
    assert_like(found, Reference(lambda p: exact(p) - y, [0.4, -3]), 1e-4)
    assert "other sign than its guess" in found.notes[0]


def test_an_estimate_on_its_bound_has_no_standard_error(write):
    found = fit(write(LOGISTIC), {"t": T, "x": X}, "r,K", bounds={"K": (None, 90)}, draws=12)
    reference = Reference(lambda p: logistic(T, p[0], 90, 3) - X, [1])
    estimate = found.estimates["K"]
    assert (found.verdict, found.objective) == ("verified", pytest.approx(reference.objective, rel=1e-7))
    assert estimate.standard_error is None and estimate.interval[1] == 90 and "upper bound" in estimate.remark
    assert max(draw["K"] for draw in found.draws) <= 90


LOSSES = """
parameters = { a = 1, b = 2, c = 1 }
time.end = 12
states.x = { rate = "-(%s)*x", initial = 4 }
states.z = { rate = "c", initial = 1 }
"""


@pytest.mark.parametrize("rate", ["a + b", "a*b"])
def test_a_pair_that_cannot_be_told_apart_is_named_and_the_rest_keeps_its_interval(write, rate):
    y = noisy(10 * np.exp(-0.3 * T), 0.2)
    found = fit(write(LOSSES % rate), {"t": T, "x": y}, "a,b,c,x(0)", starts=4, draws=5)
    reference = Reference(lambda p: p[1] * np.exp(-p[0] * T) - y, [0.3, 10])
    assert (found.verdict, found.optimality) == ("verified", "necessary")
    assert found.unidentifiable == (("a", "b"), ("c",)) and "cannot tell a and b apart" in found.reason
    assert [(e.standard_error, e.interval) for e in list(found.estimates.values())[:3]] == [(None, None)] * 3
    first = found.estimates["x(0)"]
    assert first.standard_error == pytest.approx(reference.errors[1], rel=1e-5)
    assert first.interval[1] == pytest.approx(reference.end(1, 12), rel=1e-4)
    assert not found.draws and len(found.optima) == 1


def test_a_capacity_that_the_data_do_not_reach_has_no_upper_limit(write):
    t = np.linspace(0, 2, 12)
    y = noisy(logistic(t, 0.8, 100, 3), 0.5, 5)
    found, reference = (
        fit(write(LOGISTIC), {"t": t, "x": y}, "r,K"),
        Reference(lambda p: logistic(t, *p, 3) - y, [0.8, 100]),
    )
    estimate = found.estimates["K"]
    assert found.verdict == "verified" and "do not limit K on both sides" in found.reason
    assert estimate.interval == (pytest.approx(reference.end(1, 15), rel=1e-4), None)
    assert estimate.standard_error is None


def test_a_value_that_runs_off_is_not_verified(write):
    t = np.linspace(0, 2, 12)
    y = 3 * np.exp(0.8 * t + 0.02 * t**2)  # faster than exponential
    found = fit(write(LOGISTIC), {"t": t, "x": noisy(y, 0.1)}, "r,K", bounds={"K": (0, None)})
    assert found.verdict == "direct-only" and "growth of K" in found.reason
    assert found.estimates["K"].interval[1] is None and found.estimates["K"].standard_error is None


def test_twin_optima_are_both_within_the_interval(write):
    model = write("""
        parameters = { a = 1, b = 0.5, V = 1 }
        time.end = 12
        states.gut = { rate = "-a*gut", initial = 1 }
        states.c = { rate = "a*gut/V - b*c", initial = 0 }
    """)
    y = noisy(1.5 / (1.5 - 0.3) * (np.exp(-0.3 * T) - np.exp(-1.5 * T)), 0.01)
    found = fit(model, {"t": T, "c": y}, "a,b,V", starts=12)
    low, high = found.estimates["a"].interval
    assert found.estimates["a"].value == pytest.approx(1.5, rel=0.1)  # the one that is like the guess
    assert low < 0.3 and high > 1.5 and found.estimates["a"].standard_error is None
    assert "another optimum fits about as well" in found.reason


def test_residuals_that_belie_the_errors_get_a_note(write):
    t = np.linspace(0, 12, 60)
    x = logistic(t, 0.8, 100, 3)
    data = {"t": t, "a": noisy(x, 0.2) + np.sin(t), "b": noisy(x, 9, 1)}
    found = fit(write(LOGISTIC), data, "r,K", observe={"a": "x", "b": "x"})
    assert "residuals of a run in streaks" in found.reason and "--sigma" in found.notes[0]


def test_the_replay_finds_a_sum_of_squares_that_is_stated_wrongly(write, monkeypatch):
    right = statement.pooled
    monkeypatch.setattr(statement, "pooled", lambda *given: (*right(*given)[:3], 0 * right(*given)[3]))
    found = fit(write(LOGISTIC), {"t": T, "x": X}, "r,K", draws=3)
    assert found.verdict == "disagree" and "replayed sum of squares" in found.reason
    assert not found.values and not found.draws and found.estimates["r"].interval is None
    with pytest.raises(bolza.InputError, match="its verdict is disagree"):
        bolza.read(write(LOGISTIC), fit=found)


def test_a_fit_that_cannot_start_or_has_no_time_fails_with_its_cause(write):
    data = {"t": T, "x": np.abs(X)}
    found = fit(write(LOGISTIC), data, "r", observe={"x": "sqrt(-1 - r^2*x^2)"})
    assert found.verdict == "failed" and "has no value" in found.reason
    assert "time limit" in fit(write(LOGISTIC), data, "r", time_limit=1e-9).reason
    assert "budget of work" in fit(write(LOGISTIC), data, "r", effort=1e-4).reason


def test_draws_of_a_linear_model_follow_students_law_and_their_seed(write):
    model, y = (
        write('parameters.a = 1\ntime.end = 12\nstates.x = { rate = "a", initial = 1 }'),
        noisy(3 + 2 * T, 1),
    )
    found = fit(model, {"t": T, "x": y}, "a,x(0)", draws=2000)
    line, drawn = stats.linregress(T, y), np.array([list(draw.values()) for draw in found.draws])
    assert stats.kstest((drawn[:, 0] - line.slope) / line.stderr, stats.t(12).cdf).pvalue > 0.01
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(-T.mean() / np.sqrt(np.mean(T**2)), abs=0.03)
    again, other = (fit(model, {"t": T, "x": y}, "a,x(0)", draws=3, seed=seed).draws for seed in (0, 1))
    assert again == found.draws[:3] != other


@pytest.mark.corpus
def test_intervals_cover_the_truth_in_90_to_99_of_100_trials(write):
    model, truth = bolza.read(write(LOGISTIC)), {"r": 0.8, "K": 100, "x(0)": 5}
    covered = dict.fromkeys(truth, 0)
    for seed in range(100):
        y = noisy(logistic(T, *truth.values()), 0.15, seed, lognormal=True)
        found = fit(model, {"t": T, "x": y}, list(truth), errors="lognormal", starts=3)
        assert found.verdict == "verified", (seed, found.reason)
        for name, value in truth.items():
            low, high = found.estimates[name].interval
            covered[name] += low <= value <= high
    print(covered)
    assert all(90 <= count <= 99 for count in covered.values()), covered
