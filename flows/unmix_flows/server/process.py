"""The embedded Prefect server's process: `python -m unmix_flows.server.process FD MODE`.

It reads its secret from its input, serves the inherited socket FD, and dies when its input
closes. The system closes that when the parent dies, so no signal can leave it behind.
"""

import gc
import os
import socket
import sys
import threading
from pathlib import Path
from typing import Any

from unmix_flows.server import internals
from unmix_flows.server.database import prepare_database
from unmix_flows.server.overrides import overridden


def main(descriptor: int, lasting: bool) -> None:
    if not (secret := sys.stdin.readline().strip()):
        return
    threading.Thread(target=_follow_parent, daemon=True).start()
    os.environ["PREFECT_SERVER_API_AUTH_STRING"] = secret
    home = Path(os.environ["PREFECT_HOME"])
    os.chdir(home)  # Prefect also reads settings from files in the working folder
    gc.disable()  # it would take two fifths of the time of these imports
    import uvicorn

    ready = prepare_database(home, internals.migrate_database)
    with overridden({"PREFECT_API_DATABASE_MIGRATE_ON_START": not ready}):
        app = _with_quick_retries(internals.server_app(lasting))
        config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_keep_alive=60)
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()
        uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


def _with_quick_retries(app: Any) -> Any:
    """Two writes that meet in SQLite get a 503, after which a client would sleep for seconds."""

    async def serve(scope: Any, receive: Any, send: Any) -> None:
        async def answer(message: Any) -> None:
            if message.get("status") == 503:
                message["headers"] = [*message["headers"], (b"retry-after", b"0.05")]
            await send(message)

        await app(scope, receive, answer)

    return serve


def _follow_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "lasting")
