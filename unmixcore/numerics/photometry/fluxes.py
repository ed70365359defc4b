"""From maps that are not cut at zero: fluxes, detections, and maps without their noise."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from unmixcore.numerics import pyramid
from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.nnls import solve_gram
from unmixcore.numerics.photometry.apertures import aperture, sidelobes, sum_error
from unmixcore.numerics.starts.detection.islands import significant
from unmixcore.numerics.starts.detection.scales import EDGE_SIGMA
from unmixcore.numerics.threads import in_parts

NOISIER = 3.0  # times its neighbours' variance, beyond which a pixel's own is no chance


class Measured(NamedTuple):
    flux: float
    error: float  # from the noise
    detected: Mask
    inside: Mask  # of the aperture; beyond it the component has no flux that can be seen


def steadied(error: Floats, beam_area: float) -> Floats:
    """An image's variance without the scatter of each pixel's own estimate; infinite in gaps."""
    present = np.isfinite(error)
    own = np.where(present, error, 0).astype(np.float32) ** 2
    size = 2 * int(1 + np.sqrt(beam_area)) + 1
    around = ndimage.uniform_filter(own, size)
    if not present.all():
        around /= np.maximum(ndimage.uniform_filter(present.astype(np.float32), size), 1e-6)
    least = 1e-8 * own.max(initial=0) + 1e-25
    return np.where(present, np.maximum(np.maximum(around, own / NOISIER), least), np.inf)


def within_noise(unclipped: Floats, abundance: Floats, error: Floats) -> Floats:
    """Unclipped maps, drawn to the clipped ones where misfit takes them lower than noise could.

    Each pixel keeps its total, or an interferometer's sidelobes would count only when positive.
    """
    depth = np.nanmax(-unclipped / (error + 1e-30), axis=0, initial=EDGE_SIGMA)
    change = (abundance - unclipped) * (1 - EDGE_SIGMA / depth)
    raised = np.maximum(change, 0)
    surplus = np.nansum(change, axis=0) / (np.nansum(raised, axis=0) + 1e-30)
    return unclipped + change - raised * surplus


def measure(image: Floats, variance: Floats, beam_area: float) -> Measured:
    excess = sidelobes(image, variance, beam_area)
    if excess[0] > 1:  # a trough's own error holds its depth, which would weight it down
        variance = variance + (excess[0] ** 2 - 1) * np.median(variance[np.isfinite(variance)])
        excess = sidelobes(image, variance, beam_area)
    detected = significant(image, variance, beam_area, excess)
    variance = variance * excess.max() ** 2  # a sum has the noise of the wider scales
    inside = aperture(image, variance, detected, beam_area)
    flux = float(image.sum(where=inside, dtype=float))
    return Measured(flux, sum_error(variance, inside, beam_area), detected, inside)


def of_members(
    images: Floats, errors: Floats, inside: Mask, group: Integers, total: Floats, beam_area: float
) -> tuple[Floats, Floats]:
    """Each component's part of its group's `total`, which is never below zero, and its noise."""
    own = np.maximum(images.sum(axis=(1, 2), where=inside, dtype=float), 1e-300)
    each = zip(errors, inside, strict=True)
    noise = [sum_error(steadied(e, beam_area), i & np.isfinite(e), beam_area) for e, i in each]
    return own * (total / np.bincount(group, own))[group], np.array(noise)


def shares(abundance: Floats, group: Integers, beam_area: float) -> Floats:
    """Each component's share of its group's light in each pixel, smoothed over a beam."""
    side = max(np.sqrt(beam_area / (4 * np.pi)), 0.7)
    smooth = ndimage.gaussian_filter(np.nan_to_num(abundance), (0, side, side)) + 1e-30
    return smooth / np.add.reduceat(smooth, np.unique(group, return_index=True)[1])[group]


def denoised(
    images: Floats, variance: Floats, correlation: Floats, inside: Mask, beam_area: float
) -> Floats:
    """The best non-negative (component, y, x) maps, whose noise has this `correlation`.

    Similar spectra share their noise, with opposite signs. So what is denoised are the sums and
    differences of maps in which it is independent.
    """
    present = np.isfinite(variance)
    typical = np.array(
        [
            float(np.median(v[p][::7])) if p.any() else 1
            for v, p in zip(variance, present, strict=True)
        ]
    )
    power, turn = np.linalg.eigh(correlation * np.sqrt(np.outer(typical, typical)))
    power, turn = np.maximum(power, 1e-12 * typical.max()), turn.astype(np.float32)
    shares = turn**2 * (power / (typical @ turn**2)).astype(np.float32)
    noise = np.tensordot(shares.T, np.where(present, variance, 0), 1)
    weights = np.where(present.all(axis=0), 1 / np.maximum(noise, 1e-30), 0)
    turned = np.tensordot(turn.T, images, 1)

    def denoise(part: slice) -> None:
        for image, weight in zip(turned[part], weights[part], strict=True):
            image[...] = pyramid.denoised(image, weight, beam_area)

    in_parts(denoise, len(turned), 10 * turned[0].size)
    targets = turned.reshape(len(turned), -1).T @ (turn / power).T
    np.copyto(targets, -1e300, where=~inside.reshape(len(inside), -1).T)
    best = solve_gram((turn / power) @ turn.T.astype(float), targets).T.reshape(images.shape)
    # A pixel that lacks one component's channels has no sums and differences, and stays as it is.
    lacks = ~present.all(axis=0)
    best[:, lacks] = np.where(present[:, lacks], np.maximum(images[:, lacks], 0), np.nan)
    return best
