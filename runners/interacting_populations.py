"""The worksheet "Mathematical Models for Interacting Populations": its three models and their figures."""

from _runner import drawn, main

import bolza


def pair(title, analysis):
    return {f"{title}: {name}": drawn(analysis, name) for name in ("series", "portrait")}


def lotka_volterra(run):
    figures = {}
    for effort, third, averages in (
        (0, 3, ("2.0", "4.0")),
        (0.3, 4, ("3.5", "2.5")),
        (0.6, 4, ("5.0", "1.0")),
    ):
        model = run.model("lotka-volterra", E=effort)
        found = bolza.analyze(model, starts=[{"x": 2, "y": 2}, {"x": 2, "y": third}])
        label = f"Lotka-Volterra, E = {effort}"
        figures |= pair(label, found)
        for cycle in found.cycles[:1]:
            run.claim(f"{label}: period", "", cycle.period)
            for name, printed in zip("xy", averages, strict=True):
                run.claim(f"{label}: average of {name}", printed, cycle.averages[name], "the second formula")
            if not effort:
                run.claim(f"{label}: average of x", "4.0", cycle.averages["x"], "the first formula, a/b")
        for integral in found.first_integrals:
            run.claim(f"{label}: first integral", "", integral.expression)
    run.figure("lotka-volterra", 2, figures)


def crowded_predator(run):
    alone = bolza.analyze(run.model("crowded-predator", gamma=0.6, delta=0.1))
    both = bolza.analyze(run.model("crowded-predator"))
    label = "crowded predator, γ = 0.6, (K, 0) against J2"
    run.equilibrium(label, alone, ("5.0", "0.0"), ("0.9", "0.6"))
    run.equilibrium("crowded predator, γ = 0.6, (0, −γ/β)", alone, ("0.0", "-3.0"), ("0.9", "0.6"))
    inner = run.equilibrium("crowded predator, γ = 0.3", both, ("2.307692308", "0.8076923077"))
    sign = "negative" if inner.hurwitz[0] < 0 else "positive"
    run.claim(f"crowded predator, γ = 0.3: a2/a1 at this {inner.kind}", "negative", sign)
    run.figure("crowded-predator", 2, pair("γ = 0.6, δ = 0.1", alone) | pair("γ = 0.3, δ = 0.2", both))


def holling_tanner(run):
    calm = bolza.analyze(run.model("holling-tanner", h=4, r=0.8, x=2, y=4), end=50)
    outside = bolza.analyze(run.model("holling-tanner"), vary={"p": (0.1, 0.3)})
    inside = bolza.analyze(run.model("holling-tanner", x=0.7, y=1.4), end=300)
    focus = ("3.765385341", "0.9413463354"), ("-0.3231880314", "0.1559883906")
    run.equilibrium("Holling-Tanner, h = 4", calm, *focus)
    label = "Holling-Tanner, h = 0.5"
    run.equilibrium(label, outside, ("0.7416573868", "1.483314774"), ("0.007169079350", "0.3569519256"))
    for cycle in outside.cycles:
        run.claim(f"{label}: period of the {cycle.stability} cycle", "", cycle.period)
        for name in "xy":
            run.claim(f"{label}: least {name} on the cycle", "", round(cycle.minima[name], 6))
            run.claim(f"{label}: greatest {name} on the cycle", "", round(cycle.maxima[name], 6))
    for point in outside.diagram.bifurcations:
        run.claim(f"{label}: p at the {point.kind} point", "", point.value, point.criticality or "")
    figures = (
        pair("h = 4", calm) | pair("h = 0.5, from outside", outside) | pair("h = 0.5, from inside", inside)
    )
    run.figure("holling-tanner", 2, figures | {"The equilibria along p": drawn(outside, "bifurcation", 1)})


def script(run):
    lotka_volterra(run)
    crowded_predator(run)
    holling_tanner(run)


if __name__ == "__main__":
    main(script, "interacting-populations", ["lotka-volterra", "crowded-predator", "holling-tanner"])
