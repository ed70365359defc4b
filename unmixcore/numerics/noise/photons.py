"""The noise of photon counts, which needs no measuring: each count estimates its own variance."""

import numpy as np

from unmixcore.numerics.arrays import Floats, energy
from unmixcore.numerics.lowrank import leading_svd
from unmixcore.numerics.noise import count
from unmixcore.numerics.noise.gaps import blend, fill_model
from unmixcore.numerics.noise.levels import whiten
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.noise.shot import balance

POISSON_SLACK = 0.15  # by which real counts' variance may differ from their mean


def photon_noise(data: Floats, photon: float, size: int) -> NoiseModel | None:
    """The model of (pixel, channel) `data` with `size` terms, if they scatter as counts do."""
    if not photon or (data < 0).any():
        return None
    valid, counts = np.isfinite(data), np.nan_to_num(data)
    # Without this floor, one photon in an empty pixel and channel would make an eigenvalue.
    floor = photon / float(np.sqrt(max(data.shape)))
    pixel, channel = (np.sqrt(v) for v in balance((counts + floor) * valid * photon, valid))
    pixel, channel = pixel * np.median(channel), channel / np.median(channel)
    whitened, edge = whiten(counts, pixel, channel), count.noise_edge(data.shape, 1, 1)
    terms = leading_svd(whitened, size)
    rank = max(count.significant(terms.power, edge), 1)  # any photon has a source
    if not valid.all():
        weights = valid.astype(data.dtype)
        model, rank = fill_model(whitened, weights, terms.basis[:rank], edge)
        whitened, rank = blend(whitened, model, weights), max(rank, 1)
        terms = leading_svd(whitened, size, terms.basis)

    kept = (1 - rank / data.shape[0]) * (1 - rank / data.shape[1])
    expected = kept * photon * float(whiten(counts, pixel**2, channel**2).sum(dtype=float))
    left = energy(whitened - terms.model(rank))
    if not abs(left - expected) < POISSON_SLACK * expected:
        return None
    return NoiseModel(
        pixel=pixel, channel=channel, steady=channel, knee=np.inf, gain=photon, photon=photon,
        floor=0.0, correlation=np.ones(1), beam_area=1.0, roughness=1.0, edge=edge, rank=rank,
        terms=terms, energy=energy(whitened), spikes=np.zeros(0, int), bins=np.arange(len(data)),
    )  # fmt: skip
