"""The verdict on a feedback law. Its reason says what was seen, and no more."""

from __future__ import annotations

import numpy as np

from bolza.analysis.feedback.attraction import Attraction, Stray
from bolza.analysis.feedback.loop import Run
from bolza.analysis.feedback.results import Verdict
from bolza.problem.compile import Array

_NAMED = 4  # states that a reason lists


def judge(run: Run, reached: bool, attraction: Attraction | None) -> tuple[Verdict, str]:
    """The target must attract the model's start and those near it. A finite horizon has no `attraction`."""
    end = f"t = {run.path.time[-1]:.6g}"
    fate = {
        "done": f"it has not reached the target by {end}",
        "out of steps": f"it has not reached the target by {end}, where the integration ran out of steps",
        "unbounded": f"it grows without bound by {end}",
        "undefined": f"it cannot be continued past {end}",
    }[run.path.ending]
    if attraction is None:
        if run.path.ending == "done":
            return "finite-horizon", "the gain varies with time, and is optimal for the linearised model"
        return "not-stabilized", f"the closed loop is not held: {fate}"
    if attraction.growth > 0:
        return (
            "not-stabilized",
            f"the closed loop has an eigenvalue with real part {attraction.growth:.6g} at the target",
        )
    arrives = "the nonlinear closed loop goes from the start to the target"
    if attraction.growth < 0:
        if reached:
            return "stabilized", arrives
        return (
            "local-only",
            f"the linearised loop is stable; as for the nonlinear one from this start, {fate}",
        )
    if stray := attraction.stray:
        own = (
            "the run from the model's start reaches the target, but"
            if reached
            else f"from the model's start {fate};"
        )
        return "not-stabilized", f"{own} {_strays(stray, attraction)}"
    returns = "the eigenvalues do not decide, but every small disturbance that was tried dies out"
    if reached:
        return "stabilized", f"{arrives}; {returns}"
    if attraction.draws_in(run.path.x[-1, run.system.kept]):
        return (
            "stabilized",
            f"the nonlinear closed loop is near the target at {end}, and is drawn in from there; {returns}",
        )
    return "local-only", f"{returns}; as for the run from this start, {fate}"


def fixed_mode_reason(mode: complex) -> str:
    shown = f"{mode.real + 0.0:.6g}" + (f" ± {abs(mode.imag):.6g}i" if mode.imag else "")
    beyond = f"to first order no control acts on the mode with eigenvalue {shown}"
    if mode.real > 0:
        return f"{beyond}, which does not decay"
    advice = "Higher orders decide whether it decays: test a law with --feedback"
    return f"{beyond}, so no regulator can be designed. {advice}"


def _strays(stray: Stray, attraction: Attraction) -> str:
    system, target = attraction.system, attraction.target

    def away(x: Array) -> str:
        sizes = np.abs(x - target) / system.field.scale[system.kept]
        chosen = [k for k in np.sort(np.argsort(-sizes)[:_NAMED]) if sizes[k] >= 1e-3 * sizes.max()]
        return ", ".join(f"{system.states[k]} by {x[k] - target[k]:.4g}" for k in chosen)

    went = "moves away" if stray.fate.trend == "away" else "was not seen to return"
    said = (
        f"a start that is off the target in {away(stray.start)} {went}: "
        f"at t = {stray.fate.time:.3g} it is off in {away(stray.fate.point)}"
    )
    rows = zip(system.states, stray.start, target, system.field.start[system.kept], strict=True)
    if negative := [name for name, near, centre, own in rows if near < 0 == centre <= own][:_NAMED]:
        said += f". If {', '.join(negative)} cannot be negative, give it a lower bound of 0"
    return said
