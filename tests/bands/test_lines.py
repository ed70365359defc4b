"""Lines of one gas."""

import numpy as np
import pytest

from tests.bands.scenes import lines
from unmixcore import unmix


def test_lines_share_their_motion_and_each_has_its_own_map():
    files, truth = lines()
    files[1].header.update(
        CTYPE3="FREQ", CUNIT3="Hz", CRVAL3=109.8e9, CDELT3=-109.8e9 * 0.3 / 299792.458
    )
    result = unmix(files, "best")
    assert (result.attrs["joined_as"], set(result["group"].values)) == ("lines", {0})
    found = result["band_abundance"].sum("component").values
    error = np.sqrt((result["band_abundance_error"] ** 2).sum("component")).values
    assert np.sqrt(np.mean(((found - truth) / error) ** 2, axis=(1, 2))) == pytest.approx(
        1, abs=0.25
    )
    bright = truth[0] > 0.5
    assert np.corrcoef((found[1] / found[0])[bright], (truth[1] / truth[0])[bright])[0, 1] > 0.9


def test_a_line_that_is_not_there_gets_a_limit():
    files, _ = lines()
    files[1].data[:] = np.random.default_rng(5).normal(0, 0.03, files[1].shape)
    result = unmix(files, "moving")
    found, error = (
        result[name][1].sum("component") for name in ("band_abundance", "band_abundance_error")
    )
    assert 0.01 < float(error.median()) < 0.04  # 0.03 K times sqrt(2 sqrt(pi) 0.5 km/s 0.3 km/s)
    assert float((found / error).max()) < 5
