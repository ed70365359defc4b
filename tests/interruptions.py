"""Interrupt runs at seeded moments, and check that the same command finishes them.

python -m tests.interruptions        # all 20 moments; the test suite takes a few
"""

import os
import random
import signal
import tempfile
import time
from pathlib import Path

import xarray as xr

from tests import processes
from tests.checks import assert_same_answer
from unmixcore import simulate, unmix
from unmixcore.results.folder import read_state

METHODS = ("auto", "mass-nmf-map", "mc-nmf")
SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
# A moment is a seeded delay after this many entries have appeared in the cache, of 75 or so.
MOMENTS = (0, 0, 0, 1, 2, 3, 5, 7, 12, 18, 20, 24, 28, 33, 40, 46, 50, 55, 62, -1)


def prepare(folder):
    simulate(side=60, channels=120).to_hdu().writeto(folder / "cube.fits")
    return {method: unmix(folder / "cube.fits", method) for method in METHODS}


def interrupt_and_resume(folder, expected, moment):
    out, number = folder / f"out-{moment}", SIGNALS[moment % 3]
    words = (
        "run",
        folder / "cube.fits",
        "--out",
        out,
        "--memory",
        "1MB",
        "--method",
        ",".join(METHODS),
    )

    def entries():
        return {path.name for path in out.glob(".unmix-cache/[a-z]*")}

    process = processes.start(*words)
    if MOMENTS[moment] < 0:
        processes.wait_for(lambda: "output" in read_state(out)["cause"], pause=0.005)
    processes.wait_for(lambda: len(entries()) >= MOMENTS[moment], pause=0.005)
    time.sleep(
        random.Random(moment).uniform(0.2, 4)
        if not MOMENTS[moment]
        else random.Random(moment).uniform(0, 0.05)
    )
    (os.killpg if number == signal.SIGINT else os.kill)(
        process.pid, number
    )  # Ctrl-C hits the group
    stopped = processes.finish(process, 30)
    assert stopped.status == (-number if number == signal.SIGKILL else 128 + number), stopped
    assert "Traceback" not in stopped.err
    processes.wait_for(lambda: not processes.marked(stopped.mark), 10)
    assert read_state(out)["status"] == "waiting"

    finished = entries()
    resumed = processes.unmix(*words)
    assert resumed.status == 0, resumed.err
    for stage in processes.stages(out):
        assert (stage["status"] == "cached") == (f"{stage['name']}-{stage['key']}" in finished), (
            stage
        )
    for method, result in expected.items():
        assert_same_answer(xr.open_zarr(out / f"{method}.zarr"), result, 1e-5)
    assert not list(out.glob("**/.unmix-tmp-*"))
    return f"{number.name} with {len(finished)} entries stored: resumed"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        os.environ |= {"PREFECT_HOME": f"{name}/prefect", "TMPDIR": name}
        answers = prepare(Path(name))
        for n in range(len(MOMENTS)):
            print(n, interrupt_and_resume(Path(name), answers, n), flush=True)
