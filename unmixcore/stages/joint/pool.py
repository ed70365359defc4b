"""Pool pixels of many cubes into one sample, which the stages after `sample` take as a cube's."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.exceptions import InputError, UnfitCubeError
from unmixcore.motion import Motion
from unmixcore.numerics.arrays import Floats, Integers
from unmixcore.numerics.rebin import Channels, rebin, rebin_noise
from unmixcore.readers.spectral_axis import SpectralAxis, kind_of_unit
from unmixcore.stages.joint.frames import channels_on, common_channels, slope_of, tilt
from unmixcore.text.quantities import plural

LEAST_COMMON_RANGE = 1 / 3  # of the narrower of two bands, for their cubes to be pooled
COARSEST = 3  # times the usual channel width; a coarser cube would blur the spectra of all
NOTABLE_RATIO = 1.5  # of channel widths, from which the instruments' profiles may differ too
PATCH_SIDES = (5, 10, 20, 50)


class Share(NamedTuple):
    """What one cube brings to the pool."""

    name: str
    axis: SpectralAxis
    unit: str
    motion: Motion
    key: str
    pixels: xr.Dataset


@stage("share", version=2)
def share(sample: xr.Dataset, noise: xr.Dataset) -> xr.Dataset:
    """A cube's sample and its noise, over its RMS: where no spectra fit all, cubes count alike."""
    sigma = np.outer(noise["pixel_level"].values, noise["channel_level"].values)
    level = np.sqrt(np.nanmean(sample["flux"].values ** 2, dtype=float)) or 1.0
    if "sigma" in sample:
        sigma = sample["sigma"].values * np.nanmedian(sigma / sample["sigma"].values)
    return sample[["position", "index"]].assign(
        flux=(("pixel", "channel"), (sample["flux"].values / level).astype(np.float32)),
        sigma=(("pixel", "channel"), (sigma / level).astype(np.float32)),
    )


@stage("pool", version=2)
def pool(shares: Sequence[Share]) -> xr.Dataset:
    frame = usual_frame(shares)
    members, warnings = members_of(shares, frame)
    channels = common_channels([grid for _, grid in members])
    if len(channels.centres) < 3:
        raise UnfitCubeError("they have fewer than 3 channels in common. Check their velocities.")
    axis, pooled = replace(frame, values=channels.centres), [share for share, _ in members]
    unit = Counter(share.unit for share in pooled).most_common(1)[0][0]

    planes: dict[str, list[Floats]] = {"flux": [], "sigma": []}
    for share, grid in members:
        factor = tilt(axis, share.unit, unit)
        moved = rebin(share.pixels["flux"].values, grid, channels)
        noise = rebin_noise(share.pixels["sigma"].values, grid, channels)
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
    return xr.Dataset(
        {
            "flux": (("pixel", "channel"), flux[kept]),
            "sigma": (("pixel", "channel"), sigma[kept]),
            "position": ("pixel", position[order]),
            "y": ("pixel", patch * layout[1] + y),
            "x": ("pixel", x),
            "index": ("channel", np.arange(live.sum())),
            "value": ("channel", channels.centres[live]),
            "width": ("channel", channels.widths[live] / np.median(channels.widths)),
            "coverage": ("channel", valid[kept].mean(axis=0)),
        },
        attrs={
            "layout": list(layout),
            "warnings": warnings + _differences(members),
            "axis": [axis.unit, axis.kind, axis.rest_frequency, axis.frame],
            "channel_width": float(np.median(channels.widths)),
            "flux_unit": unit,
            "cubes": [share.name for share in pooled],
        },
    )


def usual_frame(shares: Sequence[Share]) -> SpectralAxis:
    """The first axis of the most common kind."""
    kinds = [kind_of_unit(share.axis.unit) or share.axis.unit for share in shares]
    return shares[kinds.index(Counter(kinds).most_common(1)[0][0])].axis


def members_of(
    shares: Sequence[Share], frame: SpectralAxis
) -> tuple[list[tuple[Share, Channels]], list[str]]:
    """The cubes that can be pooled, with their channels in the frame, and why others cannot."""
    members = []
    for share in shares:
        with suppress(InputError):
            grid, live = channels_on(frame, share.axis, share.motion), share.pixels["index"].values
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
    converted, names = {id(share) for share, _ in members}, np.array([s.name for s, _ in members])
    left_out = {
        f"axis cannot be put in {frame.unit or 'channels'}": [
            share.name for share in shares if id(share) not in converted
        ],
        "band is another than most cubes'": list(names[~near]),
        f"channels are over {COARSEST} times as wide as most cubes'": list(names[near & ~fine]),
    }
    warnings = [
        f"The spectra are found without {listed(them)}, whose {why}."
        for why, them in left_out.items()
        if them
    ]
    return [member for member, keep in zip(members, near & fine, strict=True) if keep], warnings


def listed(names: Sequence[str]) -> str:
    more = f" and {plural(len(names) - 3, 'other')}" * (len(names) > 3)
    return ", ".join(names[:3]) + more


def _differences(members: Sequence[tuple[Share, Channels]]) -> list[str]:
    """Warn of what may make one source look different from cube to cube."""
    warnings = []
    low = np.median([grid.centres.min() for _, grid in members])
    high = np.median([grid.centres.max() for _, grid in members])
    middle = [np.argsort(np.abs(grid.centres - (low + high) / 2))[:9] for _, grid in members]
    widths = [np.median(grid.widths[near]) for (_, grid), near in zip(members, middle, strict=True)]
    if (ratio := max(widths) / min(widths)) > NOTABLE_RATIO:
        warnings.append(
            f"The cubes' channel widths differ by a factor of {ratio:.1f}. The spectra are found "
            "on the coarsest, and take their detail from the finer. If a narrower line is split "
            "into two components, set --sources or exclude the coarsest cube. If the instruments' "
            "resolutions differ by more than their channels do, smooth the cubes to one first."
        )
    if len(frames := {share.axis.frame for share, _ in members} - {""}) > 1:
        warnings.append(
            f"The cubes' axes are in the frames {', '.join(sorted(frames))}, and are not shifted "
            "to one. Allow for that in each cube's velocity."
        )
    units = {share.unit for share, _ in members}
    if len(units) > 1 and (unknown := sorted(repr(u) for u in units if slope_of(u) is None)):
        warnings.append(f"Spectra in {listed(unknown)} are taken to be shaped as in the others.")
    return warnings


def _stacked(samples: Sequence[xr.Dataset]) -> tuple[tuple[int, int, int], Integers]:
    """One stack of equal patches for all: the largest that leave little of it empty."""
    places = [np.unravel_index(s["position"].values, s.attrs["layout"]) for s in samples]
    whole = np.max([sample.attrs["layout"][1:] for sample in samples], axis=0).tolist()
    pixels = sum(sample.sizes["pixel"] for sample in samples)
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
