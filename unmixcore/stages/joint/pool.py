"""Pool pixels of many cubes into one sample, which the stages after `sample` take as a cube's."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.exceptions import InputError, UnfitCubeError
from unmixcore.findings import joint
from unmixcore.findings.rule import Finding
from unmixcore.motion import Motion
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.rebin import Channels, rebin, rebin_noise
from unmixcore.readers.brightness import slope_of, tilt
from unmixcore.readers.spectral_axis import SpectralAxis, kind_of_unit
from unmixcore.stages.joint.frames import at_rest, channels_on, common_channels
from unmixcore.stages.sample import Sample
from unmixcore.text.quantities import listed

LEAST_COMMON_RANGE = 1 / 3  # of the narrower of two bands, for their cubes to be pooled
LEAST_CHANNELS = 10  # in fewer, a cube's noise cannot be told from its signal
COARSEST = 3  # times the usual channel width; a coarser cube would blur the spectra of all
NOTABLE_RATIO = 1.5  # of channel widths, from which the instruments' profiles may differ too
PATCH_SIDES = (5, 10, 20, 50)


@dataclass(frozen=True)
class Pixels:
    """A cube's sample and its noise, over its RMS: where no spectra fit all, cubes count alike."""

    flux: Floats
    sigma: Floats
    layout: Layout
    index: Integers


class Pool(NamedTuple):
    sample: Sample
    axis: SpectralAxis
    channel_width: float  # the median, by which the sample's are divided
    flux_unit: str
    cubes: list[str]
    findings: list[Finding]


class Share(NamedTuple):
    """What one cube brings to the pool."""

    name: str
    axis: SpectralAxis
    unit: str
    motion: Motion
    key: str
    pixels: Pixels


@stage("share", version=3)
def share(sample: Sample, noise: NoiseModel) -> Pixels:
    sigma: Floats = np.outer(noise.pixel, noise.channel)
    level = np.sqrt(np.nanmean(sample.flux**2, dtype=float)) or 1.0
    if sample.sigma is not None:
        sigma = sample.sigma * np.nanmedian(sigma / sample.sigma)
    flux, sigma = ((values / level).astype(np.float32) for values in (sample.flux, sigma))
    return Pixels(flux, sigma, sample.layout, sample.index)


@stage("pool", version=5)
def pool(shares: Sequence[Share]) -> Pool:
    frame = usual_frame(shares)
    members, findings = members_of(shares, frame)
    channels = common_channels([grid for _, grid in members])
    if len(channels.centres) < 3:
        raise UnfitCubeError("they have fewer than 3 channels in common. Check their velocities.")
    axis, pooled = replace(frame, values=channels.centres), [share for share, _ in members]
    unit = Counter(share.unit for share in pooled).most_common(1)[0][0]

    planes: dict[str, list[Floats]] = {"flux": [], "sigma": []}
    for share, grid in members:
        factor = tilt(axis, share.unit, unit)
        moved = rebin(share.pixels.flux, grid, channels)
        noise = rebin_noise(share.pixels.sigma, grid, channels)
        for name, values in (("flux", moved), ("sigma", np.where(np.isnan(moved), np.nan, noise))):
            planes[name].append((values * factor).astype(np.float32))
    flux, sigma = (np.concatenate(parts) for parts in planes.values())
    layout, position = _stacked([share.pixels for share in pooled])

    valid = np.isfinite(flux)
    live = np.count_nonzero(valid, axis=0) >= 3
    order = np.argsort(position)
    order = order[np.count_nonzero(valid[:, live], axis=1)[order] >= 3]
    kept = np.ix_(order, live)
    patch, y, x = np.unravel_index(position[order], layout)
    width = float(np.median(channels.widths))
    sample = Sample(
        flux=flux[kept],
        sigma=sigma[kept],
        layout=Layout(layout, position[order]),
        y=patch * layout[1] + y,
        x=x,
        index=np.arange(live.sum()),
        value=channels.centres[live],
        width=channels.widths[live] / width,
        coverage=valid[kept].mean(axis=0),
        field_pixels=len(order),
        findings=[],
    )
    axis = replace(axis, values=sample.value, formula={}, overruled=None)
    names = [share.name for share in pooled]
    return Pool(sample, axis, width, unit, names, findings + _differences(members))


def usual_frame(shares: Sequence[Share]) -> SpectralAxis:
    """The first axis of the most common kind, at rest. One that states its convention is best."""
    axes = []
    for share in shares:
        with suppress(InputError):
            axes.append(at_rest(share.axis, share.motion))
    axes = sorted(
        axes or [shares[0].axis],
        key=lambda axis: (not axis.unit, axis.is_vague, axis.kind == "VELO"),
    )
    kinds = [kind_of_unit(axis.unit) or axis.unit for axis in axes]
    return axes[kinds.index(Counter(kinds).most_common(1)[0][0])]


def members_of(
    shares: Sequence[Share], frame: SpectralAxis
) -> tuple[list[tuple[Share, Channels]], list[Finding]]:
    """The cubes that can be pooled, with their channels in the frame, and why others cannot."""
    members = []
    for share in shares:
        with suppress(InputError):
            grid, live = channels_on(frame, share.axis, share.motion), share.pixels.index
            members.append((share, Channels(grid.centres[live], grid.widths[live])))
    if not members:
        raise UnfitCubeError("their axes have no unit, and cannot be shifted. Set spectral_unit.")
    low, high, width = np.transpose(
        [(g.centres.min(), g.centres.max(), np.median(g.widths)) for _, g in members]
    )
    common = np.minimum.outer(high, high) - np.maximum.outer(low, low)
    meets = common >= LEAST_COMMON_RANGE * np.minimum.outer(high - low, high - low)
    near = meets[np.argmax(meets.sum(axis=1))]
    fine = width <= COARSEST * np.median(width[near])
    spans = (high - low + width) / np.median(width[near])
    long = spans >= min(LEAST_CHANNELS, LEAST_COMMON_RANGE * spans[near & fine].max())
    converted, names = {id(share) for share, _ in members}, np.array([s.name for s, _ in members])
    left_out = {
        joint.AXIS_NOT_POOLED: [share.name for share in shares if id(share) not in converted],
        joint.BAND_NOT_POOLED: list(names[~near]),
        joint.TOO_COARSE_TO_POOL: list(names[near & ~fine]),
        joint.TOO_SHORT_TO_POOL: list(names[near & fine & ~long]),
    }
    findings = [
        rule(names=listed(them), unit=frame.unit or "channels", ratio=COARSEST)
        for rule, them in left_out.items()
        if them
    ]
    return [
        member for member, keep in zip(members, near & fine & long, strict=True) if keep
    ], findings


def _differences(members: Sequence[tuple[Share, Channels]]) -> list[Finding]:
    """Warn of what may make one source look different from cube to cube."""
    findings = []
    low = np.median([grid.centres.min() for _, grid in members])
    high = np.median([grid.centres.max() for _, grid in members])
    middle = [np.argsort(np.abs(grid.centres - (low + high) / 2))[:9] for _, grid in members]
    widths = [np.median(grid.widths[near]) for (_, grid), near in zip(members, middle, strict=True)]
    if (ratio := max(widths) / min(widths)) > NOTABLE_RATIO:
        findings.append(joint.CHANNEL_WIDTHS_DIFFER(ratio=ratio))
    if len(frames := {share.axis.frame for share, _ in members} - {""}) > 1:
        findings.append(joint.FRAMES_DIFFER(frames=", ".join(sorted(frames))))
    units = {share.unit for share, _ in members}
    if len(units) > 1 and (unknown := sorted(repr(u) for u in units if slope_of(u) is None)):
        findings.append(joint.UNIT_TAKEN_AS_OTHERS(units=listed(unknown)))
    return findings


def _stacked(samples: Sequence[Pixels]) -> tuple[tuple[int, int, int], Integers]:
    """One stack of equal patches for all: the largest that leave little of it empty."""
    places = [np.unravel_index(s.layout.positions, s.layout.shape) for s in samples]
    whole = np.max([sample.layout.shape[1:] for sample in samples], axis=0).tolist()
    pixels = sum(len(sample.flux) for sample in samples)
    for side in (max(whole), *reversed(PATCH_SIDES)):
        layout, position = _cut(places, min(whole[0], side), min(whole[1], side))
        if np.prod(layout) <= 3 * pixels:
            break
    return layout, position


def _cut(places: Sequence[Any], rows: int, columns: int) -> tuple[tuple[int, int, int], Integers]:
    patches, positions = 0, []
    for patch, y, x in places:
        pieces, piece = np.unique([patch, y // rows, x // columns], axis=1, return_inverse=True)
        positions.append(((patches + piece.ravel()) * rows + y % rows) * columns + x % columns)
        patches += pieces.shape[1]
    return (patches, rows, columns), np.concatenate(positions)
