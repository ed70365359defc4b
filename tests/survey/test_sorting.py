import json
import os

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table

from unmixcore import simulate
from unmixcore.survey.inputs import read_survey
from unmixcore.survey.plan import draft_round

SCIENCE = simulate(sources=2, distance=4, side=16, channels=40).to_hdu()
CUBE, HEADER = SCIENCE.data, SCIENCE.header
RADIUS = np.hypot(*np.mgrid[:16, :16] - 8)
BEAM = np.exp(-((RADIUS / 12) ** 2)) * np.ones_like(CUBE)
MASK = (RADIUS < 4) * np.ones_like(CUBE)
SIGMA = 0.01 / BEAM
PSF = np.sinc(RADIUS / 2) * np.ones_like(CUBE)
ALMA = "2021.1.00001.S/member.uid___A001_X1_X2/product/member.uid___A001_X1_X2."
JWST = "mastDownload/JWST/jw01328-o015_t014_miri/jw01328"


def write(root, files):
    for name, held in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(held, np.ndarray):
            held = fits.PrimaryHDU(held.astype("f4"), HEADER)
        held.writeto(root / name)


def fates(root, *inputs, **options):
    plan = draft_round(read_survey([*map(str, inputs or [root])], {}, **options), root / "out")[0]
    found = {job.path.name: "cube" for job in plan.jobs}
    return found | {os.path.basename(path): status for path, status, _ in plan.aside}


def jwst(model, **arrays):
    primary = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "JWST", "DATAMODL": model}))
    images = [fits.ImageHDU(values, HEADER, name) for name, values in arrays.items()]
    return fits.HDUList([primary, *images])


def table():
    return fits.BinTableHDU(Table({"WAVELENGTH": np.arange(9.0), "FLUX": np.ones(9)}))


def test_archives_as_they_come_give_one_result_for_each_science_cube(command, tmp_path):
    line, stack = f"{ALMA}NGC_253_sci.spw25.cube.I", np.ones((3, 16, 16), "f4")
    write(
        tmp_path,
        {
            f"{line}.pbcor.fits": (CUBE / BEAM)[None],
            f"{line}.pb.fits.gz": BEAM[None],
            f"{line}.mask.fits.gz": MASK[None],
            f"{ALMA}NGC_253_sci.spw25.mfs.I.pbcor.fits": CUBE[None, :1],
            f"{ALMA}NGC_253_sci.spw25.mfs.I.pb.fits.gz": BEAM[None, :1],
            f"{ALMA}J0038-2459_ph.spw25.cube.I.pbcor.fits": CUBE[None],
            f"{JWST}-o015_t014_miri_ch1-short_s3d.fits": jwst("IFUCubeModel", SCI=CUBE, ERR=SIGMA),
            f"{JWST}-o015_t014_miri_ch1-short_x1d.fits": table(),
            f"{JWST}-o015_t014_miri_f770w_i2d.fits": jwst("ImageModel", SCI=CUBE[0], CON=stack),
            f"{JWST}015001_02101_00001_mirifushort_rateints.fits": jwst("CubeModel", SCI=CUBE),
            f"{JWST}015001_gs-fg_2022_cal.fits": jwst("GuiderCalModel", SCI=CUBE),
            "renamed.fits": jwst("CubeModel", SCI=CUBE),
        },
    )
    words = ("survey", tmp_path, "--out", tmp_path / "out", "--direct")
    dry = command(*words, "--dry-run")
    assert "Would run 2 of 2 cubes" in dry.out
    assert not (tmp_path / "out").exists()

    outcome = command(*words)
    assert outcome.status == 0, outcome
    assert "2 done, 0 failed, 0 waiting; 2 run in this round; 9 other files skipped" in outcome.out
    records = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("out/*/run.json"))]
    assert [r["results"]["auto"]["sources"] for r in records] == [2, 2]
    assert "cube.I.pb.fits.gz" in records[1]["input"]["uncertainty"]
    listed = Table.read(tmp_path / "out/catalogue.ecsv")
    assert sum(listed["status"] == "skipped") == 9
    for text in (dry.out, outcome.out, command("status", tmp_path / "out").out):
        assert "It is an ALMA calibrator." in text
    assert "calibrator" not in command(*words).out  # a round speaks only of what is new


CASES = {
    "side files by name": {
        "m82.fits": (CUBE, "cube"),
        "m82_unc.fits": (SIGMA, "paired"),
        "m82_weight.fits": (SIGMA**-2, "skipped"),
        "m82_dq.fits": (0 * CUBE, "paired"),
        "m82_strictmask.fits": (MASK, "skipped"),
        "m82_mom0.fits": (CUBE[0], "skipped"),
        "m82_moments.fits": (CUBE[:3], "skipped"),
        "m82_pair.fits": (CUBE[:2], "skipped"),
        "m82_spectrum.fits": (CUBE[:, :1, :1], "skipped"),
    },
    "CASA's names": {
        "a.image.fits": (CUBE, "skipped"),
        "a.image.pbcor.fits": (CUBE / BEAM, "cube"),
        "a.flux.fits": (BEAM, "paired"),
        "a.residual.fits": (CUBE, "skipped"),
        "a.model.fits": (CUBE, "skipped"),
        "other.psf.fits": (CUBE, "skipped"),
    },
    "a beam is no noise map for a plain image": {
        "a.image.fits": (CUBE, "cube"),
        "a.pb.fits": (BEAM, "skipped"),
    },
    "by content alone": {
        "one.fits": (BEAM, "skipped"),
        "two.fits": (MASK, "skipped"),
        "three.fits": (fits.ImageHDU(SIGMA, name="VARIANCE"), "skipped"),
        "four.fits": (fits.PrimaryHDU(CUBE[:4], fits.Header({"CTYPE3": "STOKES"})), "skipped"),
    },
    "science with a misleading name or look": {
        "sigma_ori.fits": (np.abs(CUBE), "cube"),
        "PB_8.fits": (np.abs(CUBE), "cube"),
        "disc_model.fits": (CUBE, "cube"),
        "field.fits": (CUBE, "cube"),
        "field_noise.fits": (CUBE, "cube"),
        "uniform.fits": (np.random.default_rng(0).random(CUBE.shape), "cube"),
        "photons.fits": (np.random.default_rng(0).random(CUBE.shape) < 0.05, "cube"),
    },
    "other imagers' names": {
        "image.restored.i.SB1.cube.contsub.fits": (CUBE, "cube"),
        "weights.i.SB1.cube.fits": (1e4 * BEAM**2, "paired"),
        "residual.i.SB1.cube.contsub.fits": (CUBE, "skipped"),
        "wsclean-image.fits": (CUBE, "cube"),
        "wsclean-dirty.fits": (CUBE, "skipped"),
        "wsclean-model.fits": (CUBE, "skipped"),
    },
    "words that the values bear out": {
        "b1.fits": (CUBE, "cube"),
        "b1_snr.fits": (CUBE / 0.02, "skipped"),
        "b1_beam.fits": (PSF, "skipped"),
        "b1_model.fits": (CUBE * (0.5 * CUBE.max() < CUBE), "skipped"),
        "b1_resid.fits": (CUBE - CUBE.mean(), "skipped"),
        "lone_exp.fits": (900 * BEAM, "skipped"),
        "lone_sigma.fits": (SIGMA, "skipped"),
    },
    "words that the values belie": {
        "Sigma.fits": (CUBE + CUBE.max(), "cube"),
        "pah_sig.fits": (CUBE + CUBE.max(), "cube"),
        "HD163296_exp.fits": (CUBE + CUBE.max(), "cube"),
        "orion.fits": (CUBE, "cube"),
        "orion_beam.fits": (CUBE, "cube"),
        "orion_psf.fits": (CUBE, "cube"),
        "orion_model.fits": (CUBE, "cube"),
        "kepler_snr.fits": (CUBE, "cube"),
        "only.dirty.fits": (CUBE, "cube"),
    },
    "a side file that does not fit, or has no cube": {
        "a.fits": (CUBE, "cube"),
        "a_err.fits": (SIGMA[:9], "skipped"),
        "b_err.fits": (SIGMA, "skipped"),
    },
}


@pytest.mark.parametrize("case", CASES)
def test_files_are_told_apart(case, tmp_path):
    write(tmp_path, {name: held for name, (held, _) in CASES[case].items()})
    assert fates(tmp_path) == {name: fate for name, (_, fate) in CASES[case].items()}


def test_broken_cubes_and_named_files_are_tried(tmp_path):
    files = {"cut.fits": CUBE, "bare.fits": jwst("IFUCubeModel", SCI=CUBE), "a.pb.fits": BEAM}
    write(tmp_path, files | {"mom0.fits": CUBE[0]})
    os.truncate(tmp_path / "cut.fits", 9000)
    os.truncate(tmp_path / "bare.fits", 2880)
    found = fates(tmp_path, tmp_path, tmp_path / "a.pb.fits", tmp_path / "mom0.fits")
    assert set(found.values()) == {"cube"}


def test_the_users_own_uncertainty_setting_stands(tmp_path):
    write(tmp_path, {"a.fits": CUBE, "a_unc.fits": SIGMA})
    (tmp_path / "s.toml").write_text('inputs = "."\nuncertainty = "none"')
    assert fates(tmp_path, tmp_path / "s.toml") == {"a.fits": "cube", "a_unc.fits": "skipped"}
    survey = read_survey([str(tmp_path)], {"uncertainty_kind": "variance"})
    settings = draft_round(survey, tmp_path / "out")[0].jobs[0].settings
    assert (settings.uncertainty[-10:], settings.uncertainty_kind) == ("a_unc.fits", "variance")


@pytest.mark.parametrize(
    ("rule", "left"),
    [("old", "ac"), ("a.fits", "bc"), ("[ac]*", "b"), ("new/*.fits", "ab"), ("*test*", "abc")],
)
def test_exclusions_match_names_folders_and_paths_below_the_input(tmp_path, rule, left):
    write(tmp_path, {"a.fits": CUBE, "old/deep/b.fits": CUBE, "new/c.fits": CUBE})
    found = fates(tmp_path, exclude=[rule])
    assert {name[0] for name, fate in found.items() if fate == "cube"} == set(left)


def test_an_exclusion_that_matches_nothing_is_warned_of(command, tmp_path):
    write(tmp_path, {"a.fits": CUBE, "b.fits": CUBE})
    rules = [word for rule in ("a*", "a.fits", "typo") for word in ("--exclude", rule)]
    said = command("survey", tmp_path, "--out", tmp_path / "out", "--dry-run", *rules).out
    warnings = [line for line in said.splitlines() if line.startswith("warning")]
    assert warnings == ["warning: the exclusion 'typo' matches no file."]


def test_arrays_and_labelled_stores_are_looked_into_too(tmp_path):
    np.save(tmp_path / "a.npy", CUBE)
    np.save(tmp_path / "a_err.npy", SIGMA)
    xr.Dataset({"flux": (("wavelength", "y", "x"), CUBE)}).to_netcdf(tmp_path / "b.nc")
    xr.Dataset({"gain": (("wavelength", "y", "x"), BEAM)}).to_netcdf(tmp_path / "c.nc")
    xr.Dataset({"flux": (("y", "x"), CUBE[0])}).to_zarr(tmp_path / "d.zarr", zarr_format=2)
    assert list(fates(tmp_path).items()) == [
        ("a.npy", "cube"),
        ("b.nc", "cube"),
        ("a_err.npy", "paired"),
        ("c.nc", "skipped"),
        ("d.zarr", "skipped"),
    ]


def test_every_form_of_cube_is_found(tmp_path):
    for name in ("a.FTZ", "b.h5", "c.hdf5", "d.image/table.dat", "e.ms/table.dat", "e.ms/f.fits"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "d.image/table.info").write_text("Type = Image\n")
    assert set(fates(tmp_path)) == {"a.FTZ", "b.h5", "c.hdf5", "d.image"}


@pytest.mark.parametrize("clip", [np.abs, lambda values: np.maximum(values, 0)])
def test_a_significance_is_not_taken_for_an_uncertainty(tmp_path, clip):
    noisy = CUBE + CUBE.max() / 5 * np.random.default_rng(0).standard_normal(CUBE.shape)
    shot = np.sqrt(1 + 100 * np.abs(CUBE) / CUBE.max())
    write(
        tmp_path, {"a.fits": noisy, "a_sig.fits": clip(noisy), "b.fits": CUBE, "b_sig.fits": shot}
    )
    assert list(fates(tmp_path).values()) == ["cube", "cube", "skipped", "paired"]


NOISY = CUBE + np.float32(0.1 * CUBE.max()) * np.random.default_rng(0).standard_normal(CUBE.shape)
OTHER = CUBE + np.float32(0.1 * CUBE.max()) * np.random.default_rng(1).standard_normal(CUBE.shape)
TWINS = {
    "CARACal": {"n.image": (NOISY, "skipped"), "n.pb": (BEAM, "paired"),
                "n.pb_corr": (NOISY / BEAM, "cube")},
    "WSClean": {"w-image": (NOISY, "skipped"), "w-image-pb": (NOISY / BEAM, "cube")},
    "flat noise": {"p_flat": (NOISY, "skipped"), "p": (NOISY / BEAM, "cube")},
    "SoFiA": {"g": (NOISY, "cube"), "g_filtered": (NOISY / (0.1 * CUBE.max()), "skipped")},
    "ASKAPsoft": {"image.i.SB1": (NOISY * MASK, "skipped"), "weights.i.SB1": (BEAM**2, "paired"),
                  "image.restored.i.SB1": (NOISY, "cube")},
    "another night": {"a": (NOISY, "cube"), "a_deep": (OTHER / BEAM, "cube")},
    "a copy": {"a": (NOISY, "cube"), "a_copy": (NOISY, "cube")},
}  # fmt: skip


@pytest.mark.parametrize("pipeline", TWINS)
def test_only_one_version_of_a_cube_is_run(tmp_path, pipeline):
    files = {f"{name}.fits": held for name, held in TWINS[pipeline].items()}
    write(tmp_path, {name: values for name, (values, _) in files.items()})
    assert fates(tmp_path) == {name: fate for name, (_, fate) in files.items()}
