"""Why an infinite horizon has no answer that ends in a steady state, and what to do instead."""

from __future__ import annotations

import numpy as np
import sympy as sp

from bolza.formulations.detection import jumping_controls
from bolza.problem.autonomy import still_in_time
from bolza.problem.equations import TIME
from bolza.problem.tail import Steady
from bolza.solving.endless.paths import Paths
from bolza.solving.endless.rivals import Rival
from bolza.solving.orders import Answer

_SWING = 0.02  # of a state's size
_DIVERGES = "the integral diverges"
_KNOWN = 0.02  # the most by which a rough value that is given may be in doubt
_GONE = 1e-6  # of a cost: what counts as nothing beside it
_TREND = 1.3  # a state that changes by this factor in each half of a stretch is on its way


def _finite_instead(paths: Paths) -> str:
    if not paths.discount:
        return "solve it on a finite horizon"
    end = paths.start - np.log(paths.options.tol) / paths.discount
    return f"solve it on a finite horizon: what follows t = {np.ceil(end):.6g} has a weight below tol"


def not_autonomous(paths: Paths) -> str:
    problem = paths.problem
    if problem.discount_rate < 0:
        return (
            "the integral diverges unless the running cost dies away, since its factor in time grows: "
            "discount it at a higher rate, or solve it on a finite horizon"
        )
    if paths.latest <= paths.settled:
        return f"the data change for longer than any weight lasts; {_finite_instead(paths)}"
    terms = still_in_time(problem.equations, problem.values, paths.system.end)
    for name, term in terms.items():
        if any(wave.has(TIME) for wave in term.atoms(sp.sin, sp.cos)):
            return f"{name} has seasonal forcing, so there is no steady state; {_finite_instead(paths)}"
    for name in terms:
        return (
            f"{name} depends on t other than through a discount factor, so there is no steady state; "
            f"make a term that dies away a state of its own, or {_finite_instead(paths)}"
        )
    return ""


def _where(paths: Paths, steady: Steady) -> str:
    named = zip(paths.system.graphs.variables, steady.x, steady.settling, strict=True)
    return ", ".join(
        [f"{variable.name} = {value + 0.0:.6g}" for variable, value, shown in named if shown][:4]
    )


def for_ever(paths: Paths, steady: Steady) -> str:
    running = paths.system.graphs.sign * steady.running
    return (
        f"the integral diverges: with no discount, the running cost stays at {running:.15g} in the best "
        f"steady state ({_where(paths, steady)}); subtract that number from it to get the overtaking "
        "optimum, or add a discount"
    )


def beaten(paths: Paths, rival: Rival, steady: Steady, answer: Answer) -> str:
    sign, (least, most) = paths.system.graphs.sign, rival.forecast(paths)
    value = sign * (least + most) / 2
    value = 0.0 if abs(value) < _GONE * abs(answer.evidence.objective) else value
    worth = f", of about {value:.3g}," * bool(np.isfinite(least))
    seen = behaviour(paths, rival) or f"does not settle there; {_finite_instead(paths)}"
    return (
        f"the path to the steady state at {_where(paths, steady)} gives "
        f"{sign * answer.evidence.objective:.8g}, but it is not optimal: a better one{worth} {seen}; "
        "if the states must settle, give them final values"
    )


def no_path(paths: Paths, found: list[Steady], rival: Rival | None) -> str:
    saddles = [steady for steady in found if steady.stability == "saddle"]
    if rival and rival.steady and paths.excess(rival.steady):
        return for_ever(paths, rival.steady)
    unmet = [paths.unmet(steady.x) for steady in saddles]
    if unmet and all(unmet):
        return (
            f"{unmet[0]} does not hold at the optimal steady state ({_where(paths, saddles[0])}), "
            "and a condition in the limit can only choose among those; "
            "remove it, or solve it on a finite horizon"
        )
    listed = (
        f"no path to the steady state at {_where(paths, saddles[0])} was found"
        if saddles
        else "no steady state was found"
    )
    if found and not saddles:
        listed = f"the steady state at {_where(paths, found[0])} is no saddle"
        listed += f", nor any of {len(found) - 1} more" * (len(found) > 1)
    if rival and rival.solution:
        seen, (least, most) = behaviour(paths, rival), rival.forecast(paths)
        last = rival.trusted(paths.settled)[-1]
        if not seen and np.isinf(least + most):
            return (
                f"{listed}, and the integral seems to diverge: the running cost has not died away by "
                f"t = {last:.4g}; add a discount, or solve it on a finite horizon"
            )
        seen = seen or f"has not settled by t = {last:.4g}; {_finite_instead(paths)}"
        value = paths.system.graphs.sign * (least + most) / 2
        known = most - least < _KNOWN * abs(value) < np.inf
        worth = f", of about {value:.3g}," * bool(known and _DIVERGES not in seen)
        return f"{listed}, and the optimum{worth} {seen}"
    if rival:
        return f"{listed}, and on a horizon cut at t = {rival.system.end:.4g}, {rival.failure}"
    return f"{listed}; {_finite_instead(paths)}"


def behaviour(paths: Paths, rival: Rival) -> str:
    """What a long rough optimum is seen to do instead of settling, and the advice for that."""
    system, solution, t = rival.system, rival.solution, rival.trusted(paths.settled)
    if solution is None or (rival.steady and rival.steady.stability == "saddle"):
        return ""
    settling = paths.steady_states.settling
    names = np.array([variable.name for variable in system.graphs.variables])
    x, advice = solution.x(t), _finite_instead(paths)
    first, middle, last = (np.abs(part).max(axis=0) for part in np.array_split(x, 3))
    growing = (
        settling & (last > 1.1 * middle) & (middle > 1.1 * first) & (last - middle > 0.7 * (middle - first))
    )
    growing &= last > 2 * np.abs(solution.x(system.start))
    if growing.any():
        present = np.abs(system.point(t, x, solution.u(t))[1]) * system.weight(t)
        early, _, late = (part.mean() for part in np.array_split(present, 3))
        who = " and ".join(names[growing][:3])
        if late >= 0.95 * early and late > _GONE * np.abs(
            system.point(t[:1], solution.x(system.start), solution.u(system.start))[1][0]
        ):
            return (
                f"lets {who} grow so fast that no discount makes up for it: {_DIVERGES}; "
                "bound the growth, raise the discount, or solve it on a finite horizon"
            )
        return (
            f"lets {who} grow, with no end in sight by t = {t[-1]:.4g}; "
            f"restate it in ratios that settle, or {advice}"
        )
    swings = (x - x.mean(axis=0)) * settling / solution.scales.x
    widest = swings[:, np.ptp(swings, axis=0).argmax()]
    rises = t[1:][(widest[:-1] < 0) & (widest[1:] >= 0)]
    early, late = (np.ptp(part) for part in np.array_split(widest, 2))
    if len(rises) >= 2 and late > max(_SWING, 0.8 * early):
        pulsing = jumping_controls(system, solution) & ~system.graphs.linear & ~system.fixed
        for j in np.flatnonzero(pulsing & (np.ptp(solution.u(t), axis=0) > 0.5 * solution.scales.u)):
            name = system.graphs.equations.controls[j].name
            return (
                f"is a cycle of pulses in {name}, in which H curves the wrong way, and faster ones may do "
                f"better still; give {name} a hold, and {advice}"
            )
        return f"is a cycle, with a period of about {np.diff(rises).mean():.3g}; {advice}"
    gone = (
        (last < 1e-3 * solution.scales.x)
        & (paths.steady_states.lower[: system.n] == 0)
        & (rival.steady is None)
    )
    fading = (first > _TREND * middle) & (middle > _TREND * last) & (last < 0.05 * solution.scales.x)
    fading &= np.abs(solution.lam(t[-1])) > 10 * np.abs(solution.lam(system.start))
    priced = (
        np.abs(solution.lam(solution.times[solution.times < t[-1]])) > 2 * np.abs(solution.lam(system.start))
    ).any(axis=0)
    if (lost := settling & (fading | gone & priced)).any():
        who = " and ".join(names[lost][:3])
        return (
            f"runs {who} down towards extinction or exhaustion, while the current-value costate grows "
            f"without bound; {advice}"
        )
    return ""
