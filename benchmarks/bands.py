"""Twelve bands of 300 MB on twelve grids and beams: together, and one by one.

python -m benchmarks.bands FOLDER

The folder needs 6 GB.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks.tables import print_table
from tests.bands.scenes import header, maps
from unmixcore import open_result
from unmixcore.metrics import sam

SHAPE = (1200, 250, 250)


def spectra(microns):
    return np.array([1 + np.sin(k * microns) ** 2 + np.cos(3 * microns + k) / 2 for k in (1, 2, 3)])


def write_band(n, path):
    microns, beam = 5 * 1.16**n * np.linspace(1, 1.18, SHAPE[0]), 0.6 + 0.1 * n
    axis = {"CTYPE3": "WAVE", "CUNIT3": "um", "CRPIX3": 1, "CRVAL3": microns[0]}
    axis |= {"CDELT3": microns[1] - microns[0], "BUNIT": "MJy/sr"}
    cards = header(SHAPE[1:], 0.2 + 0.03 * (n // 3), 2 * n, beam, **axis)
    data = 0.05 * np.random.default_rng(n).standard_normal(SHAPE, "f4")
    data += np.tensordot(
        spectra(microns).T.astype("f4"), maps(cards, SHAPE[1:], beam).astype("f4"), 1
    )
    fits.writeto(path, data, cards)


def cost(files, out):
    """CPU seconds, and the peak of memory in MB."""
    words = [sys.executable, "-m", "unmix_flows", "run", *files, "--out", out, "--direct"]
    usage = os.wait4(subprocess.Popen(words, stdout=subprocess.DEVNULL).pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    files = [folder / f"b{n:02}.fits" for n in range(12)]
    for n, path in enumerate(files):
        if not path.exists():
            write_band(n, path)
    alone = np.array([cost([path], path.with_suffix("")) for path in files])
    rows = [
        ("One by one", alone[:, 0].sum(), alone[:, 1].max()),
        ("Together", *cost(files, folder / "all")),
    ]
    print_table(
        ["Run", "CPU seconds", "Peak MB"], [[name, f"{t:.0f}", f"{m:.0f}"] for name, t, m in rows]
    )
    result = open_result(folder / "all/auto.zarr")
    angles = sam(spectra(result["spectral"].values)[:, None], result["spectra"].values[None])
    print(f"{angles.shape[1]} components, within {angles.min(axis=1).max():.3f} rad")
