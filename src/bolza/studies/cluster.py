"""The same chains on the workers of a Dask scheduler."""

from __future__ import annotations

import contextlib
import functools
import json
import pickle
import queue
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import asdict
from typing import Any

from pydantic import TypeAdapter
from threadpoolctl import threadpool_limits

from bolza.errors import BolzaError, InputError
from bolza.host import in_turn
from bolza.studies.chains import Chain, Job, Row
from bolza.studies.remote import fetch, outboxes, release
from bolza.studies.transport import pack

CONNECT_SECONDS = 10
_FETCH_SECONDS = 0.5  # between visits to the workers, for the rows of chains that have not ended
_ROW = TypeAdapter(Row)


def run_on_cluster(
    job: Job, chains: Iterable[Chain], scheduler: Any, waiting: Callable[[str], None]
) -> Generator[Row, None, None]:
    """Every wanted row, once. `scheduler` is an address, or a Client, which is left open.

    Rows are fetched from the workers as they are found, so the scheduler stores none. A chain's own result
    holds them all again. The scheduler itself gives the chain of a dead worker to another.
    """
    packed, sweep = pack(job), uuid.uuid4().hex
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, Chain] = {}
    done: set[int] = set()

    with _connected(scheduler) as client:

        def submit(chain: Chain) -> None:
            future = client.submit(_solve_chain, packed, pickle.dumps(chain), sweep, release(), pure=False)
            running[future] = chain
            future.add_done_callback(ended.put)

        try:
            _check_workers(client)
            for chain in chains:
                submit(chain)
            while running:
                try:
                    future = ended.get(timeout=_FETCH_SECONDS)
                except queue.Empty:
                    rows = _fetched(client, {future.key for future in running}, sweep, waiting)
                else:
                    again, rows = _ended(future, running.pop(future).without(done))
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


def _connected(scheduler: Any) -> contextlib.AbstractContextManager[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a sweep on a scheduler needs Dask; install bolza's `dask` extra") from None
    if isinstance(scheduler, Client):
        if scheduler.asynchronous:
            raise InputError(
                "a sweep waits for its rows, which would block an asynchronous Client; pass an ordinary one, "
                "or await asyncio.to_thread(bolza.sweep, ..., scheduler=client.scheduler.address)"
            )
        return contextlib.nullcontext(scheduler)
    try:
        return contextlib.closing(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def _check_workers(client: Any) -> None:
    """Refuse workers without this bolza now: Dask would count each as dying on our tasks."""
    for address, found in _ask(client, lambda: client.run(release, on_error="return")).items():
        if isinstance(found, ImportError | AttributeError):
            found = "in another release" if getattr(found, "name", "") != "bolza" else None
        if found is None:
            raise InputError(f"bolza is not installed on the Dask worker {address}")
        if isinstance(found, str) and found != release():  # any other error is of a worker that is leaving
            raise InputError(_unlike(f"the Dask worker {address}", found, release()))


def _unlike(worker: str, theirs: str, ours: str) -> str:
    return f"{worker} has bolza {theirs}, and this is {ours}; install the same, and restart the worker"


def _fetched(client: Any, keys: set[str], sweep: str, waiting: Callable[[str], None]) -> list[Row]:
    """The new rows of the workers that have these tasks."""
    if not (tasks := _ask(client, client.processing)):
        waiting("the scheduler has no workers; waiting for one")
    busy = [worker for worker, own in tasks.items() if keys.intersection(own)]
    found = _ask(client, lambda: client.run(fetch, sweep, workers=busy, on_error="ignore")) if busy else {}
    return [_ROW.validate_json(row) for rows in found.values() for row in rows]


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
    if future.cancelled():  # by a restart of the cluster, which is no fault of the chain's
        _ask(future.client, future.client.nthreads)
        return [chain], []
    try:
        return [], future.result()
    except KilledWorker as error:
        return chain.after_death(error.allowed_failures + 1)
    except BolzaError:
        raise
    except Exception as error:  # a worker that cannot load the model
        _ask(future.client, future.client.nthreads)
        raise BolzaError(f"a Dask worker could not run the sweep: {error!r}") from None


@functools.lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Job:
    """Kept between chains, so that a worker derives and compiles once."""
    job: Job = pickle.loads(packed)
    return job


@in_turn
def _solve_chain(packed: bytes, chain: bytes, sweep: str, sender: str) -> list[Row]:
    if sender != release():  # this worker joined after the others were checked
        raise InputError(_unlike("a Dask worker", release(), sender))
    rows = []
    outbox = outboxes[sweep] = deque()
    try:
        with threadpool_limits(1):
            for row in _unpacked(packed).run(pickle.loads(chain)):
                outbox.append(json.dumps(asdict(row)))
                rows.append(row)
    finally:
        del outboxes[sweep]
    return rows
