"""Load the files, bring each to the common grid and beam, and calibrate them against each other."""

from collections.abc import Sequence
from dataclasses import replace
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
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.readers.cube import Cube
from unmixcore.stages.load import load
from unmixcore.text.quantities import listed, plural, with_error

VERSION = 2
FEWEST_PIXELS = 50  # with all bands; in fewer, no noise can be measured
NOTABLE_SHARE = 0.05  # of the pixels; fewer are the ragged rim that any two grids have


def load_object(run: Runner, described: Cube) -> Artifact[Cube]:
    """Like `load`, for one cube or for several as one."""
    if not isinstance(described, JoinedCube):
        return load(run, described)
    made = [matched(run, band, load(run, band.cube), described.sky) for band in described.bands]
    bands = [band for band, _ in made]
    plan = [(b.course.values.tolist(), b.to_unit.tolist(), repr(b.footing)) for b in bands]
    key = make_key("join", VERSION, [key for _, key in made], plan)
    present = _weights(described, bands) > 0
    flat = present.reshape(len(bands), -1).astype(np.float32)
    refuse_unconnected([band.cube for band in bands], flat @ flat.T > 0)
    calibrated = run(calibration, Artifact(key, lambda: bands))
    found = calibrated.value
    for n, band in enumerate(bands):
        own = None if found.adjustments is None else found.adjustments[n][band.footing.box]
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
    return Artifact(make_key(calibrated.key, cube.part), lambda: cube)


def well_covered(cube: Artifact[Cube]) -> Artifact[Cube]:
    """The cube as its spectra are to be found: in the pixels that have every band, if enough do.

    Elsewhere the model would fill in whole bands, and at a band's rim smoothing is one-sided.
    """
    joined = cube.value
    if not isinstance(joined, JoinedCube):
        return cube
    only = least_affected(_weights(joined, joined.bands))
    if joined.discordant is not None:
        only &= ~joined.discordant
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
        rule = rules.BANDS_DISAGREE if found.adjustments is None else rules.PIXELS_ADJUSTED
        findings.append(rule(scatter=found.scatter))
    if found.discordant is not None and found.discordant.any():
        findings.append(
            rules.PIXELS_DISCORDANT(pixels=plural(found.discordant.sum(), "pixel"), step=FAR_APART)
        )
    if (share := 1 - present.all(axis=0).sum() / max(present.any(axis=0).sum(), 1)) > NOTABLE_SHARE:
        findings.append(rules.PIXELS_LACK_BANDS(share=share))
    return findings
