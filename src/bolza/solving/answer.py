"""The plan of a solve, followed again wherever another form of the system would serve better."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bolza.clock import OutOfTime, time_left
from bolza.problem.graphs import Graphs
from bolza.problem.occurrences import real_times
from bolza.problem.scales import with_datum
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.solving.guesses import Given, Starts
from bolza.solving.options import Options
from bolza.solving.orders import Answer
from bolza.solving.plan import Remake, follow_plan
from bolza.solving.result_data import ResultData
from bolza.solving.search import Search
from bolza.solving.user_terms import discount_of
from bolza.verification.verdict import ACCEPTED

_LOST = 1e-6  # of the greatest stake in the objective
_FADED = 0.05  # with a greater weight at the end, present and current values are much the same to a solver


class Neighbour(NamedTuple):
    """The extremal of a similar problem, or a prediction from two."""

    graphs: Graphs
    solution: Solution


def answer_to(
    system: System,
    options: Options,
    driver: str,
    guess: Given | None,
    progress: Callable[[str], None],
    hint: ResultData | None = None,
    neighbour: Neighbour | None = None,
) -> Answer:
    def attempt(starts: Starts) -> Answer:
        search = Search(starts.simulated.system, options, driver, progress)
        alike = neighbour and neighbour.graphs is search.system.graphs and not system.has_free_times
        start = neighbour.solution if neighbour and alike else None
        try:
            return Answer(search.system, *follow_plan(search, starts, start))
        except Remake as remake:
            return attempt(Starts(search.system.remade(**remake.changes), guess, hint))

    # A state that moves little beside its size is measured from where it starts. Simulations show that,
    # unless its control has no bounds; then the answer does, and is found again.
    starts = Starts(system, guess, hint)
    plain = neighbour and neighbour.graphs is system.graphs  # it needed no datum
    with suppress(OutOfTime):  # the attempt then says so
        if nearer := not plain and with_datum(system, starts.simulated.reached):
            starts = Starts(nearer, guess, hint)
    answer = attempt(starts)
    best, verdict = answer.evidence.best, answer.evidence.verdict
    if best and (nearer := with_datum(answer.system, best.solution.x(best.times))):
        again = attempt(Starts(nearer, guess, hint))
        if again.evidence.verdict == "verified" or (again.evidence.best and verdict != "verified"):
            answer = again
    # What cannot be had in current value may still be had with the late times counting for what they weigh.
    system, verdict = answer.system, answer.evidence.verdict
    unsound = verdict not in ("verified", "unchecked") and system.weight(system.end) < _FADED
    if unsound and not system.problem.tail and time_left() > 0:
        again = attempt(Starts(system.remade(current=False), guess, hint))
        if again.evidence.verdict in ("verified", "direct-only") and again.evidence.verdict != verdict:
            answer = again
    return replace(answer, evidence=answer.evidence.noting(_unweighed(answer)))


def _unweighed(answer: Answer) -> str:
    """A word on the times that are lost to the checks of a discounted problem in present value."""
    system, best = answer.system, answer.evidence.best
    if (
        system.discount
        or not best
        or answer.evidence.verdict not in ACCEPTED
        or not discount_of(system.problem)
    ):
        return ""
    t, x, u, lam, _ = best.solution.sample(best.solution.scheme.tau)
    scales = best.solution.scales
    stake = (np.abs(lam) * scales.x).max(axis=1) + np.abs(system.point(t, x, u)[1]) * scales.span
    last = int(np.flatnonzero(stake >= _LOST * stake.max())[-1])
    late = real_times(system, best.solution, t[[last, -1]])
    if discount_of(system.problem) * (late[1] - late[0]) < 1:
        return ""
    return f"it was solved in present value, where what follows t = {late[0]:.4g} weighs too little to check"
