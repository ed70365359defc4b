"""A pipeline's other versions of one cube, known by the noise that they share.

Correcting for a primary beam, or dividing by the noise, leaves the sign of every voxel as it was.
"""

import base64

import numpy as np

from unmixcore.numerics.arrays import Floats

SPOTS = 96  # voxels that are compared
LEAST_NEGATIVE = 10  # among them; two cubes agree on as many by chance less than once in 1000
ROUNDING = 0.02  # of a ratio, which compression may cause
NEAR_CENTRE = 1.25  # the correction at the spot that is nearest to the beam's centre, at most
UNIT_NOISE = 0.6, 1.6  # the RMS of so few values, in a cube that was divided by its noise


def spot_values(values: Floats) -> str:
    """Those at places that only the shape decides, as text for the ledger."""
    places = np.random.default_rng(0).integers(values.size, size=SPOTS)
    with np.errstate(over="ignore"):
        return base64.b64encode(values.ravel()[places].astype("<f4").tobytes()).decode()


def is_corrected_from(cube: str, other: str) -> bool:
    """Whether `cube` is `other`, raised by a factor that grows from one."""
    if (pair := _same_signs(cube, other)) is None:
        return False
    ratios = pair[0] / pair[1]
    low, high = ratios.min(), ratios.max()
    return bool(1 - ROUNDING < low < NEAR_CENTRE and high > low * (1 + ROUNDING))


def is_normalised_from(cube: str, other: str) -> bool:
    """Whether `cube` is `other` in units of its noise."""
    if (pair := _same_signs(cube, other)) is None:
        return False
    ours, theirs = (UNIT_NOISE[0] < np.sqrt(np.mean(v[v < 0] ** 2)) < UNIT_NOISE[1] for v in pair)
    return bool(ours and not theirs)


def _same_signs(*spots: str) -> Floats | None:
    """The two cubes' values where both have one, if their noise is the same."""
    if not all(spots):
        return None
    pair = np.array([np.frombuffer(base64.b64decode(text), "<f4") for text in spots], float)
    pair = pair[:, (np.isfinite(pair) & (pair != 0)).all(axis=0)]
    negative = pair < 0
    is_twin = np.array_equal(*negative) and negative[0].sum() >= LEAST_NEGATIVE
    return pair if is_twin else None
