import numpy as np
import pytest
from astropy.io import fits
from scipy.stats import median_abs_deviation

from tests.measure.scenes import NEBULA, C, Part, bell, blob, header, line_at, observed, optical
from unmixcore import InputError, line_ratio, unmix

SHAPE, REDSHIFT, NOISE = (22, 26), 0.021, 0.02
DISC = blob(SHAPE, 11, 12.5, 4.5)
TURN = 160 * np.tanh((np.arange(26) - 12.5) / 4) + np.zeros(SHAPE)


def galaxy(ratios=None, **options):
    ratios = {name: ratio for name, (_, ratio) in NEBULA.items()} | (ratios or {})
    images = {name: 8 * ratio * DISC for name, ratio in ratios.items()}
    images["[N II] 6583"] *= 1 + DISC
    lines = [rest * (1 + REDSHIFT) for rest, _ in NEBULA.values()]
    return optical(lines, list(images.values()), TURN, **{"stars": 1.0} | options), images


def named(result, name):
    return result.isel(line=result["line_name"].values.tolist().index(name))


@pytest.fixture(scope="module")
def measured():
    """The result's stars lack their absorption at H beta and H alpha, as a blind fit's do."""
    return galaxy(bridged=True)


def test_a_galaxy_has_its_lines_named_and_placed(measured):
    result, _ = measured
    assert result["line_name"].values.tolist() == list(NEBULA)
    assert result.attrs["redshift"] == pytest.approx(REDSHIFT, abs=2e-5)
    rests = np.array([rest for rest, _ in NEBULA.values()])
    np.testing.assert_allclose(result["line_position"], rests * (1 + REDSHIFT), atol=0.15)
    np.testing.assert_allclose(result["line_fwhm"] / result["line_position"], 235.5 / C, rtol=0.06)
    assert [finding["code"] for finding in result.attrs["findings"]] == ["balmer-line-weak"]


@pytest.mark.parametrize("name", NEBULA)
def test_maps_are_unbiased_at_the_noise_floor_with_true_errors(measured, name):
    result, images = measured
    line, sigma = named(result, name), NEBULA[name][0] * (1 + REDSHIFT) * 100 / C
    floor = NOISE * np.sqrt(2 * np.sqrt(np.pi) * sigma * 1.5)
    miss = (line["line_flux"] - images[name]).values
    assert median_abs_deviation(miss, None, scale="normal") < 1.2 * floor
    assert abs(miss.mean()) < 0.3 * floor  # all pixels share the stars' correction: 0.1 floors
    # Brighter pixels' errors also allow for a wrong profile, and this one is exact.
    covered = (abs(miss) < line["line_flux_error"].values)[images[name] < 30 * floor]
    assert 0.61 < covered.mean() < 0.76
    assert abs(line["line_total"] - images[name].sum()) < 3.5 * line["line_total_error"]
    assert (line["line_flux"] < 0).any()


def test_totals_are_physical_and_widths_equivalent(measured):
    result, images = measured
    line = named(result, "[O III] 5007")
    assert line["line_physical_flux"].attrs["units"] == "erg/(s cm2)"
    assert 1e17 * line["line_physical_flux"] / line["line_total"] == pytest.approx(1, rel=1e-3)
    assert (line["line_peak_y"], line["line_peak_x"]) in [(11, 12), (11, 13)]
    # The continuum is one at the centre, beside the stars' absorption.
    wanted = images["[O III] 5007"][11, 13]
    assert line["line_equivalent_width"][11, 13] == pytest.approx(wanted, rel=0.05)


def test_a_line_that_does_not_show_is_measured_at_the_others_velocity():
    result, images = galaxy({"[O III] 5007": 1e-3}, seed=1)
    line = named(result, "[O III] 5007")
    assert "Gaussian" in str(line["line_method"].values)
    assert line["line_position"] == pytest.approx(5006.84 * (1 + REDSHIFT), abs=0.1)
    pulls = (line["line_flux"] - images["[O III] 5007"]) / line["line_flux_error"]
    assert abs(pulls.mean()) < 0.15
    assert pulls.std() == pytest.approx(1, abs=0.1)


def test_errors_hold_where_channels_share_their_noise():
    result, images = galaxy(smoothing=1.0, seed=2)
    line = named(result, "H alpha")
    pulls = (line["line_flux"] - images["H alpha"]) / line["line_flux_error"]
    assert pulls.std() == pytest.approx(1, abs=0.1)


def test_gaps_cost_precision_or_blank_a_line(measured):
    alpha = round((6562.8 * (1 + REDSHIFT) - 4800) / 1.5)

    def spoil(data):
        data[alpha - 6 : alpha + 7, 10, 12] = data[alpha + 1, 11, 12] = np.nan

    result, images = galaxy(bridged=True, spoil=spoil)
    line, whole = named(result, "H alpha"), named(measured[0], "H alpha")
    assert np.isnan(line["line_flux"][10, 12])
    assert np.isfinite(named(result, "[N II] 6583")["line_flux"][10, 12])
    assert line["line_flux_error"][11, 12] > 1.05 * whole["line_flux_error"][11, 12]
    assert line["line_flux"][11, 12] == pytest.approx(images["H alpha"][11, 12], abs=0.4)


def test_a_ratio_has_errors_and_is_blank_where_it_means_nothing(measured):
    result, images = measured
    ratio = line_ratio(result, "[NII] 6583", "Hα")  # noqa: RUF001
    wanted = images["[N II] 6583"] / images["H alpha"]
    pulls = ((ratio["ratio"] - wanted) / ratio["ratio_error"]).where(
        abs(images["H alpha"] - 2) < 1.4
    )
    assert pulls.std() == pytest.approx(1, abs=0.15)
    total = images["[N II] 6583"].sum() / images["H alpha"].sum()
    assert abs(ratio["total"] - total) < 3 * ratio["total_error"]
    assert np.isnan(ratio["ratio"][0, 0])
    assert ratio.equals(line_ratio(result, 4, 3))
    with pytest.raises(InputError, match=r"no line 'CO'\. It has 0 \(H beta\), 1"):
        line_ratio(result, "CO", 0)


def test_a_line_of_several_shapes_keeps_its_flux():
    narrow, wide = 30 * DISC, 25 * blob(SHAPE, 8, 9, 3)
    parts = [Part(line_at(0, s), image, TURN, s) for s, image in ((12, narrow), (45, wide))]
    result = observed(parts, header("VRAD", -400, 8, "km/s", BUNIT="K"), 100, NOISE)
    assert result.sizes["line"] == result.sizes["object"] == 1
    cards = header("VRAD", -400, 8, "km/s", BUNIT="K")
    in_tiles = observed(parts, cards, 100, NOISE, memory="1MB")
    np.testing.assert_allclose(in_tiles["line_flux"], result["line_flux"], atol=1e-3)
    pulls = (result["line_flux"][0] - narrow - wide) / result["line_flux_error"][0]
    assert abs(pulls.mean()) < 0.15
    assert pulls.std() == pytest.approx(1, abs=0.1)
    dispersion = np.sqrt((narrow * 12**2 + wide * 45**2) / (narrow + wide))
    np.testing.assert_allclose(
        result["dispersion"][0, 7:12, 8:13], dispersion[7:12, 8:13], rtol=0.1
    )


def test_an_absorber_has_a_line_and_an_object_below_zero():
    parts = [
        Part(line_at(0, 12), 30 * DISC, TURN, 12),
        Part(line_at(40, 9), -20 * blob(SHAPE, 6, 6, 1.5), 0, 9, 1),
    ]
    result = observed(
        parts, header("VRAD", -400, 8, "km/s", BUNIT="K", RESTFRQ=1420405752), 100, NOISE
    )
    assert result["line_name"].values.tolist() == ["H I", "H I"]
    assert result["line_total"][1] == pytest.approx(parts[1].image.sum(), rel=0.1)
    assert result["object_flux"][1] == result["line_total"][1]
    assert result["object_velocity"][1] == pytest.approx(40, abs=1)


def test_pah_bands_are_sums_over_all_components_and_compared_by_energy():
    waves = 5.3 + 0.04 * np.arange(220)
    bands = {
        "PAH 6.2": (6.22, 0.07),
        "PAH 7.7": (7.65, 0.14),
        "PAH 8.6": (8.6, 0.1),
        "PAH 11.3": (11.25, 0.1),
    }
    profiles = np.array([bell(waves, at, s) / (s * np.sqrt(2 * np.pi)) for at, s in bands.values()])
    kinds = np.array([blob(SHAPE, 6, 6, 5), blob(SHAPE, 16, 20, 5)])
    images = np.tensordot([[3, 1], [6, 3], [1.5, 0.5], [1, 3]], kinds, 1)
    data = np.tensordot(profiles.T, images, 1) + waves[:, None, None] / 5 * kinds[1]
    data += 0.05 * np.random.default_rng(0).standard_normal(data.shape)
    result = unmix(fits.PrimaryHDU(data, header("WAVE", 5.3, 0.04, "um", BUNIT="MJy/sr")))
    for name, image in zip(bands, images, strict=True):
        line = named(result, name)
        assert line["line_group"] == -1
        assert ((line["line_flux"] - image) / line["line_flux_error"]).std() == pytest.approx(
            1, abs=0.15
        )
        assert line["line_total"] == pytest.approx(image.sum(), rel=0.02)
    wanted = images[0].sum() / images[3].sum() * (11.25 / 6.22) ** 2
    assert line_ratio(result, "PAH 6.2", "PAH 11.3")["total"] == pytest.approx(wanted, rel=0.02)
