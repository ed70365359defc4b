import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from tests.measure.scenes import Part, bell, blob, header, line_at, observed
from unmixcore import InputError, open_result, table, unmix

SHAPE, SPEEDS = (44, 60), 700 + 8.0 * np.arange(90)
CARDS = header("VOPT", 700, 8, "km/s", BUNIT="Jy/beam", RESTFRQ=1420405752, BMAJ=2e-3, BMIN=2e-3)
COLUMN = np.arange(60) + np.zeros(SHAPE)


def discs(*images, shift):
    return observed([Part(line_at(1000, 10), sum(images), shift, 10)], CARDS, 90, 0.01)


def widths(image, shift):
    """Of the summed line, on a fine grid."""
    speeds = np.arange(700, 1400, 0.5)
    profile = bell(speeds[:, None], 1000 + shift.ravel(), 10) @ image.ravel()
    return [speeds[profile > share * profile.max()][[0, -1]] for share in (0.5, 0.2)]


def test_two_discs_with_one_spectrum_are_two_objects():
    images = 40 * blob(SHAPE, 20, 16, 4.5, 2.5, 60), 15 * blob(SHAPE, 25, 40, 4)
    shift = np.where(
        COLUMN < 29, 120 * np.tanh((COLUMN - 16) / 3), 90 + 60 * np.tanh((COLUMN - 40) / 3)
    )
    result = discs(*images, shift=shift)
    objects = table(result, "objects")
    assert len(objects) == 2
    beam = np.pi / (4 * np.log(2)) * (2e-3 * 1800) ** 2
    for row, image, place in zip(objects, images, [(16, 20), (40, 25)], strict=True):
        assert row["physical_flux"].to_value("Jy km/s") == pytest.approx(
            image.sum() / beam, rel=0.02
        )
        assert abs(row["flux"].value - image.sum()) < 3 * row["flux_error"].value
        sky = WCS(CARDS).celestial.pixel_to_world_values(*place)
        np.testing.assert_allclose([row["ra"].value, row["dec"].value], sky, atol=0.3 / 3600)
        half, fifth = widths(image, shift)
        found = u.Quantity([row["velocity"], row["w50"], row["w20"]]).to_value("km/s")
        np.testing.assert_allclose(found, [half.mean(), np.ptp(half), np.ptp(fifth)], atol=3)
        assert result["object_map"][0, place[1], place[0]] == row["object"]
    shape = [objects[name][0].value for name in ("major", "minor", "angle")]
    np.testing.assert_allclose(shape, [2 * 2.355 * 4.5, 2 * 2.355 * 2.5, 60], rtol=0.05)


def test_a_ring_with_knots_and_a_cloud_beside_it_is_one_object():
    radius = np.hypot(*(np.indices(SHAPE) - np.reshape([22, 28], (2, 1, 1))))
    ring = 10 * bell(radius, 10, 2) + 15 * blob(SHAPE, 22, 18, 2) + 15 * blob(SHAPE, 22, 38, 2)
    cloud, turn = 6 * blob(SHAPE, 22, 50, 1), 100 * np.tanh((COLUMN - 28) / 5)
    assert discs(ring, cloud, shift=turn).sizes["object"] == 1
    # At another velocity, the cloud is a companion.
    apart = discs(ring, cloud, shift=np.where(COLUMN > 45, 300, turn))
    np.testing.assert_allclose(apart["object_velocity"], [1000, 1300], atol=5)


def test_a_width_that_the_band_cuts_short_is_not_given():
    result = discs(40 * blob(SHAPE, 20, 30, 6), shift=-200 + 110 * np.tanh((COLUMN - 30) / 3))
    assert np.isnan(result["object_w50"][0])
    assert np.isnan(result["object_velocity"][0])


@pytest.fixture(scope="module")
def cube():
    images = 40 * blob(SHAPE, 20, 16, 3), 20 * blob(SHAPE, 25, 44, 3)
    data = bell(SPEEDS, 1000, 20)[:, None, None] * sum(images) / (20 * np.sqrt(2 * np.pi))
    data += 0.02 * np.random.default_rng(0).standard_normal(data.shape)
    return fits.PrimaryHDU(data.astype("f4"), CARDS), [image.sum() for image in images]


def test_a_survey_gathers_objects_and_each_cube_has_them_as_fits(cube, command, tmp_path):
    (tmp_path / "cubes").mkdir()
    cube[0].writeto(tmp_path / "cubes/pair.fits")
    settings = tmp_path / "survey.toml"
    settings.write_text('inputs = ["cubes"]\n[cubes."pair*"]\nredshift = 0.0033\n')
    assert command("survey", settings, "--out", tmp_path / "out", "--direct").status == 0
    rows, result = (
        Table.read(tmp_path / "out/objects.ecsv"),
        open_result(tmp_path / "out/pair/auto.zarr"),
    )
    assert list(rows["cube"]) == ["pair"] * 2
    assert list(rows["line"]) == ["H I"] * 2
    assert list(rows["redshift"]) == [0.0033] * 2
    np.testing.assert_allclose(rows["flux"], cube[1], rtol=0.03)
    np.testing.assert_allclose(rows["w50"].quantity.to_value("km/s"), 20 * 2.355, atol=2)
    np.testing.assert_array_equal(
        table(result, "objects")["physical_flux"].value, rows["physical_flux"]
    )
    assert table(result, "components")["physical_flux"].unit == u.Jy * u.km / u.s
    assert table(result, "lines")["name"][0] == "H I"

    with fits.open(tmp_path / "out/pair/auto.fits") as hdus:
        hdus.verify("exception")
        velocity = hdus["VELOCITY"]
        assert u.Unit(velocity.header["BUNIT"]) == u.km / u.s
        assert velocity.header["ZERO0"] == "Optical velocity of H I"
        assert WCS(velocity.header).celestial.wcs.compare(WCS(hdus["RESIDUAL"].header).wcs, 1)
        assert velocity.data[0, 20, 16] == pytest.approx(1000, abs=1)
        assert hdus["DISPERSION"].data[0, 20, 16] == pytest.approx(20, abs=1)
        assert hdus["INTENSITY"].data[0, 20, 16] == pytest.approx(40, rel=0.05)
        assert all(
            np.isnan(hdus[name].data[0, 0, 0]) for name in ("INTENSITY", "VELOCITY", "DISPERSION")
        )
        assert hdus["LINE_FLUX"].header["LINE0"] == "H I"
        np.testing.assert_array_equal(hdus["LINE_FLUX"].data, result["line_flux"])
        np.testing.assert_array_equal(Table.read(hdus["OBJECTS"])["W20"], rows["w20"])


def test_a_box_keeps_objects_in_their_place(cube):
    result = unmix(cube[0], box="32:60,10:40")
    np.testing.assert_allclose([result["object_x"][0], result["object_y"][0]], [44, 25], atol=0.1)
    sky = WCS(CARDS).celestial.pixel_to_world_values(44, 25)
    np.testing.assert_allclose(
        [result["object_ra"][0], result["object_dec"][0]], sky, atol=0.3 / 3600
    )
    assert (result["line_peak_x"][0], result["line_peak_y"][0]) == (44, 25)


def test_an_empty_cube_has_empty_tables_and_the_papers_methods_none(cube):
    noise = np.random.default_rng(1).standard_normal((40, 12, 12))
    result = unmix(fits.PrimaryHDU(noise, CARDS))
    assert len(table(result, "lines")) == len(table(result, "objects")) == 0
    with pytest.raises(InputError, match="paper's methods"):
        table(unmix(cube[0], "mass", 1), "objects")
    with pytest.raises(InputError, match="components, lines or objects"):
        table(result, "pixels")
