"""Results that a run leaves in its folder, and that could be mistaken for its own."""

from pathlib import Path
from typing import Any

from unmixcore.findings.fitting import LEFTOVER_RESULT
from unmixcore.findings.rule import Finding
from unmixcore.results import folder
from unmixcore.settings import METHODS, PAPER_METHODS, Settings, group_of
from unmixcore.version import __version__


def leftovers(out: Path, settings: Settings, record: dict[str, Any]) -> list[Finding]:
    """One for each other method's result that is not of this cube, these settings and version."""
    findings, digest = [], record["input"]["hash"]
    for method in METHODS:
        attributes = folder.read_json(out / f"{method}.zarr" / ".zattrs")
        is_left = method not in record["results"] and "unmixcore_version" in attributes
        if is_left and (origin := _other_origin(method, attributes, settings, digest)):
            findings.append(LEFTOVER_RESULT(method=method, origin=origin))
    return findings


def _other_origin(method: str, attributes: dict[str, Any], settings: Settings, digest: str) -> str:
    if attributes["input"]["hash"] != digest:
        return f"other data: {attributes['input']['name']}"
    implied = {"baselines": "auto"}
    then, now = implied | attributes["settings"], implied | settings.of_result()
    changed = [
        f"{name} {'not given' if value is None else f'= {value}'}"
        for name, value in then.items()
        if name in now and value != now[name] and _shapes(name, method)
    ]
    if changed:
        return f"other settings: {', '.join(changed)}"
    version = attributes["unmixcore_version"]
    return f"another version: unmixcore {version}" * (version != __version__)


def _shapes(setting: str, method: str) -> bool:
    if setting == "baselines":
        return method not in PAPER_METHODS
    if setting == "runs" or group_of(setting) == "paper":
        return method in PAPER_METHODS
    return setting not in ("method", "write_cubes")
