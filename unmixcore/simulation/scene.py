"""A simulated cube with its truth, and how it is observed."""

from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray
from scipy import ndimage

from unmixcore.numerics.arrays import Floats

CHANNEL_WIDTH = 0.1  # km/s
PIXEL_SIZE = 1 / 3600  # degrees
LIGHT = 299_792.458  # km/s
FWHM = 2.355  # of a Gaussian, in standard deviations


@dataclass(frozen=True)
class Scene:
    """A simulated cube with the truth that made it.

    Attributes
    ----------
    cube
        (spectral, y, x), noise included.
    spectra
        (component, spectral), each summing to one.
    maps
        (component, y, x). An absorber's is negative.
    noise
        The standard deviation of a voxel.
    beam
        Full width at half maximum, in pixels.
    shifts
        (component, y, x), in km/s against `spectra`, if the lines move.
    widths
        (component, y, x): the standard deviation of a line in km/s, if the lines move.
    wavelengths
        In Angstrom and evenly spaced, if the axis is no velocity.
    labels
        Of the components, if they are not all of a kind.
    groups
        Of each component, if some share their motion.
    depths
        Each component's peak optical depth, if some absorb.
    variance
        Of each voxel, if that is not `noise` squared.
    """

    cube: Floats
    spectra: Floats
    maps: Floats
    noise: float
    beam: float = 0.0
    shifts: Floats | None = None
    widths: Floats | None = None
    wavelengths: Floats | None = None
    labels: tuple[str, ...] = ()
    groups: tuple[int, ...] = ()
    depths: tuple[float, ...] = ()
    variance: Floats | None = None

    @property
    def velocities(self) -> Floats:
        """Each channel's Doppler coordinate in km/s, from the first one's."""
        if self.wavelengths is None:
            return CHANNEL_WIDTH * np.arange(len(self.cube))
        return LIGHT * np.log(self.wavelengths / self.wavelengths[0])

    def to_hdu(self) -> fits.PrimaryHDU:
        """The cube as a CO observation in kelvin, or as an optical one if it has wavelengths."""
        hdu = fits.PrimaryHDU(self.cube.astype(np.float32))
        hdu.header.update(BUNIT="K", RESTFRQ=115.2712018e9, SPECSYS="LSRK", RADESYS="ICRS")
        axes = {
            "CTYPE": ("RA---TAN", "DEC--TAN", "VRAD"),
            "CUNIT": ("deg", "deg", "km/s"),
            "CRVAL": (315.38, 68.17, 0.0),
            "CDELT": (-PIXEL_SIZE, PIXEL_SIZE, CHANNEL_WIDTH),
            "CRPIX": tuple((length + 1) / 2 for length in self.cube.shape[::-1]),
        }
        for keyword, values in axes.items():
            hdu.header.update({f"{keyword}{n}": value for n, value in enumerate(values, 1)})
        if self.wavelengths is not None:
            first, second = self.wavelengths[:2]
            hdu.header.update(CTYPE3="WAVE", CUNIT3="Angstrom", CRPIX3=1.0, CRVAL3=first)
            hdu.header.update(CDELT3=second - first, BUNIT="1e-20 erg / (s cm2 Angstrom)")
            del hdu.header["RESTFRQ"]
        if self.beam:
            hdu.header.update(BMAJ=self.beam * PIXEL_SIZE, BMIN=self.beam * PIXEL_SIZE, BPA=0.0)
        return hdu

    def to_hdulist(self) -> fits.HDUList:
        """The same, followed by the variance if there is one."""
        hdus = fits.HDUList([self.to_hdu()])
        if self.variance is not None:
            hdus.append(fits.ImageHDU(self.variance.astype(np.float32), name="STAT"))
        return hdus


def with_noise(
    clean: Floats, snr: float, rng: np.random.Generator, beam: float = 0.0
) -> tuple[Floats, float]:
    """A noisy cube and its noise, which a beam smooths."""
    grain = rng.standard_normal(clean.shape)
    if beam:
        grain = ndimage.gaussian_filter(grain, beam / FWHM, axes=(1, 2), mode="wrap")
        grain /= grain.std()
    noise = float(np.sqrt(np.mean(clean**2)) * 10 ** (-snr / 20))
    return clean + noise * grain, noise


def random_field(side: int, scale: float, rng: np.random.Generator) -> Floats:
    """A smooth image with zero mean and unit deviation. `scale` is a share of its side."""
    values = ndimage.gaussian_filter(rng.standard_normal((side, side)), scale * side)
    return (values - values.mean()) / (values.std() or 1)


def bell(values: Floats, centre: Floats | float, width: Floats | float) -> Floats:
    """A Gaussian with a peak of one."""
    return np.exp(-0.5 * ((values - centre) / width) ** 2)


def tilted_plane(side: int, angle: float, squash: float) -> NDArray[np.complex128]:
    """Each pixel's place in an inclined disc, in half sides. The real axis is the major one."""
    places = np.linspace(-1, 1, side)
    sky = (places + 1j * places[:, None]) * np.exp(1j * angle)
    return sky.real + 1j * sky.imag / squash
