"""The verdict on a fit. The one solver and its judge give it, with one more check on the residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bolza.clock import OutOfTime
from bolza.formulations.budget import OutOfWork
from bolza.formulations.direct.collocation import NoSolution
from bolza.problem.grading import nearest_of
from bolza.solving.finish import finish
from bolza.solving.options import Options
from bolza.solving.search import FIRST_WORK, Search
from bolza.studies.fitting.measurement import Measurement
from bolza.studies.fitting.programme import Point
from bolza.verification.checks import check
from bolza.verification.judge import Evidence, Replayable
from bolza.verification.verdict import ACCEPTED, Check
from bolza.verification.worst import Worst

RESIDUALS = "replayed sum of squares"
_STRAYED = 1.01  # times what the search found: its mesh cannot explain more
_EXACT = 1e-12  # of the data's own squares


def judged(point: Point, options: Options, driver: str, progress: Callable[[str], None]) -> Evidence:
    search = Search(point.programme.system, options, driver, progress)
    try:
        collocation = search.collocation.within(search.allow(FIRST_WORK, "the direct route"))
        evidence = finish(search, collocation.polish(point.solution))
    except (NoSolution, OutOfWork):
        return Evidence("failed", "IPOPT could not confirm the least sum of squares that the search found")
    except OutOfTime:
        evidence = search.at_time_limit()
    if evidence.best is None or evidence.verdict not in ACCEPTED:
        return evidence
    if evidence.objective > _STRAYED * point.squares() + _EXACT * point.programme.squares.magnitude:
        reason = f"the search found {point.squares():.6g} for the least, but IPOPT {evidence.objective:.6g}"
        return replace(evidence, verdict="disagree", reason=reason)
    if evidence.verdict == "verified":
        pieces = evidence.best.replayed.restarts
        reason = "the direct and indirect solutions agree, and a replay confirms the residuals"
        reason += f"; the system is unstable, so it was replayed in {pieces + 1} pieces" * bool(pieces)
        evidence = replace(evidence, reason=reason)
    elif evidence.verdict == "direct-only":  # its reason goes on to the loss of a control, and a fit has none
        why = evidence.reason.partition(", but ")[2].partition("; by ")[0]
        evidence = replace(evidence, reason=f"a replay confirms the residuals, but {why}")
    assert evidence.best is not None
    return evidence.with_check(
        _residuals_check(point.programme.measurement, evidence.best, search.tolerances.objective)
    )


def _residuals_check(measurement: Measurement, route: Replayable, tolerance: float) -> Check:
    """The rows of the data, one by one, against the integrator's states. No event's cost takes part."""
    squares, run, claimed = measurement.squares, route.replayed.run, route.solution.objective
    assert run is not None
    times, first = np.unique(run.time, return_index=True)
    values = measurement(run.x[first[nearest_of(times, squares.times)]])[0]
    total = float(np.sum(((values - squares.observed) / squares.sigma) ** 2))
    gap = np.nan_to_num(abs(total - claimed) / route.solution.scales.objective(claimed), nan=np.inf)
    return check(RESIDUALS, Worst(float(gap), f"{total:.10g} against {claimed:.10g}"), tolerance)
