"""Fields that share their sources, for joint analyses. None has pure pixels of every source."""

from typing import NamedTuple

import numpy as np
from astropy.io import fits
from scipy import ndimage

from unmixcore import Scene
from unmixcore.metrics import sam

LIGHT = 299_792.458
REST = 115.2712018e9
# For each source, the centres, widths and heights of its lines, in km/s at rest.
SOURCES = [
    [(-3.0, 1.0, 1.0), (1.0, 1.4, 0.3)],
    [(-0.5, 0.9, 1.0)],
    [(2.0, 1.2, 1.0), (-2.0, 0.8, 0.25)],
    [(4.0, 1.0, 1.0), (0.0, 2.0, 0.2)],
]


class Field(NamedTuple):
    hdu: fits.PrimaryHDU
    spectra: np.ndarray  # (source, channel), with a peak near one
    maps: np.ndarray
    velocity: float

    def angles(self, result):
        """From each true source to its nearest component."""
        return sam(self.spectra[:, None], result["spectra"].values[None]).min(axis=1)

    def pulls(self, result):
        """The error of each true source's flux, over the `flux_error` of its nearest component."""
        nearest = sam(self.spectra[:, None], result["spectra"].values[None]).argmin(axis=1)
        true = self.maps.sum(axis=(1, 2)) * (self.spectra @ result["channel_width"].values)
        return (result["flux"].values[nearest] - true) / result["flux_error"].values[nearest]


def field(number, seed=0, sources=3, snr=25, side=24, same_grid=False, lines=SOURCES):
    """Field `number` is pure in one source only, and has its own grid, unit and brightness."""
    rng = np.random.default_rng([seed, number])
    step, start, end, velocity = rng.uniform([0.2, -11, 8, -300], [0.4, -8, 11, 300])
    if same_grid:
        step, start, end, velocity = 0.3, -9, 9, 0.0
    rest = np.arange(start, end, step)
    within = rest[:, None] + step * np.linspace(-0.4, 0.4, 5)  # a channel averages its band
    spectra = np.array(
        [
            sum(
                height * np.exp(-0.5 * ((within - at) / width) ** 2) for at, width, height in source
            )
            for source in lines[:sources]
        ]
    ).mean(axis=2)

    shape = side + 2 * number % 7, side - number % 5
    clouds = ndimage.gaussian_filter(rng.standard_normal((sources, *shape)), 2.5, axes=(1, 2))
    maps = np.maximum(clouds / clouds.std() + 0.3, 0)
    # Wherever another source shines, this field's own does too.
    own = number % sources
    maps[own] += 0.5 * (maps.sum(axis=0) - maps[own])
    maps[own, : side // 4] += 1
    maps[np.arange(sources) != own, : side // 4] = 0
    maps *= 10 ** rng.uniform(-2, 2)
    clean = np.einsum("kc,kyx->cyx", spectra, maps)
    noise = np.sqrt(np.mean(clean**2)) * 10 ** (-(snr + rng.uniform(-5, 5)) / 20)

    hdu = Scene(clean + noise * rng.standard_normal(clean.shape), spectra, maps, noise).to_hdu()
    first, stride = velocity + rest[0] * (1 - velocity / LIGHT), step * (1 - velocity / LIGHT)
    axes = [
        {"CRVAL3": first, "CDELT3": stride},
        {"CUNIT3": "m/s", "CRVAL3": 1e3 * first, "CDELT3": 1e3 * stride},
        {"CTYPE3": "FREQ", "CUNIT3": "Hz", "BUNIT": "Jy/beam", "BMAJ": 1e-3, "BMIN": 1e-3}
        | {"CRVAL3": REST * (1 - first / LIGHT), "CDELT3": -REST * stride / LIGHT},
    ]
    hdu.header.update(axes[0 if same_grid else number % 3], CRPIX3=1)
    return Field(hdu, spectra, maps, velocity)
