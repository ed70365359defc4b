"""What stays put as observed, however the sources move: that is the instrument's."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from unmixcore.numerics.arrays import Floats, Mask, energy, every_nth, row_norms, unit_rows
from unmixcore.numerics.compiled import kernel
from unmixcore.numerics.filters import reaching, smoothed
from unmixcore.numerics.fit import continua
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.fit.seeds import FALSE_ALARMS
from unmixcore.numerics.lowrank import leading_svd
from unmixcore.numerics.model import kernels
from unmixcore.numerics.model.observation import Instrument, Observation
from unmixcore.numerics.model.sky import Sky
from unmixcore.numerics.model.weighting import MEDIAN_SQUARE
from unmixcore.numerics.noise import correlation
from unmixcore.numerics.noise.count import SURE, noise_edge

UNIFORM = 0.5  # share of the excess squares that a term common to all pixels must explain
OPAQUE = 0.15  # the depth of a telluric line, from which no real profile's misfit explains it
ROUNDS = 4  # of correction. A fit has taken up part of the instrument, and yields it by turns
EVEN = 0.75  # share of its depth that an off position's dip keeps far from the sources
SHARP = 1.5  # channels. The air's lines are unresolved, and those of a galaxy's stars are not
RIPPLES = 10  # independent channels over which their power is judged, as a Gaussian's sigma
ENDS = 0.9  # of the way from the band's middle. Clouds can fill the rest, and a baseline goes on
SKY_PATTERNS = 3  # at most: the lines' strength, their place and their width
EMPTY = 0.1  # share of the pixels that must be without light in a channel, to show its offset


def remeasured(fit: Fit) -> Fit:
    """With the noise as this fit leaves it. Fixed spectra left motion in theirs."""
    seen, residual = fit.seen, fit.residual
    some = every_nth(len(residual), 200_000 // residual.shape[1])
    covariance = correlation.channel_covariance(
        np.where(seen.root[some] > 0, residual[some], np.nan)
    )
    ours = min(seen.correlation, covariance / covariance[0], key=correlation.correlation_length)
    area = min(correlation.beam_area(np.diff(residual, 2), seen.sky.layout), seen.sky.beam_area)
    seen = replace(seen, correlation=ours, sky=Sky(seen.sky.layout, area))
    level = np.float32(np.sqrt(Fit(seen, fit.model).noise))
    return Fit(replace(seen, data=seen.data / level, root=seen.root / level), fit.model)


def corrected(fit: Fit) -> Fit:
    """Without an off position's dip, sky lines and telluric lines. Noisy channels count less."""
    seen, residual, free = fit.seen, fit.residual, ~continua.swept(fit, None)[0]
    if continua.is_starlit(fit):  # there, a dip beneath the lines is the continuum's own
        wings = ndimage.binary_dilation(~free, iterations=round(2 * fit.model.width.min()) + 1)
        offset = _sky_lines(fit, residual) * ~wings * (free.mean() > 0.5)
    else:
        offset, free = _dip(fit), np.ones(len(free), bool)
    left = residual - seen.root * offset.astype(np.float32)
    weight = _weights(fit, left)
    transmission: Floats = np.ones(len(free))
    # A short band has one stellar line, whose own shape would pass for ripples.
    is_long = len(free) > RIPPLES**2
    if is_long and continua.is_starlit(fit) and fit.model.moves[~fit.model.lines].any():
        transmission = _response(fit, left, free)
    elif not (seen.radio or fit.model.continuum.any()):
        transmission = _transmission(fit, residual)
    more = Instrument(offset, transmission, np.where(free, weight, 1))
    return Fit(seen.corrected(more), fit.model) if alters_data(more) else fit


def with_response(fit: Fit) -> Fit:
    """Without the ripples on its starlight alone."""
    free = ~continua.swept(fit, None)[0]
    more = Instrument.perfect(len(free))._replace(transmission=_response(fit, fit.residual, free))
    return Fit(fit.seen.corrected(more), fit.model)


def alters_data(instrument: Instrument) -> bool:
    return bool(instrument.offset.any() or (instrument.transmission * instrument.weight != 1).any())


def uncorrected(fit: Fit) -> Fit:
    """On the data as they were recorded."""
    offset, transmission, weight = fit.seen.instrument
    seen = fit.seen.corrected(Instrument(-offset / transmission, 1 / transmission, 1 / weight))
    return Fit(replace(seen, instrument=Instrument.perfect(len(offset))), fit.model)


def with_baselines(fit: Fit, shapes: Floats) -> Fit:
    """With those mixes of the `shapes` that the data show beside the lines, out to the band's ends.

    A line's wings and an interferometer's bowls fade towards those, so neither is taken for one.
    """
    seen = replace(fit.seen, baselines=shapes[:0])
    light = kernels.light(fit.profiles, fit.abundance * fit.detected[fit.model.group]) * seen.root
    dark = ndimage.maximum_filter1d(np.abs(light), 2 * round(fit.model.width.max()) + 1) < 1
    left, colour = (seen.data - light) * dark, seen.channel_root / seen.channel_root.mean()
    turn, sizes, frame = np.linalg.svd(shapes * colour, full_matrices=False)
    frame, back = frame[sizes > 0.1 * sizes[0]], (turn / (sizes + 1e-30)).T[sizes > 0.1 * sizes[0]]
    amounts = left @ frame.T
    variance, axes = np.linalg.eigh(amounts.T @ amounts / len(amounts))
    noise = seen.noise_length * dark.mean()
    # Lines that the model yet lacks count as noise, of their own length.
    misfit = max(energy((left - amounts @ frame) * dark) / left.size - dark.mean(), 0)
    beams, length = max(len(amounts) / seen.sky.beam_area, 1), 4 * fit.model.width.min()
    edge = (noise + misfit * length) * special.chdtri(beams, FALSE_ALARMS / len(frame) ** 2) / beams
    real = (variance > edge + noise / 2) & _reach_the_ends(
        amounts @ axes, axes.T @ frame, left, dark
    )
    # A bowl can reach that far too. It is a wide, negative copy of the sources.
    halo = _halo(seen, light)
    real &= ~(seen.radio & (-unit_rows(left.sum(axis=1)) @ unit_rows(halo) > np.sqrt(UNIFORM)))
    if not (real.any() or fit.free):
        return fit
    mixes = axes[:, real] * np.sqrt(variance[real] - noise) / dark.mean()
    return Fit(replace(seen, baselines=mixes.T @ back @ shapes), fit.model)


def _reach_the_ends(amounts: Floats, shapes: Floats, left: Floats, dark: Mask) -> Mask:
    """Whether each of these terms of what is `left` goes on to the band's ends."""
    products, due = amounts.T @ left * shapes, (amounts**2).T @ dark * shapes**2
    away = np.abs(np.linspace(-1, 1, left.shape[1]))
    at_ends, overall = (
        products.sum(axis=1, where=own) / (due.sum(axis=1, where=own) + 1e-300)
        for own in (away > ENDS, away >= 0)
    )
    is_wide = 3 * products[:, away > 0.75].mean(axis=1) > products.mean(axis=1)
    return is_wide & (2 * at_ends > overall)


def with_colours(fit: Fit, free: bool) -> Fit:
    """With each pixel `free` to add polynomials, so that a continuum's colour misleads no field."""
    shapes = continua.colours(fit.seen.grid)[1:]
    size = np.sqrt(fit.seen.energy.max() / shapes.shape[1])
    return Fit(replace(fit.seen, baselines=size * shapes[: len(shapes) * free]), fit.model)


def with_sky(fit: Fit) -> Fit:
    """With baselines for the patterns in which the sky's residuals change from place to place.

    A component of the stars would take those up, and hold their field to the sky's velocity.
    """
    seen = fit.seen
    channels = np.flatnonzero(
        airglow(seen) & ~continua.swept(fit, None)[0] & (seen.channel_root > 0)
    )
    if not channels.size:
        return fit
    left = fit.residual[:, channels] / np.sqrt(fit.scatter, dtype=np.float32)[:, None]
    _, basis, power = leading_svd(left, SKY_PATTERNS)
    edge = noise_edge(left.shape, seen.noise_length, seen.sky.beam_area)
    real = power > SURE * edge
    sky = np.zeros((real.sum(), len(seen.channel_root)))
    sky[:, channels] = basis[real] * np.sqrt(power[real, None] / len(left))
    sky[:, channels] *= seen.pixel_root.mean() / seen.channel_root[channels]
    return Fit(replace(seen, baselines=np.vstack([seen.baselines, sky])), fit.model)


def with_ripples(fit: Fit) -> Fit:
    """With baselines for the calibration's ripples, which a continuum's colours leave."""
    seen = fit.seen
    shapes = continua.colours(seen.grid)[1:]
    rows = shapes * seen.channel_root / seen.channel_root.mean()
    norms = row_norms(rows)
    excess = np.mean((fit.residual @ rows.T / norms) ** 2, axis=0) - seen.noise_length
    real = excess > seen.noise_length  # they then take more than twice the noise, as the test asks
    return Fit(
        replace(seen, baselines=(shapes.T * np.sqrt(np.abs(excess)) / norms).T[real]), fit.model
    )


def airglow(seen: Observation) -> Mask:
    """The channels in which sky lines leave an offset, or raise the variance by a third."""
    noisy = 4 * seen.channel_root**2 < 3 * continua.level(seen.channel_root, 0) ** 2
    return ndimage.binary_dilation(noisy | (seen.instrument.offset != 0))


def _features(significance: Floats) -> Mask:
    """Stretches above one sigma, around a peak that noise reaches in none of the channels."""
    return reaching(significance > 1, significance > DETECTION + 1)


def _common(fit: Fit, row: Floats, left: Floats, known: Mask) -> Floats:
    """The multiple of weighted `row` in `left`, where it is a dip that all pixels agree on."""
    weight = np.einsum("pc,pc->c", row, row) + 1e-30
    mean = np.einsum("pc,pc->c", row, left) / weight
    excess = np.einsum("pc,pc->c", row**2 > row.var(axis=0) / 100, left**2 - 1)
    labels, count = ndimage.label(_features(-mean * np.sqrt(weight / fit.seen.sky.beam_area)))
    explained, total = (np.bincount(labels, v, count + 1) for v in (mean**2 * weight, excess))
    return mean * (known | (labels > 0) & (explained > UNIFORM * total)[labels])


def _dip(fit: Fit) -> Floats:
    """What lies below zero all over the empty sky. An interferometer's bowls are not so even."""
    seen = fit.seen
    lit = fit.abundance * fit.detected[fit.model.group]
    light = kernels.light(fit.profiles, lit) * seen.root
    left, empty = fit.less(lit), np.abs(light) < 0.1
    left -= seen.root * np.float32(np.median(left.mean(axis=0) / (seen.channel_root + 1e-30)))
    empty &= empty.mean(axis=0) > EMPTY
    known = ndimage.binary_dilation(seen.instrument.offset < 0) & seen.radio
    dip = _common(fit, seen.root * empty, left, known)
    halo = _halo(seen, light)
    far = seen.root * empty * (halo <= np.median(halo))[:, None] * dip.astype(np.float32)
    is_even = np.sum(far * left) >= EVEN * np.sum(far**2)
    return dip * (is_even or known.any())


def _halo(seen: Observation, light: Floats) -> Floats:
    """The sources, blurred as their bowls would be."""
    return seen.sky.sums(light.sum(axis=1, dtype=float), seen.sky.scales[-1] / 2)


def _transmission(fit: Fit, residual: Floats) -> Floats:
    """A dip that a group's lines move through. Without such motion it is their own shape."""
    model, seen = fit.model, fit.seen
    if not any(fit.motion(g) > model.width[g] / 2 for g in np.flatnonzero(model.lines)):
        return np.ones(seen.data.shape[1])
    light = kernels.light(fit.profiles, fit.abundance) * seen.root
    known = ndimage.binary_dilation(seen.instrument.transmission != 1)
    dip = _common(fit, light, residual, known)
    dip *= known | reaching(dip < 0, (dip < -OPAQUE) & continua.swept(fit, None)[0])
    # Where no line shines, nothing is known of the air.
    dip *= np.einsum("pc,pc->c", light, light) / seen.sky.beam_area > (DETECTION / OPAQUE) ** 2
    return np.clip(1 + dip, *np.outer((OPAQUE, 1), 1 / seen.instrument.transmission))


def _response(fit: Fit, residual: Floats, free: Mask) -> Floats:
    """Ripples on the starlight that stay put: telluric bands, and a standard star's noise.

    Left in the stars' spectrum, they would hold its field near rest.
    """
    seen, before = fit.seen, fit.seen.instrument.transmission
    light = kernels.light(fit.profiles, fit.abundance * fit.model.continuum[:, None]) * seen.root
    weight = np.einsum("pc,pc->c", light, light) * free + 1e-30
    ripples = before * (1 + free * np.einsum("pc,pc->c", light, residual) / weight) - 1
    scale, weight = RIPPLES * seen.noise_length, weight / seen.sky.beam_area
    # A broader ripple could trade the depth of the stars' lines against the size of their motion.
    stars = np.argmax(~fit.model.lines * fit.power.sum(axis=1))
    broad = float(np.clip(fit.motion(stars), SHARP, 2 * SHARP))
    ripples -= smoothed(ripples * weight, broad) / smoothed(weight, broad)
    power = smoothed(np.minimum(ripples**2 * weight, DETECTION**2), scale)
    real = reaching(power > 1, power > 1 + DETECTION / np.sqrt(np.sqrt(np.pi) * RIPPLES))
    signal = real * (power - 1) * weight / smoothed(weight, scale)
    return (1 + np.clip(ripples * signal / (signal + 1), -1 / 2, 1 / 2)) / before


def _sky_lines(fit: Fit, residual: Floats) -> Floats:
    """Narrow features that grow with no source."""
    seen, root = fit.seen, fit.seen.pixel_root
    maps = (fit.model.members @ fit.abundance).T
    apart = 1 - maps @ np.linalg.lstsq(maps * root[:, None], root)[0]
    weight = (apart**2).astype(np.float32) @ seen.root**2 + 1e-30
    offset = (apart.astype(np.float32) @ (seen.root * residual) / weight).astype(float)
    offset -= continua.level(offset, seen.noise_length)
    squares = offset**2 * weight / seen.sky.beam_area
    return offset * _features(np.sqrt(squares / max(np.median(squares) / MEDIAN_SQUARE, 1)))


@kernel
def _troughs(residual: Floats, lines: Floats) -> tuple[Floats, Floats]:
    """Each channel's mean square below zero, away from `lines`, and the pixels that it is from.

    An absorber lies in few pixels, so the squares are capped.
    """
    zero, cap = np.float32(0), np.full(residual.shape[1], np.inf, np.float32)
    for _ in range(3):
        total, count = np.zeros_like(cap), np.zeros_like(cap)
        for p in range(len(residual)):
            for c in range(len(cap)):
                value = residual[p, c] if (residual[p, c] < 0) & (lines[p, c] < 1) else zero
                total[c] += min(value * value, cap[c])
                count[c] += np.float32(value < 0)
        for c in range(len(cap)):
            count[c] = max(count[c], 1)
            total[c] /= count[c]
            cap[c] = DETECTION**2 * total[c]
    return total, count


def _weights(fit: Fit, residual: Floats) -> Floats:
    """Under one where sidelobes or sky residuals go further below zero than in other channels."""
    seen = fit.seen
    excess, count = _troughs(residual, fit.lines)
    usual = continua.level(excess, 0) if fit.model.continuum.any() else np.median(excess)
    excess = excess / np.maximum(usual, 1.0)
    noisy = _features((excess - 1) * np.sqrt(count / 2 / seen.sky.beam_area)) & (excess > 1.5)
    return np.where(noisy, excess, 1.0).astype(float) ** -0.5
