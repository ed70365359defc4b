"""Lines that have no one profile, as sums over their channels above a straight continuum."""

from collections.abc import Sequence

import numpy as np

from unmixcore.measure.band import Band
from unmixcore.measure.lines import Line, Way
from unmixcore.measure.voxels import Light, Voxels, variance_of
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
        every = np.arange(len(band.spectra))
        others = np.setdiff1d(every, line.summed.members)
        self.model = Light(band, every, band.spectra, self.channels)
        self.others = Light(band, others, band.spectra[others], self.channels)
        self.rows = len(every) + 1

    def measure(self, voxels: Voxels) -> tuple[Floats, Floats]:
        """The (line, pixel) flux and its variance, from the voxels of `channels`."""
        y, x, data = voxels[:3]
        shapes = self.band.baselines[:, self.channels]
        clear = self.band.transmission[self.channels]
        weights = self.weights / clear
        flux = (data @ weights.astype(data.dtype)) * np.float64(voxels.scale)
        if (gaps := np.flatnonzero(np.isnan(flux))).size:
            model = self.model.total(y[gaps], x[gaps]) * clear + voxels.baselines[gaps] @ shapes
            seen = ~np.isnan(data[gaps])
            filled = np.where(seen, data[gaps] * np.float64(voxels.scale), model)
            is_seen = seen[:, self.own].mean(axis=1) >= LEAST_SEEN
            flux[gaps] = np.where(is_seen, filled @ weights, np.nan)
        flux -= self.others.total(y, x) @ self.weights
        if self.less_baselines:
            flux -= voxels.baselines @ (shapes @ weights)
        variance = voxels.level**2 * variance_of(voxels.pattern * weights, self.band)
        return flux[None], variance[None]


def without_inner_lines(lines: Sequence[Line], flux: Floats) -> None:
    """Take the narrow lines that stand on a band off its map."""
    for outer, total in zip(lines, flux, strict=True):
        for inner, part in zip(lines, flux, strict=True):
            is_inside = outer.channels.start < inner.centre < outer.channels.stop
            if outer.way is Way.BAND and inner.way is not Way.BAND and is_inside:
                total -= part
