import numpy as np
import pytest

from benchmarks import scenes
from benchmarks.accuracy import coverage, errors, floor, scikit_learn
from unmixcore import metrics, simulate, unmix
from unmixcore.simulation import blobs, gaussian_lines, observe


@pytest.mark.parametrize(("distance", "nrmse", "sam"), [(6, 1.5, 0.006), (2, 2.5, 0.015)])
def test_beats_the_paper(distance, nrmse, sam):
    found = [
        errors(unmix(s.cube), s) for s in (simulate(distance=distance, seed=n) for n in range(3))
    ]
    assert (np.mean(found, axis=0) <= [nrmse, sam]).all()


@pytest.mark.parametrize(
    ("sources", "distance", "snr"), [(2, 3, 30), (4, 3, 10), (6, 4, 20), (6, 3, 1)]
)
def test_is_near_the_floor_with_intervals_that_cover(sources, distance, snr):
    scene = simulate(sources=sources, distance=distance, snr=snr)
    result = unmix(scene.cube, sources=sources)
    covered, width = coverage(result, scene)
    assert errors(result, scene)[0] < 1.25 * floor(scene)
    assert covered >= 0.85
    assert width < 4


@pytest.mark.parametrize("name", scenes.HARD_SCENES)
def test_beats_the_others_on_scenes_unlike_the_papers(name):
    scene = scenes.hard_scene(name, 0, side=64)
    rivals = [unmix(scene.cube, "mass-nmf-map", 4, runs=5), scikit_learn(scene.cube, 4)]
    ours = errors(unmix(scene.cube), scene)
    assert (np.array(ours) <= np.min([errors(rival, scene) for rival in rivals], axis=0)).all()


def test_abundance_errors_match_the_scatter(scene, clean):
    truth = 0.1 * scene.maps
    pulls = ((clean["abundance"] - truth) / clean["abundance_error"]).values
    assert np.std(pulls[truth > 4 * clean["abundance_error"].values]) == pytest.approx(1, abs=0.25)


def test_verdicts_trust_a_clean_scene(clean):
    assert set(clean["verdict"].values) == {"trust"}
    assert not clean.attrs["warnings"]


def test_without_a_pure_pixel_the_verdict_warns_and_the_range_holds_the_truth():
    scene = scenes.hard_scene("no pure pixel", 0)
    result = unmix(scene.cube)
    spoiled = result.isel(component=metrics.score(result, scene).component[0])
    assert metrics.sam(scene.spectra[0], spoiled["spectra"].values) > 0.1
    assert list(result["verdict"].values[:2]) == ["caution", "caution"]
    margin = 0.01 * scene.spectra[0].max()
    assert (spoiled["ambiguity_lower"] - margin <= scene.spectra[0]).all()
    assert (spoiled["ambiguity_upper"] + margin >= scene.spectra[0]).all()


def test_heavy_overlap_is_flagged():
    assert "trust" not in unmix(simulate(distance=1).cube)["verdict"].values


def test_surplus_components_are_not_trusted(scene):
    result = unmix(scene.cube, sources=5)
    assert np.sum(result["verdict"].values == "distrust") >= 2
    assert "only 3 eigenvalues stand" in result.attrs["warnings"][0]


def test_a_rotating_disc_gets_a_good_fit_and_a_warning():
    cube = scenes.rotating_disc(0)
    result = unmix(cube)
    theirs = scikit_learn(cube, result.sizes["component"])
    left = cube - np.tensordot(theirs["spectra"].values.T, theirs["abundance"].values, 1)
    assert np.mean(result["residual_rms"] ** 2) ** 0.5 < 1.1 * np.mean(left**2) ** 0.5
    assert result.attrs["count"]["rule"] == "choice"
    assert "trust" not in result["verdict"].values
    assert any("not a unique separation" in warning for warning in result.attrs["warnings"])


def test_unresolved_lines_are_not_taken_for_spikes():
    rng = np.random.default_rng(0)
    spectra = np.full((3, 200), 0.002)
    spectra[[0, 0, 1, 1, 2], [20, 90, 50, 160, 120]] = 1
    scene = observe(spectra, blobs(3, 40, 4), 15, rng)
    assert errors(unmix(scene.cube), scene)[0] < 1.25 * floor(scene)


def test_noisy_edges_do_not_become_components(scene):
    cube = scene.cube.copy()
    cube[:, :2] += 30 * scene.noise * np.random.default_rng(0).standard_normal(cube[:, :2].shape)
    cube[:3] += 20 * scene.noise * np.random.default_rng(1).standard_normal(cube[:3].shape)
    assert metrics.score(unmix(cube), scene).sam.max() < 0.05
    assert unmix(cube).sizes["component"] == 3


@pytest.mark.parametrize("method", ["auto", "mass"])
def test_a_sample_keeps_rare_pure_pixels_whatever_the_chunks(method):
    rng = np.random.default_rng(0)
    maps = np.moveaxis(rng.dirichlet([8, 8, 8], (160, 150)), -1, 0)
    for source, (y, x) in enumerate([(7, 140), (83, 61), (155, 3)]):
        maps[:, y, x] = np.eye(3)[source]
    scene = observe(gaussian_lines(3, 80), maps, 35, rng)
    result = unmix(scene.cube, method, mass_tolerance=1, sample_pixels=1500)
    assert result.attrs["noise"]["sample_pixels"] <= 1500
    assert metrics.score(result, scene).sam.max() < 0.03
    chunked = unmix(scene.cube, method, mass_tolerance=1, sample_pixels=1500, memory="1MB")
    np.testing.assert_allclose(chunked["abundance"], result["abundance"], atol=1e-4)


def test_a_sample_finds_a_small_source_that_its_pilot_missed():
    rng = np.random.default_rng(0)
    maps = np.concatenate([blobs(2, 200, 4), np.zeros((1, 200, 200))])
    maps[2, 171:173, 33:35] = 0.7
    scene = observe(gaussian_lines(3, 60), maps, 25, rng)
    assert metrics.score(unmix(scene.cube, sample_pixels=2000), scene).sam.max() < 0.05
