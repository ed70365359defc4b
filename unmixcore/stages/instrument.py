"""Findings on the instrument, from the noise model and the brightest source's image."""

import numpy as np

from unmixcore.findings import instrument
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.numerics.starts.image_drift import ImageDrift
from unmixcore.readers.cube import Cube


def noise_findings(noise: NoiseModel) -> list[Finding]:
    pixels, bins = len(noise.bins), int(noise.bins.max()) + 1
    findings = [instrument.BINNED(pixels=pixels, bins=bins)] * (bins < pixels)
    return findings + [instrument.HEAVY_TAILS()] * noise.heavy_tails


def image_findings(cube: Cube, image: ImageDrift | None, maps: Floats | None) -> list[Finding]:
    """`maps` are those of the components, if they get verdicts."""
    if image is None:
        return []
    changes = [f"moves by {image.drift:.2g} pixels"] * bool(image.drift)
    ratio = max(1 + image.growth, 1 / (1 + image.growth))
    change = " and ".join(changes + [f"widens by {ratio - 1:.0%}"] * bool(image.growth))
    _, rows, columns = cube.window
    findings = [
        instrument.IMAGE_DRIFTS(x=image.x + columns.start, y=image.y + rows.start, change=change)
    ]
    if maps is not None and len(maps) > 1:
        power = np.nan_to_num(maps).astype(float) ** 2
        under = power[:, image.holds(*np.indices(maps.shape[1:]))].sum(axis=1)
        pieces = np.flatnonzero(2 * under > power.sum(axis=(1, 2))).tolist()
        findings += [instrument.PIECE_OF_AN_IMAGE(k, change=change) for k in pieces]
    return findings
