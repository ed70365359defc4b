import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from matplotlib.figure import Figure

from tests.checks import assert_refused
from tests.fields import SOURCES, field
from tests.mutations import faults_of
from unmix_flows.round_steps import planned_round
from unmixcore import InputError, compare, open_result, plots, unmix
from unmixcore.survey.inputs import read_survey


def deliver(root, fields):
    root.mkdir(exist_ok=True)
    with (root / "survey.toml").open("a") as survey:
        survey.write("" if survey.tell() else 'inputs = "."\n')
        for name, truth in fields.items():
            truth.hdu.writeto(root / f"{name}.fits")
            survey.write(f"[cubes.{name}]\nvelocity = {truth.velocity}\n")


def test_shared_spectra_stand_until_a_refit(command, tmp_path):
    root, out = tmp_path / "cubes", tmp_path / "out"
    fields = {f"f{n}": field(n, side=16) for n in range(3)}
    deliver(root, fields)
    words = ("survey", root / "survey.toml", "--out", out, "--direct")

    first = command(*words, "--joint")
    assert (first.status, "Pooled 3 cubes: 3 components" in first.out) == (0, True), first
    for name, truth in fields.items():
        assert truth.angles(open_result(out / name / "auto.zarr")).max() < 0.02
    standing, published = (out / "shared-spectra.ecsv").read_bytes(), out / "f0/run.json"
    before = published.read_bytes()
    assert (out / "index.html").read_text().count("<polyline") == 3
    known = unmix(field(0, same_grid=True).hdu, spectra=out / "shared-spectra.ecsv")
    assert known.sizes["component"] == 3

    # One more cube of the same sources, and one that is pure in a fourth. The flag is forgotten.
    deliver(root, {"like": field(4, side=16), "novel": field(3, side=16, sources=len(SOURCES))})
    later = command(*words, "--sources", 4)
    assert "; 2 run" in later.out
    assert "do not fit novel." in later.out
    assert "the 3 shared spectra stand" in later.out
    assert ((out / "shared-spectra.ecsv").read_bytes(), published.read_bytes()) == (
        standing,
        before,
    )
    table = Table.read(out / "catalogue.ecsv")
    assert set(table["cube"][~table["shared_fit"]]) == {"novel"}
    assert "trust" not in table["verdict"][table["cube"] == "novel"]
    assert list(table["label"]) == [f"shared {n}" for n in table["component"]]

    assert "Pooled 5 cubes: 4 components" in command(*words, "--refit").out
    table = Table.read(out / "catalogue.ecsv")
    assert (len(table), table["shared_fit"].all()) == (20, True)
    assert len(set(table["shared_spectra"])) == 1
    assert "; 0 run" in command(*words).out

    (out / "shared-spectra.ecsv").write_bytes(standing[:-2000].rpartition(b"\n")[0])
    assert_refused(command(*words), "shared-spectra.ecsv", "--refit")
    (out / "shared-spectra.ecsv").unlink()
    before = published.read_bytes()
    for flags in ((), ("--joint",)):
        assert_refused(command(*words, *flags), "shared-spectra.ecsv", "gone", "--refit")
    assert published.read_bytes() == before

    # Once a refit is planned, however it ends, the catalogue vouches for none of the old rows.
    with planned_round(read_survey([str(root / "survey.toml")], {}, refit=True), out, wait=False):
        assert set(Table.read(out / "catalogue.ecsv")["status"]) == {"waiting"}


def test_a_refit_keeps_the_earlier_spectra_and_marks_the_rows_that_used_them(command, tmp_path):
    deliver(tmp_path / "first", {f"f{n}": field(n, side=12, sources=2) for n in range(2)})
    deliver(tmp_path / "second", {f"g{n}": field(n, side=16) for n in range(3)})
    out = tmp_path / "out"
    out.mkdir()
    (out / "shared-spectra.ecsv").write_text("my own")
    words = ("--out", out, "--direct", "--refit")
    assert command("survey", tmp_path / "first/survey.toml", *words).status == 0
    assert [path.read_text() for path in out.glob("*-edited-*")] == ["my own"]
    earlier = (out / "shared-spectra.ecsv").read_bytes()
    (tmp_path / "first/f1.fits").unlink()
    assert command("survey", tmp_path / "second/survey.toml", *words).status == 0

    table = Table.read(out / "catalogue.ecsv")
    old, digest = table[table["status"] != "done"], table["shared_spectra"][0]
    assert list(old["status"]) == ["outdated"] * 2 + ["gone"] * 2
    assert list(old["label"]) == [f"shared {n} of {digest}" for n in (0, 1, 0, 1)]
    assert old["component"].mask.all()
    assert (out / f"shared-spectra-{digest}.ecsv").read_bytes() == earlier


def test_a_faint_small_source_that_the_shared_spectra_lack_is_flagged(command, tmp_path):
    y, x = np.mgrid[:40, :40]

    def cube(seed, channel, peak):
        line = np.exp(-0.5 * ((np.arange(80) - channel) / 2) ** 2)[:, None, None]
        blob = np.exp(-((x - 12) ** 2 + (y - 20) ** 2) / 8)
        return peak * line * blob + np.random.default_rng(seed).standard_normal((80, 40, 40))

    words = ("survey", tmp_path, "--out", tmp_path / "out", "--direct", "--joint")
    np.save(tmp_path / "bright.npy", cube(0, 50, 50))
    assert command(*words).status == 0
    later = {"empty": cube(1, 20, 0), "like": cube(2, 50, 3), "novel": cube(3, 20, 3)}
    for name, values in later.items():
        np.save(tmp_path / f"{name}.npy", values)
    assert "do not fit novel." in command(*words).out


def test_cubes_that_cannot_join_fail_alone(command, tmp_path):
    root, out = tmp_path / "cubes", tmp_path / "out"
    fields = {f"f{n}": field(n, side=12, sources=2) for n in range(3)}
    deliver(root, fields | {"f2": fields["f2"]._replace(velocity=900.0)})
    (root / "broken.fits").write_text("SIMPLE")
    outcome = command("survey", root / "survey.toml", "--out", out, "--direct", "--joint")
    assert (outcome.status, "2 done, 2 failed" in outcome.out) == (1, True), outcome
    assert "found without f2, whose band" in outcome.out
    assert "f2.fits: at rest it covers" in outcome.out


def test_finding_no_source_does_not_stand(command, tmp_path):
    root, out = tmp_path / "cubes", tmp_path / "out"
    root.mkdir()
    words = ("survey", root, "--out", out, "--direct", "--joint")
    np.save(root / "empty.npy", np.full((60, 12, 12), np.nan))
    blank = command(*words)
    assert (blank.status, "empty.npy: it has no data" in blank.out) == (1, True), blank
    np.save(root / "empty.npy", np.random.default_rng(0).standard_normal((60, 12, 12)))
    assert "Pooled 1 cube: no source" in command(*words).out
    np.save(root / "full.npy", field(0, side=12, sources=1, same_grid=True).hdu.data)
    assert "Pooled 2 cubes: 1 component" in command(*words).out
    record = json.loads((out / "empty/run.json").read_text())
    assert record["results"]["auto"]["components"][0]["verdict"] == "distrust"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("redshift = 0.1", "under a heading"),
        ('[cubes.a]\nvelocity = "fast"', "km/s"),
        ("joint = 1", "true or false"),
        ('joint = true\nmethod = "mass"', "by the method auto"),
    ],
)
def test_a_bad_survey_file_is_refused(command, tmp_path, text, words):
    (tmp_path / "s.toml").write_text(f'inputs = "."\n{text}')
    assert_refused(command("survey", tmp_path / "s.toml", "--out", tmp_path / "out"), words)


@pytest.mark.filterwarnings("ignore:.*datfix")
def test_a_component_has_one_number_and_colour_in_every_output(command, tmp_path):
    numbers = [1, 2]
    lines = [[(-6.0, 0.6, 1.0)], SOURCES[1], [(6.0, 0.6, 1.0)]]
    root, out = tmp_path / "cubes", tmp_path / "out"
    deliver(root, {f"f{n}": field(n, same_grid=True, lines=lines) for n in range(3)})
    with (root / "survey.toml").open("a") as survey:
        survey.write('spectral_range = "-3.5:9 km/s"\n')
    assert command("survey", root / "survey.toml", "--out", out, "--direct", "--joint").status == 0
    whole, part = (open_result(out / name / "auto.zarr") for name in ("f0", "f2"))

    record = json.loads((out / "f2/run.json").read_text())
    assert [row["component"] for row in record["results"]["auto"]["components"]] == numbers
    pairs = compare(whole, part)
    assert list(pairs["first"]) == list(pairs["second"]) == numbers
    with fits.open(out / "f2/auto.fits") as hdus:
        assert list(hdus["COMPONENTS"].data["COMPONENT"]) == numbers
        for number in numbers:
            own, table = part.sel(component=number), hdus["SPECTRA"].data
            peak = table["SPECTRAL"][np.nanargmax(table[f"SPECTRUM_{number}"])]
            assert peak == pytest.approx(lines[number][0][0], abs=0.3)
            plane = int(WCS(hdus["ABUNDANCE"].header).sub([3]).wcs_world2pix([number], 0)[0][0])
            np.testing.assert_array_equal(hdus["ABUNDANCE"].data[plane], own["abundance"])

    page = (out / "f2/report.html").read_text()
    for number in numbers:
        shown = plots.abundance(part, number, Figure().add_subplot()).images[0].get_array()
        np.testing.assert_array_equal(shown, part["abundance"].sel(component=number))
        ours, theirs = (
            plots.spectra(r, number, Figure().add_subplot()).lines[0] for r in (part, whole)
        )
        assert (ours.get_label(), ours.get_color()) == (f"shared {number}", theirs.get_color())
        heading = f'id="group-{number}">\n<h3><span class="dot" style="background: '
        assert f'{heading}{theirs.get_color()}"></span>shared {number}' in page
    assert len(plots.overlay([part, whole], numbers[1], Figure().add_subplot()).lines) == 2
    with pytest.raises(InputError, match="has no component"):
        plots.abundance(part, 0)


@pytest.mark.slow
def test_no_damaged_header_is_unexpected_or_stops_a_survey(tmp_path):
    assert not faults_of(range(100), tmp_path)
