"""Decide which cubes a round must run. Only new and changed files are opened for that."""

import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from unmixcore.engine.writers import being_written
from unmixcore.exceptions import InputError
from unmixcore.motion import Motion
from unmixcore.readers.siblings import uncertainty_beside
from unmixcore.results import folder, ownership
from unmixcore.settings import PATHS, Settings, make_settings
from unmixcore.survey.grouping import group_files
from unmixcore.survey.inputs import Survey
from unmixcore.survey.ledger import SHARED_SPECTRA, Ledger, stamp_of, statuses
from unmixcore.survey.sorting import Aside, sort_files
from unmixcore.survey.standing import check_not_lost, standing_spectra

SETTLE_SECONDS = 1.5


class Job(NamedTuple):
    name: str
    path: Path
    out: Path
    settings: Settings
    stamp: str = ""  # of the files and the settings
    motion: Motion | None = None  # if it is mapped with the survey's shared spectra
    shape: tuple[int, ...] = ()  # of the stored cube, if that can be read
    whole: bool = False  # whether one worker does all of it

    @property
    def files(self) -> list[Path]:
        """The cube and whatever else is read for it."""
        files = [self.path, *map(Path, self.settings.bands)]
        files += filter(None, map(uncertainty_beside, files[:])) if self.settings.bands else []
        for given in filter(None, (getattr(self.settings, key) for key in PATHS if key != "cache")):
            result = Path(given, "auto.zarr")  # an output folder holds much else, such as a cache
            files.append(result if os.path.isdir(result) else Path(given))
        return files

    @property
    def shared_spectra(self) -> Path:
        return self.out.parent / SHARED_SPECTRA

    @property
    def is_small(self) -> bool:
        """Within one chunk, so that there is nothing to gain by splitting it."""
        return math.prod(self.shape) <= self.settings.chunk_voxels

    @property
    def is_quick(self) -> bool:
        """Small, and without Monte-Carlo runs."""
        return self.is_small and not any("nmf" in method for method in self.settings.method)

    def record(self, status: str, cause: str, lasting: bool = False) -> None:
        """A lasting failure stands until the file or the settings change."""
        stands = {"stamp": self.stamp, "lasting": True} if lasting else {}
        folder.write_state(self.out, status, cause, input=str(self.path), **stands)

    def stamped(self) -> "Job":
        joint: list[Any] = [] if self.motion is None else [self.motion]
        files = self.files + [self.shared_spectra] * len(joint)
        causes = self.settings.of_result(), self.settings.chooses, *joint
        return self._replace(stamp=stamp_of(files, *causes))


class Plan(NamedTuple):
    jobs: list[Job]  # every cube of this round
    due: list[Job]
    aside: list[Aside]  # the files that are not unmixed
    newly_aside: list[Aside]
    arriving: frozenset[str] = frozenset()  # names of cubes that are still being written
    joint: Settings | None = None  # of the pool, if the cubes share their spectra
    standing: int = 0  # how many shared spectra stand; with none, the round finds them
    idle_exclusions: tuple[str, ...] = ()  # the patterns that match no file
    gone: tuple[Path, ...] = ()  # named cubes that were unmixed, and are no longer there


def draft_round(survey: Survey, out: Path) -> tuple[Plan, Ledger]:
    """What a round would do, with nothing written. New, changed and unfinished cubes are due."""
    ledger, cache = Ledger(out), str(folder.cache_of(out, survey.settings.cache))
    # A folder stays joint, so that a forgotten flag cannot replace its numbers.
    is_joint = survey.joint or (out / SHARED_SPECTRA).exists()
    files = survey.files(out)
    idle = tuple(rule for rule in survey.exclude if not any(rule in f.excluded_by for f in files))
    found = sort_files(files, ledger.contents_of, lambda cube, key: key in survey.values_for(cube))
    # And it stays grouped, likewise.
    ledger.objects = ledger.objects if survey.objects is None else survey.objects
    cubes, aside, objects = group_files(found, ledger.objects)
    newly_aside = sorted(set(aside) - set(ledger.aside))
    gone = tuple(cube for cube in cubes if _has_gone(cube, ledger))
    cubes = {cube: side_files for cube, side_files in cubes.items() if cube not in gone}
    ledger.enter(list(cubes), aside, objects)
    jobs = []
    for cube, side_files in cubes.items():
        values, name = survey.values_for(cube) | side_files, ledger.names[str(cube)]
        if is_joint:
            values = for_shared_spectra(values, out)
        elif redshift := survey.motion_of(cube).redshift:
            values |= {"redshift": redshift}
        settings = make_settings(values | {"cache": cache}, str(cube))
        motion, shape = survey.motion_of(cube) if is_joint else None, ledger.contents_of(cube).shape
        if settings.bands:  # only its size matters
            sizes = [math.prod(ledger.contents_of(Path(p)).shape) for p in settings.bands]
            shape = (math.prod(shape) + sum(sizes), 1, 1)
        jobs.append(Job(name, cube, out / name, settings, "", motion, shape).stamped())
    due = [job for job in jobs if survey.refit or not _is_settled(job)]
    pool = make_settings(survey.shared | {"cache": cache}) if is_joint else None
    shared = None if survey.refit else standing_spectra(out)
    if due and not (shared or survey.refit):
        check_not_lost(out, ledger.names.values())
    plan = Plan(jobs, due, aside, newly_aside, joint=pool, idle_exclusions=idle, gone=gone)
    return plan._replace(standing=len(shared.labels) if shared else 0), ledger


def plan_round(survey: Survey, out: Path) -> Plan:
    """The draft, entered in the ledger, less the cubes that are still being written."""
    plan, ledger = draft_round(survey, out)
    ledger.save()
    arriving = _arriving(plan.due)
    for job in plan.due:
        _queue(job, "It is still being written." if job.name in arriving else "It is queued.")
    due = [job for job in plan.due if job.name not in arriving]
    return plan._replace(due=due, arriving=arriving)


def with_new_spectra(plan: Plan) -> Plan:
    """Once the shared spectra have changed, every cube is due."""
    jobs = [job.stamped() for job in plan.jobs]
    due = [job for job in jobs if job.name not in plan.arriving]
    for job in due:
        _queue(job, "It is queued.")
    return plan._replace(jobs=jobs, due=due)


def for_shared_spectra(values: dict[str, Any], out: Path) -> dict[str, Any]:
    """The number of sources is the pool's: given to a cube, it would add components of its own."""
    if values.get("spectra") or make_settings(values).method != ("auto",):
        raise InputError(
            f"{out}: a joint survey finds its own spectra, by the method auto. Leave out "
            "--spectra and --method, or choose another --out and leave out --joint."
        )
    return values | {"choose": False, "sources": None}


def _queue(job: Job, cause: str) -> None:
    if not folder.is_locked(job.out / folder.LOCK):
        job.record("waiting", cause)


def _has_gone(cube: Path, ledger: Ledger) -> bool:
    name = ledger.names.get(str(cube))
    return bool(name and not os.path.exists(cube) and folder.whole_record(ledger.out / name))


def _is_settled(job: Job) -> bool:
    """Whether the last outcome still stands: whole results, or bad input that has not changed."""
    state = folder.read_state(job.out)
    if (state.get("stamp"), state.get("input")) != (job.stamp, str(job.path)):
        return False
    if state["status"] == "failed":
        return bool(state.get("lasting"))
    record = folder.whole_record(job.out)
    return bool(record) and not ownership.lack_parts(job.out, folder.outputs_of(record))


def _arriving(jobs: Sequence[Job]) -> frozenset[str]:
    """Cubes with a file that is open for writing here, or that changes while it is watched."""
    files = {file for job in jobs for file in job.files}
    newest = max((status.st_ctime for file in files for status in statuses(file)), default=0)
    time.sleep(min(max(newest + SETTLE_SECONDS - time.time(), 0), SETTLE_SECONDS))
    writing = being_written(files)
    return frozenset(
        job.name for job in jobs if job.stamped().stamp != job.stamp or writing & set(job.files)
    )
