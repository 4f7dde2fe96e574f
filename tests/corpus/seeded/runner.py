"""Many trials, in this process or in several."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, as_completed

from .trial import trial


def outcomes(problems, jobs):
    """Each problem's outcome, as it ends."""
    if jobs == 1:
        yield from map(trial, problems)
        return
    pool = ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(trial, problem) for problem in problems]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def breaches(outcomes):
    """The promises that a run breaks, in words."""
    promises = [
        ("falsely verified", 0, lambda outcome: outcome.faults),
        ("global but worse than the reference", 0, lambda outcome: outcome.false_global),
        ("worse than the reference", len(outcomes) // 200, lambda outcome: outcome.shortfall),
        ("crashed", 0, lambda outcome: outcome.verdict == "crashed"),
    ]
    broken = []
    for what, allowed, applies in promises:
        names = [outcome.problem.name for outcome in outcomes if applies(outcome)]
        if len(names) > allowed:
            broken.append(f"{len(names)} {what}, with {allowed} allowed: {', '.join(names)}")
    return broken
