"""Each scene holds the truth that it states."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.interpolate import CubicSpline

from tests.checks import assert_refused
from unmixcore import simulate
from unmixcore.simulation import KINDS


@pytest.mark.parametrize("continuum", [0, 1])
def test_absorbers_take_their_depth_from_the_light_behind_them(continuum):
    scene = simulate("absorbing", side=48, channels=90, snr=np.inf, continuum=continuum)
    np.testing.assert_allclose(scene.cube.sum(axis=0), scene.maps.sum(axis=0), atol=1e-6)
    assert np.sign(scene.maps.sum(axis=(1, 2))).tolist() == [1, -1, -1, 1][: 3 + continuum]
    whole = simulate("absorbing", side=48, channels=90, snr=np.inf, continuum=1)
    for k in (1, 2):
        y, x = np.unravel_index(scene.maps[k].argmin(), (48, 48))
        share = scene.maps[k, y, x] * scene.spectra[k].max() / whole.cube[0, y, x]
        assert -np.log1p(share) == pytest.approx(scene.depths[k], rel=0.07)


def test_layers_are_as_far_apart_as_asked():
    scene = simulate("layers", side=24, channels=60, distance=3, snr=np.inf)
    centres = scene.spectra @ scene.velocities
    assert np.diff(centres) / np.median(scene.widths) == pytest.approx(3, rel=0.05)
    moment = np.sum(scene.maps * (centres[:, None, None] + scene.shifts), axis=0)
    np.testing.assert_allclose(np.tensordot(scene.velocities, scene.cube, 1), moment, rtol=1e-3)


def test_a_galaxy_has_its_lines_and_its_stars_where_it_says():
    lit, bare = (simulate("galaxy", side=8, channels=1800, snr=np.inf, gas=g) for g in (1, 0))
    assert (lit.groups, bare.groups) == ((0, 0) + (1,) * 9, (0, 0))
    np.testing.assert_allclose(lit.cube.sum(axis=0), lit.maps.sum(axis=0))
    k, speeds = lit.labels.index("H beta"), lit.velocities
    offsets = speeds - lit.spectra[k] @ speeds
    line = (lit.cube - bare.cube)[np.abs(offsets) < 900]
    offsets = offsets[np.abs(offsets) < 900, None, None]
    np.testing.assert_allclose(line.sum(axis=0), lit.maps[k], rtol=1e-6)
    np.testing.assert_allclose(np.sum(offsets * line, 0) / lit.maps[k], lit.shifts[k], atol=1)

    template, lags = np.diff(np.log(bare.spectra[0])), np.arange(-200.0, 200)
    lagged = CubicSpline(speeds[1:], template)(
        np.clip(speeds[1:] - lags[:, None], *speeds[[1, -1]])
    )
    match = np.tensordot(lagged, np.diff(np.log(bare.cube), axis=0), 1)
    assert np.abs(lags[match.argmax(axis=0)] - bare.shifts[0]).max() < 12


def test_a_galaxy_has_the_noise_of_its_variance_and_residuals_in_the_sky_lines():
    noisy, clean = (simulate("galaxy", side=12, channels=1800, snr=snr) for snr in (20, np.inf))
    pulls = (noisy.cube - clean.cube) / np.sqrt(noisy.variance)
    assert pulls[noisy.wavelengths < 5500].std() == pytest.approx(1, rel=0.02)
    assert pulls[np.abs(noisy.wavelengths - 5577.3) < 1].std() > 1.3
    assert noisy.noise == pytest.approx(np.sqrt(np.mean(clean.cube**2)) / 10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("side", "channels"), [(1, 3), (9, 40)])
def test_the_command_writes_each_kind_at_any_size(command, tmp_path, kind, side, channels):
    path, flags = tmp_path / "scene.fits", ("--side", side, "--channels", channels)
    assert command("simulate", path, "--kind", kind, *flags, "--continuum", 1).status == 0
    scene = simulate(kind, side=side, channels=channels, continuum=1)
    with fits.open(path) as hdus:
        assert np.isfinite(hdus[0].data).all()
        np.testing.assert_array_equal(hdus["TRUE_MAPS"].data, scene.maps.astype("f4"))
        assert tuple(hdus["TRUE_SPECTRA"].header["LABEL*"].values()) == scene.labels
        assert ("STAT" in hdus) == (kind == "galaxy")


@pytest.mark.parametrize("flags", [("--gas", -1), ("--continuum", 2), ("--gas", "nan")])
def test_an_impossible_scene_is_refused(command, tmp_path, flags):
    assert_refused(command("simulate", tmp_path / "scene.fits", *flags), flags[0][2:])
