import os
import subprocess
import sys

import pytest

from tests import processes

DEPLOY = """
from prefect.types.entrypoint import EntrypointType
from unmix_flows.survey import unmix_survey
deployment = unmix_survey.to_deployment(
    "pooled", work_pool_name="pool", entrypoint_type=EntrypointType.MODULE_PATH
)
print(deployment.apply())
"""


@pytest.mark.slow
def test_a_relative_out_fails_and_a_full_one_keeps_its_results(cube_file, tmp_path):
    with processes.prefect_server(tmp_path / "server") as server:
        env = os.environ | {"PREFECT_API_URL": server.url}
        worker = ("prefect", "worker", "start", "--pool", "pool", "--type", "process")
        with processes.running(*worker, env=env | {"PREFECT_WORKER_QUERY_SECONDS": "1"}):
            processes.wait_for(lambda: processes.api(server.url, "/work_pools/filter", {}), 120)
            deployed = subprocess.check_output([sys.executable, "-c", DEPLOY], env=env, text=True)

            def final_state(out):
                parameters = {"inputs": [str(cube_file)], "out": out}
                path = f"/deployments/{deployed.strip()}/create_flow_run"
                made = processes.api(server.url, path, {"parameters": parameters})
                run = f"/flow_runs/{made['id']}"
                processes.wait_for(lambda: processes.api(server.url, run)["end_time"], 120, 0.5)
                return processes.api(server.url, run)["state"]

            refused = final_state("survey")
            assert refused["type"] == "FAILED"
            assert "Give the full path" in refused["message"]
            assert final_state(str(tmp_path / "survey"))["type"] == "COMPLETED"
    assert (tmp_path / "survey/cube/auto.fits").exists()
