"""Narrow lines in pools of unlike channels, against their true flux and profile."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.special import ndtr

from unmixcore import open_result, unmix_jointly
from unmixcore.metrics import sam
from unmixcore.stages.verdict import CLOSE

Y, X = np.mgrid[:24, :28]
MAPS = np.exp(-((Y - np.c_[[6, 17]][..., None]) ** 2 + (X - 14) ** 2) / 18)
CENTRES, SIGMAS = np.c_[[24.7, 56.0]], np.c_[[0.8, 4.0]]


def observed(width, start, seed, maps=MAPS):
    """A cube and its spectra. Each line has an area of two."""
    edges = start + width * np.arange(int(78 / abs(width)) + 1)
    spectra = 2 * np.diff(ndtr((edges - CENTRES) / SIGMAS)) / width
    data = np.einsum("kc,kyx->cyx", spectra, maps)
    data += np.random.default_rng(seed).normal(0, 0.01, data.shape)
    cards = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRPIX3": 0.5, "CRVAL3": start, "CDELT3": width}
    return fits.PrimaryHDU(data, fits.Header(cards)), spectra


@pytest.mark.parametrize(
    "grids",
    [
        [(1, 0), (1, 0), (2, 0)],
        [(1, 0), (-1, 78), (3, 0)],
        [(1, 0), (1.3, 0.1), (2, 0.6)],
        [(1, 0), (1, 0.5), (1.15, 0)],
    ],
    ids=str,
)
def test_a_coarse_cube_does_not_blur_the_lines_of_finer_ones(grids):
    cubes, truths = zip(*(observed(*grid, n) for n, grid in enumerate(grids)), strict=True)
    for result, spectra in zip(unmix_jointly(cubes), truths, strict=True):
        assert float(result["flux"][0]) == pytest.approx(2 * MAPS[0].sum(), rel=0.02)
        assert sam(spectra[0], np.nan_to_num(result["spectra"].values[0])) < CLOSE
        assert result.attrs["joint"]["fits"]


def test_a_line_that_only_the_coarse_cube_holds_gets_no_detail_from_noise():
    without = MAPS * np.array([1, 0])[:, None, None]
    (fine, spectra), (coarse, _) = observed(1, 0, 0, without), observed(2, 0, 1)
    assert sam(spectra[1], unmix_jointly([fine, coarse])[0]["spectra"].values[1]) < 0.04


def test_a_finer_cube_that_arrives_later_is_told_to_refit(command, tmp_path):
    (tmp_path / "in").mkdir()
    words = ("survey", tmp_path / "in", "--out", tmp_path / "out", "--direct", "--joint")
    for name, width in (("coarse", 2), ("fine", 1)):
        observed(width, 0, width)[0].writeto(tmp_path / f"in/{name}.fits")
        command(*words)
    reasons = open_result(tmp_path / "out/fine/auto.zarr")["verdict_reason"].values
    assert ["too narrow" in reason for reason in reasons] == [True, False]
    command(*words, "--refit")
    assert list(open_result(tmp_path / "out/fine/auto.zarr")["verdict"].values) == ["trust"] * 2
