"""What holds a continuum in shape, and apart from the lines on it. The data hardly do."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import fft, ndimage, special

from unmixcore.numerics.arrays import Floats, Mask, median, unit_rows
from unmixcore.numerics.filters import smoothed
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.model.grid import Grid
from unmixcore.numerics.model.groups import Model

WINDOW = 30  # line widths. A line then fills a fifth of it, and hardly moves its median
CORE = 0.02  # of its peak, down to which a line counts as lying somewhere
BROAD = 6.0  # line widths, from which a bump beneath lines cannot stand in for them
POOR = 3.0  # times the noise around it, from which a channel is better guessed from those
SLIDE = 0.2  # line widths. Less motion leaves a line 99% like itself at rest
WELL_FITTED = 0.004  # of the lines' squares. One true profile leaves 0.2%, and real ones 1% or more
FLATNESS = 0.02  # of starlight; its mismatch makes bumps of this size, which are no lines
COLOURS = 8  # degree of the polynomial by which a group's continua differ, as in stellar fits


def is_starlit(fit: Fit) -> bool:
    """Whether there is a continuum that may have colours and lines of its own."""
    return bool(fit.model.continuum.any() and not fit.seen.radio)


def fills_band(fit: Fit) -> Mask:
    """The groups that are a continuum, in a band that holds little more than one of its lines."""
    return ~fit.model.lines & (fit.seen.grid.size < WINDOW * fit.model.width)


def level(spectrum: Floats, width: float) -> Floats:
    """The running median, which lines of this `width` do not reach."""
    size = max(round(WINDOW * width), len(spectrum) // (2 * COLOURS)) | 1
    if size >= len(spectrum):
        return np.full_like(spectrum, median(spectrum))
    return ndimage.median_filter(spectrum, size, mode="mirror")


def scatter(detail: Floats) -> Floats:
    """The running standard deviation about zero, which lines do not reach either."""
    every = len(detail) // (20 * WINDOW) + 1  # neighbours are alike, so a long spectrum is thinned
    sizes = level(np.abs(detail[::every]), (len(detail) / COLOURS / WINDOW + 3) / every)
    return sizes.repeat(every)[: len(detail)] / special.ndtri(0.75)


def pedestal(spectrum: Floats) -> float:
    """The level of a spectrum's lower parts, if that is above zero."""
    ends = np.linspace(0, len(spectrum), min(8, len(spectrum)) + 1).astype(int)
    parts = np.sort(np.add.reduceat(spectrum, ends[:-1]) / np.diff(ends))
    return max(float(parts[1:3].mean()), 0.0) if parts[0] > 0 else 0.0


@lru_cache(4)
def colours(grid: Grid) -> Floats:
    """The polynomials by which continua differ. The first is flat."""
    degree = min(COLOURS, len(grid.positions) // (4 * WINDOW))
    return legendre.legvander(2 * grid.positions / grid.positions[-1] - 1, max(degree, 1)).T


def restrained(fit: Fit, spectra: Floats, noise: Floats, held: bool) -> Floats:
    """This fit's `spectra`, with each group's continua as one spectrum in several colours.

    That spectrum is straight in the radio. Elsewhere it has absorption lines but no emission, and
    only while the fields are `held` do those go on beneath emission lines.
    """
    model, spectra, shapes = fit.model, spectra.copy(), colours(fit.seen.grid)
    for g in np.unique(model.group[model.continuum & ~model.known]).tolist():
        own, width = model.members[g] & model.continuum & ~model.known, model.width[g]
        (under, widest), absorbed = swept(fit, g), swept(fit, g, -1)[0]
        mix = fit.mixture[g, own] / fit.mixture[g, own].sum()
        sigma = np.sqrt(mix**2 @ noise[own] ** 2 * len(mix))
        calm = ~(under | absorbed)
        calm |= calm.mean() < 0.25
        weights = np.where(calm, 1, 0.01) / sigma
        if fit.seen.radio:
            spectra[own] = np.maximum(_fitted(spectra[own], shapes[:2], weights), 0)
            continue
        if fit.free:  # it could drift along what each pixel has of its own
            free = np.vstack([shapes[:1], unit_rows(fit.seen.baselines)])
            spectra[own] -= _fitted((spectra - model.spectra)[own], free, weights)
        usual = level(sigma, 0)
        each = _bridged(spectra[own], sigma < POOR * usual)
        mean = mix @ each
        smooth = level(mean[calm], max(widest, width))
        smooth = np.interp(np.arange(len(mean)), np.flatnonzero(calm), smooth)
        detail = mean - smooth
        hidden = np.maximum(_broad(detail, BROAD * max(widest, len(mean) / COLOURS / WINDOW)), 0)
        top = DETECTION * scatter(detail[calm]) + hidden[calm]
        detail[calm] = np.minimum(detail[calm], top)
        left = detail - hidden
        if held:
            hidden += np.minimum(
                left if model.underlies[own].all() else _bridged(left[None], calm)[0], 0
            )
        detail = _denoised(np.where(calm, detail, hidden), usual, width)
        spectra[own] = plain = smooth + detail
        if len(mix) > 1:
            fitted = _fitted(each - mean, np.vstack([shapes * plain, detail]), weights)
            rest = zip(_bridged(each - mean - fitted, calm), noise[own], strict=True)
            spectra[own] += fitted + [_denoised(left, 2 * level(s, 0), width) for left, s in rest]
        spectra[own] = np.maximum(spectra[own], 0)
    return spectra


def _bridged(rows: Floats, known: Mask) -> Floats:
    channels = np.arange(len(known))
    return np.array([np.interp(channels, channels[known], row[known]) for row in rows])


def _broad(values: Floats, scale: float) -> Floats:
    """Smoothed twice over, which keeps the height of a wider peak."""
    smooth = smoothed(values, scale)
    return smooth + smoothed(values - smooth, scale)


def unbridged(fit: Fit) -> Model:
    """Absorption under emission lines shows if those are well fitted, and move against it."""
    model, lines = fit.model, np.flatnonzero(fit.model.lines)
    slides = np.array(
        [any(fit.motion(h, field) > SLIDE * model.width[h] for h in lines) for field in model.shift]
    )
    return model._replace(underlies=slides[model.group] & (fit.line_misfit < WELL_FITTED))


def _fitted(spectra: Floats, rows: Floats, weights: Floats) -> Floats:
    weighted = rows * weights**2
    return np.linalg.lstsq(weighted @ rows.T, weighted @ spectra.T)[0].T @ rows


def _denoised(detail: Floats, sigma: Floats, width: float) -> Floats:
    """By a Wiener filter, and only where its power passes twice the noise's."""
    terms = fft.dct(detail / sigma, norm="ortho")
    power = smoothed(terms**2, max(len(terms) / 50, 3))
    floor = max(median(power[-len(power) // 4 :]), 1) if len(power) > 4 * WINDOW else 1
    gain = np.minimum.accumulate(
        np.maximum.accumulate(np.clip(1 - floor / power, 0, 1)[::-1])[::-1]
    )
    near = smoothed((detail / sigma) ** 2, max(2 * width, 4))
    return (
        fft.idct(terms * gain, norm="ortho") * sigma * np.clip(1 - (1 / (near + 1e-30)) ** 2, 0, 1)
    )


def swept(fit: Fit, frame: int | None, sign: int = 1) -> tuple[Mask, float]:
    """The channels that lines of this `sign` cross, and their width.

    They are in the frame of one group and where it shines, or else as observed.
    """
    model, grid = fit.model, fit.seen.grid
    crossed, widths = np.zeros(grid.size, bool), [1.0]
    for k in np.flatnonzero(~model.continuum & (model.sign == sign)):
        g, own = model.group[k], sign * fit.knot_spectra[k]
        where = fit.strength[g] > DETECTION
        lag = model.shift[g] - (0 if frame is None else model.shift[frame])
        least = CORE * own.max()
        if frame is not None:
            where = where & (fit.strength[frame] > DETECTION)
            least = max(least, FLATNESS * _under(fit, int(k), frame))
        if where.any():
            lags = np.sort(lag[where])
            low, high = round(lags[len(lags) // 50]), round(lags[-1 - len(lags) // 50])
            before = np.r_[0, np.cumsum(own > least)]
            ends = np.clip(np.arange(grid.size) - np.array([[high], [low - 1]]), 0, grid.size)
            crossed |= before[ends[1]] > before[ends[0]]
            widths.append(model.width[g])
    return grid.on_channels(1.0 * crossed[None])[0] > 0, max(widths)


def _under(fit: Fit, k: int, g: int) -> float:
    """The level of a group's continuum where it shines, in the unit of component `k`'s spectrum."""
    own = fit.model.members[g] & fit.model.continuum
    light = np.median(fit.model.spectra[own], axis=1) @ fit.abundance[own]
    return float(light @ light / (light @ fit.abundance[k] + 1e-300))
