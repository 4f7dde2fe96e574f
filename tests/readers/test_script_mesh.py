"""A script's mesh is kept where it is part of the problem, and every departure from it has a note."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares

import bolza
from bolza.readers.load import load_problem
from bolza.readers.pyomo.residuals import residuals

HEAD = """
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

m = pyo.ConcreteModel()
m.t = ContinuousSet(initialize=[0, 0.5, 1, 1.5, 2])
m.leak = pyo.Param(initialize=1, mutable=True)
m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
m.dx = DerivativeVar(m.x)
m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - pyo.value(m.leak) * m.x[t])
m.x[0].fix(1)
"""
SUM = "m.obj = pyo.Objective(expr=sum(m.x[t]**2 + m.u[t]**2 for t in m.t))\n"
MOVES = "m.obj.expr += sum((m.u[t] - m.u[m.t.prev(t)])**2 for t in m.t if t > 0)\n"
INTEGRAL = "m.J = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t]**2 + m.u[t]**2)\n"
COST = INTEGRAL + "m.obj = pyo.Objective(expr=m.J)\n"


def differences(scheme, elements=4):
    return (
        f"pyo.TransformationFactory('dae.finite_difference').apply_to(m, nfe={elements}, scheme='{scheme}')\n"
    )


def collocation(points, reduced=0, scheme="RADAU"):
    text = "d = pyo.TransformationFactory('dae.collocation')\n"
    text += f"d.apply_to(m, nfe=4, ncp={points}, scheme='LAGRANGE-{scheme}')\n"
    return text + f"d.reduce_collocation_points(m, var=m.u, ncp={reduced}, contset=m.t)\n" * bool(reduced)


@pytest.fixture
def read(tmp_path):
    def load(body):
        path = tmp_path / "plant.py"
        path.write_text(f"{HEAD}{body}pyo.SolverFactory('ipopt').solve(m)\n")
        return pickle.loads(pickle.dumps(load_problem(path)))

    return load


def least(step, terms, count=5):
    """The least sum of squares of `terms(x, u)`, where `step(x, u, k)` gives x[k + 1]. u[-1] is spare."""

    def misfit(u):
        x = [1.0]
        for k in range(count - 1):
            x.append(step(x, u, k))
        return np.concatenate(terms(np.array(x), u[:-1]))

    return 2 * least_squares(misfit, np.zeros(count + 1), xtol=1e-15, ftol=1e-15, gtol=1e-15).cost


def with_moves(x, u):
    return x, u, np.diff(u)


def backward(x, u, k, h=0.5):
    return (x[k] + h * u[k + 1]) / (1 + 2 * h)


SCHEMES = {  # for a leak of 2
    "backward differences on 5 points": (differences("BACKWARD"), backward),
    "forward differences": (differences("FORWARD"), lambda x, u, k: u[k] / 2),
    "central differences": (
        differences("CENTRAL"),
        lambda x, u, k: x[k - 1] + u[k] - 2 * x[k] if k else u[-1],
    ),
    "Radau collocation of degree 1 on 4 elements": (collocation(1), backward),
}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_sum_over_a_free_control_keeps_the_scheme(read, scheme):
    mesh, step = SCHEMES[scheme]
    result = bolza.solve(read(SUM + MOVES + mesh), set={"leak": 2})
    assert (result.verdict, result.objective) == ("unchecked", pytest.approx(least(step, with_moves)))
    assert scheme in result.reason
    assert not any("not used" in note for note in result.notes)
    assert list(result.direct.controls) == ["u"]
    assert residuals(result.discretized())[:2] == pytest.approx((result.objective, 0), abs=1e-9)


@pytest.mark.parametrize("mesh", [collocation(3), collocation(2, 1, "LEGENDRE")], ids=["radau", "legendre"])
def test_a_control_that_is_free_between_its_samples_costs_nothing_as_in_the_script(read, mesh):
    result = bolza.solve(read(SUM + mesh))
    assert (result.verdict, result.objective) == ("unchecked", pytest.approx(1))
    assert "part of the script's problem" in result.reason


@pytest.mark.parametrize("first", [None, 0.5])
def test_a_reduced_control_is_held_and_its_first_point_is_apart(read, first):
    def exact(x, u, k):
        return x[k] / math.e + (1 - 1 / math.e) * u[k + 1] / 2

    def terms(x, u):
        return with_moves(x, u if first is None else np.append(first, u[1:]))

    problem = read(SUM + MOVES + (f"m.u[0].fix({first})\n" if first else "") + collocation(3, 1))
    result = bolza.solve(problem, set={"leak": 2})
    assert (result.verdict, result.objective) == ("verified", pytest.approx(least(exact, terms)))
    assert sum("read as a hold of u" in note for note in result.notes) == 1


def test_a_hold_by_neighbouring_points_keeps_the_mesh_and_its_trapezoid_rule(read):
    rule = "lambda m, t: m.u[t] == m.u[m.t.prev(t)] if t else pyo.Constraint.Skip"
    hold = f"m.h = pyo.Constraint(m.t, rule={rule})\n"
    weights = np.sqrt([0.25, 0.5, 0.5, 0.5, 0.25])
    optimum = least(lambda x, u, k: (x[k] + u[0] / 2) / 1.5, lambda x, u: (weights * x, weights * u[0]))
    result = bolza.solve(read(COST + hold + differences("BACKWARD")))
    assert (result.verdict, result.objective) == ("unchecked", pytest.approx(optimum))
    assert list(result.direct.controls) == ["u"]


def test_an_objective_that_pyomo_builds_again_sums_over_the_whole_mesh(read):
    objective = "m.obj = pyo.Objective(rule=lambda m: m.J + sum(m.x[t]**2 for t in m.t))\n"
    weights = np.array([0.125, *[0.25] * 7, 0.125])
    optimum = least(
        lambda x, u, k: backward(x, u, k, 0.25),
        lambda x, u: (np.sqrt(1 + weights) * x, np.sqrt(weights) * u),
        9,
    )
    result = bolza.solve(read(INTEGRAL + objective + differences("BACKWARD", 8)), set={"leak": 2})
    assert (result.verdict, result.objective) == ("unchecked", pytest.approx(optimum))


STATES = "m.obj = pyo.Objective(expr=sum((m.x[t] - 0.5)**2 for t in m.t))\n"
CONSTANT = "m.v = pyo.Var()\nm.h = pyo.Constraint(m.t, rule=lambda m, t: m.u[t] == m.v)\n"


def test_a_sum_of_states_keeps_the_mesh_only_where_a_control_is_free(read):
    assert "would let u act unseen" in read(STATES + differences("BACKWARD")).unreadable
    optimum = least(lambda x, u, k: u[0] + (x[k] - u[0]) * math.exp(-0.5), lambda x, u: (x - 0.5,))
    result = bolza.solve(read(STATES + CONSTANT + differences("BACKWARD")))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(optimum))
    assert sum("own mesh" in note for note in result.notes) == 1


def test_a_sum_that_is_made_after_discretising_keeps_the_mesh(read):
    optimum = least(lambda x, u, k: (x[k] + u[k + 1] / 4) / 1.25, lambda x, u: (x, u), 9)
    result = bolza.solve(read(differences("BACKWARD", 8) + SUM))
    assert (result.verdict, result.objective) == ("unchecked", pytest.approx(optimum))
    assert residuals(result.discretized())[:2] == pytest.approx((optimum, 0), abs=1e-9)


def test_rows_that_are_deactivated_keep_the_mesh(read):
    floor = "m.floor = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] >= 1)\nm.floor[1].deactivate()\n"
    result = bolza.solve(read(COST + floor + differences("BACKWARD")))
    assert "floor[1] is deactivated" in result.reason
    assert result.direct.states["x"][2] < 1


@pytest.mark.parametrize(
    ("body", "note"),
    [
        (COST + collocation(3, 2), "makes u a polynomial of degree 1 on each element, which is not imposed"),
        (COST + "m.u.setlb(-1)\n" + collocation(3), "the bounds set on u are taken to hold at all times"),
        (COST.replace("m.u[t]**2", "abs(m.u[t])") + differences("BACKWARD"), "is not used"),
    ],
    ids=["two points", "bounds", "no reading"],
)
def test_a_departure_has_a_note(read, body, note):
    assert any(note in found for found in read(body).notes)


def test_a_sum_over_the_edges_with_held_controls_is_verified(read):
    body = collocation(3, 1) + SUM.replace("m.t)", "m.t.get_finite_elements())")
    result = bolza.solve(read(body.replace("nfe=4", "nfe=8")))

    def step(x, u, k):
        return u[k + 1] + (x[k] - u[k + 1]) * math.exp(-0.25)

    assert (result.verdict, result.objective) == ("verified", pytest.approx(least(step, lambda *v: v, 9)))


@pytest.mark.parametrize(
    "body",
    [
        collocation(3, 1) + SUM,
        collocation(3) + SUM.replace("m.t)", "m.t.get_finite_elements())"),
        differences("BACKWARD", 8) + STATES,
        COST
        + differences("BACKWARD", 8)
        + "m.c = pyo.ConstraintList()\nfor t in m.t: m.c.add(m.u[t] >= t)\n",
    ],
    ids=["collocation points", "free control", "states", "a loop that varies"],
)
def test_other_sums_and_loops_keep_the_mesh(read, body):
    assert read(body).origin.layout.kept_mesh


@pytest.mark.parametrize("points", ["m.t", "list(m.t)[1:]"])
def test_a_row_that_a_loop_repeats_holds_at_all_times(read, points):
    """With u >= 0 it is best to do nothing, at the cost ∫ exp(−2t)."""
    loop = "m.c = pyo.ConstraintList()\nm.c.add(m.x[2] <= 1)\n"
    loop += f"for t in {points}: m.c.add(m.leak * m.u[t] >= 0)\n"
    result = bolza.solve(read(COST + collocation(2) + loop))
    assert (result.verdict, result.objective) == ("verified", pytest.approx((1 - math.exp(-4)) / 2))


def test_a_derivative_that_is_in_no_equation_leaves_a_control(read):
    """The optimum is that of the scalar Riccati equation."""
    result = bolza.solve(read("m.du = DerivativeVar(m.u)\n" + COST + collocation(3)))
    tanh = math.tanh(2 * 2**0.5)
    assert (result.verdict, result.objective) == ("verified", pytest.approx(tanh / (2**0.5 + tanh)))
    assert "du is in no equation, so u is not a state, and may jump" in result.notes


ENDS = "m.u[0].fix(0); m.u[2].fix(0)\n"


@pytest.mark.parametrize(
    ("body", "optimum"),
    [
        (ENDS + collocation(3), 1 / 2),
        (collocation(3) + ENDS, 1 / 2),
        ("m.u.fix(0)\n" + collocation(3, 1), 1 / 1.5),
        ("m.w.fix(0.5)\n" + collocation(3), 0),
    ],
    ids=["before", "after", "held", "an input"],
)
def test_a_control_that_is_fixed_at_both_ends_is_free_between_them(tmp_path, body, optimum):
    """To move by 1 in a time T costs 1/T. The last of four holds is spent at rest."""
    rate = "m.u[t] + m.w[t]" if "m.w" in body else "m.u[t]"
    head = HEAD.replace("initialize=[0, 0.5, 1, 1.5, 2])", "bounds=(0, 2))\nm.w = pyo.Var(m.t)")
    head = head.replace("m.u[t] - pyo.value(m.leak) * m.x[t]", rate) + "m.x[2].fix(2)\n"
    (tmp_path / "move.py").write_text(head + COST.replace("m.x[t]**2 + ", "") + body)
    result = bolza.solve(tmp_path / "move.py")
    assert (result.verdict, result.objective) == ("verified", pytest.approx(optimum, abs=1e-9))


@pytest.mark.parametrize(
    ("mesh", "noted"),
    [
        (collocation(2), True),
        (collocation(2, 1, "LEGENDRE"), True),
        (collocation(2, 1), False),
        (differences("BACKWARD"), False),
    ],
    ids=["radau", "legendre", "held", "differences"],
)
def test_a_trapezoid_rule_that_a_control_can_exploit_has_a_note(read, mesh, noted):
    assert any("trapezoid rule" in note for note in read(COST + mesh).notes) == noted
