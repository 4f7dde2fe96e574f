"""The optimum beside simpler policies: no control, the best constant, and combinations of the controls."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from bolza.errors import BolzaError, InputError
from bolza.problem.equations import Variable
from bolza.problem.events import Occurrence
from bolza.problem.problem import Problem
from bolza.problem.text import suggestion
from bolza.simulation.for_ever import Settled, for_ever
from bolza.simulation.schedule import choices, idle_level
from bolza.simulation.simulate import POINTS, Simulated, simulate_problem
from bolza.solving.no_solution import NONE_FEASIBLE
from bolza.solving.options import Options
from bolza.solving.result_data import ResultData, Route, Trajectory, optimality_of
from bolza.solving.solve import solve
from bolza.studies.definitions import with_definitions
from bolza.studies.restriction import decisions, restricted, with_distinct_choices
from bolza.verification.verdict import Optimality

NO_CONTROL, CONSTANT, OPTIMUM = "no control", "best constant", "optimum"
ALL = "all"  # among the strategies that are listed: every combination
MAX_COMBINED = 4  # controls, up to which every combination is solved unasked
MAX_ALL = 8  # and up to which it may be asked for
_SCAN = 32  # constants that are simulated, so that the solve for the best starts in the right valley
_SCAN_SAMPLES = 201
TIE = 1e-6  # objectives this close, relative to their size, are the same


@dataclass(frozen=True, kw_only=True, eq=False)
class Strategy:
    """A policy and what it achieves.

    `status` is a solve's verdict, "simulated" where there was nothing to choose, or "infeasible". An
    infeasible policy has no objective, but may have a trajectory that shows why. Nor has one whose
    integral "diverges" on an infinite horizon.

    `effect` and `cost` are the integrals of the rates that were given. `benefit` and `extra_cost` are their
    changes from no control, with a benefit positive where the effect is better.
    """

    name: str
    status: str
    reason: str = ""
    optimality: Optimality | None = None  # among the policies of its kind; None unless a solve accepted it
    objective: float | None = None
    constants: Mapping[str, float] = field(default_factory=dict)  # the controls that do not vary
    trajectory: Trajectory | None = None
    events: tuple[Occurrence, ...] = ()
    limit: Mapping[str, float] | None = None  # on an infinite horizon, of the states that come to rest
    statics: Mapping[str, float] = field(default_factory=dict)
    effect: float | None = None
    cost: float | None = None
    benefit: float | None = None
    extra_cost: float | None = None
    acer: float | None = None
    icer: float | None = None  # against the strategy before it on the frontier
    dominated: Literal["strong", "extended", "tie"] | None = None
    _junctions: tuple[float, ...] = field(default=(), repr=False)  # where a control may have a corner

    def __post_init__(self) -> None:
        object.__setattr__(self, "optimality", optimality_of(self.status, self.optimality))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may be older than a field."""
        vars(self).update(vars(Strategy(**state)))


def combinations(
    problem: Problem, listed: Iterable[str | Iterable[str]] | None
) -> dict[str, tuple[str, ...]]:
    """By name, the controls that each strategy optimises. The best constant has none."""
    names = [decision.name for decision in decisions(with_distinct_choices(problem))]
    if not names:
        raise InputError(f"{problem.name} has no controls, so there are no strategies to compare")

    def every(most: int) -> list[tuple[str, ...]]:
        return [group for count in range(most) for group in itertools.combinations(names, count + 1)]

    groups = (
        [(), *every(len(names) if len(names) <= MAX_COMBINED else 1), tuple(names)] if listed is None else []
    )
    for item in (
        [listed] if isinstance(listed, str) or not isinstance(listed, Iterable | None) else listed or ()
    ):
        texts = [item] if isinstance(item, str) or not isinstance(item, Iterable) else item
        words = [word.strip() for text in texts for word in re.split(r"[,+](?![^\[]*\])", str(text))]
        words = [word.removesuffix(" alone") for word in words if word]
        if words == [ALL] and ALL not in names:
            if len(names) > MAX_ALL:
                raise InputError(
                    f"{len(names)} controls have too many combinations; the limit is {MAX_ALL} controls"
                )
            groups += every(len(names))
        elif words in ([CONSTANT], [OPTIMUM], [NO_CONTROL]) and words[0] not in names:
            groups += [tuple(names) if words == [OPTIMUM] else ()] * (words != [NO_CONTROL])
        elif unknown := [word for word in words or [""] if word not in names]:
            raise InputError(f"{problem.name} has no control {unknown[0]!r}{suggestion(unknown[0], names)}")
        else:
            groups.append(tuple(name for name in names if name in words))

    def title(group: tuple[str, ...]) -> str:
        if len(group) in (0, len(names)):
            return OPTIMUM if group else CONSTANT
        return " + ".join(group) + " alone" * (len(group) == 1)

    return {title(group): group for group in sorted(groups, key=len)}


def compare_strategies(
    problem: Problem, options: Options, progress: Callable[[str], None], wanted: Mapping[str, Sequence[str]]
) -> list[Strategy]:
    """No control, the `combinations` that are wanted, and the optimum. Choices count as controls.

    In each strategy the free final time, initial states and static variables are still optimised.
    """
    problem = with_distinct_choices(problem)
    idle = {decision.name: idle_level(problem, decision) for decision in decisions(problem)}
    progress(OPTIMUM)
    optimum = _solved(OPTIMUM, problem, options, {})
    progress(NO_CONTROL)
    if _is_determined(problem):
        strategies = [_simulated(NO_CONTROL, problem, idle, optimum)]
    else:
        strategies = [_restricted(NO_CONTROL, problem, options, idle)]
    for name, group in {**wanted, OPTIMUM: tuple(idle)}.items():
        progress(name)
        if name == CONSTANT:
            strategies.append(_best_constant(problem, options, idle, optimum))
            continue
        fixed = {other: level for other, level in idle.items() if other not in group}
        within = [own for own in strategies if fixed.items() <= own.constants.items()]
        found = optimum if name == OPTIMUM else _restricted(name, problem, options, fixed)
        strategies.append(_improved(found, within, problem, options, progress))
    return [
        replace(own, trajectory=own.trajectory and with_definitions(own.trajectory, problem, own.statics))
        for own in strategies
    ]


def _improved(
    found: Strategy,
    rivals: list[Strategy],
    problem: Problem,
    options: Options,
    progress: Callable[[str], None],
) -> Strategy:
    """Where a simpler policy that it allows beats a strategy, that was only local. Solve again from there."""
    sign = -1 if problem.equations.sense == "maximize" else 1

    def cost(strategy: Strategy) -> float:
        usable = strategy.objective is not None and strategy.status not in ("disagree", "not-a-minimum")
        return sign * (strategy.objective or 0.0) if usable else math.inf

    best = min(rivals, key=cost)
    if best.trajectory is None or not cost(best) + TIE * abs(cost(best)) < cost(found):
        return found
    unknown: dict[str, Any] = {"objective": 0.0, "running_cost": 0.0, "costates": {}, "hamiltonian": None}
    route = Route(**vars(best.trajectory), method=best.name, elements=0, **unknown)
    guess = ResultData(
        name=problem.name, verdict="unchecked", reason="", sense="minimize", direct=route, events=best.events
    )
    progress(f"{found.name}, from {best.name}")
    if found.name == OPTIMUM:
        return min(found, _solved(OPTIMUM, problem, options, {}, guess=guess), key=cost)
    return min(found, _restricted(found.name, problem, options, found.constants, guess=guess), key=cost)


def _is_determined(problem: Problem) -> bool:
    """Whether the controls are all that there is to choose."""
    equations = problem.equations
    free = equations.statics or any(state.initial is None for state in equations.states)
    return not (free or isinstance(equations.end, Variable))


def _simulated(name: str, problem: Problem, constants: Mapping[str, float], optimum: Strategy) -> Strategy:
    """On an infinite horizon, the trajectory is as long as the optimum's, to be drawn beside it."""
    try:
        shown = run = _run(problem, constants, POINTS, optimum)
        if isinstance(run, Settled) and optimum.trajectory:
            shown = simulate_problem(problem, constants, end=float(optimum.trajectory.time[-1]))
    except BolzaError as error:
        return Strategy(name=name, status="failed", reason=str(error), constants=constants)
    path = Trajectory(time=shown.time, states=shown.states, controls=shown.controls, outputs=shown.outputs)
    found = Strategy(name=name, status="simulated", constants=constants, trajectory=path, events=run.events)
    found = replace(found, limit=run.limit) if isinstance(run, Settled) else found
    if run.violations:
        return replace(found, status="infeasible", reason=f"it breaks {_broken(run)}")
    if isinstance(run, Settled) and run.objective is None:
        return replace(found, status="diverges" if run.diverges else "failed", reason=run.doubt)
    return replace(found, objective=run.objective)


def _run(problem: Problem, constants: Mapping[str, float], points: int, optimum: Strategy) -> Simulated:
    if not problem.equations.endless:
        return simulate_problem(problem, constants, points=points)
    return for_ever(
        problem, constants, points, float(optimum.trajectory.time[-1]) if optimum.trajectory else None
    )


def _broken(run: Simulated) -> str:
    return " and ".join(f"{v.constraint} by {v.amount:.3g}" for v in run.violations[:3])


def _best_constant(
    problem: Problem, options: Options, idle: Mapping[str, float], optimum: Strategy
) -> Strategy:
    guess, reach = dict(idle), dict.fromkeys(idle, 1.0)
    if (path := optimum.trajectory) is not None:
        for name in idle:
            if name in path.controls:
                values = path.controls[name]
                guess[name] = float(np.trapezoid(values, path.time) / np.ptp(path.time))
            else:
                values = np.array([event.chosen[name] for event in optimum.events if name in event.chosen])
                guess[name] = float(values.mean())
            reach[name] = 2 * float(np.abs(values).max())
    scanned = None
    if _is_determined(problem):
        guess = _scan(problem, [guess, dict(idle)], reach, optimum)
        scanned = _simulated(CONSTANT, problem, guess, optimum)
    found = _restricted(CONSTANT, problem, options, {}, guess)
    if found.objective is not None or scanned is None:
        return found
    if scanned.status == "diverges":
        return replace(scanned, reason=f"no constant was found to give a finite objective; {scanned.reason}")
    if scanned.objective is not None:
        return replace(scanned, reason=f"only the best of a scan, because the solve failed: {found.reason}")
    return replace(scanned, reason=f"no constant was found to be feasible; at the nearest, {scanned.reason}")


def _scan(
    problem: Problem, trials: list[dict[str, float]], reach: Mapping[str, float], optimum: Strategy
) -> dict[str, float]:
    """The best of the trials and of an even spread of constants: the least infeasible, then the cheapest.

    Where there is no bound, the spread goes as far as `reach` from the first trial.
    """
    from scipy.stats import qmc

    names, sign = list(trials[0]), -1 if problem.equations.sense == "maximize" else 1
    bounds = np.array([problem.bounds(decision) for decision in decisions(problem)])
    near = np.array([(trials[0][name] - reach[name], trials[0][name] + reach[name]) for name in names])
    lower, upper = np.where(np.isfinite(bounds), bounds, near).T
    shares = np.vstack([qmc.Halton(len(names), scramble=False).random(_SCAN), np.ones(len(names))])
    spread = [dict(zip(names, row, strict=True)) for row in (lower + shares * (upper - lower)).tolist()]

    def merit(constants: dict[str, float]) -> tuple[float, float]:
        try:
            run = _run(problem, constants, _SCAN_SAMPLES, optimum)
        except BolzaError:
            return math.inf, math.inf
        cost = math.inf if run.objective is None else sign * run.objective
        return sum(violation.amount for violation in run.violations), cost

    return min([*trials, *spread], key=merit)


def _restricted(
    name: str,
    problem: Problem,
    options: Options,
    fixed: Mapping[str, float],
    constant: Mapping[str, float] | None = None,
    guess: ResultData | None = None,
) -> Strategy:
    """Solve with some controls `fixed`, and others `constant`, from those guesses."""
    try:
        variant = restricted(problem, fixed, constant or {})
    except InputError as error:
        return Strategy(name=name, status="infeasible", reason=str(error), constants=fixed)
    try:
        found = _solved(name, variant, options, fixed, constant or (), guess)
    except InputError as error:
        return Strategy(name=name, status="failed", reason=str(error), constants=fixed)
    return _with_constants(found, problem)


def _with_constants(found: Strategy, problem: Problem) -> Strategy:
    """With the controls and choices that its solve did not know as such, in its trajectory and its events."""
    if (path := found.trajectory) is None:
        return found
    constants, chosen = found.constants, choices(problem.equations)
    levels = {name: np.full_like(path.time, u) for name, u in constants.items() if name not in chosen}
    own = {
        event.label: {c.name: constants[c.name] for c in event.choose if c.name in constants}
        for event in problem.equations.events
    }
    events = tuple(replace(event, chosen={**event.chosen, **own[event.label]}) for event in found.events)
    return replace(found, trajectory=replace(path, controls={**path.controls, **levels}), events=events)


def _solved(
    name: str,
    problem: Problem,
    options: Options,
    fixed: Mapping[str, float],
    constant: Collection[str] = (),
    guess: ResultData | None = None,
) -> Strategy:
    result = solve(problem, options, guess=guess, priced=False)
    reason = "" if result.verdict == "verified" else result.reason
    found = Strategy(
        name=name, status=result.verdict, reason=reason, optimality=result.optimality, constants=fixed
    )
    if (route := result.best) is None or result.verdict == "failed":
        return replace(found, status="infeasible") if name != OPTIMUM and NONE_FEASIBLE in reason else found
    constants = {**fixed, **{control: route.statics[control] for control in constant}}
    path = Trajectory(time=route.time, states=route.states, controls=route.controls, outputs=route.outputs)
    limit = result.steady_state.states if result.steady_state else {} if result.infinite_horizon else None
    return replace(
        found,
        objective=result.objective,
        constants=constants,
        trajectory=path,
        events=result.events,
        limit=limit,
        statics={name: value for name, value in route.statics.items() if name not in constant},
        _junctions=tuple(arc.start for arcs in result.arcs.values() for arc in arcs),
    )
