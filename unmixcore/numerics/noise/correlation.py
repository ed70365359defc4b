"""How far noise is correlated along the spectrum and across the sky."""

import numpy as np
from scipy import fft, linalg, ndimage

from unmixcore.numerics.arrays import Floats, Mask, every_nth, row_norms
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise.scatter import robust_variance

LONGEST_LAG = 24  # in channels or pixels; anything slower is signal or baseline
LEVEL = 1.01  # growth from one lag to the next at which differences have stopped growing
SMOOTHER = 1.6  # times the quieter channels' ratio of noise to curvature, which only signal gives
FAINTEST_RING = 0.03  # correlation at which a beam ends, if the data can show so little


def channel_covariance(residual: Floats) -> Floats:
    """The noise's autocovariance from lag zero on. `residual` has NaN in its gaps.

    Differences between channels grow with the lag until the noise decorrelates. The level
    at which they stop growing is the variance, whatever smooth signal lies underneath.
    """
    channels = residual.shape[1]
    variogram = [0.0]
    for lag in range(1, min(LONGEST_LAG, max(channels // 3, 1)) + 1):
        level = robust_variance(residual[:, lag:] - residual[:, :-lag]) / 2
        if lag > 1 and level < LEVEL * variogram[-1]:
            break
        variogram.append(level)
    return max(variogram[-1], 1e-30) - np.array(variogram[:-1])


def quiet_channels(residual: Floats, bent: Floats) -> Mask:
    """Stretches of channels that are no smoother than the rest, and so hold no signal."""
    window = int(np.clip(residual.shape[1] // 8, 3, LONGEST_LAG)) | 1
    total, rough = (
        ndimage.uniform_filter1d(np.einsum("pc,pc->c", v, v).astype(float), window) + 1e-30
        for v in (residual, bent)
    )
    return total / rough <= SMOOTHER * np.percentile(total / rough, 25)


def correlation_length(correlation: Floats) -> float:
    """Channels per independent sample."""
    return float(2 * correlation.sum() - 1)


def sum_variance(correlation: Floats, width: int) -> float:
    """The variance of the sum of `width` neighbouring channels with unit noise."""
    pairs = np.maximum(width - np.arange(len(correlation)), 0)
    return float(2 * pairs @ correlation - width)


def beam_area(noise: Floats, layout: Layout) -> float:
    """Pixels per independent sample: the peak of the noise's spatial power spectrum.

    `noise` is (pixel, plane), and may have NaN in its gaps.
    """
    pixels = max(len(noise), int(np.prod(layout.shape)) // 4)  # the gaps are transformed too
    noise = np.nan_to_num(noise[:, every_nth(noise.shape[1], max(12, 100_000 // pixels))])
    noise = noise / (row_norms(noise.T) + 1e-30)  # so that a few planes with signal cannot rule
    cap = 4 * np.sqrt(robust_variance(noise))
    _, rows, columns = layout.shape
    size = (
        fft.next_fast_len(rows + min(rows, LONGEST_LAG)),
        fft.next_fast_len(columns + min(columns, LONGEST_LAG)),
    )

    def products(images: Floats) -> Floats:
        spectrum = fft.rfft2(images, size)
        power = (spectrum.real**2 + spectrum.imag**2).sum(axis=(0, 1))
        return fft.fftshift(fft.irfft2(power, size))

    pairs = products(layout.images(np.ones((len(noise), 1), noise.dtype)))
    lags = products(layout.images(np.clip(noise, -cap, cap))) / np.maximum(pairs, len(noise) / 2)
    centre = (size[0] // 2, size[1] // 2)
    if lags[centre] <= 0:
        return 1.0
    lags /= lags[centre]
    regions = ndimage.label(
        lags > max(FAINTEST_RING, 3 / np.sqrt(noise.size + 9)), np.ones((3, 3))
    )[0]
    peak = regions == regions[centre]
    # Interferometers, and models taken off the data, put the most power away from zero frequency.
    rings = ndimage.binary_dilation(peak, iterations=int(np.sqrt(peak.sum() - 1)) or 1)
    ringing = fft.rfft2(fft.ifftshift(lags * rings)).real.max() if peak.sum() > 1 else 1
    return float(max(lags[peak].sum(), ringing))


def projected_covariance(rows: Floats, correlation: Floats, floor: float = 0.02) -> Floats:
    """Covariance of `rows @ noise`, for unit noise with this correlation between channels."""
    kernel = np.r_[correlation[:0:-1], correlation]
    covariance = ndimage.correlate1d(rows, kernel, mode="constant") @ rows.T
    # A truncated autocorrelation need not be positive definite.
    values, vectors = linalg.eigh(covariance)
    return (vectors * np.maximum(values, floor * np.linalg.eigvalsh(rows @ rows.T))) @ vectors.T
