"""The figures for papers, on a user's axes."""

import numpy as np
import pytest
from astropy.io import fits
from matplotlib import pyplot

from tests.grouped import BROADENING, MAPS, SHIFTS
from unmixcore import InputError, plots, unmix


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_an_old_equinox_is_on_the_axes(clean):
    cards = fits.Header.fromstring(clean.attrs["wcs"])
    cards.update(RADESYS="FK4", EQUINOX=1950.0)
    ax = plots.abundance(clean.assign_attrs(wcs=cards.tostring()))
    assert ax.coords[1].get_axislabel() == "Declination (B1950)"


def test_figures_draw_on_given_axes_and_save_as_pdf(clean, scene, tmp_path):
    figure, (left, right) = pyplot.subplots(1, 2)
    assert plots.spectra(clean, ax=left) is left
    np.testing.assert_array_equal(
        left.lines[1].get_xydata(), np.c_[clean["spectral"], clean["spectra"][1]]
    )
    assert left.get_xlabel() == "Radio velocity (km/s)"
    np.testing.assert_array_equal(
        plots.abundance(clean, 2, right).images[0].get_array(), clean["abundance"][2]
    )
    figure.savefig(tmp_path / "figure.pdf")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")

    assert len(plots.overlay([clean, unmix(scene.to_hdu(), "mass")]).lines) == 6
    for draw in (plots.composite, plots.pixels_used, plots.residuals):
        assert draw(clean).coords[0].get_axislabel() == "Right ascension"
    for draw in (plots.eigenvalues, plots.channels_used, plots.example_fit):
        assert draw(clean).get_ylabel()


def test_a_map_is_denoised_on_request_and_outlined_where_detected(clean):
    detected = np.zeros(clean["abundance"].shape, bool)
    detected[1, 4:9, 10:20] = True
    result = clean.assign(
        detected=(clean["abundance"].dims, detected),
        abundance_denoised=clean["abundance"].copy(data=clean["abundance"].values / 2),
    )
    ax = plots.abundance(result, 1, denoised=True)
    np.testing.assert_array_equal(ax.images[0].get_array(), clean["abundance"][1] / 2)
    np.testing.assert_allclose(
        ax.collections[0].get_paths()[0].get_extents().extents, [9.5, 3.5, 19.5, 8.5]
    )
    assert not plots.abundance(result, 0).collections
    with pytest.raises(InputError, match="no denoised maps"):
        plots.abundance(result.drop_vars("abundance_denoised"), denoised=True)


def test_figures_lead_with_groups(galaxy):
    axes = plots.group_maps(galaxy)
    assert [ax.get_title() for ax in axes[:, 0]] == ["stars", "gas", "absorber"]
    light, velocity, _ = (ax.images[0].get_array() for ax in axes[1])
    np.testing.assert_allclose(light, MAPS[2:6].sum(axis=0))
    np.testing.assert_allclose(velocity, SHIFTS[1])
    np.testing.assert_allclose(axes[0, 2].images[0].get_array(), BROADENING[0])
    assert axes[2, 0].images[0].get_clim() == (MAPS[6].min(), 0)
    np.testing.assert_allclose(plots.velocity(galaxy, 5).images[0].get_array(), SHIFTS[1])
    assert len(plots.spectra(galaxy).lines) == 3
    with pytest.raises(InputError, match="no group 'dust'"):
        plots.abundance(galaxy, group="dust")


def test_a_legend_keeps_any_label_and_names_the_band(clean):
    result = clean.assign(label=("component", ["_a", "b", "c"])).assign_attrs(method="moving")
    texts = [text.get_text() for text in plots.spectra(result, 0).get_legend().texts]
    assert texts[:2] == ["_a", "95% interval"]
