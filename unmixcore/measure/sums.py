"""Lines that have no one profile, as sums over their channels above a straight continuum."""

from collections.abc import Sequence

import numpy as np

from unmixcore.measure.band import Band
from unmixcore.measure.lines import Line, Way
from unmixcore.measure.voxels import Voxels, baselines, light, variance_of, with_spectra
from unmixcore.numerics.arrays import Floats

LEAST_SEEN = 0.7  # of a line's channels; the model stands in for the others


class Sum:
    """One line's flux, as a weighted sum of a pixel's channels."""

    def __init__(self, band: Band, line: Line) -> None:
        means, shares = line.flanks.weights(line.places, band.size)
        weights = -(shares @ band.widths[line.channels]) @ means
        weights[line.channels] += band.widths[line.channels]
        first, last = np.flatnonzero(weights)[[0, -1]]
        self.band, self.channels = band, slice(first, last + 1)
        self.weights = weights[self.channels]
        self.own = slice(line.channels.start - first, line.channels.stop - first)
        self.less_baselines = line.way is not Way.BAND  # a band is defined on the data themselves
        others = np.setdiff1d(np.arange(len(band.spectra)), line.summed.members)
        # Other groups' lines move into these channels from beyond them.
        self.others = (
            with_spectra(band.result, others, band.spectra[others]) if others.size else None
        )

    def measure(self, voxels: Voxels) -> tuple[Floats, Floats]:
        """The (line, pixel) flux and its variance, for this one line."""
        data, result = voxels.flux[:, self.channels], self.band.result
        flux = (data @ self.weights.astype(data.dtype)) * np.float64(voxels.scale)
        amounts, shapes = baselines(result, voxels.y, voxels.x)
        added = amounts @ (shapes[:, self.channels] @ self.weights)
        if (gaps := np.flatnonzero(np.isnan(flux))).size:
            model = light(result, voxels.some(gaps)) + amounts[gaps] @ shapes
            seen = ~np.isnan(data[gaps])
            filled = np.where(seen, data[gaps] * np.float64(voxels.scale), model[:, self.channels])
            is_seen = seen[:, self.own].mean(axis=1) >= LEAST_SEEN
            flux[gaps] = np.where(is_seen, filled @ self.weights, np.nan)
        flux -= added * self.less_baselines
        if self.others is not None:
            flux -= light(self.others, voxels)[:, self.channels] @ self.weights
        level, pattern = voxels.noise(self.band, self.channels)
        correlation = result.attrs["noise"]["channel_correlation"]
        return flux[None], level[None] ** 2 * variance_of(pattern * self.weights, correlation)


def without_inner_lines(lines: Sequence[Line], flux: Floats) -> None:
    """Take the narrow lines that stand on a band off its map."""
    for outer, total in zip(lines, flux, strict=True):
        for inner, part in zip(lines, flux, strict=True):
            is_inside = outer.channels.start < inner.centre < outer.channels.stop
            if outer.way is Way.BAND and inner.way is not Way.BAND and is_inside:
                total -= part
