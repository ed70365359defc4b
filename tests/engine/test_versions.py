"""A stage's version rises whenever its output changes."""

import json
import pkgutil
from importlib import import_module

import pytest

import unmixcore
from tests import fingerprints
from tests.fingerprints import COMMAND, TABLE, measure, unannounced
from unmixcore.engine.runner import Stage


@pytest.fixture(scope="module")
def measured():
    return measure()


def test_no_output_changes_under_the_same_versions(measured):
    changes = unannounced(json.loads(TABLE.read_text()), measured)
    assert not changes, f"raise the version of the first of these to run, then run {COMMAND}"


def test_the_table_is_of_these_versions(measured):
    stored, now = (
        {name: entry["versions"] for name, entry in table.items()}
        for table in (json.loads(TABLE.read_text()), measured)
    )
    assert stored == now, f"run {COMMAND}"


def test_the_scenes_reach_every_stage(measured):
    modules = pkgutil.walk_packages(unmixcore.__path__, "unmixcore.")
    members = (value for module in modules for value in vars(import_module(module.name)).values())
    stages = {member.name for member in members if isinstance(member, Stage)}
    assert stages == {name.partition(" on ")[0] for name in measured}


def test_a_change_of_two_percent_is_caught_unless_a_version_announces_it(measured, monkeypatch):
    from unmixcore.stages import load, photometry

    def brighter(*inputs, plain=photometry.photometry.function):
        found = plain(*inputs)
        found.flux[:] *= 1.02
        return found

    monkeypatch.setattr(fingerprints, "SCENES", {"still": fingerprints.SCENES["still"]})
    monkeypatch.setitem(vars(photometry.photometry), "function", brighter)
    assert "photometry on still: .flux" in unannounced(measured, measure())
    monkeypatch.setattr(load, "VERSION", load.VERSION + 1)
    assert unannounced(measured, measure()) == []
