"""What happens when a later Prefect drops the names that it never promised."""

import re
from pathlib import Path

import pytest

import unmix_flows
import unmix_tasks
from tests import processes

PRIVATE = re.compile(r"prefect\.(server|events\.worker|logging\.handlers|_)|client\._")

# Runs in the command and in its server, and makes our module's imports of some names fail.
WITHOUT = """
import builtins, importlib, sys
def without(load):
    def guarded(name, *rest, **options):
        if name.startswith({}) and sys._getframe(1).f_globals["__name__"].endswith(".internals"):
            raise ImportError(f"No module named {{name!r}}")
        return load(name, *rest, **options)
    return guarded
builtins.__import__ = without(builtins.__import__)
importlib.import_module = without(importlib.import_module)
"""


def test_one_module_holds_them_all():
    folders = [Path(package.__file__).parent for package in (unmix_flows, unmix_tasks)]
    sources = [path for folder in folders for path in folder.rglob("*.py")]
    assert [path.name for path in sources if PRIVATE.search(path.read_text())] == ["internals.py"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gone", "flows"),
    [
        (("prefect.events", "prefect.logging", "prefect.server.database"), [("Completed",)]),
        (("prefect",), []),
    ],
)
def test_a_run_does_without_them(cube_file, tmp_path, gone, flows):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(WITHOUT.format(gone))
    packages = [Path(package.__file__).parents[1] for package in (unmix_flows, unmix_tasks)]
    path = ":".join(map(str, [tmp_path / "site", packages[0].parent, *packages]))
    env = {"PYTHONPATH": path, "TMPDIR": str(tmp_path)}
    outcome = processes.unmix("run", cube_file, "--out", tmp_path / "out", env=env)
    assert outcome.status == 0, outcome.err
    assert ("Going on without Prefect" in outcome.err) == (not flows)
    assert processes.recorded(tmp_path, "select state_name from flow_run") == flows
    assert "auto: 3 components" in outcome.out
