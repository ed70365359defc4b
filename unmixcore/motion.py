"""A source's motion along the line of sight, by which a joint analysis brings it to rest."""

import math
from numbers import Real
from typing import Any, NamedTuple

from unmixcore.exceptions import InputError

LIGHT_KMS = 299_792.458


class Motion(NamedTuple):
    velocity: float = 0.0  # km/s, in the convention of the cube's axis
    redshift: float = 0.0


def make_motion(origin: str, velocity: Any = None, redshift: Any = None) -> Motion:
    """Checked values. `origin` says whose they are, for messages."""
    velocity, redshift = _plain(velocity, "km/s"), _plain(redshift, "")
    if velocity and redshift:
        raise InputError(f"{origin}: it has a velocity and a redshift. Give one of them.")
    for name, value, low, high, wanted in (
        ("velocity", velocity, -LIGHT_KMS, LIGHT_KMS, "a number of km/s, below that of light"),
        ("redshift", redshift, -1, math.inf, "a number above -1"),
    ):
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if value is not None and not (is_number and low < value < high):
            raise InputError(f"{origin}: {name} = {value!r}: should be {wanted}.")
    return Motion(float(velocity or 0), float(redshift or 0))


def _plain(value: Any, unit: str) -> Any:
    """An astropy Quantity as a number of `unit`, or else as text, which is then refused."""
    if not hasattr(value, "to_value"):
        return value
    is_fit = value.isscalar and value.unit.is_equivalent(unit)
    return float(value.to_value(unit)) if is_fit else str(value)
