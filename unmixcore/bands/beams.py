"""Each file's beam in each channel, the one that holds them all, and the smoothing between."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from astropy import units as u

from unmixcore.bands.grids import Cards, jacobian, to_sky
from unmixcore.findings import bands
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.regrid import AIRY_FWHM, FWHM, Smoothing
from unmixcore.readers.beams import KEYS, usable
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.sky import pixel_side
from unmixcore.readers.spectral_axis import SpectralAxis, kind_of_unit
from unmixcore.text.quantities import listed

# Words in TELESCOP and INSTRUME: the instrument's name, and the aperture in metres.
TELESCOPES = {("JWST", "MIRI"): ("JWST MIRI", 6.5), ("SPITZER", "IRS"): ("Spitzer IRS", 0.85)}
SAME_BEAM = 0.02  # of its variance, or 1% of its width; no header gives a beam better than that


class Beams(NamedTuple):
    """By channel: a Gaussian, convolved with a round aperture's image if there is a `cutoff`."""

    covariance: Floats  # (channel, 2, 2), in arcsec east and north
    cutoff: Floats | None = None  # the aperture over the wavelength, in cycles per arcsec

    @property
    def gaussian(self) -> Floats:
        """The covariance of a Gaussian that is about as wide as the whole."""
        if self.cutoff is None:
            return self.covariance
        return self.covariance + _round(AIRY_FWHM / self.cutoff)


class Matched(NamedTuple):
    beam: dict[str, float]  # of the joined cube, as its cards; empty if none is known
    smoothings: list[Smoothing | None]
    findings: list[Finding]


def with_beam(cube: Cube, arcsec: float) -> Cube:
    beam = dict(zip(KEYS, (arcsec / 3600, arcsec / 3600, 0.0), strict=True))
    return replace(cube, beam=beam, beams=None)


def match_beams(cubes: Sequence[Cube], sky: Cards) -> Matched:
    nothing: list[Smoothing | None] = [None] * len(cubes)
    if not all(pixel_side(cube.sky) for cube in cubes):
        widths = np.array([cube.beam["BMAJ"] for cube in cubes if cube.beam] or [1])
        differ = np.ptp(widths**2) > SAME_BEAM * widths.max() ** 2
        return Matched(
            {} if differ else cubes[0].beam, nothing, [bands.BEAMS_NOT_MATCHED()] * int(differ)
        )
    steps = [to_sky(sky) @ jacobian(cube, sky) for cube in cubes]  # own pixels to common arcsec
    own = [_beams_of(cube, step) for cube, step in zip(cubes, steps, strict=True)]
    known = [beams for beams in own if beams is not None]
    findings = []
    if unknown := [cube.name for cube, beams in zip(cubes, own, strict=True) if beams is None]:
        findings.append(bands.BEAMS_UNKNOWN(names=listed(unknown)))
    if not known:  # finer pixels are still averaged over the coarse ones
        boxes = [
            Beams(np.tile(s @ s.T / 12, (c.shape[0], 1, 1)))
            for c, s in zip(cubes, steps, strict=True)
        ]
        widest = Beams((to_sky(sky) @ to_sky(sky).T / 12)[None])
        return Matched(
            {}, [_smoothing(b, widest, s) for b, s in zip(boxes, steps, strict=True)], findings
        )
    if any(beams.cutoff is None for beams in known):
        own = [beams and Beams(beams.gaussian) for beams in own]
    common = _common([beams for beams in own if beams is not None])
    # Pixels that are coarser than any file's must hold the mean over their area.
    binned = abs(np.linalg.det(to_sky(sky))) - max(abs(np.linalg.det(step)) for step in steps)
    common = common._replace(covariance=common.covariance + max(binned, 0) / 12 * np.eye(2))
    cards = _cards(common.gaussian[0])
    if assumed := [cube for cube in cubes if not cube.beam and _telescope(cube)]:
        instruments = sorted({_telescope(cube)[0] for cube in assumed})  # type: ignore[index]
        names, arcsec = listed([cube.name for cube in assumed]), 3600 * cards["BMAJ"]
        findings.append(
            bands.BEAMS_ASSUMED(names=names, instrument=listed(instruments), arcsec=arcsec)
        )
    smoothings = [b and _smoothing(b, common, step) for b, step in zip(own, steps, strict=True)]
    return Matched(cards, smoothings, findings)


def widest_kernel(
    cubes: Sequence[Cube], smoothings: Sequence[Smoothing | None], sky: Cards
) -> float:
    """Its standard deviation, in pixels of the common grid."""
    widths = [
        np.linalg.det(one.gaussian.covariance).max().clip(0) ** 0.25 * (pixel_side(cube.sky) or 0)
        for cube, one in zip(cubes, smoothings, strict=True)
        if one
    ]
    return float(max(widths, default=0)) / (pixel_side(sky) or 1)


def beam_rows(cube: Cube) -> Floats:
    """BMAJ, BMIN and BPA in each selected channel, of a cube that has a beam."""
    channels = np.arange(cube.window[0].start, cube.window[0].stop)
    if cube.beams is None:
        return np.tile([cube.beam[key] for key in KEYS], (len(channels), 1))
    table = cube.beams[usable(cube.beams)]
    table = table[np.argsort(table[:, 3])]
    return table[np.minimum(np.searchsorted(table[:, 3], channels), len(table) - 1), :3]


def _telescope(cube: Cube) -> tuple[str, float] | None:
    if kind_of_unit(cube.axis.unit) in ("", "VELO"):
        return None
    named = cube.instrument.upper()
    return next((it for words, it in TELESCOPES.items() if all(w in named for w in words)), None)


def _beams_of(cube: Cube, step: Floats) -> Beams | None:
    if cube.beam:
        major, minor, angle = beam_rows(cube).T
        sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
        axes = np.array([[major * sine, minor * cosine], [major * cosine, -minor * sine]])
        axes = step @ np.linalg.inv(to_sky(cube.sky)) @ np.moveaxis(axes, -1, 0) * 3600 / FWHM
        return Beams(axes @ axes.mT)
    if telescope := _telescope(cube):
        metres = SpectralAxis(cube.axis.values, "m", "WAVE").convert(cube.axis)[cube.window[0]]
        # A cube is sampled twice: by the detector, and by its own pixels, of about that size.
        pixels = np.tile(2 * step @ step.T / 12, (len(metres), 1, 1))
        return Beams(pixels, telescope[1] / metres * u.arcsec.to(u.rad))
    return None


def _common(known: Sequence[Beams]) -> Beams:
    """The smallest beam to which all can be smoothed."""
    shapes = np.unique(np.concatenate([beams.covariance for beams in known]), axis=0)
    widest = shapes[np.argmax(np.linalg.det(shapes))]
    if np.linalg.eigvalsh((1 + SAME_BEAM) * widest - shapes).min() < 0:
        import radio_beam  # it takes a second to import, and round beams never need it

        rows = [_cards(shape) for shape in shapes]
        beam = radio_beam.Beams(*([row[key] for row in rows] * u.deg for key in KEYS)).common_beam()
        sine, cosine = np.sin(beam.pa).value, np.cos(beam.pa).value
        axes = np.array([[sine, cosine], [cosine, -sine]]) / FWHM
        axes *= [beam.major.to_value(u.arcsec), beam.minor.to_value(u.arcsec)]
        widest = axes @ axes.T
    cutoffs = [beams.cutoff.min() for beams in known if beams.cutoff is not None]
    return Beams(widest[None], np.array([min(cutoffs)]) if cutoffs else None)


def _smoothing(own: Beams, common: Beams, step: Floats) -> Smoothing | None:
    """In a file's own pixels. None if it has the common beam already."""
    if np.abs(common.gaussian - own.gaussian).max() < SAME_BEAM * common.gaussian.max():
        return None
    values, axes = np.linalg.eigh(common.covariance - own.covariance)
    root = np.linalg.inv(step) @ axes * np.sqrt(np.maximum(values, 0))[:, None]
    if own.cutoff is None or common.cutoff is None:
        return Smoothing(root @ root.mT)
    side = np.sqrt(abs(np.linalg.det(step)))
    return Smoothing(root @ root.mT, own.cutoff * side, float(common.cutoff[0] * side))


def _round(fwhm: Floats) -> Floats:
    return (fwhm[:, None, None] / FWHM) ** 2 * np.eye(2)


def _cards(covariance: Floats) -> dict[str, float]:
    (minor, major), axes = np.linalg.eigh(covariance)
    is_round = major - minor < 1e-6 * major
    angle = 0.0 if is_round else (np.degrees(np.arctan2(*axes[:, 1])) + 90) % 180 - 90
    widths = FWHM * np.sqrt([major, minor]) / 3600
    return dict(zip(KEYS, [*widths.tolist(), float(angle)], strict=True))
