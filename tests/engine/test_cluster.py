"""Real dask clusters on loopback: who may use them, who may work in them, and when to give up."""

import os
import shutil
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, Security

import unmixcore
from tests import processes
from tests.checks import assert_refused, assert_same_answer
from unmixcore import InputError, RunError, unmix
from unmixcore.engine import cluster, jobs, payloads


@pytest.fixture
def client():
    """One worker with one thread, in this process."""
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, host="127.0.0.1", protocol="tcp",
        dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
    ) as made:  # fmt: skip
        yield made


def test_unmix_can_itself_be_mapped_over_a_cluster(client, cube_file, scene, clean):
    lazy = xr.DataArray(scene.cube, dims=("spectral", "y", "x")).chunk(y=10)
    from_files = client.map(unmix, [cube_file] * 2, pure=False, memory="1MB")
    for future in from_files:
        assert_same_answer(future.result(timeout=60), clean, 1e-5)
    assert client.submit(lambda: unmix(lazy)).result(timeout=60).sizes["component"] == 3


def test_workers_that_all_pause_for_memory_end_the_run(client, cube_file, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "NOTICE_SECONDS", 0)
    monkeypatch.setattr(cluster, "PAUSE_SECONDS", 0.5)
    (worker,) = client.cluster.workers.values()
    worker.memory_manager.memory_limit = 10**6
    with pytest.raises(RunError, match=r"paused for lack of memory.*--memory-limit"):
        processes.wait_for(lambda: worker.status.name == "paused") and unmix(cube_file)
    assert "waiting: all dask workers have paused" in caplog.text


def test_a_payload_is_opened_once_and_copies_no_array():
    values = np.arange(12.0).reshape(3, 4)
    payload = payloads.pack({"whole": values, "turned": values.T, "strided": values[:, ::2]})
    content = payloads.unpack(payload)
    assert content is payloads.unpack(payload)
    assert np.shares_memory(content["whole"], values)
    assert content["whole"].flags.writeable  # or kernels would be compiled a second time
    np.testing.assert_array_equal(content["turned"], values.T)
    np.testing.assert_array_equal(content["strided"], values[:, ::2])
    held = len(payloads._opened)
    del payload
    assert len(payloads._opened) == held - 1


@pytest.mark.slow
@pytest.mark.parametrize("difference", ["version", "code", "layout"])
def test_a_worker_with_other_code_is_refused_whenever_it_joins(
    command, cube_file, tmp_path, difference, caplog
):
    other = tmp_path / "other/unmixcore"
    shutil.copytree(
        Path(unmixcore.__file__).parent, other, ignore=shutil.ignore_patterns("__pycache__")
    )
    if difference == "version":
        (other / "version.py").write_text('__version__ = "9.9"')
    elif difference == "code":
        (other / "numerics/nnls.py").write_text("")
    else:  # as in the first release
        shutil.rmtree(other / "engine")
    words = ("run", cube_file, "--out", tmp_path / "out", "--direct", "--scheduler")
    with processes.dask_cluster(tmp_path, 0) as running, ThreadPoolExecutor() as pool:
        early = pool.submit(unmix, cube_file, scheduler=running.address, cache=tmp_path / "cache")
        processes.wait_for(lambda: "has no workers yet" in caplog.text)
        env = os.environ | {"PYTHONPATH": str(other.parent)}
        with processes.dask_worker(running.address, tmp_path, env=env):
            with pytest.raises(InputError, match=r"worker tcp://.* has unmixcore .*same version"):
                early.result(60)
            assert_refused(command(*words, running.address), "same version")
    assert not list(tmp_path.glob("cache/*-part-*"))


@pytest.mark.slow
def test_our_own_processes_serve_nobody_else():
    before = processes.listening(os.getpid())
    with jobs.use_scheduler("processes"):
        assert jobs.run_jobs(pow, 2, [3, 4], lambda _: None) == [8, 16]
        ports = processes.listening(os.getpid()) - before
        assert {host for host, _ in ports} == {"127.0.0.1"}
        port = jobs.active_client().scheduler.address.rsplit(":", 1)[1]
        for protocol, security in (("tcp", None), ("tls", Security.temporary())):
            with pytest.raises((OSError, RuntimeError)):
                Client(f"{protocol}://127.0.0.1:{port}", timeout=1, security=security)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for _, port in ports:
            for page in ("health", "json/identity.json", "info/main/workers.html"):
                with pytest.raises(OSError):  # noqa: PT011
                    direct.open(f"http://127.0.0.1:{port}/{page}", timeout=5)
