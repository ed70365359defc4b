"""Fill gaps and poor voxels from the signal, so that the data are a whole matrix."""

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask, energy
from unmixcore.numerics.lowrank import weighted_model
from unmixcore.numerics.noise.count import SURE

FEW_GAPS = 0.005  # share of the data; so little cannot sustain a term of its own


def bridged(data: Floats, valid: Mask) -> Floats:
    """Gaps filled from the nearest good channels of the same pixel, as a first guess."""
    position = np.arange(data.shape[1], dtype=np.int32)
    before = np.maximum.accumulate(np.where(valid, position, -1), axis=1)
    first = valid.argmax(axis=1)[:, None]
    return np.nan_to_num(np.take_along_axis(data, np.where(before < 0, first, before), axis=1))


def fill_model(whitened: Floats, weights: Floats, basis: Floats, edge: float) -> tuple[Floats, int]:
    """The model and rank of the fewest terms, up to `basis`, that the observed voxels need.

    A poor first filling looks like a term of its own, which would then sustain itself.
    """
    root = np.sqrt(weights)

    def fitted(rank: int, rounds: int) -> tuple[Floats, float]:
        model = weighted_model(whitened, weights, basis[:rank], rounds) if rank else 0 * root
        return model, energy(root * (whitened - model))

    rank = len(basis)
    model, error = fitted(rank, 3)
    has_gaps = np.mean(weights < 1 / 2) > FEW_GAPS
    while rank and has_gaps:
        simpler, worse = fitted(rank - 1, 6)
        if worse - error > SURE * edge:
            break
        model, error, rank = simpler, worse, rank - 1
    return model, rank


def blend(whitened: Floats, model: Floats, weights: Floats) -> Floats:
    """Data drawn towards a model until no voxel is noisier than one. Gaps take the model."""
    return model + np.where(weights > 0, np.sqrt(weights) * (whitened - model), 0)
