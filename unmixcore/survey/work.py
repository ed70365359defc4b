"""One cube's job, in this process or whole on a dask worker.

The science is imported only where a cube is run, which a cluster's client may never do.
"""

import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from unmixcore.engine import cluster
from unmixcore.engine.jobs import active_client, use_scheduler
from unmixcore.engine.runner import Artifact, Progress, Runner
from unmixcore.exceptions import ServiceLostError, SetupError
from unmixcore.results import folder
from unmixcore.survey.plan import Job

MOST_IN_FLIGHT = 128  # each has a thread in the client


class Step(NamedTuple):
    """A stage as it was run."""

    name: str
    key: str
    inputs: list[str]  # their keys
    cached: bool
    start: float  # seconds before the job's end, since a worker's clock may differ
    seconds: float


def run_here(job: Job, runner: Any = Runner, progress: Progress | None = None) -> dict[str, Any]:
    """Run a cube into its folder, and return what `run.json` holds."""
    from unmixcore.publish import Analysis, run_into
    from unmixcore.recipe import analyse, checked_cube

    cube = checked_cube(job.path, job.settings)
    analysis: Analysis = analyse
    if job.motion is not None:
        from unmixcore.joint import analyse_with
        from unmixcore.results.shared import read_shared

        analysis = partial(analyse_with, read_shared(job.shared_spectra), job.motion)
    return run_into(job.out, cube, job.settings, analysis, runner, progress, job.stamp)


def run_timed(job: Job, progress: Progress | None = None) -> tuple[dict[str, Any], list[Step]]:
    steps: list[Step] = []
    record = run_here(job, partial(_TimedRunner, steps), progress)
    end = time.monotonic()
    return record, [step._replace(start=end - step.start) for step in steps]


def run_on_worker(job: Job) -> tuple[dict[str, Any], list[Step]]:
    if (client := active_client()) is None:
        raise ServiceLostError("The dask scheduler was lost. Restart it and run again to resume.")
    seen = [path for path in (job.out / folder.STATE, *job.files) if os.path.exists(path)]
    return cluster.gather(client, partial(_as_task, seen), [job], lambda _: None)[0]


def placed(jobs: Sequence[Job], out: Path) -> list[Job]:
    """The jobs, with those marked that go whole to the active cluster's workers."""
    client = active_client()
    if client is None:
        return list(jobs)
    try:
        cluster.vet_workers(client, [str(out)])
    except SetupError:  # splitting may still work, and else says what is wrong
        return list(jobs)
    # Monte-Carlo runs can be spread too, which is quicker while cubes are fewer than threads.
    plenty = len(jobs) >= cluster.thread_count(client)
    return [job._replace(whole=job.is_quick or (job.is_small and plenty)) for job in jobs]


def room_on_workers() -> int:
    """Cubes to keep in flight: one at work on each thread, and one ready to follow it."""
    client = active_client()
    return min(2 * cluster.thread_count(client), MOST_IN_FLIGHT) if client else 1


def _as_task(seen: Sequence[Path], job: Job) -> tuple[dict[str, Any], list[Step]]:
    """What the client has `seen` must be here too, or results would go to a disk of their own."""
    for path in seen:
        if not os.path.exists(path):
            raise SetupError(
                f"{path}: a dask worker cannot see it. Keep cubes and results on storage that all "
                "workers share, under the same path."
            )
    with use_scheduler(None):
        return run_timed(job)


class _TimedRunner(Runner):
    def __init__(self, steps: list[Step], *arguments: Any) -> None:
        super().__init__(*arguments)
        self.steps = steps

    def execute(
        self, name: str, obtain: Callable[[], Artifact[Any]], inputs: Sequence[Artifact[Any]]
    ) -> Artifact[Any]:
        start, made = time.monotonic(), obtain()
        keys = [artifact.key for artifact in inputs]
        self.steps.append(Step(name, made.key, keys, made.cached, start, time.monotonic() - start))
        return made
