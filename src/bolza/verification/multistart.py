"""Many starts, and the distinct local optima that they reach."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bolza.clock import OutOfTime, time_left
from bolza.errors import InputError
from bolza.formulations.direct.recovery import Unsolved
from bolza.formulations.direct.route import NoSolution
from bolza.formulations.guess import Guesses
from bolza.formulations.solution import Solution
from bolza.verification.finding import Finding
from bolza.verification.outcome import LocalOptimum
from bolza.verification.strategy import Strategy

MOST_FINISHED = 10  # only so many of the best coarse optima are refined and listed
_SAME_OBJECTIVE = 1e-3
_SAME_STATE = 2e-2


def _same(a: Solution, b: Solution, objective: float) -> bool:
    """Optima of equal value can differ, as mirror images do, so the states are compared as well."""
    along = np.linspace(0, 1, 101)
    x = [s.x(np.interp(along, [0, 1], s.knots[[0, -1]])) for s in (a, b)]
    close = abs(a.objective - b.objective) <= objective * a.scales.objective(a.objective)
    return close and bool((np.abs(x[0] - x[1]) <= _SAME_STATE * a.scales.x).all())


def multistart(
    strategy: Strategy, usual: Iterable[Solution], guesses: Guesses
) -> tuple[Finding, tuple[LocalOptimum, ...]]:
    """The usual start, and then seeded random controls. The best sound result wins."""
    options, collocation = strategy.options, strategy.collocation
    if options.method not in ("both", "direct"):
        raise InputError("several starts need the direct route: use the method both or direct")
    generator = np.random.default_rng(options.seed)
    groups: list[list[Solution]] = []
    failure = Finding("failed", "")
    exploring = options.time_limit / 2 if options.time_limit else 0.0  # leave time to finish the best
    start, cut = 0, True
    with suppress(OutOfTime):
        for start in range(options.starts):
            if groups and time_left() < exploring:
                break
            strategy.progress(f"start {start + 1} of {options.starts}")
            try:
                if start == 0:
                    found = strategy.first(usual)
                elif start == 1 and groups and (better := strategy.elsewhere(groups[0][0], guesses)):
                    found = better
                elif options.elements:
                    found = collocation.on_fixed_mesh(guesses.random(generator), options.elements)
                else:
                    found = collocation.explore(guesses.random(generator), near=True)
            except (Unsolved, NoSolution) as error:
                failure = failure if start else Finding("failed", str(error))
                continue
            group = next((g for g in groups if _same(g[0], found, _SAME_OBJECTIVE)), [])
            groups += [group] * (not group)
            group.append(found)
        else:
            cut = False
    said = f"; the time limit left room for only {start} of the {options.starts} starts" * cut
    if not groups:
        return (
            replace(failure, reason=failure.reason + said) if failure.reason else strategy.out_of_time()
        ), ()

    groups.sort(key=lambda group: group[0].objective)
    finished: list[tuple[Finding, Solution, int]] = []
    for group in groups[:MOST_FINISHED]:
        collocation.latest = group[0]
        try:
            finding = strategy.finish(group[0])
        except OutOfTime:
            if not finished:
                return strategy.out_of_time(), ()
            said += f"; {options.out_of_time} before every local optimum was refined"
            break
        assert finding.best is not None
        twin = next(
            (
                i
                for i, (_, s, _) in enumerate(finished)
                if _same(s, finding.best.solution, strategy.tolerances.replay)
            ),
            None,
        )
        if twin is None:
            finished.append((finding, finding.best.solution, len(group)))
        else:
            finished[twin] = (*finished[twin][:2], finished[twin][2] + len(group))
    finished.sort(key=lambda entry: entry[1].objective)
    sound = [entry for entry in finished if entry[0].verdict not in ("disagree", "not-a-minimum")]
    sign = strategy.system.graphs.sign
    best = (sound or finished)[0][0]
    return replace(best, reason=best.reason + said), tuple(
        LocalOptimum(sign * s.objective, count) for _, s, count in sound
    )
