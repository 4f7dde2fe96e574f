"""Timing in fresh processes, so that no run inherits a cache or a memory peak from another."""

from __future__ import annotations

import ctypes
import gc
import multiprocessing
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

CAP = 60.0  # seconds
REPEATS = 5
LONG = 5.0  # a run of this many seconds is timed three times
VERY_LONG = 30.0  # and of this many, once


@dataclass(frozen=True)
class Run:
    """`value` is None if the run failed or was capped. Memory is in megabytes."""

    seconds: float
    value: Any = None
    peak: float = float("nan")
    added: float = float("nan")  # to that of the warm process
    capped: bool = False


def _peak() -> float:
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def _forget_peak() -> None:
    """Hand back the warm-up's spare memory, which the work would reuse unseen. Needs Linux and glibc."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def _serve(prepare: Callable[[], Callable[[], Any]], pipe: Any) -> None:
    work = prepare()
    _forget_peak()
    pipe.send(None)
    before, began = _peak(), time.perf_counter()
    try:
        value = work()
    except (RuntimeError, ValueError):  # how the peers report that IPOPT failed
        value = None
    pipe.send(Run(time.perf_counter() - began, value, _peak(), _peak() - before))


def once(prepare: Callable[..., Callable[[], Any]], *arguments: Any, cap: float = CAP) -> Run:
    """In a new process, `prepare(*arguments)` warms up and returns the work to be timed."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(partial(prepare, *arguments), theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        if not ours.poll(cap):
            return Run(cap, capped=True)
        run = ours.recv()
        process.join(5)
        return run
    finally:
        process.kill()
        process.join()


def medians(*tasks: tuple[Any, ...], cap: float = CAP, repeats: int = REPEATS) -> list[Run]:
    """The tasks take turns, so that a slow spell of the machine falls on all of them alike."""
    runs = [[once(*task, cap=cap)] for task in tasks]
    for turn in range(1, repeats):
        for task, done in zip(tasks, runs, strict=True):
            if done[0].value is not None and done[0].seconds < (VERY_LONG if turn < 3 else LONG):
                done.append(once(*task, cap=cap))
    return [replace(done[0], seconds=statistics.median(run.seconds for run in done)) for done in runs]
