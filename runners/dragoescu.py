"""Dragoescu, "Study of the Predator-Prey Models Properties": the linearisations, the push, Figures 1 to 4."""

import numpy as np
from _runner import curves, drawn, main
from scipy.linalg import expm

import bolza

PRINTED_C2 = (("-0.00123938", "-0.0676676"), ("-0.00915782", "-0.5"))


def script(run):
    free = bolza.analyze(run.model("lotka-volterra-scaled"), starts=[{"u": 2.5}])
    run.equilibrium("origin", free, ("0", "0"), ("1.0", "-1.0"), "saddle")
    centre = run.equilibrium("(1, 1)", free, ("1", "1"), ("0.0", "1.0"), "centre")
    run.claim("(6): lower left entry", "-1.0", centre.jacobian[1, 0], "−α is printed for +α")
    frequency = centre.eigenvalues[0].imag
    if frequency:
        period = 2 * np.pi / frequency
        run.claim("period of small oscillations", "6.283185307", period, "printed as 2π/√α")
        run.claim(
            "determinant of the monodromy matrix", "1.000", np.linalg.det(expm(period * centre.jacobian))
        )

    push = run.model("origin-push")
    design = bolza.stabilize(push, horizon=push.parameters["T"], compare=False)
    optimum = bolza.solve(push)
    a, b = design.linearization.A, design.linearization.B
    c2 = -expm(-2 * a @ a.T) + expm(-a @ a.T) @ b @ b.T @ np.linalg.pinv(a + a.T)
    for (i, j), value in np.ndenumerate(c2):
        run.claim(f"C2[{i + 1},{j + 1}]", PRINTED_C2[i][j], value, "computed from the paper's own (11)")
    run.claim("J by Riccati", "", design.regulator.predicted_cost)
    run.claim("J of the closed loop", "", design.closed_loop.objective)
    run.claim("J by collocation", "", optimum.direct and optimum.direct.objective)
    run.claim("J by Pontryagin's conditions", "", optimum.indirect and optimum.indirect.objective)

    def loop(length):
        return bolza.stabilize(push, horizon=length, compare=False).closed_loop

    short, long, shifted = design.closed_loop, loop(10), loop(5)
    p = 2 * design.regulator.Ps  # the paper's cost has a factor ½
    figures = {
        "Figure 1: x on [0, 1]": curves((short.time, short.states)),
        "Figure 2: x on [0, 10]": curves((long.time, long.states)),
        "Figure 3: x on [−2, 3]": curves((shifted.time - 2, shifted.states)),
        "Figure 4: the push": curves(
            (short.time, {"omega by Riccati": short.controls["omega"]}),
            (optimum.time, {f"{name} by Pontryagin": u for name, u in optimum.controls.items()}, "--"),
        ),
        "The Riccati solution": curves((design.regulator.times, {"p11": p[:, 0, 0], "p22": p[:, 1, 1]})),
        "The centre at (1, 1)": drawn(free, "portrait"),
    }
    run.figure("figures", 3, figures)


if __name__ == "__main__":
    main(script, "dragoescu", ["lotka-volterra-scaled", "origin-push"])
