"""Load the files, bring each to the common grid and beam, and calibrate them against each other."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from unmixcore.bands.calibration import FAR_APART, Calibration, calibration
from unmixcore.bands.cube import Band, JoinedCube, least_affected
from unmixcore.bands.grids import refuse_unconnected
from unmixcore.bands.matching import matched
from unmixcore.engine.runner import Artifact, Runner
from unmixcore.engine.store import make_key
from unmixcore.findings import bands as rules
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, Mask, every_nth
from unmixcore.numerics.noise.scatter import curvature, robust_variance
from unmixcore.readers.cube import Cube
from unmixcore.stages.load import load
from unmixcore.stages.sample import first_pass
from unmixcore.text.quantities import listed, plural, with_error

VERSION = 3
FEWEST_PIXELS = 50  # with all bands; in fewer, no noise can be measured
SOME_PIXELS = 100  # give an RMS to a tenth
NOTABLE_SHARE = 0.05  # of the pixels; fewer are the ragged rim that any two grids have


def load_object(run: Runner, described: Cube, for_sample: bool = True) -> Artifact[Cube]:
    """Like `load`, for one cube or for several as one. A sample may be taken of it next."""
    if not isinstance(described, JoinedCube):
        return load(run, described, partial(first_pass, run.settings) if for_sample else None)
    made = [matched(run, band, load(run, band.cube), described.sky) for band in described.bands]
    bands = [band for band, _ in made]
    plan = [(b.course.values.tolist(), b.to_unit.tolist(), repr(b.footing)) for b in bands]
    key = make_key("join", VERSION, [key for _, key in made], plan)
    present = _weights(described, bands) > 0
    flat = present.reshape(len(bands), -1).astype(np.float32)
    refuse_unconnected([band.cube for band in bands], flat @ flat.T > 0)
    calibrated = run(calibration, Artifact(key, lambda: bands))
    found = calibrated.value
    adjustments = found.adjustments if run.settings.calibrate == "pixel" else None
    for n, band in enumerate(bands):
        own = None if adjustments is None else adjustments[n][band.footing.box]
        bands[n] = replace(
            band, factor=found.factors[n], factor_error=found.errors[n], adjustment=own
        )
    cubes = [band.cube for band in bands]
    untouched = all(not b.is_regridded and b.factor == 1 and (b.to_unit == 1).all() for b in bands)
    cube = replace(
        described,
        bands=tuple(bands),
        scale=max(band.cube.scale * float(np.median(band.to_unit)) for band in bands),
        discordant=found.discordant,
        zeros="data" if all(cube.zeros == "data" for cube in cubes) else "auto",
        quantum=cubes[0].quantum * (untouched and len({cube.quantum for cube in cubes}) == 1),
        digest=make_key([cube.digest for cube in cubes]),
        findings=(
            *described.findings,
            *_findings(bands, found, present[:, *described.window[1:]]),
            *of_each_file(bands),
        ),
    )
    if found.adjustments is not None and not run.settings.sources:  # it only sets the count
        cube = replace(cube, mismatch=_mismatch(cube, found.adjustments))
    return Artifact(make_key(calibrated.key, bool(cube.mismatch), cube.part), lambda: cube)


def well_covered(cube: Artifact[Cube]) -> Artifact[Cube]:
    """The cube as its spectra are to be found: in the pixels that have every band, if enough do.

    Elsewhere the model would fill in whole bands, and at a band's rim smoothing is one-sided.
    """
    joined = cube.value
    if not isinstance(joined, JoinedCube):
        return cube
    only = _best_pixels(joined)
    if only[joined.window[1:]].sum() < FEWEST_PIXELS:
        return cube
    given = any(band.cube.uncertainty for band in joined.bands)  # else it is only for the rims
    narrowed = replace(joined, only=only, uncertainty=joined.uncertainty if given else None)
    return Artifact(make_key(cube.key, "well covered"), lambda: narrowed)


def of_each_file(bands: Sequence[Band]) -> list[Finding]:
    """The readers' findings, each once, with the names of the files that it is about."""
    names: dict[tuple[object, ...], tuple[Finding, list[str]]] = {}
    for band in bands:
        for finding in band.cube.findings:
            names.setdefault(tuple(finding.values()), (finding, []))[1].append(band.cube.name)
    return [{**f, "sentence": f"{listed(them)}: {f['sentence']}"} for f, them in names.values()]


def _mismatch(cube: JoinedCube, adjustments: Floats) -> float:
    """Their scatter between the bands, in which each counts by its signal to noise."""
    places = np.argwhere(_best_pixels(cube))
    whole, logs, weights = replace(cube, selection=None), [], []
    for y, x in places[every_nth(len(places), SOME_PIXELS)].tolist():
        spectrum = whole.read((slice(y, y + 1), slice(x, x + 1))).flux[:, 0, 0]
        parts = [spectrum[None, band.course.places] for band in cube.bands]
        power = np.array(
            [np.nansum(p**2) / (robust_variance(curvature(p)) or np.inf) for p in parts]
        )
        own = np.log(adjustments[:, y, x])
        logs.append(own - np.average(own, weights=power + 1e-30))
        weights.append(power + 1e-30)
    return float(np.sqrt(np.average(np.square(logs), weights=weights))) if logs else 0.0


def _best_pixels(cube: JoinedCube) -> Mask:
    best = least_affected(_weights(cube, cube.bands))
    return best if cube.discordant is None else best & ~cube.discordant


def _weights(cube: JoinedCube, bands: Sequence[Band]) -> Floats:
    whole = np.zeros((len(bands), *cube.flux.shape[1:]), np.float32)
    for plane, band in zip(whole, bands, strict=True):
        plane[band.footing.box] = band.weight
    return whole


def _findings(bands: list[Band], found: Calibration, present: Mask) -> list[Finding]:
    findings = [
        rules.LARGE_FACTOR(name=Path(b.cube.name).name, factor=with_error(b.factor, b.factor_error))
        for b in bands
        if abs(np.log(b.factor)) > FAR_APART
    ]
    if loose := [band.cube.name for band in bands if np.isnan(band.factor_error)]:
        findings.append(
            rules.NOT_CALIBRATED(names=listed(loose), reference=listed([bands[0].cube.name]))
        )
    if found.scatter:
        rule = rules.BANDS_DISAGREE if bands[0].adjustment is None else rules.PIXELS_ADJUSTED
        findings.append(rule(scatter=found.scatter))
    if found.discordant is not None and found.discordant.any():
        findings.append(
            rules.PIXELS_DISCORDANT(pixels=plural(found.discordant.sum(), "pixel"), step=FAR_APART)
        )
    if (share := 1 - present.all(axis=0).sum() / max(present.any(axis=0).sum(), 1)) > NOTABLE_SHARE:
        findings.append(rules.PIXELS_LACK_BANDS(share=share))
    return findings
