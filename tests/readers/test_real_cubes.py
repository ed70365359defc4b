import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from benchmarks.accuracy import residual_ratio
from benchmarks.scenes import EMISSION_CUBES
from unmixcore import unmix
from unmixcore.results.fits_export import write_fits
from unmixcore.settings import PAPER_METHODS

CUBES = {
    "pyPAHdb/sample_data_NGC7023.fits": ((185, 14, 15), 5.2428169, 14.177787, "um"),
    "pyPAHdb/NGC7023_194ch_cubism.fits": ((194, 14, 15), 5.2428169, 14.736635, "um"),
    "kapteyn/ngc6946.fits": ((101, 100, 100), -154.8, 265.19998, "km/s"),
    "gausspyplus/grs-test_field_10x10.fits": ((424, 10, 10), -4959.0683, 84943.6, "m/s"),
    "scousepy_tutorials/n2h+10_37.fits": ((1000, 21, 6), 10035, 79965, "m/s"),
    "mwydyn/SDC326_n2h+_TP+7m+12m.subcube.fits": ((200, 16, 16), -60000, -20200, "m/s"),
    "nestfit/ammonia_11_cutout.fits": ((380, 20, 20), 33780, 93712.445, "m s-1"),
    "nestfit/ammonia_22_cutout.fits": ((380, 20, 20), 33780, 93641.358, "m s-1"),
    "maskmoment/NGC4047.co.smo7msk.fits.gz": ((44, 128, 128), 2980000, 3840000, "m/s"),
    "admit/mom_integ_test_input.fits": ((50, 128, 128), 1.138133e11, 1.1457898e11, "Hz"),
    "Loki.jl/Level3_ch4-short_s3d.fits.gz": ((542, 27, 25), 17.703001, 20.949001, "um"),
    "cubeviz/data_cube.fits.gz": ((2048, 17, 17), 1.925, 2.4997192, "um"),
    "mpdaf/subcub_mosaic.fits": ((500, 30, 30), 4750, 5373.75, "Angstrom"),
    "LAPUTAN/M82_04_SL1.fits": ((117, 30, 97), 7.5337057, 14.736635, "um"),
    "MISSILab/m83.fits": ((352, 15, 15), 5.242817, 38.41488, "um"),
    "MISSILab/NGC5236_AKARI_Ns_cube.fits": ((291, 41, 7), 5.1532226, 2.3567863, "um"),
    "3D-Xray-gammapy/Cube_IGRJ1400_46pix_XYrebin8_Erebin16.FTZ": (
        (64, 46, 46),
        0.04129504,
        14.83314,
        "keV",
    ),
    "spectral-cube/example_cube.fits": ((7, 4, 3), 14944.909, 14322.821, "m/s"),
    "cubeviz/manga-7495-12704-LOGCUBE.fits": ((10, 10, 10), 3621.596, 3629.1089, "Angstrom"),
    "cubeviz/det_image_seq1_MIRIFUSHORT_12SHORTexp1_s3d.fits": ((10, 10, 10), 4.89, 4.8958, "um"),
    "kapteyn/dec_pol_freq_ra.fits": ((17, 36, 30), 1.4236e9, 1.4252e9, "Hz"),
}


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("name", CUBES)
def test_shape_axis_and_sky(real_cubes, tmp_path, name):
    shape, first, last, unit = CUBES[name]
    result = unmix(real_cubes / name)
    assert tuple(result.sizes[dimension] for dimension in ("spectral", "y", "x")) == shape
    np.testing.assert_allclose(result["spectral"][[0, -1]], [first, last], 1e-6)
    assert result["spectral"].attrs["units"] == unit

    write_fits(result, tmp_path / "result.fits")
    with fits.open(real_cubes / name) as hdus:
        header = next(hdu.header for hdu in hdus if hdu.is_image and len(hdu.shape) >= 3)
        header.update({"CTYPE3": "WAVE"} if "TAB" in header.get("CTYPE3", "") else {})
        header.update({key: "deg" for key in header["CUNIT*"] if header[key] == "DEGREE"})
        sky = WCS(header, naxis=[4, 1] if "dec_pol" in name else 2)
    ours = WCS(fits.getheader(tmp_path / "result.fits", "ABUNDANCE")).celestial
    np.testing.assert_allclose(ours.all_pix2world(1, 3, 0), sky.all_pix2world(1, 3, 0), 0, 1e-8)


@pytest.mark.parametrize("name", ["LAPUTAN/M82_04_SL1", "MISSILab/m83"])
def test_uncertainties_in_a_side_file_share_the_cubes_coordinates(real_cubes, loaded, name):
    cube, _ = loaded(real_cubes / f"{name}.fits", uncertainty=real_cubes / f"{name}_unc.fits")
    assert cube.uncertainty.shape == cube.flux.shape
    assert {finding["code"] for finding in cube.findings} <= {"zeros-missing"}


@pytest.mark.parametrize("name", [*list(CUBES)[:4], "spectral-cube/example_cube.fits"])
def test_the_papers_methods_give_finite_non_negative_results(real_cubes, tmp_path, name):
    for method in PAPER_METHODS:
        result = unmix(real_cubes / name, method, runs=10, cache=tmp_path)
        assert result.sizes["component"] > 0
        assert (result["spectra"].values[:, np.isfinite(result["noise_spectrum"])] >= 0).all()
        assert (result["abundance"].values[:, np.isfinite(result["residual_rms"])] >= 0).all()


@pytest.mark.parametrize("name", EMISSION_CUBES)
def test_auto_fits_about_as_closely_as_scikit_learn(real_cubes, name):
    result, ratio = residual_ratio(real_cubes / name)
    assert result.sizes["component"] >= 2
    assert ratio < 1.1
