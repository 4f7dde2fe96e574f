"""Al-Nassir, "The Dynamics and Optimal Control of a Prey-Predator System": Lemmas 1 and 2, Figures 1 to 5."""

from _runner import curves, drawn, main

import bolza


def script(run):
    model = run.model("depensatory-prey")
    r2 = model.parameters["r2"]
    free = bolza.analyze(model, vary={"a2": (r2 / 2, 3 * r2)}, end=30)
    run.equilibrium("E0", free, ("0", "0"), ("0.0", "-0.3"), "non-hyperbolic")
    run.equilibrium("E1", free, ("1", "0"), ("0.2", "-20.0"), "saddle")
    inner = run.equilibrium("E2", free, ("0.6", "3.6923"))
    run.claim("E2: stability", "stable", inner.stability)
    for kind, printed in (("exchange of stability", "1.000"), ("Hopf", "2.000")):
        value = next((b.value / r2 for b in free.diagram.bifurcations if b.kind == kind and b.feasible), None)
        run.claim(f"Lemma 2: a2/r2 at the {kind} point", printed, value)

    harvest = run.model("predator-harvest")
    best, idle = bolza.solve(harvest), bolza.simulate(harvest)
    sweep = bolza.solve(harvest, method="sweep")
    as_printed = bolza.solve(run.model("predator-harvest-as-printed"))
    run.claim("J for the cost c1·y + c2·u²", "", best.objective, best.verdict)
    run.claim("J by the paper's forward-backward sweep", "", sweep.objective)
    run.claim("J without control", "", idle.objective)
    run.claim("J for the printed cost (3.2)", "", as_printed.objective, "its optimum is u ≡ 0")
    for name, values in best.costates.items():
        run.claim(f"costate of {name} at 0", "", values[0])
    for arc in best.arcs.get("u", ()):
        run.claim(f"end of the {arc.kind} arc of u", "", round(arc.end, 6))

    def both(state):
        controlled = {"with control": best.states[state]} if best.states else {}
        return curves((best.time, controlled), (idle.time, {"without control": idle.states[state]}, "--"))

    figures = {
        "Figure 1: prey and predators": drawn(free, "series"),
        "Figure 2: the approach to E2": drawn(free, "portrait"),
        "Lemma 2: the equilibria along a2": drawn(free, "bifurcation"),
        "Figure 3: prey": both("x"),
        "Figure 4: predators": both("y"),
        "Figure 5: the control": curves(
            (best.time, best.controls),
            (sweep.time, {f"{name} by the sweep": u for name, u in sweep.controls.items()}, "--"),
        ),
    }
    run.figure("figures", 3, figures)


if __name__ == "__main__":
    main(script, "al-nassir", ["depensatory-prey", "predator-harvest", "predator-harvest-as-printed"])
