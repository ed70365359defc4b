import csv
import shutil

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table
from astropy.wcs import WCS

from unmixcore import open_result, table
from unmixcore.simulation import observe
from unmixcore.survey.entries import read_entry

Y, X = np.mgrid[:20, :24]
SPEEDS = np.arange(60) * 0.2 + 58


def source(**cards):
    """A line 0.95 km/s wide at 63, in a blob at x = 15.3 and y = 7.6."""
    line = np.exp(-4 * np.log(2) * ((SPEEDS - 63) / 0.95) ** 2)
    blob = np.exp(-((X - 15.3) ** 2 + (Y - 7.6) ** 2) / 18)
    scene = observe(line[None], blob[None], 20, np.random.default_rng(0))
    hdu = scene.to_hdu()
    hdu.header.update({"CRPIX3": 1, "CRVAL3": 58, "CDELT3": 0.2} | cards)
    return hdu, blob.sum() * 0.2


@pytest.fixture
def survey(command, tmp_path):
    (tmp_path / "cubes").mkdir()

    def run(**cubes):
        for name, hdu in cubes.items():
            hdu.writeto(tmp_path / f"cubes/{name}.fits")
        assert (
            command("survey", tmp_path / "cubes", "--out", tmp_path / "out", "--direct").status == 0
        )
        return Table.read(tmp_path / "out/catalogue.ecsv")

    return run


@pytest.mark.filterwarnings("ignore:.*datfix")
def test_a_row_holds_what_a_paper_quotes(survey):
    galactic = {"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CRVAL1": 30.0, "CRVAL2": 0.0}
    beam = {"BMAJ": 3 / 3600, "BMIN": 2 / 3600, "BPA": 40.0, "DATE-OBS": "2020-02-03"}
    (warm, total), (bright, _) = source(**galactic), source(BUNIT="Jy/beam", **beam)
    del warm.header["RADESYS"]
    empty = source()[0]
    empty.data = np.random.default_rng(1).standard_normal(empty.shape).astype("f4")
    table = survey(a=warm, b=bright, c=empty)

    for row, hdu, place in zip(
        table, (warm, bright, empty), [(15.3, 7.6)] * 2 + [(11.5, 9.5)], strict=True
    ):
        wanted = WCS(hdu.header).celestial.pixel_to_world(*place)
        assert (
            SkyCoord(row["ra"], row["dec"], unit=table["ra"].unit).separation(wanted).arcsec < 0.2
        )
    for name, wanted in (("peak", 63), ("centroid", 63), ("fwhm", 0.95), ("width", 0.95 / 2.355)):
        np.testing.assert_allclose(table[name][:2], wanted, atol=0.05)
    frequency = (63 * u.km / u.s).to("GHz", u.doppler_radio(115.2712018 * u.GHz))
    assert u.allclose(table["peak_frequency"].quantity[:2], frequency, rtol=1e-6)
    assert u.allclose(table["peak_velocity"].quantity[:2], 63 * u.km / u.s, rtol=1e-3)

    warmth = (1 * u.K).to("Jy", u.brightness_temperature(frequency, 1 * u.arcsec**2))
    janskys = total * u.Quantity([warmth, 1 * u.Jy / (np.pi * 6 / np.log(16))])
    wanted = janskys * 115.2712018 * u.GHz / 299_792.458
    assert u.allclose(table["energy_flux"].quantity[:2], wanted, rtol=0.05)
    row = table[1]
    assert (row["beam_major"], row["beam_minor"], row["beam_angle"]) == pytest.approx((3, 2, 40))
    assert (row["date_obs"], row["leading"], bool(row["reason"])) == ("2020-02-03", True, True)
    assert abs(np.datetime64(row["date"]) - np.datetime64("now")) < np.timedelta64(1, "h")
    physical = row["physical_flux"] * u.Unit(row["physical_flux_unit"])
    assert u.allclose(physical, janskys[1] * u.km / u.s, rtol=0.05)
    assert abs(row["flux"] - total) < 4 * row["flux_error"] < 0.1 * total
    assert (table["sources"][2], table["limit_unit"][2]) == (0, "K")
    assert 1 < table["limit"][2] < 10  # in noise of 1 K


def test_astropy_reads_kelvins_times_area_wherever_they_are_written(survey, tmp_path):
    hdu, total = source()
    wanted, out = total * u.K * u.km / u.s * u.arcsec**2, tmp_path / "out"
    rows = [survey(a=hdu)[0], Table.read(out / "objects.ecsv")[0]]
    # As the second release recorded it.
    record = out / "a/run.json"
    record.write_text(record.read_text().replace("K arcsec2 km/s", "K km/s arcsec2"))
    rows += read_entry(out / "a").answer["components"]
    fluxes = [row["physical_flux"] * u.Unit(row["physical_flux_unit"]) for row in rows]
    for kind in ("components", "lines", "objects"):
        fluxes.append(table(open_result(out / "a/auto.zarr"), kind)["physical_flux"][0])
        fluxes.append(QTable.read(out / "a/auto.fits", kind.upper())["PHYSICAL_FLUX"][0])
    assert u.allclose(fluxes, wanted, rtol=0.05)


def test_a_moved_cube_is_listed_once_and_one_that_has_gone_is_marked(survey, tmp_path):
    root = tmp_path / "cubes"
    survey(**{name: source(OBJECT=name)[0] for name in ("copied", "lost", "moved")})
    (root / "new").mkdir()
    (root / "moved.fits").rename(root / "new/renamed.fits")
    shutil.copyfile(root / "copied.fits", root / "new/copy.fits")
    for name in ("copied", "lost"):
        (root / f"{name}.fits").unlink()
    table = survey()
    rows = {r["object"]: (r["cube"], r["status"], r["path"].split("cubes/")[1]) for r in table}
    assert len(table) == 3
    assert rows == {
        "copied": ("copy", "done", "new/copy.fits"),
        "lost": ("lost", "gone", "lost.fits"),
        "moved": ("moved", "done", "new/renamed.fits"),
    }
    assert np.ma.filled(table["flux"], 0).min() > 0


def test_text_stays_text_in_a_spreadsheet(survey, tmp_path):
    table = survey(**{"007": source(OBJECT="=1+1")[0], "1E5": source(OBJECT="MAR 1")[0]})
    assert (list(table["cube"]), list(table["object"])) == (["007", "1E5"], ["'=1+1", "MAR 1"])
    with (tmp_path / "out/catalogue.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [(r["cube"], r["object"]) for r in rows] == [("'007", "'=1+1"), ("'1E5", "'MAR 1")]
    assert float(rows[0]["dec [deg]"]) == table["dec"][0]

    (tmp_path / "out/catalogue.csv").write_text("my own")
    survey()
    assert (tmp_path / "out/catalogue.csv").read_text() == "my own"


def test_a_warning_on_a_flux_is_in_its_row(survey):
    holed = source()[0]
    holed.data[:, 7:9, 14:17] = np.nan
    table = survey(holed=holed, whole=source()[0])
    assert "leaves out pixels that have no data" in table["warnings"][0]
    assert table["warnings"][1] is np.ma.masked


@pytest.mark.parametrize("name", ["catalogue.ecsv", "catalogue.csv", "index.html"])
def test_an_edited_table_or_index_is_kept(survey, tmp_path, name):
    survey(a=source()[0])
    survey(b=source()[0])
    assert not list(tmp_path.glob("out/*-edited-*"))
    path = tmp_path / "out" / name
    edited = path.read_bytes().replace(b"done", b"checked")
    path.write_bytes(edited)
    for _ in range(2):
        assert list(survey()["status"]) == ["done", "done"]
    assert [kept.read_bytes() for kept in tmp_path.glob("out/*-edited-*")] == [edited]
    assert b"checked" not in path.read_bytes()


def statuses(out):
    table = Table.read(out / "catalogue.ecsv")
    return [(row["cube"], row["status"], row["flux"] is not np.ma.masked) for row in table]


@pytest.mark.parametrize("way", ["named", "linked", "after a failure"])
def test_a_deleted_cube_keeps_its_rows(command, tmp_path, way):
    for folder in ("cubes", "links"):
        (tmp_path / folder).mkdir()
    for name in "ab":
        source(OBJECT=name)[0].writeto(tmp_path / f"cubes/{name}.fits")
        (tmp_path / f"links/{name}.fits").symlink_to(tmp_path / f"cubes/{name}.fits")
    given = {"named": sorted(tmp_path.glob("cubes/*")), "linked": [tmp_path / "links"]}
    words = ("survey", *given.get(way, [tmp_path / "cubes"]), "--out", tmp_path / "out", "--direct")
    assert command(*words).status == 0
    if way == "after a failure":
        assert command(*words, "--spectral-range", "500:600 km/s").status == 1
    (tmp_path / "cubes/b.fits").unlink()
    outcome = command(*words)
    assert (outcome.status, "b.fits is no longer there" in outcome.out) == (0, way in given)
    assert statuses(tmp_path / "out") == [("a", "done", True), ("b", "gone", True)]


def test_cubes_of_earlier_rounds_are_listed_once_and_done_only_while_unchanged(command, tmp_path):
    (tmp_path / "cubes").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "cubes")
    for name in ("cubes/a", "cubes/b", "later"):
        source(OBJECT=name)[0].writeto(tmp_path / f"{name}.fits")
    words = ("--out", tmp_path / "out", "--direct")
    for given in ("cubes", "link"):
        assert command("survey", tmp_path / given, *words).status == 0
    source(CRVAL3=0)[0].writeto(tmp_path / "cubes/a.fits", overwrite=True)
    (tmp_path / "cubes/b.fits").chmod(0o600)
    assert command("survey", tmp_path / "later.fits", *words).status == 0
    wanted = [("a", "outdated", True), ("b", "done", True), ("later", "done", True)]
    assert sorted(statuses(tmp_path / "out")) == wanted
