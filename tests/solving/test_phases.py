"""Free boundaries and named final times. With x' = b(t)·u and the cost ∫u²/2, going to 1 costs 1/(2∫b²)."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from solving.problems import between, state

import bolza


@pytest.fixture
def drive(model):
    def solved(gain, terminal, variables, control=None, end=1, **others):
        states = {"x": state(f"({gain})*u", 0, 1)}
        return bolza.solve(
            model(end, states, {"u": control or {}}, "u^2/2", terminal, variables=variables, **others)
        )

    return solved


def least(cost, *bounds):
    found = minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-12})
    return found.fun, found.x


def answer(result, *names):
    assert result.verdict == "verified", result.reason
    return pytest.approx(
        (result.objective, *(result.best.statics[name] for name in names)), rel=1e-6, abs=1e-9
    )


@pytest.mark.parametrize(("price", "tau", "cost"), [(5, 1, 0.5), (0.01, 0, 0.125 + 0.01)])
def test_a_phase_may_vanish_at_either_end(drive, price, tau, cost):
    result = drive("1 + step(t - tau)", f"{price}*(1 - tau)", {"tau": between(0, 1)})
    assert (cost, tau) == answer(result, "tau")


def test_results_are_in_real_time(drive):
    result = drive("1 + step(t - tau)", "(1 - tau)^2/2", {"tau": between(0, 1) | {"guess": 0.1}})
    cost, tau = least(lambda tau: 1 / (2 * (4 - 3 * tau)) + (1 - tau) ** 2 / 2, 0, 1)
    assert (cost, tau) == answer(result, "tau")
    for path in (result.direct, result.indirect, result.replay):
        exact = (path.time + 3 * np.maximum(path.time - tau, 0)) / (4 - 3 * tau)
        assert path.states["x"] == pytest.approx(exact, abs=1e-6)
    assert np.unique(result.best.hamiltonian.round(5)) == pytest.approx(
        np.array([-2, -0.5]) / (4 - 3 * tau) ** 2, abs=1e-5
    )


def test_a_boundary_passes_the_breakpoints_of_the_data(drive):
    """The second factor only marks twenty breakpoints."""
    marks = "(1 + 1e-12*mod(t, 0.05))"
    result = drive(f"(1 + step(t - tau))*{marks}", "(1 - tau)^2/2", {"tau": between(0, 1) | {"guess": 0.07}})
    assert least(lambda tau: 1 / (2 * (4 - 3 * tau)) + (1 - tau) ** 2 / 2, 0, 1) == answer(result, "tau")


def test_a_boundary_rests_on_a_breakpoint_where_the_cost_has_a_kink(drive):
    """The upgrade only works from t = 0.4 on."""
    result = drive("1 + step(t - tau)*step(t - 0.4)", "0.01*(1 - tau)", {"tau": between(0, 1)})
    assert answer(result, "tau") == (1 / (2 * 2.8) + 0.006, 0.4)


def test_two_boundaries_change_places(model):
    rate = "(t - 0.7)*step(t - a) + (t - 0.2)*step(t - b)"
    variables = {"a": between(0, 1) | {"guess": 0.3}, "b": between(0, 1) | {"guess": 0.6}}
    result = bolza.solve(
        model(1, {"x": state(rate, 0)}, {}, terminal="x", sense="maximize", variables=variables)
    )
    assert answer(result, "a", "b") == ((0.3**2 + 0.8**2) / 2, 0.7, 0.2)


def test_a_window_finds_a_brief_pulse_and_a_ramp_is_read_as_a_phase(model):
    window = {
        "x": state("(step(t - a) - step(t - a - 0.2))*(1 - (t - 0.6)^2) + exp(-((t - 0.37)/1e-3)^2)", 0)
    }
    variables = {"a": between(0, 0.8) | {"guess": 0.1}}
    result = bolza.solve(model(1, window, {}, terminal="x", sense="maximize", variables=variables))
    assert (0.2 - 2e-3 / 3 + 1e-3 * np.pi**0.5, 0.5) == answer(result, "a")
    ramp = {"x": state("max(0, t - a)", 0)}
    result = bolza.solve(model(1, ramp, {}, terminal="x + a/4", variables=variables))
    assert answer(result, "a") == (0.25**2 / 2 + 0.75 / 4, 0.75)


def test_an_infimum_that_no_time_attains_is_not_verified(model):
    """The harvest should come as late as it can, but at t = 1 it would follow the loss of the stock."""
    events = [{"at": 1, "jump": {"x": 0}}, {"at": "tau", "cost": "x"}]
    path = model(
        2, {"x": state("x", 1)}, {}, sense="maximize", variables={"tau": between(0, 2)}, events=events
    )
    result = bolza.solve(path)
    assert (result.verdict, result.objective) == ("direct-only", pytest.approx(np.e, rel=1e-3))
    assert "is worse once they coincide" in result.reason


def test_a_named_final_time_in_the_terminal_cost_and_in_a_boundary(drive):
    assert answer(drive("1", "T", {"T": {"min": 0.1}}, end="T"), "T") == (2**0.5, 0.5**0.5)
    result = drive("1 + step(t - T/2)", "T", {"T": {"min": 0.1}}, end="T")
    assert answer(result, "T") == (2 * 0.2**0.5, 0.2**0.5)
    assert result.final_time == pytest.approx(0.2**0.5)


def test_a_period_that_is_a_share_of_a_free_horizon(drive):
    """The means of t over the halves are T/4 and 3T/4, so ∫b² becomes 5T³/16."""
    result = drive("t", "T", {"T": between(0.1, 9)}, control={"hold": "T/2"}, end="T")
    assert answer(result, "T") == (4.8**0.25 * 4 / 3, 4.8**0.25)


@pytest.mark.corpus
def test_one_of_several_chosen_times_moves_to_the_start_and_the_others_get_no_dose(model):
    """A cull is best made at once. J = (1 − h)²·5·(e² − 1) + 3·h falls until h meets its bound."""
    times = dict.fromkeys("abc", between(0, 10))
    cull = {"at": list(times), "choose": {"h": between(0, 0.9)}, "jump": {"x": "x*(1 - h)"}, "cost": "3*h"}
    result = bolza.solve(model(10, {"x": state("0.1*x", 1)}, {}, "x^2", variables=times, events=[cull]))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(0.05 * (np.e**2 - 1) + 2.7))


def test_a_time_that_does_not_matter_after_a_reset_is_no_saddle(model):
    events = [{"at": 1, "jump": {"x": 0}}, {"at": "tau", "cost": "x"}]
    result = bolza.solve(
        model(2, {"x": state("x", 1)}, {}, variables={"tau": between(1.2, 2)}, events=events)
    )
    assert (result.verdict, result.optimality) == ("verified", "necessary")


@pytest.mark.parametrize("tau", [0.01, 0.03])
def test_an_optimum_just_beside_the_start_is_not_taken_for_the_start(model, tau):
    states = {"x": state("100*step(tau - t)", 0)}
    result = bolza.solve(
        model(365, states, {}, terminal=f"(x - {100 * tau})^2", variables={"tau": between(0, 1)})
    )
    assert answer(result, "tau") == (0, tau)


@pytest.mark.corpus
def test_a_loose_limit_on_the_final_time_ties_no_event_to_the_start(model):
    events, variables = [{"at": "tau", "cost": "(t - 0.2)^2"}], {"tau": {}}
    path = model(
        {"max": 1e5}, {"x": state("u", 0, 1)}, {"u": {}}, "1 + u^2", events=events, variables=variables
    )
    assert answer(bolza.solve(path), "tau") == (2, 0.2)


@pytest.mark.corpus
def test_a_time_that_is_feasible_only_on_the_edge_of_a_hold(model):
    states = {"x": state("1", 0), "y": state("u", 0, 1)}
    events = [{"at": "tau", "require": ["x == 1.5"], "jump": {"y": "y + 0.5"}}]
    path = model(2, states, {"u": {"hold": 0.5}}, "u^2", events=events, variables={"tau": {}})
    assert answer(bolza.solve(path), "tau") == (0.125, 1.5)


@pytest.mark.corpus
def test_a_named_end_may_be_set_and_need_not_wait_for_a_hold(model):
    states, events = {"x": state("u", 0, 2)}, [{"at": "T", "jump": {"x": "x + 1"}}]
    path = model(
        "T", states, {"u": {"hold": [0.5, 1.5]}}, "1 + u^2", events=events, variables={"T": {"min": 0.1}}
    )
    assert answer(bolza.solve(path), "T") == (2, 1)
    assert answer(bolza.solve(path, set={"time.end": 2}), "T") == (2.5, 2)


def test_an_event_at_a_free_time_may_have_a_kink_in_time(model):
    events = [{"at": "tau", "cost": "(t - 1.5)^2 + 0.2*max(0, t - 1.2)"}]
    variables = {"tau": between(0, 2) | {"guess": 0.5}}
    result = bolza.solve(model(2, {"x": state("1", 0)}, {}, variables=variables, events=events))
    assert answer(result, "tau") == (0.05, 1.4)


def test_a_phase_whose_slope_could_change_sign_is_refused(model):
    path = model(
        2, {"x": state("max(0, a + b*t)", 0)}, {}, terminal="x", variables={"a": {}, "b": between(-1, 1)}
    )
    with pytest.raises(bolza.InputError, match="slope could change sign"):
        bolza.solve(path)
