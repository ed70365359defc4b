"""What the second release stored still opens, and its surveys continue.

The archive is as that release wrote it, but for the pages' scripts and pictures, which are cut
out, and the folder's path, which reads @ROOT@. It keeps the cache of the cube `still` alone.
"""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xxhash
from astropy.table import Table

from tests.checks import assert_same_answer
from unmixcore import compare, model_cube, open_result, plots, residual_cube, unmix
from unmixcore.engine.store import Store
from unmixcore.results.summary import summarise


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.setattr("unmixcore.survey.plan.SETTLE_SECONDS", 0)
    with tarfile.open(Path(__file__).with_name("surveys-2.tar.xz")) as archive:
        for member in archive:
            path, content = tmp_path / member.name, archive.extractfile(member).read()
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.replace(b"@ROOT@", bytes(tmp_path)))
    for ledger in tmp_path.glob("*/*/.unmix-written.json"):
        reseal(ledger)
    return tmp_path


def reseal(ledger):
    """Or the cuts and the new path would pass for the user's edits."""
    written = json.loads(ledger.read_text())
    for name, (mark,) in written["marks"].items():
        for member, facts in mark.items():
            content = (ledger.parent / name / member).read_bytes()
            facts |= {"size": len(content), "hash": xxhash.xxh3_128_hexdigest(content)}
    ledger.write_text(json.dumps(written))


@pytest.mark.parametrize(
    ("cube", "method", "total", "residual"),
    [("still", "auto", 397.58128, 0.01960858), ("drifting", "moving", 543.52233, 0.01938047)],
)
def test_a_result_means_what_it_meant_to_that_release(old, cube, method, total, residual):
    result = open_result(old / f"out/{cube}/{method}.zarr")
    assert float(model_cube(result).sum()) == pytest.approx(total, rel=1e-4)
    assert float(residual_cube(result).std()) == pytest.approx(residual, rel=1e-3)
    said = json.loads((old / f"out/{cube}/run.json").read_text())["results"][method]["components"]
    for now, then in zip(summarise(result)["components"], said, strict=True):
        assert (now["flux"], now["verdict"]) == (pytest.approx(then["flux"]), then["verdict"])
    for draw in (plots.spectra, plots.abundance, *[plots.velocity] * (method == "moving")):
        assert draw(result).has_data()


def test_its_cache_changes_no_answer(old):
    cube = old / "cubes/still.fits"
    assert_same_answer(unmix(cube, cache=old / "out/.unmix-cache"), unmix(cube), 0)


def test_an_entry_in_its_layout_is_not_served_even_under_the_same_key(old):
    (entry,) = old.glob("out/.unmix-cache/noise-*")
    store = Store(entry.parent)
    assert store.has_folder(entry.name)
    assert store.get(entry.name) is None
    store.put(entry.name, [1.5])
    assert store.get(entry.name)() == [1.5]


@pytest.mark.slow
def test_a_survey_goes_on(old, command):
    out = old / "out"
    assert "2 done" in command("status", out).out
    before = open_result(out / "still/auto.zarr").load()
    shutil.copy(old / "fields/a.fits", old / "cubes")
    outcome = command("survey", old / "cubes", "--out", out, "--direct")
    assert outcome.status == 0, outcome.err
    catalogue = Table.read(out / "catalogue.ecsv")
    assert set(catalogue["cube"]) == {"still", "drifting", "a"}
    assert set(catalogue["status"]) == {"done"}
    assert compare(before, open_result(out / "still/auto.zarr"))["angle"].max() < 0.03


def test_a_joint_survey_maps_a_new_cube_with_its_spectra_and_what_it_said_of_them(old, command):
    out = old / "joint"
    table, before = (
        (out / "shared-spectra.ecsv").read_bytes(),
        open_result(out / "a/auto.zarr").load(),
    )
    shutil.copy(old / "cubes/still.fits", old / "fields")
    outcome = command("survey", old / "fields", "--out", out, "--direct")
    assert outcome.status == 0, outcome.err
    assert (out / "shared-spectra.ecsv").read_bytes() == table
    new = open_result(out / "still/auto.zarr")
    assert new.attrs["joint"]["spectra"] == before.attrs["joint"]["spectra"]
    assert new.attrs["warnings"] == before.attrs["warnings"] != []
    for reason, earlier in zip(*(r["verdict_reason"].values for r in (new, before)), strict=True):
        assert reason.startswith(earlier)
    for name in ("flux", "flux_error", "spectra_upper"):
        np.testing.assert_allclose(open_result(out / "a/auto.zarr")[name], before[name], 0.1, 1e-9)
