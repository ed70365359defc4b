"""The embedded Prefect server's process: `python -m unmix_flows.server.process FD MODE`.

It serves the inherited socket FD once a line arrives on its input, and dies when its input
closes. The system closes that when the parent dies, so no signal can leave it behind.
"""

import asyncio
import fcntl
import gc
import os
import socket
import sys
import threading
from pathlib import Path


class _Database:
    """Prefect's database, which would never open again if it were left half-migrated."""

    def __init__(self) -> None:
        self.migrating = threading.Lock()
        self.unfinished: Path | None = None  # a new SQLite file, which holds nothing yet

    def prepare(self) -> None:
        """Bring it up to date, one process at a time."""
        from prefect.server.database import provide_database_interface
        from prefect.settings import PREFECT_HOME, PREFECT_SERVER_DATABASE_CONNECTION_URL

        async def migrate() -> None:
            database = provide_database_interface()
            await database.create_db()
            await (await database.engine()).dispose()

        home, url = PREFECT_HOME.value(), PREFECT_SERVER_DATABASE_CONNECTION_URL.value()
        home.mkdir(parents=True, exist_ok=True)
        with (home / "unmix-database.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            with self.migrating:
                path = Path(url.removeprefix("sqlite+aiosqlite:///"))
                if path.is_absolute() and not path.exists():
                    self.unfinished = path
                asyncio.run(migrate())
                self.unfinished = None

    def let_go(self) -> None:
        if (path := self.unfinished) is None:
            self.migrating.acquire(timeout=60)
            return
        for ending in ("", "-wal", "-shm", "-journal"):
            path.with_name(path.name + ending).unlink(missing_ok=True)


def main(descriptor: int, lasting: bool) -> None:
    wanted, database = threading.Event(), _Database()
    threading.Thread(target=_follow_parent, args=(wanted, database), daemon=True).start()
    gc.disable()  # it would take two fifths of the time of these imports
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not lasting)
    wanted.wait()
    database.prepare()
    gc.freeze()
    gc.enable()
    config = uvicorn.Config(app, log_level="critical", lifespan="on", timeout_keep_alive=60)
    uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


def _follow_parent(wanted: threading.Event, database: _Database) -> None:
    while os.read(sys.stdin.fileno(), 1):
        wanted.set()
    database.let_go()
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "lasting")
