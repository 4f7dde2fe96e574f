"""A real scheduler and two worker processes, all on the loopback interface."""

import asyncio
import contextlib
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from studies.toys import pyomo_model

import bolza
from bolza.readers.load import load_problem
from bolza.studies import cluster

distributed = pytest.importorskip("distributed")


@contextlib.contextmanager
def scheduler(folder, count):
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                scheduler_port=0,
                dashboard_address="127.0.0.1:0",
                protocol="tcp",
            )
        )
        flags = "--no-nanny --nthreads 2 --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-m", "dask", "worker", server.scheduler_address, *flags.split()]
        workers = [stack.enter_context(subprocess.Popen(command, cwd=folder)) for _ in range(count)]
        for worker in workers:
            stack.callback(worker.kill)
        if count:
            server.wait_for_workers(count, timeout=120)
        yield server.scheduler_address, workers


@pytest.mark.corpus
def test_a_worker_killed_part_way_loses_and_doubles_no_row(tmp_path):
    (home := tmp_path / "home").mkdir()
    problem = load_problem(pyomo_model(home))
    shutil.rmtree(home)
    vary = {"q": np.linspace(1, 2, 64)}
    with scheduler(tmp_path, 2) as (address, workers):

        def kill_one(message):
            if message.startswith("10 of"):
                workers[0].kill()

        found = bolza.sweep(problem, vary=vary, scheduler=address, out=tmp_path / "out", progress=kill_one)
        assert workers[0].poll() is not None and workers[1].poll() is None
    frame = found.to_frame()
    assert np.allclose(frame.objective, np.sqrt(frame.q) * np.tanh(np.sqrt(frame.q)), rtol=1e-8, atol=0)
    assert (tmp_path / "out" / "sweep-points.jsonl").read_text().count("\n") == 1 + 64
    pd.testing.assert_frame_equal(
        frame, bolza.sweep(problem, vary=vary, workers=1).to_frame(), check_exact=True
    )


def test_a_scheduler_that_is_gone_is_bad_input(tmp_path, monkeypatch):
    with scheduler(tmp_path, 0) as (address, _):
        pass
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with pytest.raises(bolza.InputError, match="cannot reach a Dask scheduler"):
        bolza.sweep("predator-harvest", vary={"M": [0.5]}, scheduler=address)


@pytest.fixture
def client():
    """One worker under a nanny, which a restart needs."""
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as server,
        distributed.Client(server, set_as_default=False) as found,
    ):
        yield found


def test_draws_are_replayed_on_a_cluster_as_they_are_locally(client):
    draws = [{"draw": "estimate", "a2": 0.3}, {"draw": 1, "a2": 0.4}]
    found = bolza.sweep("predator-harvest", scenarios=draws, scheduler=client).to_dict()
    assert found == bolza.sweep("predator-harvest", scenarios=draws, workers=1).to_dict()
    assert found["points"][1]["nominal"]["loss"] > 0


def test_a_restart_loses_no_row_and_the_event_log_holds_none(client):
    restarted = []

    def restart(message):
        if message.startswith("2 of"):
            restarted.append(client.restart())

    values = np.linspace(0.4, 0.7, 16)
    found = bolza.sweep("predator-harvest", vary={"M": values}, scheduler=client, progress=restart)
    assert restarted and found.verdicts == {"verified": 16}
    assert "verified" not in str(client.get_events())


def test_a_worker_with_other_source_under_the_same_version_is_refused(client):
    def edit_source():
        import pathlib

        from bolza.studies import remote

        remote.Path = lambda file: pathlib.Path(file).parent / "studies" / "remote.py"
        remote.release.cache_clear()

    client.run(edit_source)
    with pytest.raises(
        bolza.InputError, match=rf"has bolza {bolza.__version__} \(source \w+\).*install the same"
    ):
        bolza.sweep("predator-harvest", vary={"M": [0.5]}, scheduler=client)


@pytest.mark.corpus
def test_an_asynchronous_client_is_refused_with_a_way_out_that_works(client):
    async def main():
        address, vary = client.scheduler.address, {"M": [0.5]}
        async with distributed.Client(address, asynchronous=True, set_as_default=False) as waiting:
            with pytest.raises(bolza.InputError, match=r"asyncio\.to_thread"):
                bolza.sweep("predator-harvest", vary=vary, scheduler=waiting)
            return await asyncio.to_thread(bolza.sweep, "predator-harvest", vary=vary, scheduler=address)

    assert asyncio.run(main()).verdicts == {"verified": 1}
