import numpy as np
import pytest
from astropy.io import fits


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "cards",
    [
        {"CTYPE3": "FELO-HEL", "CUNIT3": "m/s", "CRVAL3": 9e6, "CDELT3": 2e4},
        {"CTYPE3": "WAVE-LOG", "CUNIT3": "Angstrom", "CRVAL3": 5e3, "CDELT3": 2.0},
    ],
)
def test_spectral_cube_opens_the_model_of_a_non_linear_axis(command, scene, tmp_path, cards):
    from spectral_cube import SpectralCube

    hdu = scene.to_hdu()
    hdu.header.update(cards, CRPIX3=1.0)
    hdu.writeto(tmp_path / "cube.fits")
    low, high = (cards["CRVAL3"] + n * cards["CDELT3"] for n in (9.5, 200))
    words = "--out", tmp_path / "out", "--spectral-range", f"{low}:{high}", "--method", "mass"
    assert command("run", tmp_path / "cube.fits", *words, "--direct", "--write-cubes").status == 0
    (model,) = tmp_path.glob("out/*model*.fits")
    assert "sources alone: no baselines" in fits.getval(model, "CONTENT")
    expected = SpectralCube.read(tmp_path / "cube.fits").spectral_axis[10:]
    np.testing.assert_allclose(SpectralCube.read(model).spectral_axis.si, expected.si, 1e-10)
