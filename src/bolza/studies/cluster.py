"""The same chains on the workers of a Dask scheduler."""

from __future__ import annotations

import contextlib
import functools
import json
import pickle
import queue
import threading
import uuid
from collections.abc import Callable, Generator, Iterable
from dataclasses import asdict
from typing import Any

from pydantic import TypeAdapter
from threadpoolctl import threadpool_limits

from bolza import __version__
from bolza.errors import BolzaError, InputError
from bolza.studies.chains import Chain, Job, Row
from bolza.studies.transport import pack

CONNECT_SECONDS = 10
_WATCH_SECONDS = 2.0  # of silence, after which the scheduler is asked whether it has workers
_ROW = TypeAdapter(Row)
_SOLVING = threading.Lock()  # IPOPT and CasADi allow one solve at a time in a process


def run_on_cluster(
    job: Job, chains: Iterable[Chain], scheduler: Any, waiting: Callable[[str], None]
) -> Generator[Row, None, None]:
    """Every wanted row, once. `scheduler` is an address, or a Client, which is left open.

    Workers publish each row as it is found. A chain's own result holds them again, in case a message was
    lost. The scheduler itself gives the chain of a dead worker to another.
    """
    packed, topic = pack(job), f"bolza-{uuid.uuid4().hex}"
    events: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, Chain] = {}
    done: set[int] = set()

    with _connected(scheduler) as client:

        def submit(chain: Chain) -> None:
            future = client.submit(_solve_chain, packed, pickle.dumps(chain), topic, __version__, pure=False)
            running[future] = chain
            future.add_done_callback(events.put)

        client.subscribe_topic(topic, lambda event: events.put(_ROW.validate_json(event[1])))
        try:
            _check_workers(client)
            for chain in chains:
                submit(chain)
            while running:
                try:
                    event = events.get(timeout=_WATCH_SECONDS)
                except queue.Empty:
                    if not _ask(client, client.nthreads):
                        waiting("the scheduler has no workers; waiting for one")
                    continue
                again, rows = (
                    ([], [event])
                    if isinstance(event, Row)
                    else _ended(event, running.pop(event).without(done))
                )
                for chain in again:
                    submit(chain)
                for row in rows:
                    if row.index not in done:
                        done.add(row.index)
                        yield row
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError):
                    client.cancel(list(running))
                    client.unsubscribe_topic(topic)


def _connected(scheduler: Any) -> contextlib.AbstractContextManager[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a sweep on a scheduler needs Dask; install bolza's `dask` extra") from None
    if isinstance(scheduler, Client):
        return contextlib.nullcontext(scheduler)
    try:
        return contextlib.closing(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def _check_workers(client: Any) -> None:
    """Refuse workers that lack bolza now: Dask would count each as dying on our tasks."""

    def has_bolza() -> bool:
        import importlib.util

        return importlib.util.find_spec("bolza") is not None

    answers = _ask(client, lambda: client.run(has_bolza, on_error="ignore"))
    if lacking := [address for address, found in answers.items() if not found]:
        raise InputError(f"bolza is not installed on the Dask worker {lacking[0]}")


def _ask(client: Any, question: Callable[[], Any]) -> Any:
    with contextlib.suppress(OSError):
        if client.status == "running":
            return question()
    raise BolzaError("the Dask scheduler went away; with --out, the same command resumes the sweep")


def _ended(future: Any, chain: Chain) -> tuple[list[Chain], list[Row]]:
    """The chains to submit again, and the rows, from a task that has ended."""
    from distributed import KilledWorker

    if not chain.wanted:
        return [], []
    try:
        return [], future.result()
    except KilledWorker as error:
        return chain.after_death(error.allowed_failures + 1)
    except BolzaError:
        raise
    except Exception as error:  # cancelled with its scheduler, or a worker that cannot load the model
        _ask(future.client, future.client.nthreads)
        raise BolzaError(f"a Dask worker could not run the sweep: {error!r}") from None


@functools.lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Job:
    """Kept between chains, so that a worker derives and compiles once."""
    job: Job = pickle.loads(packed)
    return job


def _solve_chain(packed: bytes, chain: bytes, topic: str, version: str) -> list[Row]:
    from distributed import get_worker

    if version != __version__:
        raise InputError(f"a Dask worker has bolza {__version__}, and this is {version}; install the same")
    rows = []
    with _SOLVING, threadpool_limits(1):
        for row in _unpacked(packed).run(pickle.loads(chain)):
            get_worker().log_event(topic, json.dumps(asdict(row)))
            rows.append(row)
    return rows
