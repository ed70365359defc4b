"""Prefect flows for a cube and a survey, their server, and the `unmix` command."""

import os

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}

# Prefect reads these when it is imported. A user's own values stand.
for _name, _value in NO_TELEMETRY.items():
    os.environ.setdefault(_name, _value)
