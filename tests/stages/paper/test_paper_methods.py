import csv
from pathlib import Path

import numpy as np
import pytest

from benchmarks.accuracy import errors
from unmixcore import metrics, simulate, unmix
from unmixcore.settings import PAPER_METHODS


@pytest.mark.parametrize("distance", [6, 2])
def test_each_method_is_about_as_accurate_as_in_the_paper(distance, tmp_path):
    lines = (Path(__file__).parents[3] / "data/paper_results.csv").read_text().splitlines()[2:]
    paper = {
        row["method"]: row for row in csv.DictReader(lines) if row["distance"] == str(distance)
    }
    scenes, spread = [simulate(distance=distance, seed=seed) for seed in range(3)], {}
    for method in PAPER_METHODS:
        results = [unmix(scene.cube, method, cache=tmp_path) for scene in scenes]
        nrmse, sam = np.mean(list(map(errors, results, scenes)), axis=0)
        assert nrmse <= 1.35 * float(paper[method]["nrmse"]), method
        assert sam <= 1.35 * float(paper[method]["sam"]), method
        if "nmf" in method:
            spread[method] = np.mean([metrics.nmceb(result).max() for result in results])
    alone = spread.pop("mc-nmf")
    assert max(spread.values()) < alone / 5


@pytest.mark.parametrize("kind", ["shrunk", "displaced"])
def test_asymmetric_scenes_unmix_as_well(kind):
    scene, regular = simulate(kind, distance=4), simulate(distance=4)
    assert np.abs(scene.maps - regular.maps).max() > 0.2
    assert errors(unmix(scene.cube, "mass-nmf-map", runs=10), scene)[0] < 5


@pytest.mark.parametrize("method", ["auto", *PAPER_METHODS])
@pytest.mark.parametrize("sources", [1, 3, 7])
def test_results_keep_their_contract(scene, method, sources):
    result = unmix(scene.to_hdu(), method, sources, runs=4)
    spectra = result["spectra"]
    assert spectra.shape == (sources, 90)
    assert (spectra >= 0).all()
    assert (result["abundance"] >= 0).all()
    np.testing.assert_allclose(spectra.sum("spectral") * 0.1, 1)
    assert (np.diff(spectra @ result["spectral"]) >= 0).all()
    assert not spectra.values[:, ~result["channel_used"].values].any()
    if "spectra_lower" in result:
        assert ((result["spectra_lower"] <= spectra) & (spectra <= result["spectra_upper"])).all()
    model = np.tensordot(spectra.values.T, result["abundance"].values, 1)
    np.testing.assert_allclose(
        result["residual_rms"], np.sqrt(np.mean((scene.cube - model) ** 2, axis=0)), 1e-3
    )
    assert all("units" in variable.attrs for variable in result.variables.values())


@pytest.mark.parametrize(
    ("method", "setting"),
    [
        ("mass", {"window_sigma": 0}),
        ("mass", {"pixel_threshold": 0.6}),
        ("mass", {"mass_tolerance": 0.9}),
        ("mass", {"negative_floor": 1e-3}),
        ("spacecorr", {"zone_size": 3}),
        ("spacecorr", {"zone_overlap": True}),
        ("spacecorr", {"zone_threshold": 0.05}),
        ("spacecorr", {"zone_quality": 0.1}),
        ("mc-nmf", {"nmf_tolerance": 1e-2}),
        ("mc-nmf", {"nmf_max_iterations": 5}),
        ("mc-nmf", {"nmf_exact": True}),
        ("mc-nmf", {"kde_bandwidth": 3}),
        ("mc-nmf", {"kde_points": 20}),
        ("mc-nmf", {"seed": 1}),
    ],
)
def test_each_constant_reaches_its_stage_through_a_warm_cache(method, setting, tmp_path):
    cube = simulate(sources=3, distance=3, side=50, channels=90).cube
    usual, changed = (
        unmix(cube, method, runs=5, cache=tmp_path, **extra) for extra in ({}, setting)
    )
    assert np.abs(usual["spectra"] - changed["spectra"]).max() > 1e-7


def test_measures_on_cases_worked_by_hand(clean, scene):
    assert metrics.sam(np.array([1.0, 0]), np.array([3.0, 3])) == pytest.approx(np.pi / 4)
    assert metrics.nrmse(np.array([[3.0, 4]]), np.array([[3.0, 5]])) == pytest.approx(0.2)
    bars = clean.assign(spectra_lower=0.9 * clean["spectra"], spectra_upper=1.2 * clean["spectra"])
    np.testing.assert_allclose(metrics.nmceb(bars), 0.3)
    missed = metrics.score(clean.isel(component=[2, 0]), scene)
    assert list(missed.component) == [1, -1, 0]
    assert missed.nrmse[1] == 1
