"""The one beam that the maps carry, from cards or from a beam for each channel."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from unmixcore.numerics.arrays import Floats

KEYS = ("BMAJ", "BMIN", "BPA")
SMALLEST = 1e-12  # degrees; CASA gives a flagged channel a beam of 1e-38 arcsec
NOTICEABLE = 0.005  # share by which the beam must vary to be worth a note


def beam_of(cards: Mapping[str, Any], notes: list[str]) -> dict[str, float]:
    """BMAJ, BMIN and BPA in degrees."""
    if "BMAJ" not in cards:
        return {}
    try:
        beam = [float(cards["BMAJ"]), float(cards.get("BMIN", cards["BMAJ"]))]
        beam.append(float(cards.get("BPA", 0)))
        if not usable(np.array([beam])).all():
            raise ValueError("its size is not positive")
    except (ValueError, TypeError) as error:
        notes.append(f"The beam cannot be read ({error}); the maps have none.")
        return {}
    return dict(zip(KEYS, beam, strict=True))


def usable(beams: Floats) -> Any:
    """Which rows, that begin with BMAJ, BMIN and BPA, describe a beam."""
    return np.isfinite(beams[:, :3]).all(axis=1) & (beams[:, :2] > SMALLEST).all(axis=1)


def typical_beam(beams: Floats, channels: slice) -> tuple[dict[str, float], list[str]]:
    """The median of rows of BMAJ, BMIN, BPA and channel, within `channels`, and notes on it."""
    beams = beams[usable(beams)]
    outside = (beams[:, 3] < channels.start) | (beams[:, 3] >= channels.stop)
    beams = beams if outside.all() else beams[~outside]
    middle = beams[np.argsort(beams[:, 0] * beams[:, 1])[len(beams) // 2]]
    spread = (np.ptp(beams[:, :2], axis=0) / middle[:2]).max()
    note = f"The beam varies by {spread:.0%} between channels; the maps carry the median."
    return dict(zip(KEYS, middle.tolist(), strict=False)), [note] * bool(spread > NOTICEABLE)
