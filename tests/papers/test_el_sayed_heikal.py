"""Values: the paper's system (15), (22) or (29), solved by SciPy's solve_bvp."""

import pytest
from papers.digits import digits
from pytest import approx
from scipy.integrate import solve_ivp

import bolza

EXTREMALS = {  # x1(T), x2(T), the running cost and the costates at 0
    1: "16.55962128 0.48896104 86.23501625 4.25874031 0.81359736",
    2: "10.32015220 0.51389726 48.84840263 3.75073750 0.63772504",
    3: "9.99673283 0.36105794 48.92642539 4.09263080 0.69092812",
}


@pytest.mark.parametrize("case", EXTREMALS)
def test_the_papers_extremal_is_found_and_is_a_saddle(case):
    result = bolza.solve(f"predation-{case}")
    route = result.indirect
    found = [*route.final_state.values(), route.running_cost, *route.initial_costate.values()]
    assert found == digits(EXTREMALS[case])
    assert result.verdict == "not-a-minimum" and "Legendre" in result.reason
    assert result.replay.objective == approx(route.objective, rel=1e-7)
    assert [u[-1] for u in route.controls.values()] == approx([100, 100], rel=1e-8)
    assert all(x.min() < 0 for x in route.states.values())


def test_a_changed_sign_of_theta2_does_not_explain_case_2():
    route = bolza.solve("predation-2", set={"theta2": -0.01}).indirect
    assert [route.final_state["x2"], route.running_cost] == digits("0.436 48.7")


def test_bounded_case_1():
    result = bolza.solve("predation-bounded-1")
    assert result.ok and [result.objective] == digits("-8190.31")


@pytest.mark.parametrize(("case", "growth", "beta", "death"), [(2, 0.89, 0.2, 0.51), (3, 0.99, 0.3, 0.41)])
def test_the_other_bounded_cases_cost_what_full_controls_do(case, growth, beta, death):
    def rates(_, y):
        x1, x2, _ = y
        cost = growth * x1**2 - death * x2**2 - beta**2 * x1 * x2 + 100
        return [x1 * (growth * (1 - x1 / 10) - beta * x2) + 10, x2 * (beta * x1 - death) + 10, cost]

    x1, x2, cost = solve_ivp(rates, (0, 10), [1, 1, 0], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    result = bolza.solve(f"predation-bounded-{case}")
    assert result.ok and result.objective == approx(cost - 10 * (x1 + x2), rel=1e-8)
