"""A whole solve: from a problem and options to an outcome."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bolza.clock import OutOfTime, time_limit
from bolza.errors import InputError
from bolza.formulations.direct.drivers import choose_driver
from bolza.formulations.guess import Guesses
from bolza.formulations.solution import Solution
from bolza.problem.problem import Problem
from bolza.problem.system import System
from bolza.verification.finding import Finding
from bolza.verification.in_pyomo import in_pyomo_model, pyomo_check
from bolza.verification.multistart import multistart
from bolza.verification.options import Options
from bolza.verification.outcome import LocalOptimum, Outcome
from bolza.verification.present import as_arcs, as_replay, as_route
from bolza.verification.sensitivity import sensitivities
from bolza.verification.strategy import Strategy

# The polynomials behind an outcome of this process, which are sharper than its samples.
_findings: WeakKeyDictionary[Any, tuple[System, Finding]] = WeakKeyDictionary()


def solve(
    problem: Problem,
    options: Options | None = None,
    *,
    guess: Outcome | None = None,
    progress: Callable[[str], None] | None = None,
) -> Outcome:
    """Solve, replay, compare and judge. Bad input raises InputError; a failed solve is a verdict."""
    began, options = time.perf_counter(), options or Options()
    direct = options.method in ("both", "direct")
    driver = choose_driver(options.solver) if direct else ""
    with np.errstate(all="ignore"), time_limit(options.time_limit):
        if problem.reading is None and direct:
            from bolza.verification.unreadable import solve_unreadable

            outcome = solve_unreadable(problem, options, driver)
        else:
            outcome = _solve(System(problem), options, driver, guess, progress or (lambda _: None))
    resolved = asdict(options) | {"degree": options.collocation_degree}
    return replace(
        outcome, parameters=dict(problem.values), options=resolved, seconds=time.perf_counter() - began
    )


def discretized(problem: Problem, outcome: Outcome) -> Any:
    """The user's Pyomo model, discretised on the direct route's mesh and holding its solution."""
    if outcome.direct is None:
        raise InputError("there is no discretised model, because the direct route has no solution")
    degree, scheme = int(outcome.options["degree"] or 0), str(outcome.options["scheme"])
    kept = _kept(outcome)
    if kept and kept[1].direct:
        return in_pyomo_model(kept[0], kept[1].direct.solution)
    from bolza.verification.unreadable import from_samples

    return from_samples(problem, outcome.direct, np.array(outcome.mesh), degree, scheme)


def _kept(outcome: Outcome) -> tuple[System, Finding] | None:
    route = outcome.direct or outcome.indirect
    return _findings.get(route) if route else None


def _solve(
    system: System, options: Options, driver: str, guess: Outcome | None, progress: Callable[[str], None]
) -> Outcome:
    problem, equations = system.problem, system.graphs.equations
    if equations.sense is None:
        raise InputError(
            f"{problem.name} has no objective, so there is nothing to optimise; simulate or analyze it"
        )
    if system.graphs.algebraic.all() and not system.free_end and not np.isnan(system.initial).any():
        raise InputError(f"{problem.name} has no control and nothing else to choose; simulate it instead")
    strategy = Strategy(system, options, driver, progress)
    if (neighbour := _neighbour(system, options, guess)) and (finding := strategy.from_neighbour(neighbour)):
        return _outcome(
            system, finding, driver, options
        )  # the reading was checked against Pyomo for the neighbour
    guesses = _Starts(system, guess)
    optima: tuple[LocalOptimum, ...] = ()
    if options.starts > 1:
        finding, optima = multistart(strategy, guesses, guesses.simulated)
    else:
        finding = strategy.run(guesses, None if guess else guesses.simulated)
    if options.method == "both" and finding.direct and problem.model is not None:
        progress("checking against the Pyomo model")
        try:
            finding = finding.with_check(pyomo_check(system, finding.direct.solution, strategy.tolerances))
        except OutOfTime:
            finding = finding.without_check(f"{options.out_of_time} before the check against the Pyomo model")
    return replace(
        _outcome(system, strategy.with_budgets_named(finding), driver, options), local_optima=optima
    )


def _neighbour(system: System, options: Options, guess: Outcome | None) -> Solution | None:
    """The extremal of a verified solve of the same equations, if the guess is one."""
    kept = _kept(guess) if guess and guess.verdict == "verified" else None
    if (
        kept
        and kept[0].graphs is system.graphs
        and kept[1].indirect
        and options.method == "both"
        and options.starts == 1
    ):
        return kept[1].indirect.solution
    return None


class _Starts:
    """An earlier result if there is one, and then simulations."""

    def __init__(self, system: System, earlier: Outcome | None) -> None:
        self.simulated = Guesses(system)
        self.given = [self._from(system, earlier)] if earlier else []

    def _from(self, system: System, earlier: Outcome) -> Solution:
        route, graphs = earlier.best, system.graphs
        if route is None:
            raise InputError("the guess holds no solution, because its solve failed")
        known = {**route.outputs, **route.states, **route.controls}
        known |= {name: np.full(len(route.time), value) for name, value in route.statics.items()}
        names = [v.name for v in (*graphs.variables, *graphs.equations.controls)]
        if not any(name in known for name in names):
            raise InputError(
                f"the guess is from another model: it has {', '.join(known)}, and none of {', '.join(names)}"
            )
        span = route.time[-1] - route.time[0] if system.free_end else system.end - system.start
        times = np.interp(route.time, route.time[[0, -1]], [system.start, system.start + span])
        default = self.simulated.straight()
        columns = np.hstack([default.x(times), default.u(times)])
        for index, name in enumerate(names):
            columns[:, index] = known.get(name, columns[:, index])
        return self.simulated.along(
            times, columns[:, : system.n], np.clip(columns[:, system.n :], system.u_lower, system.u_upper)
        )

    def __iter__(self) -> Iterator[Solution]:
        yield from self.given
        yield from self.simulated


def _outcome(system: System, finding: Finding, driver: str, options: Options) -> Outcome:
    equations, best, direct, indirect = (
        system.graphs.equations,
        finding.best,
        finding.direct,
        finding.indirect,
    )
    bounds = zip(equations.controls, system.u_lower.tolist(), system.u_upper.tolist(), strict=True)
    outcome = Outcome(
        name=system.problem.name,
        verdict=finding.verdict,
        reason=finding.reason,
        sense=equations.sense or "minimize",
        solver=driver if driver and (direct or not indirect) else None,
        checks=finding.checks,
        control_bounds={c.name: (lower, upper) for c, lower, upper in bounds if not c.algebraic},
    )
    if best is None:
        return outcome
    method = "forward-backward sweep" if options.method == "sweep" else "boundary-value solve"
    first = direct or best
    outcome = replace(
        outcome,
        objective=system.graphs.sign * best.solution.objective + 0.0,
        final_time=best.solution.end,
        direct=as_route(
            system, direct.solution, f"{direct.solution.scheme.name} collocation", direct.times, best.times
        )
        if direct
        else None,
        indirect=as_route(system, indirect.solution, method, indirect.times, best.times)
        if indirect
        else None,
        replay=as_replay(system, first.replayed),
        indirect_replay=as_replay(system, indirect.replayed) if direct and indirect else None,
        arcs=as_arcs(system, best.solution),
        sensitivities=sensitivities(system, best.solution),
        mesh=tuple(direct.solution.knots.tolist()) if direct else (),
    )
    _findings[outcome.direct or outcome.indirect] = system, finding
    return outcome
