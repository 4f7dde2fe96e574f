"""With one state and several places to end at: the value function, its thresholds, and a check by it."""

from __future__ import annotations

import math

import numpy as np

from bolza.analysis.value_function import value_function
from bolza.problem.steady_state import SteadyState, ValueFunction
from bolza.problem.tail import Steady
from bolza.solving.endless.paths import Paths
from bolza.solving.steady_terms import in_user_terms
from bolza.verification.checks import check
from bolza.verification.judge import Evidence
from bolza.verification.worst import Worst


def against_value_function(
    paths: Paths, found: list[Steady], evidence: Evidence
) -> tuple[Evidence, ValueFunction | None]:
    """The curve comes from the HJB equation, so it knows of every path. No answer may be worse than it."""
    system = paths.system
    if paths.steady_states.settling.sum() != 1:
        return evidence, None
    known = [in_user_terms(system, steady, system.end) for steady in found]
    saddles = sum(steady.stability == "saddle" for steady in known)
    known += _exhaustion(paths, known)
    curve = value_function(paths.problem, known) if sum(s.stability == "saddle" for s in known) > 1 else None
    if curve is None:
        return evidence, None
    if evidence.best:
        first = float(system.initial[paths.steady_states.settling][0])
        value = float(np.interp(first, curve.points, curve.values))
        size = max(
            evidence.best.solution.scales.objective(evidence.objective), 1e-2 * np.abs(curve.values).max()
        )
        gap = (evidence.objective - system.graphs.sign * value) / size
        if gap < -paths.tolerances.condition:  # the answer is real, so the curve has missed something
            return evidence, None
        claim = Worst(max(gap, 0.0), f"the HJB equation gives {value:.8g}")
        evidence = evidence.with_check(check("value function", claim, paths.tolerances.condition))
    return evidence, curve if curve.thresholds or saddles > 1 else None


def _exhaustion(paths: Paths, known: list[SteadyState]) -> list[SteadyState]:
    """The state's floor, if only an infinite costate keeps that from being a steady state."""
    system, states = paths.system, paths.steady_states
    i = int(states.settling.argmax())
    name, floor, idle = system.graphs.variables[i].name, float(states.lower[i]), system.idle_control()
    f, running, _ = system.point(np.array([system.end]), np.where(states.settling, floor, 0.0), idle)
    if not (paths.discount and f[0, i] == 0 and np.isfinite(running[0])) or any(
        s.states.get(name) == floor for s in known
    ):
        return []
    controls = zip(system.graphs.equations.controls, idle.tolist(), strict=True)
    return [
        SteadyState(
            states={name: floor},
            controls={control.name: value for control, value in controls},
            costates={name: -system.graphs.sign * math.inf},
            running=system.graphs.sign * float(running[0]),
            kind="bound",
            stability="saddle",
        )
    ]
