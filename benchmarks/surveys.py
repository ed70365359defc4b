"""Surveys: their time, the workers' share, and a thousand cubes.

python -m benchmarks.surveys [fifty] [workers] [thousand] [joint]
"""

import json
import os
import resource
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from astropy.table import Table

from benchmarks.tables import choose_tables, print_table
from tests import processes
from tests.fields import field
from unmixcore import simulate, unmix, unmix_jointly


class Cost(NamedTuple):
    seconds: float
    cpu: float  # of the command, its Prefect server included
    own_cpu: float  # of the command's own process
    memory: list[float]  # its resident megabytes, five times a second
    status: int
    summary: str


def write_cubes(folder: Path, count: int, side: int = 24, channels: int = 60) -> Path:
    folder.mkdir()
    for seed in range(count):
        scene = simulate(sources=2, side=side, channels=channels, seed=seed)
        scene.to_hdu().writeto(folder / f"{seed:04}.fits")
    return folder


def survey(cubes: Path, out: Path, *flags: object, kill_at: int = 0) -> Cost:
    """One round, killed once `kill_at` cubes are done if that is given."""
    env = {"PREFECT_HOME": str(cubes.parent / "prefect")}
    start, before = time.perf_counter(), _children_cpu()
    process = processes.start("survey", cubes, "--out", out, *flags, env=env)
    os.set_blocking(process.stdout.fileno(), False)
    watched, memory, family, said = psutil.Process(process.pid), [], {}, b""
    while process.poll() is None:
        with suppress(psutil.Error):
            memory.append(watched.memory_info().rss / 1e6)
            for member in (watched, *watched.children(recursive=True)):
                family[member.pid] = sum(member.cpu_times()[:2])
        said += process.stdout.buffer.read() or b""
        if kill_at and (out / f"{kill_at:04}/run.json").exists():
            process.kill()
        time.sleep(0.2)
    seconds = time.perf_counter() - start
    said += process.stdout.buffer.read() or b""
    assert said or kill_at, process.stderr.read()
    summary = said.decode().rstrip().rpartition("\n")[2].split(". Index")[0]
    cpu = max(_children_cpu() - before, sum(family.values()))  # a killed one reaps no child
    return Cost(seconds, cpu, family[process.pid], memory, process.returncode, summary)


def _children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def fifty() -> None:
    """Fifty small cubes, three of them broken, through Prefect; and then the same again."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cubes, one = write_cubes(folder / "cubes", 50), write_cubes(folder / "one", 1)
        for seed in (7, 27, 47):
            os.truncate(cubes / f"{seed:04}.fits", 100 * seed)
        survey(one, folder / "warm")  # compiles, and makes the database
        costs = {turn: survey(cubes, folder / "out") for turn in ("first", "repeat")}
    rows = [[turn, f"{cost.seconds:.2f}", cost.summary] for turn, cost in costs.items()]
    print_table(["Round", "Seconds", "Outcome"], rows)


def workers() -> None:
    """Who spends the CPU time when two workers are given 24 small cubes."""
    rows = []
    for side, channels in ((24, 60), (100, 300)):
        with tempfile.TemporaryDirectory() as name:
            cubes = write_cubes(Path(name, "cubes"), 24, side, channels)
            for way, flags in (("Prefect", []), ("`--direct`", ["--direct"])):
                with processes.dask_cluster(Path(name), 2) as cluster:
                    team = [psutil.Process(worker.pid) for worker in cluster.workers]
                    before = sum(sum(worker.cpu_times()[:2]) for worker in team)
                    out = Path(name, f"out-{len(rows)}")
                    cost = survey(cubes, out, "--scheduler", cluster.address, *flags)
                    theirs = sum(sum(worker.cpu_times()[:2]) for worker in team) - before
                assert cost.status == 0, cost.summary
                share = f"{theirs / (theirs + cost.own_cpu):.0%}"
                shape = f"{side} x {side} x {channels}"
                rows.append([shape, way, f"{theirs:.1f}", f"{cost.own_cpu:.1f}", share])
    print_table(["Cubes", "Through", "Workers, CPU s", "Client, CPU s", "Workers' share"], rows)


def thousand() -> None:
    """100 and 1,000 tiny cubes through Prefect. The larger survey is killed twice."""
    rows = []
    for count, kills in ((100, ()), (1000, (150, 300))):
        with tempfile.TemporaryDirectory() as name:
            cubes, out = write_cubes(Path(name, "cubes"), count, 10, 24), Path(name, "out")
            costs = [survey(cubes, out, kill_at=kill_at) for kill_at in (*kills, 0)]
            repeat, parts = survey(cubes, out), np.array_split(costs[-1].memory, 4)
            assert repeat.summary.startswith(f"{count} done, 0 failed, 0 waiting; 0 run")
            _check_catalogue(out, count)
        rows.append(
            [
                count,
                f"{sum(cost.seconds for cost in costs) / count:.2f}",
                f"{sum(cost.cpu for cost in costs) / count:.2f}",
                ", ".join(f"{part.max():.0f}" for part in parts),
                f"{repeat.seconds:.1f} ({repeat.cpu:.1f})",
            ]
        )
    headings = ["Seconds a cube", "CPU s a cube", "MB, by quarter of the last round"]
    print_table(["Cubes", *headings, "Repeat, s (CPU s)"], rows)


def _check_catalogue(out: Path, count: int) -> None:
    """Every cube is there once, with the fluxes that its own folder holds."""
    table = Table.read(out / "catalogue.ecsv")
    assert set(table["cube"]) == {f"{seed:04}" for seed in range(count)}
    for rows in table.group_by("cube").groups:
        results = json.loads((out / rows["cube"][0] / "run.json").read_text())["results"]
        fluxes = [part["flux"] for result in results.values() for part in result["components"]]
        assert sorted(np.ma.compressed(rows["flux"])) == sorted(fluxes)


def joint() -> None:
    """Six fields on different grids, each pure in one of three sources, on ten seeds."""
    rows = []
    for snr in (15, 25, 35):
        right, pooled, alone, pulls = 0, [], [], []
        for seed in range(100, 110):
            fields = [field(number, seed, snr=snr) for number in range(6)]
            results = unmix_jointly([f.hdu for f in fields], velocity=[f.velocity for f in fields])
            right += results[0].sizes["component"] == 3
            pooled.append(max(f.angles(r).max() for f, r in zip(fields, results, strict=True)))
            pulls += [f.pulls(r) for f, r in zip(fields, results, strict=True)]
            alone.append(fields[0].angles(unmix(fields[0].hdu)).max())
        angles = np.median(pooled), max(pooled), np.median(alone)
        rows.append([snr, f"{right} of 10", *(f"{angle:.4f}" for angle in angles)])
        rows[-1].append(f"{np.mean(pulls):.2f} ± {np.std(pulls):.2f}")
    headings = ["Count right", "Jointly, median", "Worst", "Alone, median", "Pull of the fluxes"]
    print_table(["SNR dB", *headings], rows)


if __name__ == "__main__":
    for table in choose_tables(__doc__, [fifty, workers, thousand, joint]):
        table()
