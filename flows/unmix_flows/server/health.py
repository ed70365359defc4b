"""Whether the user names a Prefect server, and what is wrong with it if anything is."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

from unmix_flows.console import terminal
from unmix_flows.server.overrides import overridden
from unmixcore.exceptions import ServiceLostError, SetupError

RATE_WINDOW = 75  # seconds. Limits are counted by the minute, so one that outlasts this will stay
RATE_NOTICE = "waiting: the Prefect server is limiting the rate of requests"


class Trouble(NamedTuple):
    status: int | None  # of the server's answer, if there was one
    message: str

    @property
    def passes(self) -> bool:
        return self.status == 429


def names_server() -> bool:
    """Prefect takes a second to import, so it is asked only if a file of its settings may."""
    if os.environ.get("PREFECT_API_URL"):
        return True
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
    profiles = os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml"
    signs = {profiles: b"url", "prefect.toml": b"url", ".env": b"prefect_"}
    for file, sign in (signs | {"pyproject.toml": b"tool.prefect"}).items():
        with suppress(OSError):
            if sign in Path(file).expanduser().read_bytes().lower():
                from prefect.settings import get_current_settings

                return bool(get_current_settings().api.url)
    return False


@contextmanager
def impatient_client() -> Iterator[Any]:
    """One that makes each request once. Making it loads all certificates, so keep it."""
    from prefect import get_client

    once = {"PREFECT_CLIENT_MAX_RETRIES": 0, "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": False}
    with overridden(once), get_client(sync_client=True, httpx_settings={"timeout": 8}) as client:
        yield client


def find_trouble(kept: Any = None) -> Trouble | None:
    """Ask the current server for a greeting, which unlike its health needs the credentials."""
    import httpx
    from prefect.settings import get_current_settings

    url = get_current_settings().api.url
    try:
        with nullcontext(kept) if kept else impatient_client() as client:
            client.hello()
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        return Trouble(status, f"{url}: {_meaning(status)}, or use --direct.")
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        if "CERTIFICATE" in str(error):
            advice = "its certificate is not trusted. Set PREFECT_API_SSL_CERT_FILE"
        else:
            advice = "no Prefect server answers there. Start it, unset PREFECT_API_URL"
        return Trouble(None, f"{url}: {advice}, or use --direct.")
    return None


def require_server() -> None:
    """Raise unless the current server takes our requests, now or once its rate limit lifts."""
    deadline, pause = time.monotonic() + RATE_WINDOW, 1.0
    while trouble := find_trouble():
        if not trouble.passes:
            raise SetupError(trouble.message)
        if time.monotonic() > deadline:
            raise ServiceLostError(trouble.message)
        if pause == 1:
            terminal.notice(RATE_NOTICE)
        time.sleep(pause)
        pause = min(1.5 * pause, 10)


def _meaning(status: int) -> str:
    if status in (401, 403):
        return (
            f"the Prefect server refuses our credentials ({status}). Set PREFECT_API_AUTH_STRING, "
            "or PREFECT_API_KEY for Prefect Cloud"
        )
    if status == 429:
        return "the Prefect server keeps limiting the rate of requests (429). Run again later"
    if status < 500:
        return f"it is no Prefect API ({status}). Check PREFECT_API_URL, which often ends in /api"
    return f"the Prefect server is failing ({status}). Run again when it is mended"
