import numpy as np
import pytest

from unmixcore import unmix
from unmixcore.measure.profile_fit import ProfileFit


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("continuum", [0, 3])
def test_weights_that_pixels_share_give_what_their_own_would(monkeypatch, continuum):
    rng, channels = np.random.default_rng(continuum), np.arange(300)[:, None, None]
    y, x = np.mgrid[-1:1:30j, -1:1:30j]
    lines = sum(np.exp(-0.5 * ((channels - centre) / 3) ** 2) for centre in (80, 95, 200))
    cube = (40 * lines + continuum) * np.exp(-4 * (x**2 + y**2))
    cube += rng.normal(size=cube.shape) * (1 + channels / 300) * (1.5 + x / 2)
    cube[80, 14, 14] = cube[:, 0, 0] = np.nan

    fitted = []
    at_once = ProfileFit.measure_at_once

    def leaves_every_pixel(fit, voxels):
        fitted.append(fit)
        return tuple(values * np.nan for values in at_once(fit, voxels))

    fast = unmix(cube)
    monkeypatch.setattr(ProfileFit, "measure_at_once", leaves_every_pixel)
    slow = unmix(cube)
    assert fitted
    assert np.isfinite(fast["line_flux"][:, 14, 14]).all()
    for name in ("line_flux", "line_flux_error"):
        np.testing.assert_allclose(fast[name], slow[name], rtol=1e-4, atol=1e-3)
