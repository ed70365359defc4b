"""`auto` where the paper's model fails: variation, baselines, and noise that follows the signal."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from benchmarks import skies
from benchmarks.accuracy import coverage, errors, floor
from benchmarks.real_skies import muufl_scene
from unmixcore import Scene, metrics, model_cube, residual_cube, simulate, unmix
from unmixcore.results.summary import residual_over_noise

DIMENSIONS = ("velocity", "y", "x")


@pytest.mark.parametrize(
    ("kind", "share"), [("ripples", 0.1), ("widths", 0.05), ("temperature", 0.02)]
)
def test_spectra_that_vary_are_counted_as_their_sources(kind, share):
    scene = skies.varying(7, share, kind)
    result = unmix(scene.cube)
    assert result.sizes["component"] == 3 < result.attrs["count"]["significant"]
    assert errors(result, scene)[0] < 1.25 * floor(scene)
    assert coverage(result, scene)[0] > 0.85
    assert set(result["verdict"].values) == {"trust"}
    assert not result.attrs["warnings"]
    # The part along the other spectra passes for mixing, and is not reported.
    assert 0.4 * share < result["variation"].mean() < 1.1 * share
    assert float(result["noise_rms"].median()) == pytest.approx(scene.noise, rel=0.1)
    parts = np.hypot(result["noise_rms"], result["variation_rms"])
    assert float(parts.mean()) == pytest.approx(float(result["residual_rms"].mean()), rel=0.2)


def test_lines_on_one_continuum_are_sources_and_not_its_variation():
    lines = skies.line_clouds(0, 30, channels=120)
    continuum = 10 * (1 + skies.clouds(np.random.default_rng(0), 1, 60))
    assert unmix(lines.cube + continuum).sizes["component"] == 4


def test_a_measured_scene_gives_its_reference_spectra(real_cubes):
    scene = muufl_scene(real_cubes)
    assert metrics.score(unmix(scene.cube, sources=5), scene).sam.mean() < 0.085


@pytest.mark.parametrize(
    ("level", "over"), [(0.15, "pixels"), (3, "pixels"), (1, "rows"), (1, "patches")]
)
def test_baselines_are_reported_apart_from_the_emission(level, over):
    clean = skies.line_clouds(1, 30)
    scene = skies.with_baselines(clean, level, 1, over)
    result = unmix(scene.cube)
    assert (result.sizes["component"], result.sizes["baseline"]) == (3, 4)
    assert errors(result, scene)[0] < 1.5 * floor(clean)
    found = xr.dot(result["baseline_shapes"], result["baseline_maps"], dim="baseline").values
    assert np.std(found - (scene.cube - clean.cube)) < 0.2
    np.testing.assert_allclose(result["baseline_rms"], np.sqrt(np.mean(found**2, axis=0)), 1e-3)
    assert residual_over_noise(result) == pytest.approx(1, abs=0.05)
    left = residual_cube(result, scene.cube).values
    np.testing.assert_allclose(result["residual_rms"], np.sqrt(np.mean(left**2, axis=0)), 1e-3)


@pytest.mark.parametrize(("peak", "level"), [(300, 0.5), (6, 3)])
def test_baselines_leave_no_pedestal_under_bright_or_faint_lines(peak, level):
    clean = skies.line_clouds(4, peak)
    result = unmix(skies.with_baselines(clean, level, 4).cube)
    assert (result.sizes["component"], result.sizes["baseline"]) == (3, 4)
    np.testing.assert_allclose(result["flux"], clean.maps.sum(axis=(1, 2)), 0.05)


def test_a_continuum_shaped_like_the_baselines_stays_a_component():
    lines, slope = skies.line_clouds(5, 30), np.linspace(2, 6, 240)[:, None, None]
    continuum = slope * skies.clouds(np.random.default_rng(5), 1, 60)
    result = unmix(skies.with_baselines(lines, 0.3, 5).cube + continuum)
    assert result.sizes["component"] == 4
    assert float(result["flux"].max()) == pytest.approx(continuum.sum(), rel=0.1)


def test_baselines_can_be_turned_off_and_are_no_source_on_their_own():
    scene = skies.with_baselines(skies.line_clouds(1, 30, side=30), 1, 1)
    off = unmix(scene.cube, baselines=False)
    assert (off.sizes["component"], off.sizes["baseline"]) == (7, 0)
    empty = unmix(skies.with_baselines(skies.line_clouds(1, 0, side=30), 1, 1).cube)
    assert (empty.sizes["component"], empty.sizes["baseline"]) == (0, 4)


def test_baselines_that_never_reach_zero_are_allowed_for_when_asked():
    scene = skies.with_baselines(skies.line_clouds(2, 30, side=40), 1, 2)
    assert unmix(scene.cube + 10).sizes["baseline"] == 0
    assert unmix(scene.cube + 10, baselines="on").sizes["baseline"] >= 4


@pytest.mark.parametrize("level", [0, 1])
def test_a_continuum_is_a_component(level):
    lines = skies.line_clouds(3, 30)
    slope = np.exp(np.linspace(-2, 2, 240))[:, None, None]
    continuum = 2 * slope * skies.clouds(np.random.default_rng(3), 1, 60)
    result = unmix(skies.with_baselines(lines, level, 3).cube + continuum)
    assert result.sizes["component"] == 4
    assert metrics.sam(slope.ravel(), result["spectra"].values).min() < 0.15
    assert bool(result.sizes["baseline"]) == bool(level)


@pytest.mark.parametrize("peak", [3000, 30_000])
@pytest.mark.parametrize("given", [True, False])
def test_shot_noise_costs_no_pixel_and_adds_no_source(peak, given):
    scene, variance = skies.shot_noise(0, peak)
    cube = xr.Dataset({"data": (DIMENSIONS, scene.cube), "var": (DIMENSIONS, variance)})
    result = unmix(cube if given else scene.cube)
    assert result.sizes["component"] == 3
    np.testing.assert_allclose(
        result["abundance"].values.sum(axis=(1, 2)), scene.maps.sum(axis=(1, 2)), 0.01
    )
    assert result.attrs["noise"]["gain"] == pytest.approx(1, rel=0.2)
    assert not result.attrs["warnings"]
    pulls = ((result["abundance"] - scene.maps) / result["abundance_error"]).values
    assert np.std(pulls[scene.maps > 0.1 * scene.maps.max()]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("mean", "gain"), [(0.1, 1), (2, 2.5)])
def test_photons_are_weighted_as_such(mean, gain):
    scene = skies.photons(0, mean)
    result = unmix(scene.cube * gain)
    assert result.sizes["component"] == 3
    assert result.attrs["noise"]["gain"] == pytest.approx(gain)
    assert (scene.cube.sum(axis=0) == 0).any()
    assert not result["abundance"].isnull().any()
    assert errors(result.assign(abundance=result["abundance"] / gain), scene)[0] < floor(scene)


def test_a_photon_to_a_pixel_makes_one_source_and_keeps_them_all():
    scene = skies.photons(0, 0.004)
    result = unmix(scene.cube)
    assert result.sizes["component"] == 1
    assert float(model_cube(result).sum()) == pytest.approx(scene.cube.sum(), rel=0.1)


def test_voxels_that_are_known_to_be_noisy_raise_no_alarm(scene):
    rng = np.random.default_rng(0)
    sigma = scene.noise * np.where(rng.random(scene.cube.shape) < 0.02, 30, 1)
    data = np.tensordot(scene.spectra.T, scene.maps, 1) + sigma * rng.standard_normal(sigma.shape)
    result = unmix(xr.Dataset({"data": (DIMENSIONS, data), "err": (DIMENSIONS, sigma)}))
    assert not result.attrs["warnings"]
    assert errors(result, scene)[0] < 1.2 * floor(scene)


def test_a_primary_beam_that_was_not_cut_hides_nothing(scene):
    clean = np.pad(np.tensordot(scene.spectra.T, scene.maps, 1), ((0, 0), (25, 25), (27, 27)))
    radius = np.hypot(*(np.mgrid[:80, :80] - 39.5)) / 56
    noise = scene.noise * 1e6 ** (radius**2) * np.random.default_rng(0).standard_normal(clean.shape)
    result = unmix(clean + noise)
    assert result.sizes["component"] == 3
    total = scene.maps.sum(axis=(1, 2))
    assert (np.abs(result["flux"] - total) < 3 * result["flux_error"]).all()


@pytest.mark.parametrize("edge", ["smooth", "sharp", "overlapping"])
def test_a_cube_without_noise_raises_no_alarm(edge):
    scene = simulate(sources=3, distance=4, snr=np.inf, side=24, channels=50)
    if edge == "sharp":
        spectra = skies.lines(50, np.array([10, 24, 38]), 2.5)
        maps = np.maximum(scene.maps - 0.1, 0) ** 2
        scene = Scene(np.tensordot(spectra.T, maps, 1), spectra, maps, 0)
    if edge == "overlapping":
        y, x = np.mgrid[:20, :25] / 20
        centres = (0.3, 0.3), (0.9, 0.4), (0.6, 0.75)
        maps = np.array([np.maximum(0.2 - (x - a) ** 2 - (y - b) ** 2, 0) ** 2 for a, b in centres])
        spectra = skies.lines(60, np.array([14, 28, 45]), 3.5)
        scene = Scene(np.tensordot(spectra.T, maps, 1), spectra, maps, 0)
    result = unmix(scene.cube)
    assert list(result["verdict"].values) == ["trust"] * 3
    assert not result.attrs["warnings"]
    assert result.attrs["noise"]["spikes"] == 0


def test_a_foreground_in_a_few_channels_is_not_booked_as_noise():
    rng, scene = np.random.default_rng(0), skies.line_clouds(0, 60, channels=100)
    sheets = ndimage.gaussian_filter(rng.standard_normal((10, 60, 60)), (0, 5, 5))
    scene.cube[10:20] += 15 * sheets / sheets.std()
    result = unmix(scene.cube, sources=3)
    assert float(result["noise_rms"].median()) == pytest.approx(1, rel=0.1)
    assert float(result["noise_spectrum"].max()) < 2


def test_a_source_that_stands_apart_is_trusted_beside_a_line_that_moves():
    y, x = np.mgrid[:60, :60]
    disc = np.exp(-((y - 30) ** 2 + (x - 16) ** 2) / 100)
    moving = np.exp(-0.5 * ((np.arange(140)[:, None, None] - 35 - 0.7 * (y - 30)) / 3) ** 2) * disc
    spectrum = skies.lines(140, np.array([110]), 4)[0]
    still = spectrum[:, None, None] * np.exp(-((y - 30) ** 2 + (x - 48) ** 2) / 40)
    result = unmix(60 * (moving + still) + np.random.default_rng(0).standard_normal(moving.shape))
    assert result.sizes["component"] > 3
    assert list(result["verdict"].values == "trust") == [False] * (
        result.sizes["component"] - 1
    ) + [True]
    assert metrics.sam(spectrum, result["spectra"].values[-1]) < 0.05
    assert "--" in result["verdict_reason"].values[0]
