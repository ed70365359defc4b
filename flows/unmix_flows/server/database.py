"""An embedded server's database. Migrating one takes seconds, so the rest are copies of it."""

import fcntl
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

NAME = "prefect.db"


def prepare_database(home: Path, migrate: Callable[[], bool]) -> bool:
    """Whether it is ready. `migrate` makes its tables, and says whether it could."""
    database, template = home / NAME, home.parent / "template.db"
    unfinished = home / "unfinished"  # a half-migrated database would never open again
    if not unfinished.exists() and _is_sound(database):
        return True
    unfinished.touch()
    for ending in ("", "-wal", "-shm", "-journal"):
        (home / f"{NAME}{ending}").unlink(missing_ok=True)
    with template.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if _is_sound(template):
            _copy(template, database)
        elif migrate():
            _copy(database, template)
        else:
            return False
    unfinished.unlink()
    return True


def _is_sound(database: Path) -> bool:
    """Temporary folders get cleaned, file by file, and lose data in a power cut."""
    with suppress(sqlite3.Error):
        if database.exists():
            with closing(sqlite3.connect(database)) as connection:
                return bool(connection.execute("select * from alembic_version").fetchall())
    return False


def _copy(source: Path, target: Path) -> None:
    partial = target.with_suffix(".partial")
    partial.unlink(missing_ok=True)
    with closing(sqlite3.connect(source)) as connection:
        connection.execute("vacuum into ?", [str(partial)])
    with closing(sqlite3.connect(partial)) as connection:
        connection.execute("pragma journal_mode = wal")  # or the server's connections race to
    partial.replace(target)
