"""How far noise is correlated along the spectrum and across the sky."""

import numpy as np
from scipy import fft, linalg, ndimage

from unmixcore.numerics.arrays import Floats, every_nth
from unmixcore.numerics.layout import Layout

LONGEST_LAG = 24


def channel_covariance(residual: Floats) -> Floats:
    """The noise's autocovariance from lag zero on. `residual` has NaN in its gaps.

    Differences between channels grow with the lag until the noise decorrelates. The level
    at which they stop growing is the variance, whatever smooth signal lies underneath.
    """
    channels = residual.shape[1]
    variogram = [0.0]
    for lag in range(1, min(LONGEST_LAG, max(channels // 3, 1)) + 1):
        level = robust_variance(residual[:, lag:] - residual[:, :-lag]) / 2
        if lag > 1 and level < 1.01 * variogram[-1]:
            break
        variogram.append(level)
    return max(variogram[-1], 1e-30) - np.array(variogram[:-1])


def correlation_length(correlation: Floats) -> float:
    """Channels per independent sample."""
    return float(2 * correlation.sum() - 1)


def beam_area(noise: Floats, layout: Layout) -> float:
    """Pixels per independent sample: the peak of the noise's spatial power spectrum.

    `noise` is (pixel, plane), and may have NaN in its gaps.
    """
    noise = np.nan_to_num(noise[:, every_nth(noise.shape[1], max(12, 100_000 // len(noise)))])
    cap = 4 * np.sqrt(robust_variance(noise))
    _, rows, columns = layout.shape
    size = (fft.next_fast_len(rows + min(rows, 24)), fft.next_fast_len(columns + min(columns, 24)))
    spectrum = fft.rfft2(layout.images(np.clip(noise, -cap, cap)), size)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=(0, 1))
    lags = fft.fftshift(fft.irfft2(power, size))
    centre = (size[0] // 2, size[1] // 2)
    if lags[centre] <= 0:
        return 1.0
    lags /= lags[centre]
    regions = ndimage.label(lags > max(0.03, 3 / np.sqrt(noise.size + 9)), np.ones((3, 3)))[0]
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


def robust_variance(values: Floats, cap: float = 4.5) -> float:
    """Variance about zero, with NaN left out and outliers capped at `cap` typical sizes."""
    size = np.abs(values[np.isfinite(values)])
    if not size.size:
        return 0.0
    cap *= np.median(size[every_nth(size.size, 20_000)]) or np.inf
    return float(np.mean(np.minimum(size, cap) ** 2, dtype=np.float64))
