"""A cube's beams: the one that the maps carry, and that of each channel."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats

KEYS = ("BMAJ", "BMIN", "BPA")
SMALLEST = 1e-12  # degrees; CASA gives a flagged channel a beam of 1e-38 arcsec
NOTICEABLE = 0.005  # share by which the beam must vary to be worth a warning
# A beam's size in pixels, beyond which it or the pixel's is in a wrong unit, 57 times off or more.
NARROWEST = 0.03  # sparse single-dish surveys come down to 0.1
WIDEST = 30, 1000  # and between these, the field's side: a cutout can be smaller than its beam


def beam_of(cards: Mapping[str, Any], findings: list[Finding]) -> dict[str, float]:
    """BMAJ, BMIN and BPA in degrees."""
    if "BMAJ" not in cards:
        return {}
    try:
        beam = [float(cards["BMAJ"]), float(cards.get("BMIN", cards["BMAJ"]))]
        beam.append(float(cards.get("BPA", 0)))
        if not usable(np.array([beam])).all():
            raise ValueError("its size is not positive")
    except (ValueError, TypeError) as error:
        findings.append(reading.BEAM_UNREADABLE(cause=error))
        return {}
    return dict(zip(KEYS, beam, strict=True))


def numbered_beams(
    cards: Mapping[str, Any], channels: int, findings: list[Finding]
) -> Floats | None:
    """Rows of BMAJ, BMIN, BPA and channel, from the cards BMAJ1, BMIN1, BPA1, BMAJ2 and so on."""
    endings = [match[1] for key in cards if (match := re.fullmatch(r"BMAJ(_?\d+)", key))]
    if not endings:
        return None
    beams = [
        beam_of({key: cards[key + end] for key in KEYS if key + end in cards}, [])
        for end in endings
    ]
    numbers = np.array([int(ending.lstrip("_")) for ending in endings])
    numbers -= min(numbers.min(), 1)
    rows = [[*beam.values(), n] for beam, n in zip(beams, numbers, strict=True) if beam]
    if not channels / 2 <= numbers.max() < channels:  # it was cut or binned, and nothing says how
        findings.append(reading.BEAM_CARDS_MISCOUNT(cards=numbers.max() + 1, channels=channels))
        return None
    return np.array(rows) if rows else None


def usable(beams: Floats) -> Any:
    """Which rows, that begin with BMAJ, BMIN and BPA, describe a beam."""
    return np.isfinite(beams[:, :3]).all(axis=1) & (beams[:, :2] > SMALLEST).all(axis=1)


def typical_beam(beams: Floats, channels: slice) -> tuple[dict[str, float], list[Finding]]:
    """The median of rows of BMAJ, BMIN, BPA and channel, within `channels`."""
    beams = beams[usable(beams)]
    outside = (beams[:, 3] < channels.start) | (beams[:, 3] >= channels.stop)
    beams = beams if outside.all() else beams[~outside]
    middle = beams[np.argsort(beams[:, 0] * beams[:, 1])[len(beams) // 2]]
    spread = (np.ptp(beams[:, :2], axis=0) / middle[:2]).max()
    varies = [reading.BEAM_VARIES(spread=spread)] if spread > NOTICEABLE else []
    return dict(zip(KEYS, middle.tolist(), strict=False)), varies


def solid_angle(major: Any, minor: Any) -> Any:
    """Of a Gaussian beam, in the square of its full widths' unit."""
    return np.pi / np.log(16) * major * minor


def channel_areas(beams: Floats, channels: int) -> Floats:
    """Each channel's beam in arcsec2. One that has none takes it from its neighbours."""
    beams = beams[usable(beams)]
    major, minor, _, channel = beams[np.argsort(beams[:, 3])].T
    return np.interp(np.arange(channels), channel, solid_angle(3600 * major, 3600 * minor))
