"""Find a joint survey's spectra, once. From then on they stand, until the user asks for others."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from unmixcore import joint
from unmixcore.engine.interrupts import interruptible
from unmixcore.engine.jobs import run_jobs, use_scheduler
from unmixcore.engine.runner import Progress, Runner
from unmixcore.engine.store import Store
from unmixcore.exceptions import InputError, ServiceLostError, SetupError, explain, is_lasting
from unmixcore.findings.joint import CUBES_UNUSABLE
from unmixcore.motion import Motion
from unmixcore.recipe import checked_cube
from unmixcore.results.shared import SharedSpectra, read_shared, write_shared
from unmixcore.settings import Settings
from unmixcore.stages.joint.pool import Share
from unmixcore.survey.outputs import keep_copy
from unmixcore.survey.plan import Job
from unmixcore.text.quantities import listed

HEADERS_READ = 10  # to size the pool


class Failure(NamedTuple):
    cause: str
    lasting: bool


def fit_spectra(
    jobs: Sequence[Job], settings: Settings, runner: Callable[..., Runner], progress: Progress
) -> SharedSpectra | None:
    """Pool the cubes and store their spectra. If none can be used, each is marked as failed."""
    jobs = [job for job in jobs if len(job.shape) == 3] or jobs
    chosen, pixels, notes = joint.allot(len(jobs), _usual_channels(jobs), settings)
    jobs, root, done = [jobs[n] for n in chosen], Path(str(settings.cache)), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        progress("share", done, len(jobs))

    # A small cube is one task. A large one is split, and so must be run from here.
    small, take = [job for job in jobs if job.is_small], partial(_share, root)
    found = dict(zip((j.name for j in small), run_jobs(take, pixels, small, advance), strict=True))
    for job in jobs:
        if not job.is_small:
            found[job.name] = take(pixels, job)
            advance(1)
    shares = [share for job in jobs if isinstance(share := found[job.name], Share)]
    unusable = {name: why for name, why in found.items() if isinstance(why, Failure)}
    if not shares:
        for job in jobs:
            job.record("failed", *unusable[job.name])
        return None
    if unusable:
        cause = next(iter(unusable.values())).cause
        notes.append(CUBES_UNUSABLE(names=listed(list(unusable)), cause=cause))
    with closing(Store(root)) as store:
        shared = joint.find_shared(shares, runner(store, settings, progress), notes)
    _keep_earlier(jobs[0].shared_spectra, shared)
    write_shared(shared, jobs[0].shared_spectra)
    return shared


def _keep_earlier(table: Path, new: SharedSpectra) -> None:
    """Numbers may have been published from it, under its digest."""
    if not table.is_file():
        return
    try:
        earlier = read_shared(table)
    except SetupError:
        keep_copy(table)
    else:
        if earlier.labels and earlier.digest != new.digest:
            keep_copy(table, earlier.digest)


def _usual_channels(jobs: Sequence[Job]) -> int:
    counts = []
    for job in jobs[:: max(len(jobs) // HEADERS_READ, 1)]:
        with suppress(InputError, OSError):
            counts.append(checked_cube(job.path, job.settings).shape[0])
    return median_high(counts or [1])


def _share(root: Path, pixels: int, job: Job) -> Share | Failure:
    """The cube's share, or why it has none."""
    try:
        with interruptible(), use_scheduler(None), closing(Store(root)) as store:
            cube = checked_cube(job.path, job.settings)
            member = joint.Member(job.name, cube, job.settings, job.motion or Motion())
            return joint.share_of(member, store, pixels)
    except (SetupError, ServiceLostError):
        raise
    except Exception as error:  # one cube's fault does not stop a survey
        return Failure(explain(error), is_lasting(error))
