"""One module for each command. Each imports only what it needs, and when it needs it."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any


def given_settings(options: Namespace) -> dict[str, Any]:
    """The settings in --config, overridden by flags, with files made absolute."""
    from unmixcore.settings import Settings, from_table, make_settings, read_toml, with_full_paths

    flags = {name: value for name, value in vars(options).items() if name in Settings.model_fields}
    values = (
        from_table(read_toml(Path(options.config)), Path(options.config)) if options.config else {}
    )
    values |= with_full_paths(flags, Path.cwd())
    return make_settings(values).model_dump(mode="json", exclude_unset=True)


def full_path(given: str | Path) -> Path:
    return Path(os.path.abspath(os.path.expanduser(given)))
