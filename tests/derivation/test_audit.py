"""The audit finds the papers' slips, passes what is right, and reads claims as people type them."""

import json
from pathlib import Path

import pytest
from readers.idioms import IDIOMS

import bolza
from bolza import InputError
from bolza.cli import run

EXAMPLES = Path(__file__).parents[2] / "examples"


def wrong(audit):
    return {finding.claim: finding for finding in audit.findings if finding.status != "holds"}


def paper(model, name):
    return wrong(bolza.audit(model, EXAMPLES / "claims" / f"{name}.toml"))


def test_al_nassirs_a2_for_a1():
    found = paper("predator-harvest", "al-nassir-harvest")
    assert list(found) == ["running cost", "adjoint equation of x"]
    slip = found["adjoint equation of x"]
    assert (slip.has, slip.right) == ("3*a2*lambda1*x^2", "3*a1*lambda1*x^2")
    example = slip.counterexample
    gap = 3 * (0.3 - 15) * example.point["lambda1"] * example.point["x"] ** 2
    assert example.claimed - example.expected == pytest.approx(gap)


def test_al_nassirs_hamiltonian_belongs_to_another_cost():
    found = paper("predator-harvest-as-printed", "al-nassir-harvest")["Hamiltonian"]
    assert (found.has, found.right) == ("c1*y", "c1*u")
    assert "running cost c1*y + c2*u^2" in found.note


def test_dragoescus_sign():
    ((claim, found),) = paper("lotka-volterra-scaled", "dragoescu").items()
    assert (claim, found.has, found.right) == ("Jacobian at centre, row 2, column 1", "-alpha", "alpha")


def test_elettreby_and_alys_value_function_and_eigenvalue():
    example = paper("two-teams-controlled", "elettreby-aly-control")["value function"].counterexample
    decay = {"z1": 0.8, "z2": 2.8, "w1": 0.3, "w2": 0.5}
    assert example.claimed == pytest.approx(-sum((1 + k) * example.point[z] ** 2 for z, k in decay.items()))
    ((claim, found),) = paper("two-teams", "elettreby-aly-equilibria").items()
    assert (claim, found.counterexample.claimed, found.counterexample.expected) == (
        "eigenvalues at E1",
        -0.3,
        -0.5,
    )


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *((f"predation-{n}", f"el-sayed-heikal-{n}") for n in (1, 2, 3)),
        ("depensatory-prey", "al-nassir-equilibria"),
    ],
)
def test_right_derivations_pass(model, name):
    assert paper(model, name) == {}


PHI = '[definitions]\nphi = "(p1 + p2)*y/(2*c2)"\n'
RICCATI = " + ".join(
    f"(sqrt(({k})^2 + {k}) - {k})*{z}^2"
    for k, z in (("4*a1", "z1"), ("4*a2", "z2"), ("c1", "w1"), ("c2", "w2"))
)
FISHERY, CAKE, REGULATOR = (
    EXAMPLES / f"{name}.toml" for name in ("09-fishery", "02-consumption", "01-regulator")
)
GOLDEN = '[definitions]\nb = "c/(p*q*K) + 1 - δ/r"\n[singular]\nx = "K/4*(b + sqrt(b^2 + 8*c*δ/(p*q*K*r)))"'
# model, claims that hold, and a slip: (what is replaced, by what)
CLAIMS = [
    (
        EXAMPLES.parent / "tests" / "cases" / "minimum-time.toml",
        'hamiltonian = "1 + p1*v + p2*u"\n[transversality]\nH = 0\n[controls]\nu = "-sign(p2)"',
        ("H = 0", "H = -1"),
    ),
    (EXAMPLES / "05-high-season.toml", "[transversality]\nlambda = 0", ("0", "1")),
    ("predator-harvest", PHI + '[controls]\n"u*" = "max(0, min(phi, M))"', ("min(phi, M)", "phi")),
    (
        "predator-harvest",
        PHI + '[controls]\nu = ["M if phi > M", "0 if phi < 0", "phi otherwise"]',
        ("phi > M", "phi > 1"),
    ),
    ("predator-harvest", PHI + '[interior]\nu = "phi"', ("2*c2", "c2")),
    (
        "predator-harvest",
        'costates = ["a", "b"]\n[adjoints]\n"db/dt" = "c1 - a*(1 - u - b1*x) - b*(a2*x - r2 - u)"',
        ("1 - u -", "1 + u -"),
    ),
    (
        "predator-harvest",
        '[adjoints]\ny = "-0.5 - λ_x*(1 - u - 0.1*x) - λ_y*(0.3*x - 0.2 - u)"',
        ("0.3", "0.4"),
    ),
    ("predator-harvest", '[transversality]\n"λ₁(T)" = 0\n"λ₂(0)" = "free"', ("= 0", "= 1")),
    (
        "predation-1",
        '[adjoints]\nx2 = "beta*x1*(p1 + delta) + p2*(gamma - delta*x1) + 2*gamma*x2"',
        ("beta*x1*(p1 + delta)", "beta*x1*(p1 + beta)"),
    ),
    (
        "origin-push",
        'hamiltonian = "-omega^2/2 + p1*(x1 + omega) - alpha*p2*x2"\n[transversality]\nx1 = "-x1(T)"',
        ("-x1(T)", "x1(T)"),
    ),
    (
        "origin-push",
        'value_function = "x1^2/(1 + exp(2*(t - 1))) + x2^2*exp(2*alpha*(t - 1))/2"',
        ("(1 + exp", "(1 + 2*exp"),
    ),
    ("two-teams-controlled", f'value_function = "{RICCATI}"', ("- c2)", "+ c2)")),
    ("crowded-predator", "[[equilibria]]\nx = 2.3077\ny = 0.8077", ("2.3077", "2.3177")),
    (
        "holling-tanner",
        "[equilibria.E]\nx = 0.74166\ny = 1.4833\neigenvalues = [[0.0072, 0.357], [0.0072, -0.357]]",
        ("0.0072", "-0.0072"),
    ),
    (REGULATOR, 'value_function = "tanh(T - t)*x^2"\n[controls]\nu = "-tanh(T - t)*x"', ("T - t", "2*T - t")),
    (
        CAKE,
        'hamiltonian = "log(c) + m*(r*k - c)"\ncostates = { k = "m" }\n[adjoints]\nm = "(δ - r)*m"',
        ("δ - r", "-r"),
    ),
    (CAKE, '[interior]\nc = "exp(-δ*t)/λ"\n[transversality]\nk = "free"', ('"free"', "0")),
    (CAKE, 'value_function = "(log(δ*k) + r/δ - 1)/δ"', ("- 1", "+ 1")),
    (FISHERY, '[singular]\nλ = "p - c/(q*x)"', ("p - c", "p + c")),
    (
        REGULATOR,
        'hamiltonian = "x^2 + u^2 - p*u"\n[adjoints]\np = "2*x"\n[controls]\nu = "p/2"',
        ('"2*x"', '"-2*x"'),
    ),
    (FISHERY, GOLDEN, ("8*c", "4*c")),
    (FISHERY, '[singular]\nE = "r*(1 - x/K)/q"', ("1 - x/K", "1 - 2*x/K")),
    (
        FISHERY,
        '[controls]\nE = ["Emax if p - c/(q*x) > λ", "0 otherwise"]\n[switching]\nE = "p - c/(q*x) - λ"',
        (">", "<"),
    ),
    ("goddard.toml", '[transversality]\nh = 1\nv = 0\nm = "free"\nH = 0', ("H = 0", "H = 1")),
    ("minimum-time.toml", '[transversality]\n"H(T)" = -1\n[controls]\nu = "1 - 2*step(λ_v)"', ("λ_v", "λ_x")),
    ("rayleigh.toml", '[adjoints]\nx = "λ2 - 2*x - μ/6"\ny = "-λ1 - λ2*(1.4 - 0.42*y^2)"', ("0.42", "0.28")),
]


@pytest.mark.parametrize(("model", "claims", "slip"), CLAIMS, ids=range(len(CLAIMS)))
@pytest.mark.one_in(3)
def test_a_right_claim_holds_and_a_slip_in_it_is_caught(cases, write, model, claims, slip):
    model = cases / model if str(model).endswith(".toml") else model
    right = bolza.audit(model, write(claims))
    assert right.ok, str(right)
    assert slip[0] in claims
    slipped = bolza.audit(model, write(claims.replace(*slip)))
    assert any(finding.status == "wrong" for finding in slipped.findings), str(slipped)


def test_a_hamiltonian_that_holds_settles_the_convention(write):
    claims = write('hamiltonian = "x^2 + u^2 + p*u"\n[adjoints]\np = "2*x"\n[controls]\nu = "p/2"')
    assert list(wrong(bolza.audit(REGULATOR, claims))) == ["adjoint equation of x", "control law of u"]


def test_equal_parameter_values_do_not_hide_a_slip(write):
    claims = write('[adjoints]\nx1 = "p1*(beta*x2 - alpha) - beta*p2*x2 - 2*alpha*x1 + delta*beta*x2"')
    (found,) = bolza.audit("predation-1", claims).findings
    assert (found.has, found.right) == ("-beta*p2*x2", "-delta*p2*x2")
    assert "happen to hide" in found.note


def test_laws_and_value_functions_with_no_closed_form(write):
    """For x' = u at the cost cosh(u) + u², the optimum solves sinh(u) + 2·u = -λ."""
    model = write(
        '[time]\nend = 1\n[states.x]\nrate = "u"\n[controls.u]\n[objective]\nrunning = "cosh(u) + u^2"'
    )
    assert bolza.audit(model, write('value_function = "1 - t"')).ok
    assert not bolza.audit(model, write('value_function = "2*(1 - t)"')).ok
    (found,) = bolza.audit(model, write('[controls]\nu = "-λ/3"')).findings
    assert found.status == "wrong"
    assert found.counterexample.claimed == pytest.approx(-found.counterexample.point["λ"] / 3)


@pytest.mark.parametrize("name", ["seir-vaccination", "goddard", "lotka-fishing", "no-unbounded"])
def test_what_derive_prints_can_be_typed_in_as_claims(cases, write, name):
    found = bolza.derive(cases / f"{name}.toml").to_dict()
    lines = [f'hamiltonian = "{found["hamiltonian"]}"', "[adjoints]"]
    lines += [f'{state} = "{rate}"' for state, rate in found["adjoints"].items()]
    for control, law in found["controls"].items():
        lines += (
            ["[controls]", f'{control} = "{law["law"]}"']
            if law["law"]
            else ["[singular]", f'{control} = "{law["singular"]["feedback"]}"']
        )
    audit = bolza.audit(cases / f"{name}.toml", write("\n".join(lines)))
    assert audit.ok, str(audit)


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ("", "there are no claims"),
        ('hamiltonain = "x"', "did you mean 'hamiltonian'"),
        ('[adjoints]\nx = 0\nhamiltonian = "x"', "move it above the first table"),
        ("[adjoints]\nq1 = 0", "name your costates"),
        ("[adjoints]\nx = 0\nlambda1 = 0", "second such claim"),
        ('costates = ["a1", "q"]\n[adjoints]\nx = 0', "already has a meaning"),
        ("jacobian = [[1, 2]]", "expected 2 rows of 2"),
        ("[equilibria.E]\nx = 0", "the value of y is missing"),
        ('[controls]\nu = ["0", "M"]', "a case reads like"),
        ("[controls]\nv = 0", "'v' is not a control"),
        ('[adjoints]\nx = "2y"', r"line 2, adjoints\.x, position 2"),
    ],
)
def test_a_faulty_claims_file_is_explained(cases, write, claims, message):
    with pytest.raises(InputError, match=message):
        bolza.audit(cases / "predator-harvest.toml", write(claims))


def test_exit_status_and_json(capsys):
    assert run(["audit", "predation-1", str(EXAMPLES / "claims" / "el-sayed-heikal-1.toml")]) == 0
    assert "opposite sign" in capsys.readouterr().out
    assert run(["audit", "lotka-volterra-scaled", str(EXAMPLES / "claims" / "dragoescu.toml"), "--json"]) == 1
    document = json.loads(capsys.readouterr().out)
    assert (document["ok"], [claim["status"] for claim in document["claims"]].count("wrong")) == (False, 1)


def test_a_cost_state_may_be_written_as_a_running_cost(write):
    model = IDIOMS["cost_state_and_constraint_list"][0]()
    claims = 'running = "x^2 + u^2"\nhamiltonian = "p1*u - x^2 - u^2"\n[adjoints]\nx = "2*x"'
    assert bolza.audit(model, write(claims)).ok
    assert list(wrong(bolza.audit(model, write(claims.replace("2*x", "x"))))) == ["adjoint equation of x"]


def test_indexed_names_are_typed_as_they_are_printed(write):
    claims = """
        [adjoints]
        "x[prey]" = "-2*x['prey']"
        x_predator = "-2*x[ predator ]"
        [controls]
        "u[prey]" = "-λ_x[prey]/2"
    """
    assert bolza.audit(IDIOMS["indexed_variables"][0](), write(claims)).ok


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ('H = "u^2"', "write this as hamiltonian"),
        ('hamiltonian = "H = u^2"', "keep only the right-hand side"),
        ('[adjoints]\ndp1/dt = "0"', 'goes in quotes: "dp1/dt"'),
        ('[adjoints]\nx = "u* - x"', "write u with no star"),
        ('[adjoints]\nx = "p1*(1 - u*)"', "write u with no star"),
    ],
)
def test_notation_from_paper_gets_advice(write, claims, message):
    with pytest.raises(InputError, match=message):
        bolza.audit("predator-harvest", write(claims))
