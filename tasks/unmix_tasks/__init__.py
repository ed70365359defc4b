"""One Prefect task for each stage: look the artifact up, else compute and store it."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed

from unmixcore.engine.runner import Artifact, Runner

# The latest task runs. An embedded server must have recorded these before it is stopped.
finished_runs: deque[Any] = deque(maxlen=20)


class TaskRunner(Runner):
    """Runs each stage as a Prefect task, which ends as Cached if its artifact was stored."""

    def execute(
        self, name: str, obtain: Callable[[], Artifact[Any]], inputs: Sequence[Artifact[Any]]
    ) -> Artifact[Any]:
        return run_as_task(name, obtain, inputs)


def run_as_task(
    name: str, obtain: Callable[[], Artifact[Any]], inputs: Sequence[Artifact[Any]]
) -> Artifact[Any]:
    # The inputs are passed only so that Prefect draws the graph.
    state = _stage_task(name)(obtain, list(inputs), return_state=True)
    finished_runs.append(state.state_details.task_run_id)
    return state.result()


def run_stage(obtain: Callable[[], Artifact[Any]], inputs: list[Artifact[Any]]) -> Any:
    artifact = obtain()
    return Completed(name="Cached", data=artifact) if artifact.cached else artifact


@cache
def _stage_task(name: str) -> Task[..., Any]:
    # Prefect's own cache would not notice a changed file or a deleted artifact.
    made = task(name=name, cache_policy=NO_CACHE, persist_result=False)(run_stage)
    made.task_key = f"unmix-{name}"
    return made
