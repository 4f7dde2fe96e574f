"""The plan of a solve, followed again wherever another form of the system would serve better."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from bolza.clock import OutOfTime, time_left
from bolza.problem.scales import with_datum
from bolza.problem.system import System
from bolza.solving.guesses import Given, Starts
from bolza.solving.options import Options
from bolza.solving.orders import Answer
from bolza.solving.plan import Remake, follow_plan
from bolza.solving.result_data import ResultData
from bolza.solving.search import Search

_FADED = 0.05  # with a greater weight at the end, present and current values are much the same to a solver


def answer_to(
    system: System,
    options: Options,
    driver: str,
    guess: Given | None,
    progress: Callable[[str], None],
    hint: ResultData | None = None,
    neighbour: Answer | None = None,
) -> Answer:
    def attempt(starts: Starts) -> Answer:
        search = Search(starts.simulated.system, options, driver, progress)
        alike = neighbour and neighbour.system.graphs is search.system.graphs and not system.has_free_times
        route = neighbour.evidence.indirect if neighbour and alike else None
        try:
            return Answer(search.system, *follow_plan(search, starts, route.solution if route else None))
        except Remake as remake:
            return attempt(Starts(search.system.remade(**remake.changes), guess, hint))

    # A state that moves little beside its size is measured from where it starts. Simulations show that,
    # unless its control has no bounds; then the answer does, and is found again.
    starts = Starts(system, guess, hint)
    with suppress(OutOfTime):  # the attempt then says so
        if nearer := with_datum(system, starts.simulated.reached):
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
            remark = "the checks are in present value, so they say less of late times than of early ones"
            return replace(again, evidence=again.evidence.noting(remark))
    return answer
