"""Show stages that ran without Prefect, as on a dask worker, as task runs of the present flow.

Each is reported with its true times, by the event through which Prefect's own tasks report that
they have ended.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from uuid import UUID, uuid4

from prefect.events import emit_event

from unmix_tasks import finished_runs
from unmixcore.survey.work import Step


def replay(steps: Sequence[Step]) -> None:
    now, runs = datetime.now(UTC), dict[str, UUID]()
    for step in steps:
        identity, state = (
            runs.setdefault(step.key, uuid4()),
            "Cached" if step.cached else "Completed",
        )
        name, start = f"{step.name}-{identity.hex[:3]}", now - timedelta(seconds=step.start)
        end = start + timedelta(seconds=step.seconds)
        inputs = [{"input_type": "task_run", "id": str(runs[k])} for k in step.inputs if k in runs]
        emit_event(
            f"prefect.task-run.{state}",
            {
                "prefect.resource.id": f"prefect.task-run.{identity}",
                "prefect.resource.name": name,
                "prefect.state-name": state,
                "prefect.state-type": "COMPLETED",
                "prefect.orchestration": "client",
            },
            occurred=end,
            payload={
                "intended": {"from": "RUNNING", "to": "COMPLETED"},
                "validated_state": {"type": "COMPLETED", "name": state},
                "task_run": {
                    "name": name,
                    "task_key": f"unmix-{step.name}",
                    "dynamic_key": str(identity),
                    "task_inputs": {"inputs": inputs},
                    "run_count": 1,
                    "expected_start_time": start.isoformat(),
                    "start_time": start.isoformat(),
                    "end_time": end.isoformat(),
                    "total_run_time": step.seconds,
                },
            },
        )
        finished_runs.append(identity)
