"""With no flag, scenes in which nothing moves keep their fixed spectra and their count."""

import numpy as np
import pytest

from benchmarks import skies
from unmixcore import simulate, unmix
from unmixcore.results.groups import members

SCENES = {
    "sparse photons": lambda: skies.photons(1, 0.5, side=40),
    "compact sources at two velocities": lambda: skies.compact(1, 10),
    "faint, blended clouds": lambda: skies.line_clouds(2, 3),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENES)
def test_groups_do_not_outdo_the_true_spectra(name):
    scene = SCENES[name]()
    result = unmix(scene.cube, "best")
    assert result.attrs["method"] == "auto"
    assert result.sizes["component"] == len(scene.spectra)


def test_the_tails_of_broad_lines_start_no_search():
    result = unmix(simulate(side=40, channels=100, distance=2, snr=20).to_hdu())
    assert result.attrs["motion_test"] == "still"


@pytest.mark.slow
def test_clouds_that_move_are_found_in_sparse_photons():
    scene = simulate("drifting", sources=2, drift=1.5, side=48, channels=130, snr=60, seed=1)
    light = np.maximum(scene.cube, 0)
    result = unmix(np.random.default_rng(0).poisson(light / light.mean()).astype("i4"), "best")
    assert result.attrs["method"] == "moving"
    assert len(members(result)) == 2
