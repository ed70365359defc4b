"""Spectra that the user already knows, on this cube's channels."""

import numpy as np

from unmixcore.engine.runner import Artifact, Runner, stage
from unmixcore.engine.store import make_key
from unmixcore.exceptions import InputError, UnfitCubeError
from unmixcore.findings import fitting
from unmixcore.numerics.arrays import unit_area, unit_rows
from unmixcore.readers.cube import Cube
from unmixcore.readers.tables.spectra import KnownSpectra, on_cube
from unmixcore.results.known import read_spectra
from unmixcore.settings import MAX_SOURCES
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Given


def known(run: Runner, cube: Artifact[Cube], sample: Artifact[Sample]) -> Artifact[Given]:
    path = run.settings.spectra or ""
    table = read_spectra(path, cube.value.axis)
    axis = table.axis
    key = make_key(
        table.names,
        table.units,
        table.spectra.tolist(),
        axis.values.tolist(),
        axis.unit,
        axis.kind,
        axis.rest_frequency,
        axis.frame,
    )
    try:
        return run(resampled, cube, sample, Artifact(key, lambda: table))
    except UnfitCubeError as error:
        raise InputError(f"{path}: {str(error).rstrip('.')}.") from None


@stage("known-spectra", version=4)
def resampled(cube: Cube, sample: Sample, table: KnownSpectra) -> Given:
    if len(table.names) > MAX_SOURCES:
        raise UnfitCubeError(
            f"it has {len(table.names)} spectra, and the limit is {MAX_SOURCES}. Keep fewer"
        )
    try:
        spectra, findings = on_cube(table, cube.axis, cube.unit)
    except InputError as error:
        raise UnfitCubeError(f"{error}. Give its axis in the cube's unit") from None
    spectra = spectra[:, sample.index]
    covered = np.isfinite(spectra.sum(axis=0))
    if covered.sum() < max(3, len(spectra)):
        values = sample.value
        raise UnfitCubeError(
            f"its spectra do not cover the cube's axis, {values.min():.6g} to {values.max():.6g} "
            f"{cube.axis.unit}. Check the unit of its first column, given as in 'wavelength (um)'"
        )
    spectra, widths = spectra[:, covered], sample.width[covered]
    if not table.axis.unit and cube.axis.unit:
        findings.append(fitting.KNOWN_WITHOUT_UNIT(unit=cube.axis.unit))
    if len(table.names) > 1 and table.names[0] == "column_1":
        findings.append(fitting.KNOWN_WITHOUT_HEADINGS(columns=len(table.names)))
    if table.axis.frame and cube.axis.frame and table.axis.frame != cube.axis.frame:
        findings.append(fitting.KNOWN_IN_OTHER_FRAME(theirs=table.axis.frame, ours=cube.axis.frame))
    if not covered.all():
        findings.append(
            fitting.CHANNELS_NOT_COVERED(kind="known", covered=covered.sum(), channels=len(covered))
        )
    for name, spectrum, whole in zip(table.names, spectra, table.spectra, strict=True):
        if not spectrum.max() > 1e-3 * np.nanmax(np.abs(whole)):
            raise UnfitCubeError(f"{name!r} has no emission on the cube's axis. Leave it out")
        if spectrum.min() < -0.05 * spectrum.max():
            findings.append(fitting.KNOWN_CLIPPED(name=name))
    spectra = np.maximum(spectra, 0)
    if np.linalg.svd(unit_rows(spectra), compute_uv=False)[-1] < 1e-5:
        raise UnfitCubeError(
            "on the cube's axis, one of its spectra is a mixture of the others. Leave it out"
        )
    return Given(
        unit_area(spectra, widths),
        covered,
        list(table.names),
        findings,
        spread=np.zeros((2, *spectra.shape)),
        area_error=np.zeros(len(spectra)),
        mixing=np.zeros((len(spectra), len(spectra))),
    )
