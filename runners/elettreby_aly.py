"""Elettreby and Aly, "Optimal Control of a Two Teams Prey-Predator Interaction Model": Figures 1 to 4."""

import tomllib

import numpy as np
from _runner import ROOT, curves, drawn, main

import bolza

HORIZONS = (1, 2, 5, 10, 20)


def printed_coefficients(x, a1, a2, c1, c2):
    """D1 to D4 of the characteristic polynomial at E3, as Section 3 prints them."""
    c, total = c1 * c2 / (c1 + c2), c1 + c2
    d1 = -2 * a2 * x + (total - a1 - a2 + 2 * a2 * c - 2 * c) + 2 * a1 * c / x
    d2 = (
        (2 * a1 - a1**2 - 2 * a1 * a2) * x**2
        + (4 * a2 * c + 2 * a1 * a2 * c + a1 * a2 + a1**2 - 2 * a1 * c - 2 * a2 * total) * x
        - (4 * a1 * a2 * c + 4 * a2 * c**2 + (a1 + a2 - 2 * a2 * c) * total - 2 * a2 * c)
        + a1 * c * (2 * total + 2 * a2 * c - a1 - a2 - 2 * c) / x
        + (a1 * c / x) ** 2
    )
    d3 = (
        2 * a1**2 * x**3
        + a1 * (4 * a2 * c + 2 * c1 - (2 * a2 + a1) * total) * x**2
        - a1 * (c * total + (a1 + a2 + 2 * a2 * c) * (2 * c - total)) * x
        + 2 * a1 * c * (2 * a2 * (2 * c - total) - c1)
        + a1 * c * ((2 * c - total) * (a1 + a2 - 2 * a2 * c) + c * total - 2 * a1 * c) / x
        + a1**2 * c * c1 * c2 / x**2
    )
    d4 = (
        2 * a1 * (a1 * c2 - a2 * c1 + a2 * c2) * x**3
        - a1 * c * (a1 * total + 2 * a2 * (c2 - c1)) * x**2
        + 2 * a1 * c * (a1 + a2) * (c1 - c2) * x
        + 2 * a1 * a2 * c**2 * (c2 - c1)
        - 2 * a1**2 * c**2 * c1 / x
        + a1**2 * c**3 * total / x**2
    )
    return d1, d2, d3, d4


def script(run):
    free = bolza.analyze(run.model("two-teams"))
    run.equilibrium("E1", free, ("0", "0", "0", "0"), ("2.9", "0.0", "-0.30", "-0.30"))
    boundary = run.equilibrium("E2", free, ("2", "2", "0", "0"))
    run.claim("E2: stability", "unstable", boundary.stability)
    eigenvalues = ("-0.08409198332", "1.009538530", "-0.4022762114", "-3.019684381")
    inner = run.equilibrium("E3", free, ("0.079", "0.1085", "1.7208", "1.0325"), eigenvalues)
    run.claim("E3: stability", "stable", inner.stability)
    formulas = printed_coefficients(
        inner.state["x1"], **{k: free.parameters[k] for k in ("a1", "a2", "c1", "c2")}
    )
    for k, (printed, value) in enumerate(zip(formulas, np.poly(inner.eigenvalues).real[1:], strict=True), 1):
        run.claim(f"E3: D{k}", f"{printed:.4f}", value, "the paper's formula, at E3")
    for k, value in enumerate(inner.hurwitz, 1):
        run.claim(f"E3: Routh-Hurwitz determinant {k}", "", value)
    persistent = {True: "yes", False: "no", None: "unclear"}[free.persistence and free.persistence.persistent]
    run.claim("persistent", "yes", persistent, "numerical evidence only")

    claims = tomllib.loads((ROOT / "examples/claims/elettreby-aly-control.toml").read_text("utf-8"))
    model = run.model("two-teams-controlled")
    held = bolza.stabilize(
        model, feedback=claims["controls"], lyapunov=claims["value_function"], compare=False
    )
    loop, test = held.closed_loop, held.certificate
    run.claim("the feedback (4.5)", "stabilized", held.verdict)
    run.claim("V of (4.8) is a Lyapunov function", "yes", "yes" if test.lyapunov else "no")
    run.claim("V of (4.8) solves (4.7)", "yes", "yes" if test.solves_hjb else "no")
    run.claim("cost of the feedback (4.5)", "", loop.cost)
    regulator = bolza.stabilize(model, compare=False).regulator
    run.claim("least cost, by Riccati", "", regulator and regulator.predicted_cost)
    for horizon in HORIZONS:
        best = bolza.solve(model, set={"T": horizon})
        run.claim(f"least cost on [0, {horizon}], by collocation", "", best.direct and best.direct.objective)
    best = bolza.solve(model, infinite_horizon=True)
    run.claim("least cost on [0, ∞)", "", best.objective, best.verdict)

    figures = {
        "Figure 1: the four teams": drawn(free, "series"),
        "Figure 2: the approach to E3": drawn(free, "portrait"),
        "Figure 3: under the feedback (4.5)": curves((loop.time, loop.states)),
        "Figure 4: the feedback (4.5)": curves((loop.time, loop.controls)),
        "Under the optimal control": curves((best.time, best.states)),
        "The optimal control": curves((best.time, best.controls)),
    }
    run.figure("figures", 2, figures)


if __name__ == "__main__":
    main(script, "elettreby-aly", ["two-teams", "two-teams-controlled"])
