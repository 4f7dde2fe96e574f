"""Getting a first solution out of IPOPT, and saying in the model's terms why there is none."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from bolza.formulations.budget import OutOfWork
from bolza.formulations.direct.collocation import Collocation, NoSolution
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.solving.guesses import Guesses
from bolza.solving.search import FIRST_WORK, Search

_FEASIBLE = 1e-5  # the relative violation that the elastic programme must get below
_COST_WEIGHTS = (1e-3, 1e-1)  # the continuation from feasibility towards optimality


class Unsolved(Exception):
    """No solution was found. The message names the likely cause."""


def first_in_budget(search: Search, guesses: Iterable[Solution]) -> Solution:
    elements = search.options.elements
    budget = search.budget if elements else search.allow(FIRST_WORK, "the search for a first solution")
    try:
        return first_solution(search.collocation.within(budget), guesses, elements)
    except OutOfWork:
        advice = "it may help to start from that of a shorter horizon"
        raise Unsolved(f"IPOPT found no accurate solution; {advice}") from None


def first_solution(collocation: Collocation, guesses: Iterable[Solution], elements: int | None) -> Solution:
    """Try the guesses and longer horizons; then feasibility first and the cost after; then more mesh."""
    system = collocation.system
    failures: list[NoSolution] = []

    def attempt(solve: Callable[..., Solution], *arguments: object, **options: object) -> Solution | None:
        try:
            return solve(*arguments, **options)
        except NoSolution as failure:
            failures.append(failure)
            return None

    def start_from(guess: Solution, finer: int = 1, cautious: bool = False) -> Solution | None:
        if elements:
            return attempt(collocation.on_fixed_mesh, guess, elements, cautious=cautious)
        return attempt(collocation.explore, guess, finer, cautious=cautious)

    def with_more_time() -> Solution | None:
        for guess in _longer_horizons(system):
            if not (reached := attempt(collocation.nearest_feasible, guess, 1e-8, held_end=True)):
                break
            nearest.append(reached)
            if _misses(system, reached)[0][0] <= _FEASIBLE:
                return start_from(reached, cautious=True) or start_from(reached)
        return None

    tried: list[Solution] = []
    nearest: list[Solution] = []
    for guess in islice(guesses, 4):
        tried.append(guess)
        if solution := start_from(guess) or (len(tried) <= 2 and start_from(guess, cautious=True)):
            return solution
        if len(tried) == 1 and failures[-1].status != "diverging" and (solution := with_more_time()):
            return solution
        if sum(failure.status == "diverging" for failure in failures) >= 3:
            raise Unsolved(_unbounded(system, tried[0], failures))
    defined = [guess for guess in tried if not _undefined(system, guess)]
    if not defined:
        raise Unsolved(f"{_undefined(system, tried[0])}; give a guess or bounds that keep it defined")

    nearest += [
        found for guess in defined[:3] if (found := attempt(collocation.nearest_feasible, guess, 1e-8))
    ]
    nearest.sort(key=lambda found: _misses(system, found)[0][0])
    if nearest and _misses(system, nearest[0])[0][0] <= _FEASIBLE:
        guess = nearest[0]
        for weight in (None, *_COST_WEIGHTS):
            guess = (weight and attempt(collocation.nearest_feasible, guess, weight)) or guess
            if solution := start_from(guess, cautious=True):
                return solution
    if not elements and (solution := start_from(defined[0], finer=4)):
        return solution
    if nearest and (misses := [text for size, text in _misses(system, nearest[0]) if size > _FEASIBLE]):
        raise Unsolved(f"the problem looks infeasible: {'; '.join(misses[:3])}")
    if any(failure.status == "diverging" for failure in failures):
        raise Unsolved(_unbounded(system, tried[0], failures))
    for failure in failures:
        if trouble := _undefined(system, failure.last):
            raise Unsolved(f"IPOPT stopped where {trouble}; bounds that keep it defined may help")
    if nearest:
        raise Unsolved(
            "IPOPT found feasible controls but no optimum; the optimum may need an impulse, or a better guess"
        )
    raise Unsolved(
        "IPOPT found no trajectory that satisfies the dynamics; the state may blow up within the horizon"
    )


def _longer_horizons(system: System) -> Iterator[Solution]:
    """A swinging system comes no nearer to its target in a little more time, but does in much more."""
    for _ in range(15 * system.free_end):
        shorter, system = system, system.stretched(1.6)
        if system.end > shorter.end:
            yield Guesses(system).straight()


def _unbounded(system: System, guess: Solution, failures: list[NoSolution]) -> str:
    graphs, last = system.graphs, next(f.last for f in failures if f.status == "diverging")
    names = [v.name for v in (*graphs.variables, *graphs.equations.controls)]
    growth = np.append(last.scales.x / guess.scales.x, last.scales.u / guess.scales.u)
    grown = [name for name, factor in zip(names, growth, strict=True) if factor >= np.sqrt(growth.max())][:4]
    if last.scales.span / guess.scales.span > growth.max():
        grown = ["the final time"]
    return (
        f"the objective looks unbounded: it keeps improving as {' and '.join(grown)} "
        f"grow{'s' * (len(grown) == 1)} without limit; a bound or a final condition may be missing"
    )


def _undefined(system: System, guess: Solution) -> str:
    """The first expression that, or whose derivative, is not a number along a trajectory."""
    graphs = system.graphs
    t, x, u, _, _ = guess.sample(guess.scheme.tau)
    names = [*(f"the rate of {v.name}" for v in graphs.variables), "the running cost"]
    names += [f"the constraint {row.label}" for row in graphs.constraints]
    values = np.column_stack(system.point(t, x, u))
    slopes = np.concatenate(graphs.slopes(t[:, None], x, u, system.p), axis=1).sum(axis=2)
    variables = [v.name for v in (*graphs.variables, *graphs.equations.controls)]
    for found, fault in ((values, "is not a number (NaN)"), (slopes, "has no finite derivative")):
        for row, column in np.argwhere(~np.isfinite(found))[:1]:
            at = ", ".join(
                f"{name} = {v:.4g}"
                for name, v in zip(variables[:6], [*(x[row] + system.datum), *u[row]], strict=False)
            )
            return f"{names[column]} {fault} at t = {t[row]:.4g} ({at})"
    terminal, psi = system.ends(guess.x(system.start), guess.x(guess.end), guess.end)
    labels = ["the terminal cost", *(condition.label for condition in graphs.conditions)]
    for index in np.flatnonzero(~np.isfinite([terminal, *psi]))[:1]:
        return f"{labels[index]} is not a number (NaN) at t = {guess.end:.4g}"
    return ""


def _misses(system: System, nearest: Solution) -> list[tuple[float, str]]:
    """What the nearest solution still violates, worst first, with its relative size."""
    graphs, scales = system.graphs, nearest.scales
    t, x, u, _, _ = nearest.sample(nearest.scheme.tau)
    g = system.point(t, x, u)[2]
    psi = system.ends(nearest.x(system.start), nearest.x(nearest.end), nearest.end)[1]
    misses = [(0.0, "")]
    for condition, value, size in zip(graphs.conditions, psi, scales.psi, strict=True):
        miss = abs(value) if condition.equality else value
        misses.append(
            (miss / size, f"{condition.label} cannot be met (the nearest control misses it by {miss:.3g})")
        )
    for row, values, size in zip(graphs.constraints, g.T, scales.g, strict=True):
        where = f"the nearest control breaks it by {values.max():.3g} at t = {t[values.argmax()]:.4g}"
        misses.append((values.max() / size, f"the constraint {row.label} cannot be met ({where})"))
    return sorted(misses, reverse=True)
