"""El-Sayed and Heikal, "An Optimal Control of The Predation Model": Figures 2.1 to 4.3 and the last table."""

from _runner import curves, main
from scipy.integrate import cumulative_trapezoid

import bolza

PRINTED = {  # x1, x2, u1 and u2 at the end, and x0
    1: ("16", "0.49", "100", "100", "86"),
    2: ("10", "0.43", "100", "100", "46"),
    3: ("10", "0.36", "100", "100", "48"),
}


def cost_so_far(model, result):
    """The paper's x0(t)."""
    p = {"theta1": 0, "theta2": 0, "phi1": 0, "phi2": 0, **model.parameters}  # the earlier cases lack them
    x1, x2, u1, u2 = result.states["x1"], result.states["x2"], result.controls["u1"], result.controls["u2"]
    growth, death = p["alpha"] - p["theta1"] + p["phi1"], p["gamma"] + p["theta2"] - p["phi2"]
    rate = growth * x1**2 - death * x2**2 - p["delta"] * p["beta"] * x1 * x2 + p["q1"] * p["q2"] * u1 * u2
    return cumulative_trapezoid(rate, result.time, initial=0)


def script(run):
    figures, bounded = {}, {}
    for case, (*finals, cost) in PRINTED.items():
        model = run.model(f"predation-{case}")
        result = bolza.solve(model)
        remark = "a saddle: the Legendre-Clebsch condition fails"
        run.claim(f"case {case}: verdict", "a minimum", "a minimum" if result.ok else result.verdict, remark)
        if result.best:
            for (name, values), printed in zip(
                {**result.states, **result.controls}.items(), finals, strict=True
            ):
                run.claim(f"case {case}: {name}(T)", printed, values[-1])
            run.claim(f"case {case}: x0(T)", cost, result.best.running_cost)
            for name, values in result.states.items():
                run.claim(
                    f"case {case}: costate of {name} at 0", "", -result.costates[name][0], "the paper's sign"
                )
                run.claim(f"case {case}: least {name}", "", round(values.min(), 2))
            figure = f"Figure {case + 1}"
            figures[f"{figure}.1: prey and predators"] = curves((result.time, result.states))
            figures[f"{figure}.2: the added species"] = curves((result.time, result.controls))
            figures[f"{figure}.3: the loss so far"] = curves(
                (result.time, {"x0": cost_so_far(model, result)})
            )

        result = bolza.solve(run.model(f"predation-bounded-{case}"))
        run.claim(f"case {case} with 0 ≤ u ≤ M: objective", "", result.objective, result.verdict)
        bounded[f"Case {case} with 0 ≤ u ≤ M: states"] = curves((result.time, result.states))
        bounded[f"Case {case} with 0 ≤ u ≤ M: controls"] = curves((result.time, result.controls))
    run.figure("figures", 3, figures)
    run.figure("bounded", 2, bounded)


if __name__ == "__main__":
    main(
        script,
        "el-sayed-heikal",
        [f"predation-{kind}{case}" for kind in ("", "bounded-") for case in PRINTED],
    )
