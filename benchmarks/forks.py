"""Many short timings: a contender warms up once, and each run is a fork of that process. Needs Linux."""

from __future__ import annotations

import ctypes
import gc
import multiprocessing
import os
import re
import signal
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from benchmarks.measure import Run

Timer = Callable[..., Run]
_POPULATE_WRITE = 23  # for madvise, since Linux 5.14
_MAPPING = re.compile(r"^(\w+)-(\w+) rw-p .*?^Anonymous: +(\d+)", re.MULTILINE | re.DOTALL)


def _used_memory() -> list[tuple[int, int]]:
    """The start and length of each private mapping of which a good part has been written to."""
    found = _MAPPING.findall(Path("/proc/self/smaps").read_text())
    spans = [(int(start, 16), int(end, 16) - int(start, 16), 1024 * int(used)) for start, end, used in found]
    return [(start, length) for start, length, used in spans if 4 * used >= length]


def _time(task: tuple[Any, ...], memory: list[tuple[int, int]], pipe: Any) -> None:
    """The fork first copies the memory, or the work would pay for each page that it touches."""
    advise = ctypes.CDLL(None).madvise
    for start, length in memory:
        advise(ctypes.c_void_p(start), ctypes.c_size_t(length), _POPULATE_WRITE)
    work = task[0](*task[1:])
    pipe.send(None)
    began = time.perf_counter()
    try:
        value = work()
    except (RuntimeError, ValueError):  # how the peers report that IPOPT failed
        value = None
    pipe.send(Run(time.perf_counter() - began, value))


def _fork(task: tuple[Any, ...], memory: list[tuple[int, int]], cap: float) -> Run:
    ours, theirs = multiprocessing.Pipe()
    if not (child := os.fork()):
        try:
            os.setpgid(0, 0)  # so that a capped run ends together with its `ipopt`
            _time(task, memory, theirs)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(cap) else Run(cap, capped=True)
    except EOFError:  # it crashed
        return Run(0.0)
    finally:
        os.killpg(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _serve(warm_up: tuple[Any, ...], pipe: Any) -> None:
    warm_up[0](*warm_up[1:])
    gc.collect()
    memory = _used_memory()
    pipe.send(None)
    with suppress(EOFError):  # the end of the timings
        while True:
            task, cap = pipe.recv()
            pipe.send(_fork(task, memory, cap))


@contextmanager
def warm(*warm_up: Any) -> Iterator[Timer]:
    """`warm_up` is a function and its arguments. The timer that this yields is called like `measure.once`."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(warm_up, theirs))
    process.start()
    theirs.close()

    def timer(*task: Any, cap: float) -> Run:
        ours.send((task, cap))
        return ours.recv()

    try:
        ours.recv()
        yield timer
    finally:
        ours.close()
        process.join()
