"""The public line cubes and galaxies, with what other tools and papers say of them.

They lie in the folder that UNMIX_TEST_CUBES names, each under the repository that it comes from.
The other tools' velocities are estimates too. They are in km/s, each with its own zero, on the
cube's grid, and NaN where the tool gives none. `count` is model-labelled.
"""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from unmixcore.numerics.arrays import Floats
from unmixcore.simulation.scene import LIGHT

FAINTEST = 0.1  # of the peak of a survey's moment 0, below which its moment 1 is left out


class Answer(NamedTuple):
    cube: Path | fits.HDUList
    count: tuple[int, ...]  # of the things that an astronomer would see; several, if that is open
    velocities: Mapping[str, Floats] = {}  # of the "gas", the "stars" or an "absorber"
    flux: float | None = None  # in Jy km/s


def plain(name: str, *count: int) -> Callable[[Path], Answer]:
    return lambda folder: Answer(folder / name, count)


def ngc2903(folder: Path) -> Answer:
    """SoFiA's moments are of a wider cut. It gives 260 Jy km/s, and this cut sums to 254."""
    stem = folder / "pyFAT-astro/NGC_2903"
    cube, moments = (fits.getheader(f"{stem}{end}.fits") for end in ("", "_FAT_mom1"))
    y, x = np.indices((cube["NAXIS2"], cube["NAXIS1"]))
    theirs = WCS(moments).celestial
    place = theirs.world_to_array_index_values(*WCS(cube).celestial.pixel_to_world_values(x, y))
    total, speed = (_image(f"{stem}_FAT_mom{n}.fits")[place] for n in (0, 1))
    return Answer(stem.with_suffix(".fits"), (1,), {"gas": _if_bright(speed / 1e3, total)}, 254)


def ngc4047(folder: Path) -> Answer:
    """With the EDGE survey's masked moments."""
    stem = folder / "edge_pydb/NGC4047.co.smo7"
    total, speed = (_image(f"{stem}_dil.mom{n}.fits.gz") for n in (0, 1))
    return Answer(Path(f"{stem}msk.K.fits.gz"), (1,), {"gas": _if_bright(speed, total)})


def sami(galaxy: str, arm: str, folder: Path) -> Answer:
    """With the survey's maps: LZIFU's for the gas, where it found any, and pPXF's for the stars."""
    stem = folder / f"spaxelsleuth/{galaxy}_A"
    paths = {
        "gas": Path(f"{stem}_gas-velocity_sectors_1-comp.fits"),
        "stars": Path(f"{stem}_stellar-velocity_sectors_two-moment.fits"),
    }
    maps = {kind: _image(path) for kind, path in paths.items() if path.exists()}
    first_planes = {
        kind: planes.reshape(-1, *planes.shape[-2:])[0] for kind, planes in maps.items()
    }
    return Answer(Path(f"{stem}_sectors_{arm}.fits.gz"), (len(maps),), first_planes)


def gama(folder: Path) -> Answer:
    """Blobby3D's example, as text with a row for each pixel. Its continuum was taken off."""
    rows, columns, channels, *_, low, high = np.loadtxt(folder / "Blobby3D/metadata.txt")
    data, variance = (
        np.loadtxt(folder / f"Blobby3D/{name}.txt").T.reshape(-1, int(rows), int(columns))
        for name in ("data", "var")
    )
    hdus = _optical(data, low + (high - low) * (np.arange(channels) + 0.5) / channels)
    hdus.append(fits.ImageHDU(variance, name="VARIANCE"))
    return Answer(hdus, (1,))


def corona(folder: Path) -> Answer:
    """Hinode's window on Fe XII 192.39, with eispac's fit of that line."""
    stem, rest = folder / "eispac/eis_20210306_064444", 192.394

    def read(file: str, name: str) -> Floats:
        with h5py.File(f"{stem}.{file}.h5") as opened:
            return opened[name][()]

    counts = np.moveaxis(read("data", "level1/win02"), -1, 0)
    counts[counts <= -100] = np.nan  # how EIS marks what is missing
    # eispac takes the drift along the orbit out of its fit. The cube still has it.
    fitted = read("fe_12_192_394.1c-0.fit", "fit/params")[..., 1]
    speed = LIGHT * ((fitted + read("head", "wavelength/wave_corr")) / rest - 1)
    return Answer(_optical(counts, read("head", "wavelength/win02")), (1,), {"gas": speed})


def sunspot(folder: Path) -> Answer:
    """Ca II 8542, with MCALF's velocities in the two classes that have no emission in the core.

    It is one thing if the line is taken as part of the light, and two if as an absorber.
    """
    speed, kind = (_image(folder / "mcalf/results.fits", n) for n in ("VLOSQ", "CLASSIFICATIONS"))
    waves = np.loadtxt(folder / "mcalf/wavelengths.txt")
    hdus = _optical(_image(folder / "mcalf/spectra.fits"), waves)
    return Answer(hdus, (1, 2), {"absorber": np.where(kind < 2, speed, np.nan)})


def _image(path: Path | str, extension: int | str = 0) -> Floats:
    return fits.getdata(path, extension).squeeze().astype(float)


def _if_bright(speed: Floats, total: Floats) -> Floats:
    return np.where(total > FAINTEST * np.nanmax(total), speed, np.nan)


def _optical(data: Floats, waves: Floats) -> fits.HDUList:
    axis = fits.ImageHDU(waves, name="WAVELENGTH")
    axis.header["BUNIT"] = "Angstrom"
    return fits.HDUList([fits.PrimaryHDU(data.astype(np.float32)), axis])


CUBES: dict[str, Callable[[Path], Answer]] = {
    "NGC 2903, H I": ngc2903,
    "NGC 6946, H I": plain("kapteyn/ngc6946.fits", 2),  # with the Milky Way
    "NGC 4047, CO in K": ngc4047,
    "NGC 4047, CO in Jy": plain("maskmoment/NGC4047.co.smo7msk.fits.gz", 1),
    "NGC 3256, CO": plain("admit/mom_integ_test_input.fits", 1),
    "Ring Survey, 13CO": plain("gausspyplus/grs-test_field_10x10.fits", 4),
    "Strip, N2H+": plain("scousepy_tutorials/n2h+10_37.fits", 1, 2),
    "SDC326, N2H+": plain("mwydyn/SDC326_n2h+_TP+7m+12m.subcube.fits", 1, 2, 3),
    "Ammonia (1,1)": plain("nestfit/ammonia_11_cutout.fits", 2),
    "Ammonia (2,2)": plain("nestfit/ammonia_22_cutout.fits", 1, 2),
    "Corona, Fe XII": corona,
    "Sunspot, Ca II": sunspot,
    "GAMA spiral": gama,
    "SAMI 209807, red": partial(sami, "209807", "red"),
    "SAMI 209807, blue": partial(sami, "209807", "blue"),
    "SAMI 230776, blue": partial(sami, "230776", "blue"),
}
