"""With no flag, the public cubes give what an astronomer sees, and what other tools measure."""

from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from benchmarks.answers import CUBES
from benchmarks.real_cubes import GALAXIES, agreement, flux_held, group_of
from unmixcore import model_cube, residual_cube, unmix
from unmixcore.results.groups import by_group, members

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:::astropy")]
ON_A_PEDESTAL = "Ammonia (2,2)"  # much of its flux is a level across the band, and no line


@pytest.fixture(scope="module")
def fitted(real_cubes):
    @cache
    def fit(name):
        answer = CUBES[name](real_cubes)
        return answer, unmix(answer.cube, "best")

    return fit


def but_for(misses, names=CUBES):
    """Known misses, which docs/benchmarks.md gives. One that is mended must be taken off."""
    return [
        pytest.param(name, marks=[pytest.mark.xfail(strict=True)] * name.startswith(misses))
        for name in names
    ]


@pytest.mark.parametrize("name", but_for("SDC326"))
def test_groups_are_as_many_as_the_eye_sees(fitted, name):
    answer, result = fitted(name)
    assert result.attrs["method"] == "moving"
    assert len(members(result)) in answer.count


@pytest.mark.parametrize(
    "name", but_for(("NGC 4047", "GAMA"), [name for name in CUBES if name != ON_A_PEDESTAL])
)
def test_the_sources_hold_the_flux_of_the_bright_pixels(fitted, name):
    answer, result = fitted(name)
    assert flux_held(result, answer.cube) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("name", "kind", "bound"),
    [
        ("NGC 2903, H I", "gas", 8),
        ("NGC 4047, CO in K", "gas", 4),
        ("Corona, Fe XII", "gas", 1.8),
        ("Sunspot, Ca II", "absorber", 0.2),
        ("SAMI 209807, red", "gas", 5),
        ("SAMI 209807, blue", "stars", 9),
        ("SAMI 230776, blue", "stars", 4),
    ],
)
def test_velocities_agree_with_the_other_tool(fitted, name, kind, bound):
    answer, result = fitted(name)
    scatter, within = agreement(result, kind, answer.velocities[kind])
    assert scatter < bound
    assert within > 0.8


def test_telluric_bands_do_not_hold_the_stars_of_a_red_arm(fitted):
    answer, result = fitted("SAMI 209807, red")
    theirs, ours = answer.velocities["stars"], group_of(result, "stars")["shift"].values
    both = np.isfinite(theirs + ours)
    assert np.polyfit(theirs[both], ours[both], 1)[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", [name for name in GALAXIES if name.startswith("SAMI")])
def test_the_stars_dispersion_follows_the_surveys(fitted, name):
    answer, result = fitted(name)
    stem = answer.cube.name.partition("_sectors")[0]
    path = answer.cube.with_name(f"{stem}_stellar-velocity-dispersion_sectors_two-moment.fits")
    theirs, added = (
        fits.getdata(path).reshape(50, 50),
        group_of(result, "stars")["broadening"].values,
    )
    both = np.isfinite(theirs + added)
    assert np.corrcoef(theirs[both] ** 2, (added * abs(added))[both])[0, 1] > 0.7


def test_the_gass_dispersion_is_not_that_of_a_doublet(fitted):
    answer, result = fitted("SAMI 209807, blue")
    path = answer.cube.with_name("209807_A_gas-vdisp_sectors_1-comp.fits")
    theirs = np.hypot(fits.getdata(path).reshape(-1, 50, 50)[0], 65)  # with the instrument's
    ours = result["dispersion"].values[result["moment_line"].values >= 0][0]
    assert 0.65 < np.nanmedian(ours / theirs) < 1.2  # the stars' absorption takes H beta's wings


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_a_line_with_wings_has_the_flux_of_a_plain_sum(fitted):
    """The survey fits one Gaussian, which leaves those out."""
    answer, result = fitted("SAMI 209807, red")
    data, waves = fits.getdata(answer.cube), result["spectral"].values[:, None, None]
    at_rest = waves / (1 + answer.velocities["gas"] / 299_792.458)
    sides = [np.nanmedian(data[abs(waves[:, 0, 0] - at) < 28], axis=0) for at in (6808, 7010)]
    above = data - sides[0] - (sides[1] - sides[0]) * (waves - 6808) / (7010 - 6808)
    sums = np.nansum(above * (abs(at_rest - 6941) < 14), axis=0) * result["channel_width"].values[0]
    ours = result["line_flux"].values[result["line_name"].values == "[N II] 6583"][0]
    assert np.nansum(ours[sums > 0]) == pytest.approx(sums[sums > 0].sum(), rel=0.06)
    assert "line-wings-overlap" in [finding["code"] for finding in result.attrs["findings"]]


def test_peaks_between_the_stars_lines_are_no_gas(real_cubes):
    with fits.open(CUBES["SAMI 230776, blue"](real_cubes).cube) as hdus:
        planes = [hdus[name] for name in (0, "VARIANCE")]
        flux, variance = (hdu.data[::2] + hdu.data[1::2] for hdu in planes)
        header = planes[0].header
        header.update(CDELT3=2 * header["CDELT3"], CRPIX3=header["CRPIX3"] / 2 + 0.25)
    binned = fits.HDUList([fits.PrimaryHDU(flux, header), fits.ImageHDU(variance, name="VARIANCE")])
    assert by_group(unmix(binned, "best"))["label"].values.tolist() == ["stars"]


@pytest.mark.parametrize(
    ("name", "selection", "groups"),
    [
        ("NGC 4047, CO in K", {"spectral_range": slice(4, 43)}, 1),
        ("Strip, N2H+", {"box": "0:3,0:21"}, 2),
    ],
)
def test_a_cut_does_not_bring_the_tiles_back(real_cubes, name, selection, groups):
    result = unmix(CUBES[name](real_cubes).cube, "best", **selection)
    assert (result.attrs["method"], len(members(result))) == ("moving", groups)


def test_a_young_star_is_its_continuum_and_its_gas(real_cubes):
    """Its uncertainties fall by ten orders of magnitude at the band's ends."""
    groups = by_group(unmix(real_cubes / "cubeviz/data_cube.fits.gz", "best"))
    assert groups.sizes["component"] == 2
    gas = groups["spectra"].isel(component=groups["flux"].argmin("component"))
    assert gas.sel(spectral=slice(2.0, 2.3)).idxmax().item() == pytest.approx(
        2.1218, abs=0.001
    )  # H2


def test_a_galaxy_has_its_published_flux(fitted):
    answer, result = fitted("NGC 2903, H I")
    assert result["physical_flux"].sum().item() == pytest.approx(answer.flux, rel=0.08)


def test_a_photodissociation_region_keeps_its_fixed_spectra(real_cubes):
    assert unmix(real_cubes / "pyPAHdb/sample_data_NGC7023.fits", "best").attrs["method"] == "auto"


def test_a_broad_multiplet_keeps_its_lines_on_a_continuum(fitted):
    answer, alone = fitted("Strip, N2H+")
    cube = (model_cube(alone) + residual_cube(alone, answer.cube)).compute()
    source = 0.7 * cube.max() * np.exp(-((cube.y - 11) ** 2 + (cube.x - 3) ** 2) / 5)
    groups = by_group(unmix(cube + source, "best"))
    lines = groups["flux"].where(groups["label"] != "continuum")
    assert lines.count() == groups.sizes["component"] - 1
    assert lines.sum().item() == pytest.approx(alone["flux"].sum().item(), rel=0.05)


@pytest.mark.parametrize("name", ["NGC 2903, H I", "NGC 4047, CO in K"])
def test_a_wide_empty_field_changes_little(fitted, name):
    """The first is fitted whole, and the second in a box around it."""
    answer, alone = fitted(name)
    cube, header = fits.getdata(answer.cube, header=True)
    cube, beam = cube.squeeze(), np.sqrt(alone.attrs["noise"]["beam_area"] / (4 * np.pi))
    channels, rows, columns = cube.shape
    wide = np.random.default_rng(1).standard_normal((channels, 3 * rows, 3 * columns), np.float32)
    wide = ndimage.gaussian_filter(wide, (0, beam, beam))
    wide *= alone["noise_rms"].median().item() / wide.std()
    np.copyto(wide[:, rows : 2 * rows, columns : 2 * columns], cube, where=np.isfinite(cube))
    groups = by_group(unmix(fits.PrimaryHDU(wide, header), "best"))
    assert groups.sizes["component"] == 1
    assert groups["line_width"].item() < 1.5 * alone["line_width"].max()
