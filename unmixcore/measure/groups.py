"""A result's groups, each with its components' maps added up."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.results.groups import members as members_of


class Group(NamedTuple):
    number: int
    label: str
    members: Integers  # the places of its components
    moves: bool  # or changes its width
    sign: float  # minus one for an absorber
    image: Floats  # its light over its peak, where it is detected; else zero
    shift: Floats  # zero where it is not known
    broadening: Floats

    @property
    def detected(self) -> Mask:
        return self.image > 0

    @property
    def mean_shift(self) -> float:
        """By flux."""
        return (
            float(np.average(self.shift, weights=self.image))
            if self.moves and self.image.any()
            else 0.0
        )


def groups_of(result: xr.Dataset) -> list[Group]:
    return [_group(result, number, places) for number, places in members_of(result).items()]


def _group(result: xr.Dataset, number: int, members: Integers) -> Group:
    first, sign = members[0], -1.0 if result["flux"].values[members].sum() < 0 else 1.0
    image = sign * np.nan_to_num(result["abundance"].values[members]).sum(axis=0)
    image = np.maximum(image, 0) * result["detected"].values[members].any(axis=0)
    image = (image / (image.max() or 1)).astype(np.float32)
    moves = "shift" in result and bool((result["moves"] | result["broadens"]).values[first])
    still = np.broadcast_to(np.float32(0), image.shape)
    shift, broadening = (
        np.nan_to_num(result[name].values[first]) if moves else still
        for name in ("shift", "broadening")
    )
    label = str(result["group_label"].values[first])
    return Group(number, label, members, moves, sign, image, shift, broadening)
