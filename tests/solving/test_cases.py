"""Problems with reference values, solved with the default options. Each value's source is beside it."""

import json

import numpy as np
import pytest
from solving.problems import CASES, DRIVERS, FIELD, between, kinds, state, switches

import bolza

EXPECTED = json.loads((CASES / "expected.json").read_text())
FIELD_EXPECTED = json.loads((FIELD / "expected.json").read_text())
SOLVABLE = [name for name, expected in EXPECTED.items() if "objective" in expected]


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("name", SOLVABLE)
@pytest.mark.one_in(3)
def test_reference_cases(name, driver):
    expected = EXPECTED[name]
    result = bolza.solve(CASES / f"{name}.toml", solver=driver)
    assert result.verdict in expected["verdicts"], result.reason
    assert result.solver == driver
    for route in (result.direct, result.indirect, result.replay):
        assert route.objective == pytest.approx(expected["objective"], rel=expected["rtol"])
    for control, arcs in expected.get("arcs", {}).items():
        assert kinds(result, control) == arcs
    for control, times in expected.get("switches", {}).items():
        assert switches(result, control) == pytest.approx(times, abs=1e-7)


@pytest.mark.parametrize("path", sorted(FIELD.glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.one_in(4)
def test_problems_from_the_field(path):
    expected = FIELD_EXPECTED[path.stem]
    result = bolza.solve(path)
    assert result.verdict == "verified", result.reason
    assert result.objective == pytest.approx(expected["objective"], rel=expected["rtol"])


@pytest.mark.parametrize("driver", DRIVERS)
def test_both_routes_give_the_costates_of_the_predator_harvest(driver):
    """From solve_bvp on the optimality system, written out by hand."""
    result = bolza.solve("predator-harvest", solver=driver)
    assert result.verdict == "verified"
    for route in (result.direct, result.indirect):
        assert route.objective == pytest.approx(0.21601926566, rel=1e-8)
        assert list(route.initial_costate.values()) == pytest.approx([0.05829535, 1.41560682], abs=2e-8)
    assert switches(result, "u") == pytest.approx([2.345], abs=1e-3)


@pytest.mark.parametrize("name", SOLVABLE)
@pytest.mark.one_in(3)
def test_the_direct_route_alone(name):
    expected = EXPECTED[name]
    result = bolza.solve(CASES / f"{name}.toml", method="direct")
    assert (result.verdict, result.indirect) == ("unchecked", None)
    assert result.objective == pytest.approx(expected["objective"], rel=expected["rtol"])
    for control, arcs in expected.get("arcs", {}).items():
        assert kinds(result, control) == arcs
    for control, times in expected.get("switches", {}).items():
        # A singular control can make up for a late entry, so the objective hardly depends on that time.
        for found, time, before, after in zip(
            switches(result, control), times, kinds(result, control), kinds(result, control)[1:], strict=False
        ):
            assert found == pytest.approx(time, abs=1e-2 if "singular" in (before, after) else 1e-4)


@pytest.mark.parametrize("name", [name for name in SOLVABLE if name != "predation-bounded"])
@pytest.mark.one_in(2)
def test_the_boundary_value_solve_with_no_direct_solution(name):
    result = bolza.solve(CASES / f"{name}.toml", method="indirect")
    assert (result.verdict, result.direct, result.solver) == ("unchecked", None, None), result.reason
    assert result.objective == pytest.approx(EXPECTED[name]["objective"], rel=EXPECTED[name]["rtol"])


@pytest.mark.parametrize("name", ["predator-harvest", "seir-vaccination"])
def test_the_forward_backward_sweep(name):
    result = bolza.solve(CASES / f"{name}.toml", method="sweep")
    assert (result.verdict, result.direct) == ("unchecked", None)
    assert result.objective == pytest.approx(EXPECTED[name]["objective"], rel=1e-8)
    assert kinds(result, "u") == ["upper", "interior"]


def test_the_sweep_refuses_what_it_cannot_do():
    with pytest.raises(bolza.InputError, match="cannot handle a free final time"):
        bolza.solve(CASES / "minimum-time.toml", method="sweep")


@pytest.mark.parametrize("name", ["predator-harvest", "lotka-fishing", "minimum-time", "rayleigh"])
@pytest.mark.one_in(2)
def test_legendre_points(name):
    result = bolza.solve(CASES / f"{name}.toml", scheme="legendre", degree=4)
    assert result.verdict == "verified", result.reason
    assert result.direct.objective == pytest.approx(EXPECTED[name]["objective"], rel=1e-8)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-10])
@pytest.mark.parametrize("name", ["predator-harvest", "logistic-fishery", "bryson-denham"])
@pytest.mark.one_in(2)
def test_other_tolerances(name, tol):
    result = bolza.solve(CASES / f"{name}.toml", tol=tol)
    assert result.verdict == "verified", result.reason
    assert result.objective == pytest.approx(EXPECTED[name]["objective"], rel=tol)


@pytest.mark.parametrize("method", ["both", "direct"])
def test_the_direct_control_does_not_ring_on_a_singular_arc(method):
    """The fishery's singular effort is 1/2, and Goddard's singular thrust rises all the way."""
    fishery = bolza.solve(CASES / "logistic-fishery.toml", method=method).direct
    singular = (fishery.time > np.log(3) + 1e-3) & (fishery.time < 8 - 1e-3)
    assert fishery.controls["E"][singular] == pytest.approx(0.5, abs=1e-4)
    rocket = bolza.solve(CASES / "goddard.toml", method=method)
    start, end = switches(rocket, "u")
    thrust = rocket.direct.controls["u"][
        (rocket.direct.time > start + 1e-4) & (rocket.direct.time < end - 1e-4)
    ]
    assert (np.diff(thrust) > 0).all()


def test_the_direct_mesh_has_a_point_on_each_switch():
    result = bolza.solve(CASES / "lotka-fishing.toml")
    for time in EXPECTED["lotka-fishing"]["switches"]["u"]:
        assert np.abs(np.array(result.mesh) - time).min() < 1e-6


def test_the_sweep_settles_on_a_bang_bang_control(model):
    """Invest everything until T − 1, and then consume e^(T − 1)."""
    path = model(3, {"x": state("u*x", 1)}, {"u": between(0, 1)}, "(1 - u)*x", sense="maximize")
    result = bolza.solve(path, method="sweep", elements=332)
    assert result.objective == pytest.approx(np.exp(2), rel=1e-4)
    assert kinds(result, "u") == ["upper", "lower"]
