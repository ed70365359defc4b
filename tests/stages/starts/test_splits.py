"""Where no pixel is pure, the answer is steady and its errors hold the other splits."""

import numpy as np
import pytest

from benchmarks import skies
from unmixcore import unmix
from unmixcore.numerics.arrays import spectral_angle, unit_rows
from unmixcore.numerics.starts.smoothing import denoised_wings
from unmixcore.numerics.starts.splits import admixtures, equal_splits

LINES = unit_rows(skies.lines(90, np.array([20.0, 45, 70]), 4))


def splits_of(maps, spectra):
    data = maps @ spectra + 1e-3 * np.random.default_rng(1).standard_normal((len(maps), 90))
    left, sizes, basis = np.linalg.svd(data, full_matrices=False)
    return equal_splits((left * sizes)[:, :8], basis[:8], unit_rows(spectra), 0, 0.04)


def test_pure_pixels_and_empty_channels_leave_one_split():
    splits = splits_of(np.random.default_rng(0).dirichlet([0.1] * 3, 500), LINES)
    assert len(splits) > 16
    assert admixtures(splits, LINES).max() < 0.005


def test_mixtures_on_a_continuum_leave_many_and_their_scatter_holds_the_truth():
    spectra = unit_rows(LINES + 0.05)
    splits = splits_of(np.random.default_rng(0).dirichlet([8] * 3, 500), spectra)
    mean = unit_rows(splits.mean(axis=0))
    scatter = np.sqrt(np.mean(spectral_angle(splits, mean) ** 2, axis=0))
    assert admixtures(splits, mean).max() > 0.05
    assert (spectral_angle(spectra[(mean @ spectra.T).argmax(axis=1)], mean) < 2 * scatter).all()


def test_a_faint_continuum_keeps_its_flux_and_is_not_drawn_flat():
    noisy = 1 + np.random.default_rng(0).standard_normal((1, 200))
    smooth = denoised_wings(noisy, np.ones((1, 1)), 1)
    assert smooth.sum() == pytest.approx(noisy.sum(), rel=0.01)
    assert np.diff(smooth).all()
    assert smooth.std() < 0.5


def test_ngc_7023_has_cations_neutral_molecules_and_small_grains(real_cubes):
    result = unmix(real_cubes / "pyPAHdb" / "NGC7023_194ch_cubism.fits", sources=3)
    at = {um: result["spectra"].interp(spectral=um).values for um in (7.6, 8.2, 8.6, 11.25, 14.0)}
    cations, neutral = np.argmax(at[7.6] / at[11.25]), np.argmax(at[11.25] / at[7.6])
    (grains,) = {0, 1, 2} - {cations, neutral}
    assert at[7.6][cations] > 2 * at[11.25][cations]
    assert at[11.25][neutral] > 1.5 * at[7.6][neutral]
    assert at[8.6][grains] < at[8.2][grains]  # no band at 8.6 um
    assert np.argmax(at[14.0]) == grains
    assert np.diff(result["spectra"].values).all()


def test_m82_has_the_same_shares_with_and_without_its_uncertainties(real_cubes):
    cube, sigma = (real_cubes / "LAPUTAN" / f"M82_04_SL1{end}.fits" for end in ("", "_unc"))
    bare, weighted = unmix(cube, sources=3), unmix(cube, sources=3, uncertainty=str(sigma))
    assert (np.abs(bare["flux"] - weighted["flux"]) < bare["flux_error"] / 2).all()
    assert (bare["flux_error"] > 0.05 * bare["flux"].sum()).all()
