"""Change Prefect's settings for a while. Each change takes a tenth of a second, so make few."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any


def overridden(values: Mapping[str, Any]) -> AbstractContextManager[Any]:
    """`values`, by the names of their variables, hold within this context."""
    from prefect import settings

    wanted = {getattr(settings, name): value for name, value in values.items()}
    changes = {setting: value for setting, value in wanted.items() if setting.value() != value}
    return settings.temporary_settings(changes) if changes else nullcontext()
