"""Tables of spectra, as scripts, archives and pandas write them."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table

from unmixcore.results.known import read_spectra

WAVES = 5 + 0.25 * np.arange(6)
SPECTRA = np.random.default_rng(0).random((3, 6)).round(4)


def read(folder, heading, separator=",", columns=(WAVES, *SPECTRA)):
    rows = (separator.join(map(str, row)) for row in np.transpose(columns))
    (folder / "table").write_text("\n".join([heading, *rows]))
    return read_spectra(str(folder / "table"))


@pytest.mark.parametrize(
    ("heading", "separator", "names", "unit"),
    [
        ("# wavelength a b c\n# fitted last June again", " ", "a b c", ""),
        (
            "# Three templates, by hand\n# wave[um] a b c\n# wavelength is in microns",
            " ",
            "a b c",
            "um",
        ),
        ("# wavelength a b c\n# (um) (Jy) (Jy) (Jy)", " ", "a b c", "um"),
        ("wavelength a b c\n--- - - -", " ", "a b c", ""),
        ("wavelength (um),a,b,c\n-,-,-,-", ",", "a b c", "um"),
        ("wavelength,a,b,c\nnm,1,1,1", ",", "a b c", "nm"),
        ("wavelength,a,b,c\nnm,,,\n# smoothed, twice, by, hand", ",", "a b c", "nm"),
        ("spectral,0,1,2", ",", "0 1 2", ""),
        (",0,1,2", ",", "0 1 2", ""),
        ("0,1,2,3", ",", "1 2 3", ""),
        ("lambda_um,100,200,300", ",", "100 200 300", "um"),
        ("v_km/s,pah_a,pah_k,pah_m", ",", "pah_a pah_k pah_m", "km/s"),
        ("wave,sigma_Ori,HI,velocity_wing", ",", "sigma_Ori HI velocity_wing", ""),
        ("# wavelength is in microns", " ", "column_1 column_2 column_3", ""),
    ],
)
def test_headings(tmp_path, heading, separator, names, unit):
    known = read(tmp_path, heading, separator)
    assert (known.names, known.axis.unit) == (names.split(), unit)
    np.testing.assert_array_equal([known.axis.values, *known.spectra], [WAVES, *SPECTRA])


@pytest.mark.parametrize(
    "other",
    [
        "uncertainty",
        "e_flux",
        "dflux",
        "FluxErr",
        "fluxerr",
        "sigma_flux",
        "flux_std",
        "ivar",
        "DQ",
    ],
)
def test_errors_and_flags_are_not_spectra(tmp_path, other):
    assert read(tmp_path, f"wave,flux,{other}", columns=(WAVES, *SPECTRA[:2])).names == ["flux"]


def test_a_second_axis_is_not_a_spectrum(tmp_path):
    known = read(tmp_path, "wave_vac,frequency,flux", columns=(WAVES, 1 / WAVES, SPECTRA[0]))
    assert (known.names, known.axis.kind) == (["flux"], "WAVE")


@pytest.mark.filterwarnings("ignore:.*deprecated in the VOUnit")
@pytest.mark.parametrize("form", ["ascii.ipac", "ascii.mrt", "votable", "ascii.ecsv", "fits"])
def test_formats_that_declare_their_columns(tmp_path, form):
    table = Table([WAVES * u.AA, *SPECTRA], names=["wavelength", "pah_a", "b", "e_b"])
    table.write(tmp_path / "table", format=form)
    known = read_spectra(str(tmp_path / "table"))
    assert (known.names, known.axis.unit) == (["pah_a", "b"], "Angstrom")
    np.testing.assert_allclose([known.axis.values, *known.spectra], [WAVES, *SPECTRA[:2]])


@pytest.mark.parametrize("form", ["rdb", "latex", "fixed_width", "fixed_width_two_line", "basic"])
def test_astropys_plainer_formats(tmp_path, form):
    Table([WAVES, *SPECTRA], names=["wave", *"abc"]).write(
        tmp_path / "table", format=f"ascii.{form}"
    )
    known = read_spectra(str(tmp_path / "table"))
    assert known.names == ["a", "b", "c"]
    np.testing.assert_array_equal([known.axis.values, *known.spectra], [WAVES, *SPECTRA])


@pytest.mark.parametrize(
    "export",
    [
        lambda result: result["spectra"].to_pandas(),
        lambda result: result["spectra"].to_pandas().T,
        lambda result: result["spectra"].to_pandas().T.reset_index(),
        lambda result: result["spectra"].to_dataframe(),
        lambda result: result[["spectra", "spectra_lower"]].to_dataframe().reset_index(),
    ],
)
def test_pandas_exports_of_a_result(clean, tmp_path, export):
    export(clean).to_csv(tmp_path / "table.csv")
    known = read_spectra(str(tmp_path / "table.csv"))
    np.testing.assert_allclose(known.spectra, clean["spectra"])
    np.testing.assert_allclose(known.axis.values, clean["spectral"])
