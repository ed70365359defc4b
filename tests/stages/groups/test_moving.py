"""What `moving` finds, against known truth."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits

from benchmarks.real_skies import flux_pulls
from unmixcore import InputError, compare, metrics, simulate, unmix
from unmixcore.results.model import velocity_maps, width_maps
from unmixcore.simulation.moving import Source, observed
from unmixcore.stages import blocks


def assert_found(result, scene, nrmse=0.05, shift=0.05):
    assert result.sizes["component"] == len(scene.maps)
    score = metrics.score(result, scene)
    assert (score.nrmse < nrmse).all()
    assert (metrics.shift_errors(result, scene) < shift * scene.widths.max(axis=0).mean()).all()
    return score


def test_clouds_are_counted_and_followed(clouds, followed):
    score = assert_found(followed, clouds)
    assert (score.sam < 0.03).all()
    assert followed["moves"].all()
    assert followed["broadens"].all()
    assert (followed["verdict"] == "trust").all()
    bright = clouds.maps > 0.3 * clouds.maps.max()
    widths = width_maps(followed).values[score.component]
    np.testing.assert_allclose(widths[bright], clouds.widths[bright], rtol=0.12)
    fluxes = followed["flux"].values[score.component]
    np.testing.assert_allclose(fluxes, 0.1 * clouds.maps.sum(axis=(1, 2)), rtol=0.015)


def test_errors_cover_the_truth_and_say_where_nothing_is_seen(clouds, followed):
    ours = followed.isel(component=metrics.score(followed, clouds).component)
    bright, axis = clouds.maps > 0.1 * clouds.maps.max(), followed["spectral"].values
    true = clouds.shifts + (clouds.spectra @ axis)[:, None, None]
    miss = velocity_maps(ours).values - true
    assert np.abs(miss[bright]).max() < clouds.widths.mean() / 2
    miss -= np.nanmedian(np.where(bright, miss, np.nan), axis=(1, 2), keepdims=True)
    assert 0.55 < np.mean((np.abs(miss) < ours["shift_error"].values)[bright]) < 0.8
    pulls = (ours["abundance"].values - 0.1 * clouds.maps) / ours["abundance_error"].values
    assert 0.8 < pulls[bright].std() < 1.25
    unseen = (ours["shift_error"] >= ours["line_width"]).values
    assert unseen[clouds.maps == 0].mean() > 0.9


def test_a_slight_drift_that_fixed_spectra_can_tile_is_followed():
    scene = simulate("drifting", sources=3, drift=0.3, snr=10, side=40, channels=160, seed=2)
    assert_found(unmix(scene.to_hdu(), "moving"), scene)


def test_a_disc_is_one_component_that_does_not_broaden(disc):
    result = unmix(disc.to_hdu(), "moving")
    assert_found(result, disc)
    assert not result["broadens"].any()
    assert not result["broadening"].any()


def test_a_continuum_stays_put_under_moving_lines():
    scene = simulate("optical", snr=20, side=30, channels=400, seed=1)
    result = unmix(scene.to_hdu(), "moving")
    score = assert_found(result, scene, nrmse=0.06)
    assert result["moves"].values[score.component].tolist() == [False, True]
    assert not result["shift"][score.component[0]].any()
    assert (score.sam < 0.02).all()


@pytest.mark.slow
def test_continuum_that_stays_in_the_lines_is_within_their_flux_error():
    scene = simulate("optical", snr=20, side=40, channels=1000, seed=102)
    result = unmix(scene.to_hdu(), "moving")
    assert np.abs(flux_pulls(result, scene)).max() < 2
    assert (result["flux_error"] / result["flux"]).max() < 0.05


def test_a_still_cube_gives_the_answer_of_auto(scene, clean):
    result = unmix(scene.to_hdu(), "moving")
    xr.testing.assert_equal(result[list(clean.data_vars)], clean)
    assert not result["shift"].any()
    assert not result["moves"].any()


def test_components_do_not_swap_where_their_lines_cross():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:30, :30] / 29
    sources = [
        Source(np.array([6, 3.5]), np.array([1, 0.5]), 0.2, 0.1 + y, 3 * (x - 0.5)),
        Source(np.array([6, 8.0]), np.array([1, 0.4]), 0.2, 1.1 - y, 3 * (0.5 - x)),
    ]
    scene = observed(sources, 0.1 * np.arange(120), 0, 15, rng)
    assert_found(unmix(scene.to_hdu(), "moving"), scene)


@pytest.mark.parametrize("unit", ["km/s", "m/s", "GHz", "um", ""])
@pytest.mark.parametrize("order", [1, -1])
def test_the_shift_is_a_doppler_one_on_any_axis(unit, order):
    scene = simulate("disc", snr=15, side=20, channels=70)
    stretch = np.exp(scene.velocities / 299_792.458)
    axis = {
        "km/s": scene.velocities,
        "m/s": 1e3 * scene.velocities,
        "GHz": 115 / stretch,
        "um": 2 * stretch,
        "": scene.velocities,
    }[unit]
    coordinate = xr.DataArray(axis[::order], dims="spectral", attrs={"units": unit})
    cube = xr.DataArray(scene.cube[::order], {"spectral": coordinate}, ("spectral", "y", "x"))
    shift = unmix(cube, "moving")["shift"]
    assert shift.attrs["units"] == ("km/s" if unit else "")
    bright = scene.maps > 0.2 * scene.maps.max()
    assert np.std((shift.values - scene.shifts)[bright]) < 0.05 * scene.widths.mean()


SWAPS = pytest.mark.xfail(strict=True, reason="two like lines meet in a faint corner, and swap")


@pytest.mark.parametrize("seed", [pytest.param(0, marks=SWAPS), 1, 2, 4, 20])
def test_gaps_spikes_and_uneven_noise_do_little_harm(clouds, seed):
    rng, cube = np.random.default_rng(seed), clouds.cube.copy()
    sigma = np.full(cube.shape, clouds.noise)
    sigma[55:60] *= 10
    cube += np.sqrt(sigma**2 - clouds.noise**2) * rng.standard_normal(cube.shape)
    cube[rng.random(cube.shape) < 3e-4] += 100 * clouds.noise
    cube[rng.random(cube.shape) < 0.05] = cube[:, :4, :4] = cube[3] = np.nan
    hdus = fits.HDUList([replace(clouds, cube=cube).to_hdu(), fits.ImageHDU(sigma, name="ERR")])
    result = unmix(hdus, "moving")
    assert_found(result, clouds, nrmse=0.07)
    assert result["shift"][:, :4, :4].isnull().all()


def test_baselines_are_taken_off(clouds):
    offset, slope = clouds.noise * np.random.default_rng(0).standard_normal((2, 36, 36))
    baselines = offset + slope * np.linspace(-1, 1, len(clouds.cube))[:, None, None]
    result = unmix(replace(clouds, cube=clouds.cube + baselines).to_hdu(), "moving")
    assert_found(result, clouds, nrmse=0.07)
    found = xr.dot(result["baseline_shapes"], result["baseline_maps"], dim="baseline")
    assert np.std(found.values - baselines) < 0.25 * baselines.std()


def test_a_template_is_followed_wherever_the_cube_has_it(disc, tmp_path):
    axis = 0.1 * (np.arange(100) - 49.5)
    template = np.c_[axis, np.roll(disc.spectra[0], -15)]
    np.savetxt(
        tmp_path / "co.csv", template, delimiter=",", header="velocity (km/s),CO", comments=""
    )
    result = unmix(disc.to_hdu(), "moving", spectra=tmp_path / "co.csv")
    assert result["label"].values.tolist() == ["CO"]
    np.testing.assert_allclose(0.1 * result["spectra"][0], template[:, 1], atol=1e-6)
    bright = disc.maps > 0.2 * disc.maps.max()
    np.testing.assert_allclose(result["shift"].values[bright], disc.shifts[bright] + 1.5, atol=0.03)


def test_blocks_of_a_sampled_cube_join_up_under_any_memory(clouds, followed, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SIDES", (18, 18))
    monkeypatch.setattr("unmixcore.stages.searched_pixels.WHOLE_FIELD", 1)
    result = unmix(clouds.to_hdu(), "moving", sample_pixels=700)
    assert_found(result, clouds)
    assert (compare(followed, result)["shift_difference"] < 0.05 * clouds.widths.mean()).all()
    again = unmix(clouds.to_hdu(), "moving", sample_pixels=700, memory="1MB")
    xr.testing.assert_allclose(again["shift"], result["shift"], atol=1e-3)


def test_blocks_give_what_the_whole_field_does_and_are_kept_for_resuming(
    disc, tmp_path, monkeypatch
):
    whole = unmix(disc.to_hdu(), "moving")
    monkeypatch.setattr(blocks, "BLOCK_SIDES", (22, 22))
    monkeypatch.setattr("unmixcore.stages.searched_pixels.WHOLE_FIELD", 1)
    disc.to_hdu().writeto(cube := tmp_path / "disc.fits")
    settings = {"sample_pixels": 1000, "cache": tmp_path / "cache"}
    joined, bright = unmix(cube, "moving", **settings), disc.maps > 0.1 * disc.maps.max()
    for name in ("abundance", "shift"):
        pulls = ((joined[name] - whole[name]) / whole[f"{name}_error"]).values[bright]
        assert pulls.std() < 1
    assert metrics.shift_errors(joined, disc) < 1.25 * metrics.shift_errors(whole, disc)
    assert abs(joined["flux"] - whole["flux"]) < whole["flux_error"]

    parts = sorted(tmp_path.glob("cache/maps-part-*"))
    assert len(parts) == 4
    for lost in (*set(tmp_path.glob("cache/maps-*")) - set(parts), parts[0]):
        shutil.rmtree(lost)
    redone, fit_block = [], blocks.fit_block
    monkeypatch.setattr(blocks, "fit_block", lambda *task: redone.append(1) or fit_block(*task))
    xr.testing.assert_equal(unmix(cube, "moving", **settings), joined)
    assert len(redone) == 1


def test_a_cube_far_larger_than_its_sample_keeps_its_flux():
    scene = simulate("disc", snr=5, side=48, channels=60)
    flux = unmix(scene.to_hdu(), "best", sample_pixels=400)["flux"].item()
    assert flux == pytest.approx(0.1 * scene.maps.sum(), rel=0.02)


def test_the_number_can_be_given_up_to_a_limit(disc):
    result = unmix(disc.to_hdu(), "moving", sources=2)
    assert result.attrs["count"]["rule"] == "given"
    assert result.sizes["component"] == 2
    assert (result["verdict"] != "trust").any()
    with pytest.raises(InputError, match="12 components at most"):
        unmix(disc.cube[:, 18:26, 18:26], "moving", sources=13)


@pytest.mark.slow
@pytest.mark.parametrize(("drift", "seed"), [(1, 203), (2, 314), (2, 319)])
def test_a_multiplet_that_starts_out_in_pieces_ends_as_one(drift, seed):
    scene = simulate("drifting", sources=3, drift=drift, seed=seed)
    flux = np.sort(unmix(scene.cube, "moving")["flux"].values)
    np.testing.assert_allclose(flux, np.sort(scene.maps.sum(axis=(1, 2))), rtol=0.01)


@pytest.mark.parametrize(
    ("drift", "seed"),
    [(0.3, 1), *(pytest.param(*one, marks=pytest.mark.slow) for one in ((0.3, 3), (2, 1), (2, 4)))],
)
def test_the_lines_of_a_multiplet_are_not_taken_for_separate_clouds(drift, seed):
    scene = simulate("drifting", sources=2, drift=drift, side=64, channels=240, snr=8, seed=seed)
    assert_found(unmix(scene.to_hdu(), "moving"), scene)
