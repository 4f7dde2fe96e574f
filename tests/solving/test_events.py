"""Each jump condition against a closed form. Most use x' = u with the cost ∫u²/2, for which u = −λ."""

import json
from dataclasses import replace

import numpy as np
import pytest
from solving.problems import EVENTS, between, failed_checks, state

import bolza
from bolza.problem.curve import Curve
from bolza.problem.solution import Extremal
from bolza.readers.load import load_problem
from bolza.solving.solve import _kept, solve
from bolza.verification.checks import optimality_checks
from bolza.verification.replay import replay
from bolza.verification.tolerances import Tolerances

EXPECTED = json.loads((EVENTS / "expected.json").read_text())


@pytest.fixture
def steer(model):
    def solved(events, final=None, options=None, **others):
        path = model(2, {"x": state("u", 0, final)}, {"u": {}}, "u^2/2", events=events, **others)
        result = bolza.solve(path, **options or {})
        assert result.verdict == "verified" or options, result.reason
        return result

    return solved


def sides(route, series, time):
    return series[np.isclose(route.time, time, rtol=0, atol=1e-7)][[0, -1]]


def has_costates(result, before, after, time=1):
    routes = result.direct, result.indirect
    return all(sides(r, r.costates["x"], time) == pytest.approx([before, after], abs=1e-6) for r in routes)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.one_in(2)
def test_reference_cases(name):
    expected, result = EXPECTED[name], bolza.solve(next(EVENTS.glob(f"{name}.*")))
    assert result.verdict in expected.get("verdicts", ["verified"]), result.reason
    assert result.objective == pytest.approx(expected["objective"], rel=expected["rtol"])


def test_an_interior_cost_makes_the_costate_jump_by_its_slope(steer):
    result = steer([{"at": 1, "cost": "3*(x - 1)^2/2"}])
    assert result.objective == pytest.approx(3 / 8)
    assert has_costates(result, -3 / 4, 0)
    assert result.events[0].cost == pytest.approx(3 / 32)
    assert result.optimality == "global"


@pytest.mark.parametrize(("relation", "u"), [("x == 1", 1), ("x >= 1", 1), ("x <= 1", 0), ("x == -1", -1)])
def test_an_interior_condition_makes_it_jump_by_a_multiplier(steer, relation, u):
    result = steer([{"at": 1, "require": [relation]}], final=0)
    assert result.objective == pytest.approx(u**2, abs=1e-8)
    assert has_costates(result, -u, u)


def test_a_jump_of_the_state_maps_the_costate_back(steer):
    """x⁺ = 3x⁻ gives λ⁻ = 3λ⁺."""
    result = steer([{"at": 1, "jump": {"x": "3*x"}}], final=1)
    assert result.objective == pytest.approx(1 / 20)
    assert has_costates(result, -0.3, -0.1)
    for path in (result.direct, result.indirect, result.replay):
        assert sides(path, path.states["x"], 1) == pytest.approx([0.3, 0.9])


@pytest.mark.parametrize(("most", "size"), [(1, 0.2), (0.1, 0.1)])
def test_a_chosen_jump_is_stationary_or_on_its_bound(steer, most, size):
    """2v + λ⁺ = 0, unless the bound comes first."""
    result = steer(
        [{"at": 1, "choose": {"v": between(0, most)}, "jump": {"x": "x + v"}, "cost": "v^2"}], final=1
    )
    u = (1 - size) / 2
    assert result.objective == pytest.approx(u**2 + size**2)
    assert has_costates(result, -u, -u)
    assert result.events[0].chosen == pytest.approx({"v": size})


def test_at_a_free_time_the_hamiltonian_jumps_by_the_slope_of_the_cost(steer):
    """J = 1/(2τ) + 2τ, and H⁺ − H⁻ = 2."""
    result = steer([{"at": "tau", "require": ["x == 1"], "cost": "2*t"}], variables={"tau": between(0, 2)})
    assert (result.objective, result.best.statics["tau"]) == pytest.approx((2, 0.5))
    assert result.events[0].time == pytest.approx(0.5)
    assert sides(result.best, result.best.hamiltonian, 0.5) == pytest.approx([-2, 0], abs=1e-6)


def test_events_at_the_ends_follow_the_initial_values_and_precede_the_final_ones(steer):
    """x(2⁺) = 2·(2v + 2u + w) = 1 at the least u² + v² + w²."""
    event = {"at": [0, 2], "choose": {"v": {}}, "jump": {"x": "x + v"}, "cost": "v^2"}
    result = steer([event, {"at": [0, 2], "jump": {"x": "2*x"}}], final=1)
    assert result.objective == pytest.approx(1 / 36)
    assert [o.chosen.get("v") for o in result.events] == pytest.approx([1 / 9, None, 1 / 18, None])
    assert result.best.states["x"][[0, 1, -2, -1]] == pytest.approx([0, 2 / 9, 4 / 9, 1])
    assert result.best.costates["x"][[0, 1, -2, -1]] == pytest.approx([-2 / 9, -1 / 9, -1 / 9, -1 / 18])


def test_a_state_that_does_not_jump_at_an_end_still_has_two_costates_there(model):
    """J = 3·y(0) + 5·y(1) + 7·(x(0) + y(0)), and y does not move."""
    events = [{"at": 0, "jump": {"x": "x + y"}, "cost": "3*y"}, {"at": 1, "cost": "5*y"}]
    path = model(
        1,
        {"x": state("0", 1), "y": state("0", 1), "z": state("u", 0)},
        {"u": {}},
        "u^2",
        "7*x",
        events=events,
    )
    assert bolza.solve(path).best.costates["y"][[0, 1, -2, -1]] == pytest.approx([15, 5, 5, 0], abs=1e-9)


def test_events_at_one_instant_happen_in_their_order(steer):
    double, add = {"at": "3*0.1", "jump": {"x": "2*x"}}, {"at": 0.3, "jump": {"x": "x + 1"}}
    for events, miss in (([double, add], 1), ([add, double], 2)):
        assert steer(events, final=0).objective == pytest.approx(miss**2 / 2 / (4 * 0.3 + 1.7))


def test_the_best_periodic_pulse_harvest_of_a_logistic_stock(model):
    """Growth over one unit of time is greatest when it is symmetric about 1/2, and is then tanh(1/4)."""
    harvest = {"at": 0, "choose": {"h": between(0, 0.9)}, "jump": {"x": "x*(1 - h)"}, "cost": "h*x"}
    stock = {"x": state("x*(1 - x)", "free", min=0.01)}
    result = bolza.solve(model(1, stock, {}, sense="maximize", final=["x == x(0)"], events=[harvest]))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(np.tanh(1 / 4)))


def test_a_limit_on_a_state_holds_on_both_sides_of_a_jump(model):
    """Decay halves each dose. The first fills up to the limit, and the second tops up."""
    dose = {"at": [0, 1], "choose": {"d": {"min": 0}}, "jump": {"c": "c + d"}}
    result = bolza.solve(
        model(2, {"c": state("-log(2)*c", 0, max=4)}, {}, "c", sense="maximize", events=[dose])
    )
    assert (result.verdict, result.objective) == ("verified", pytest.approx(4 / np.log(2)))
    assert [event.chosen["d"] for event in result.events] == pytest.approx([4, 2])


def test_sensitivities_to_the_time_the_cost_and_the_condition_of_an_event(steer):
    """J = a²/(2τ) + w·τ·a."""
    events = [{"at": "tau", "require": ["x == a"], "cost": "w*t*x"}]
    result = steer(events, parameters={"tau": 0.5, "a": 3, "w": 2})
    assert {s.parameter: s.derivative for s in result.sensitivities} == pytest.approx(
        {"tau": -12, "a": 7, "w": 1.5}
    )


@pytest.mark.parametrize(
    "options", [{"scheme": "legendre"}, {"elements": 6}, {"method": "indirect"}, {"starts": 3}]
)
def test_other_options_give_the_same(steer, options):
    event = {"at": 1, "choose": {"v": between(0, 0.1)}, "jump": {"x": "3*x + v"}, "cost": "v^2/4"}
    result = steer([event], final=1, options=options)
    assert result.verdict == ("unchecked" if "method" in options else "verified")
    assert result.objective == pytest.approx(0.81 / 20 + 0.01 / 4)


@pytest.mark.parametrize(("worth", "verdict"), [(0.9, "unchecked"), (1.1, "not-a-minimum")])
def test_the_curvature_of_a_jump_counts_in_the_second_variation(model, worth, verdict):
    """At v = 0 the cost changes by (1 − worth)·v²."""
    event = {"at": 1, "choose": {"v": {"guess": 0}}, "jump": {"x": "x + v^2"}, "cost": "v^2"}
    path = model(2, {"x": state("u", 1)}, {"u": {}}, "u^2", f"-{worth}*x", events=[event])
    assert bolza.solve(path, method="indirect").verdict == verdict


def test_the_judge_notices_a_wrong_jump_a_wrong_choice_and_a_wrong_multiplier(model):
    event = {"at": 1, "choose": {"v": between(0, 0.1)}, "jump": {"x": "x + v"}, "cost": "v^2"}
    path = model(2, {"x": state("u", 0, 1)}, {"u": {}}, "u^2/2", events=[event | {"at": [0.5, 1]}])
    system, evidence = _kept(solve(load_problem(path)))
    right, tolerances = evidence.indirect.solution, Tolerances(1e-8)

    def failed(**changes):
        extremal = Extremal(replace(right, **changes), 0.0, (0.0, 0.0))
        return failed_checks(optimality_checks(system, extremal, tolerances))

    def shifted(curve):
        coefficients = curve.coefficients.copy()
        coefficients[curve.knots[:-1] >= 1, 0, 0] += 1e-3
        return Curve(curve.knots, coefficients)

    assert not failed()
    assert "jump conditions" in failed(lam=shifted(right.lam)) & failed(x=shifted(right.x))
    assert failed(kappa=0 * right.kappa) == {"stationarity of holds and choices"}
    assert "multiplier signs" in failed(kappa=-right.kappa) & failed(kappa=right.kappa + 1)
    assert not replay(
        system, replace(right, x=shifted(right.x)), evidence.indirect.times, tolerances
    ).confirms(tolerances)


def test_a_requirement_out_of_reach_is_named(model):
    path = model(
        2, {"x": state("u", 0)}, {"u": between(0, 1)}, "u^2", events=[{"at": 1, "require": ["x >= 2"]}]
    )
    result = bolza.solve(path)
    assert result.verdict == "failed"
    assert "misses x >= 2 by 1 at t = 1" in result.reason


def test_a_choice_with_no_bound_that_always_pays_has_no_optimum(model):
    event = {"at": [1, 2], "choose": {"v": {"min": 0}}, "jump": {"x": "x + v"}}
    assert (
        bolza.solve(model(3, {"x": state("-x", 1)}, {}, "x", sense="maximize", events=[event])).verdict
        == "failed"
    )


def test_a_dose_that_acts_through_its_root_may_be_zero(model):
    """(2 − t)·√d − d is greatest at √d = 1 − t/2, or at 0."""
    dose = {
        "at": [0, 1, 3],
        "choose": {"d": between(0, 0.64)},
        "jump": {"x": "x + (2 - t)*sqrt(d)"},
        "cost": "-d",
    }
    result = bolza.solve(model(4, {"x": state("0", 0)}, {}, terminal="x", sense="maximize", events=[dose]))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(0.96 + 0.25))
    assert [event.chosen["d"] for event in result.events] == pytest.approx([0.64, 0.25, 0])


def test_a_fit_of_a_line_to_many_samples_with_repeats(model):
    times = np.repeat(np.arange(1, 9) / 4, 2)
    seen = 1 + 2 * times + np.sin(np.arange(16))
    events = [{"at": t, "cost": f"(x - {y})^2"} for t, y in zip(times.tolist(), seen.tolist(), strict=True)]
    result = bolza.solve(model(2, {"x": state("k", "free")}, {}, variables={"k": {}}, events=events))
    (slope, _), (misfit,), *_ = np.polyfit(times, seen, 1, full=True)
    assert (result.verdict, result.optimality) == ("verified", "global")
    assert (result.objective, result.best.statics["k"]) == pytest.approx((misfit, slope))


def test_a_path_constraint_holds_before_a_jump_at_the_start(model):
    def solved(x, relation):
        states = {"x": state("0", x), "y": state("0", "free")}
        events = [{"at": 0, "jump": {"x": 5}}]
        return bolza.solve(model(1, states, {}, terminal="-y", path=[relation], events=events))

    assert solved(0, "y - x <= 1").objective == pytest.approx(-1)
    with pytest.raises(bolza.InputError, match="x >= 1 before the first jump cannot hold"):
        solved(0, "x >= 1")


def test_a_requirement_at_the_start_allows_for_rounding(model):
    events = [{"at": 0, "require": ["x <= 70000"]}]
    path = model(1, {"x": state("u", "0.07*N")}, {"u": {}}, "u^2", events=events, parameters={"N": 1e6})
    assert bolza.solve(path).verdict == "verified"
