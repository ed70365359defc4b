import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table

from benchmarks.accuracy import errors, floor
from tests.checks import assert_refused, assert_same_answer
from unmixcore import InputError, metrics, unmix

VELOCITY = 0.1 * (np.arange(90) - 44.5)


def write_csv(path, spectra, heading="velocity (km/s)", axis=VELOCITY):
    names = ",".join([heading, *"abcdef"[: len(spectra)]])
    np.savetxt(path, np.c_[axis, spectra.T], "%.12g", ",", header=names, comments="")
    return path


@pytest.mark.parametrize("earlier", ["out", "out/auto.zarr", "out/auto.fits"])
def test_an_earlier_result_gives_its_own_maps_again(command, cube_file, clean, tmp_path, earlier):
    assert command("run", cube_file, "--out", tmp_path / "out", "--direct").status == 0
    assert_same_answer(unmix(cube_file, spectra=tmp_path / earlier), clean)
    again = command(
        "run", cube_file, "--out", tmp_path / "out", "--direct", "--spectra", tmp_path / earlier
    )
    assert_refused(again, "overwrite")


@pytest.mark.parametrize("suffix", [".ecsv", ".fits", ".csv"])
def test_a_finer_table_in_frequency_is_converted_and_resampled(scene, cube_file, tmp_path, suffix):
    fine = np.linspace(-6, 6, 777)
    spectra = np.array([np.interp(fine, VELOCITY, spectrum) for spectrum in scene.spectra])
    frequency = (fine * u.km / u.s).to(u.GHz, u.doppler_radio(115.2712018 * u.GHz))
    path = tmp_path / f"known{suffix}"
    if suffix == ".csv":
        write_csv(path, spectra, "freq_GHz", frequency.value)
    else:
        Table([*spectra, frequency], names=["a", "b", "c", "frequency"]).write(path)
    result = unmix(cube_file, spectra=path)
    assert list(result["label"].values) == ["a", "b", "c"]
    assert errors(result, scene)[0] < 1.1 * floor(scene)


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title and empty rows": lambda text: (
        ("My spectra\n\n" + text + ",,,\n\n").replace("\n", "\r\n").encode()
    ),
    "commented heading": lambda text: ("# " + text.replace(",", "  ")).encode(),
    "row of units": lambda text: text.replace(" (km/s),a,b,c", ",a,b,c\nkm/s,K,K,K").encode(),
    "column of notes": lambda text: text.replace("\n", ",seen twice\n").encode(),
    "full-width heading": lambda text: text.replace("(", "\uff08").replace(")", "\uff09").encode(),
    "pandas index": lambda text: "\n".join(
        f"{n - 1 if n else ''},{line}" for n, line in enumerate(text.splitlines())
    ).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_tables_as_people_save_them(scene, cube_file, tmp_path, form):
    plain = write_csv(tmp_path / "plain.csv", scene.spectra)
    (tmp_path / "saved.csv").write_bytes(SAVED_AS[form](plain.read_text()))
    result = unmix(cube_file, spectra=tmp_path / "saved.csv")
    assert_same_answer(result, unmix(cube_file, spectra=plain), 0)
    assert list(result["label"].values) == ["a", "b", "c"]
    assert not result.attrs["warnings"]


def test_known_spectra_are_held_while_the_rest_are_found(scene, cube_file, tmp_path):
    result = unmix(
        cube_file, sources=3, spectra=write_csv(tmp_path / "one.csv", scene.spectra[1:2])
    )
    assert list(result["label"].values) == ["component 0", "a", "component 2"]
    np.testing.assert_allclose(0.1 * result["spectra"][1], scene.spectra[1], atol=1e-9)
    assert metrics.score(result, scene).sam.max() < 0.02


def test_a_known_spectrum_that_is_absent_is_not_trusted(scene, cube_file, tmp_path):
    absent = np.exp(-0.5 * ((VELOCITY - 3.8) / 0.2) ** 2)
    result = unmix(
        cube_file, spectra=write_csv(tmp_path / "k.csv", np.vstack([scene.spectra, absent]))
    )
    assert list(result["verdict"].values) == ["trust", "trust", "trust", "distrust"]


def test_channels_beyond_the_table_are_left_out_and_not_taken_as_zero(scene, cube_file, tmp_path):
    path = write_csv(tmp_path / "half.csv", scene.spectra[:, :55], axis=VELOCITY[:55])
    result = unmix(cube_file, spectra=path)
    assert result["channel_used"].values.sum() == 55
    expected = 0.1 * scene.maps * scene.spectra[:, :55].sum(axis=1)[:, None, None]
    assert metrics.nrmse(expected, result["abundance"].values).max() < 0.05


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("v (km/s),a\n100,1\n101,2\n102,1\n", "do not cover"),
        ("v (kg),a\n-1,1\n0,2\n1,1\n", "cannot convert"),
        ("v,a\n-1,1\n0,oops\n1,1\n2,1\n", "line 3"),
        ("v,a\n-1,oops\n0,1\n1,1\n2,1\n", "line 2"),
        ("v,a,b\n-1,1,2\n0,2,4\n1,1,2\n", "mixture of the others"),
        ("v,a,b\n#DIV/0!,1,2\n0,2,1\n1,1,2\n2,1,1\n", "line 2"),
        ("v\ta\n-1.5\t1,200\n0.5\t900\n1.5\t800\n", "line 2 has '1,200'"),
        ("", "empty"),
    ],
)
def test_an_unusable_table_is_named_with_its_cause(cube_file, tmp_path, text, cause):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=f"bad.csv.*{cause}"):
        unmix(cube_file, spectra=tmp_path / "bad.csv")
