"""Worker processes on this machine.

The pools of `multiprocessing` do not fit: they hand back nothing until a task ends, break when one worker
dies, and, where they spawn, run the user's script again. Here a worker reads pickled chains from one pipe and
writes each row to another. It leaves as soon as the first pipe closes, so none outlives a killed sweep.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections import deque
from collections.abc import Generator, Iterable
from typing import IO, Any, NoReturn

from threadpoolctl import threadpool_limits

from bolza.formulations.direct.drivers import load_driver
from bolza.host import turn, without_warnings
from bolza.studies.chains import Chain, Job, Row
from bolza.studies.transport import pack

# A fork starts at once, with the libraries and the model in place. Only on Linux is it safe with them loaded.
FORK = sys.platform == "linux"
_FINISHED, _DIED = "finished", "died"
# Orders move off standard input at once. On Windows a library that loads waits for any read of that to end.
_BOOT = (
    "import os, pickle, sys; orders = open(os.dup(0), 'rb'); os.dup2(os.open(os.devnull, os.O_RDONLY), 0); "
    "sys.path[:] = pickle.load(orders); from bolza.studies.local import serve_spawned; serve_spawned(orders)"
)


def available_workers() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(job: Job, chains: Iterable[Chain], workers: int) -> Generator[Row, None, None]:
    """Every wanted row, once, in the order in which they finish. A worker that dies is replaced."""
    waiting = deque(chains)
    events: queue.SimpleQueue[tuple[_Worker, Any]] = queue.SimpleQueue()
    busy: dict[_Worker, Chain] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = _Worker(job, events)
                busy[worker] = worker.give(waiting.popleft())
            worker, event = events.get()
            if worker not in busy:
                continue
            if isinstance(event, Row):
                busy[worker] = busy[worker].without([event.index])
                yield event
            elif event == _FINISHED and waiting:
                busy[worker] = worker.give(waiting.popleft())
            else:
                again, rows = busy.pop(worker).after_death()  # nothing, if the chain was finished
                worker.stop()
                waiting.extendleft(again)
                yield from rows
    finally:
        for worker in busy:
            worker.stop()


class _Worker:
    """A process, and a thread that passes on what it says."""

    def __init__(self, job: Job, events: queue.SimpleQueue[tuple[_Worker, Any]]) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        with turn():  # a child must not inherit another thread's half-done work, or its pipes
            self._orders, answers = self._fork(job) if FORK else self._spawn(job)
        threading.Thread(target=self._listen, args=(answers, events), daemon=True).start()

    def _fork(self, job: Job) -> tuple[IO[bytes], IO[bytes]]:
        orders, answers = os.pipe(), os.pipe()
        with without_warnings("fork()"):  # of other threads, whose locks it never takes
            self._pid = os.fork()
        child = self._pid == 0
        os.close(orders[child])
        os.close(answers[not child])
        if child:
            _serve(open(orders[0], "rb"), open(answers[1], "wb"), job)  # noqa: SIM115
        return open(orders[1], "wb"), open(answers[0], "rb")

    def _spawn(self, job: Job) -> tuple[IO[bytes], IO[bytes]]:
        packed = pack(job)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(OSError):
            self._process.stdin.write(pickle.dumps(sys.path) + packed)
        return self._process.stdin, self._process.stdout

    def _listen(self, answers: IO[bytes], events: queue.SimpleQueue[tuple[_Worker, Any]]) -> None:
        with answers, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                events.put((self, pickle.load(answers)))
        events.put((self, _DIED))

    def give(self, chain: Chain) -> Chain:
        with contextlib.suppress(OSError):  # if the worker is dead, its listener says so
            _send(self._orders, chain)
        return chain

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        else:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(self._pid, signal.SIGKILL)
                os.waitpid(self._pid, 0)
        with contextlib.suppress(OSError):
            self._orders.close()


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve_spawned(orders: IO[bytes]) -> NoReturn:
    _serve(orders, open(os.dup(1), "wb"), None)  # noqa: SIM115


def _serve(orders: IO[bytes], answers: IO[bytes], job: Job | None) -> NoReturn:
    chains: queue.SimpleQueue[Chain] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                chains.put(pickle.load(orders))
        finally:
            os._exit(0)

    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the sweep, which stops its workers
        os.dup2(2, 1)
        sys.stdout = sys.stderr = open(2, "w", buffering=1, errors="replace", closefd=False)  # noqa: SIM115
        job = job or pickle.load(orders)
        load_driver(job.options.solver)  # before any thread blocks in a read, and before its BLAS is limited
        threadpool_limits(1)
        threading.Thread(target=listen, daemon=True).start()
        while True:
            for row in job.run(chains.get()):
                _send(answers, row)
            _send(answers, _FINISHED)
    except BrokenPipeError:
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
