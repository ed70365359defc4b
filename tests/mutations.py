"""Seeded damage to a good header. `python -m tests.mutations FIRST LAST` tries those seeds."""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from unmix_flows.cli import execute
from unmixcore import simulate

SKY = {
    "CTYPE1": "RA---SIN", "CRVAL1": 83.8, "CDELT1": -3e-4, "CRPIX1": 7.0, "CUNIT1": "deg",
    "CTYPE2": "DEC--SIN", "CRVAL2": -5.4, "CDELT2": 3e-4, "CRPIX2": 7.0, "CUNIT2": "deg",
    "RADESYS": "FK5", "EQUINOX": 2000.0, "OBJECT": "Orion", "CRPIX3": 1.0,
}  # fmt: skip
BEAM = {"BMAJ": 9e-4, "BMIN": 8e-4, "BPA": 20.0, "RESTFRQ": 230.538e9, "SPECSYS": "LSRK"}
HEADERS = [
    {"CTYPE3": "VRAD", "CRVAL3": -9.0, "CDELT3": 0.5, "CUNIT3": "km/s", "BUNIT": "Jy/beam"} | BEAM,
    {"CTYPE3": "FREQ", "CRVAL3": 230.5e9, "CDELT3": -4e5, "CUNIT3": "Hz", "BUNIT": "K"} | BEAM,
    {"CTYPE3": "AWAV", "CRVAL3": 6540.0, "CDELT3": 1.25, "CUNIT3": "Angstrom", "BUNIT": "FLAM16"},
]
ABSENT = [
    "BSCALE", "BZERO", "BLANK", "PC3_3", "CD3_3", "PC1_2", "PC3_1", "CD1_1", "CROTA2", "LONPOLE",
    "PV2_1", "RESTWAV", "VELREF", "EPOCH", "BMAJ1", "DATE-OBS", "A_ORDER", "DC-FLAG", "EXTNAME",
]  # fmt: skip
NUMBERS = [0, 1, -1, 1e300, -1e300, 1e-300, 1e25, 1e-25, 1e9, -3e8, 2**63, 1e-8, 91.0, 3.5]
TEXTS = ["", "CO", "NaN", "inf", "1,5", "=1+1", "<b>", "{0}", "1e400", "12 km/s", True]
UNITS = [
    "mag(AB)", "dex(K)", "dB(mW)", "-1 km/s", "-1 Jy/beam", "0 K", "1e300 Jy", "1e-50 Hz", "deg",
    "km/s", "Hz", "um", "keV", "1/cm", "K2", "K**0.5", "Jy/", "deg_C", "%", "1e40 m", "count", "pc",
]  # fmt: skip
TYPES = [
    "FREQ", "VOPT", "VELO", "WAVE", "AWAV", "ZOPT", "BETA", "ENER", "WAVN", "FELO-HEL", "WAVE-LOG",
    "VOPT-F2W", "FREQ-TAB", "AWAV-GRA", "STOKES", "RA---TAN", "DEC--XYZ", "GLON-CAR", "ELAT-SIN",
]  # fmt: skip


def good_cube(kind=0, seed=0):
    scene = simulate(sources=2, distance=4, snr=25, side=14, channels=40)
    noise = scene.noise * np.random.default_rng(seed).standard_normal(scene.cube.shape)
    return fits.PrimaryHDU(np.float32(scene.cube + noise), fits.Header(SKY | HEADERS[kind]))


def write_mutated(path, seed):
    """A cube of the kind `seed % 3`, with one to three cards removed, added or changed."""
    rng, hdu, changes = np.random.default_rng(seed), good_cube(seed % 3, seed), {}
    keys = [*SKY, *ABSENT, *3 * [*HEADERS[seed % 3]]]
    for key in rng.choice(keys, rng.integers(1, 4)).tolist():
        apt = UNITS if "UNIT" in key else TYPES if "TYPE" in key else NUMBERS
        values = [apt, apt, apt, NUMBERS, TEXTS, [None]][rng.integers(6)]
        changes[key] = values[rng.integers(len(values))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cards = {
            key: value for key, value in (dict(hdu.header) | changes).items() if value is not None
        }
        header = fits.Header(cards).tostring().encode()
    data = hdu.data.astype(">f4").tobytes()
    path.write_bytes(header + data + bytes(-len(data) % 2880))
    return changes


def faults_of(seeds, root):
    """What goes wrong with the mutants alone, and with each kind in a joint survey."""
    faults, changes = [], {}
    for kind in range(len(HEADERS)):
        (cubes := root / f"kind{kind}").mkdir()
        for seed in (seed for seed in seeds if seed % 3 == kind):
            changes[f"m{seed}"] = write_mutated(cubes / f"m{seed}.fits", seed)
        good_cube(kind).writeto(cubes / "sound.fits")
        for flags in ([], ["--joint"]):
            out = root / f"out{kind}{len(flags)}"
            status = execute(["survey", str(cubes), "--out", str(out), "--direct", *flags])
            rows = Table.read(out / "catalogue.ecsv").filled()
            faults += [f"{out.name} ended with {status}"] * (status > 1)
            for row in rows:
                name, cause = row["cube"], row["cause"]
                is_explained = row["status"] != "failed" or cause.startswith(row["path"])
                is_lost = row["status"] == "waiting" or (
                    name == "sound" and row["status"] != "done"
                )
                if is_lost or not is_explained or "Unexpected" in cause:
                    faults.append(f"{out.name} {name} {changes.get(name)}: {cause}")
    return faults


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        found = faults_of(range(int(sys.argv[1]), int(sys.argv[2]) + 1), Path(folder))
    print(*(f"FAULT {fault}" for fault in found), f"{len(found)} faults", sep="\n")
    sys.exit(bool(found))
