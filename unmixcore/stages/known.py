"""Spectra that the user already knows, on this cube's channels."""

import numpy as np
import xarray as xr

from unmixcore.engine.runner import Artifact, Runner, stage
from unmixcore.engine.store import make_key
from unmixcore.exceptions import InputError, UnfitCubeError
from unmixcore.numerics.arrays import unit_area, unit_rows
from unmixcore.readers.cube import Cube
from unmixcore.readers.tables.spectra import KnownSpectra, resample
from unmixcore.results.known import read_spectra
from unmixcore.settings import MAX_SOURCES


def known(run: Runner, cube: Artifact, sample: Artifact) -> Artifact:
    path = str(run.settings.spectra)
    table = read_spectra(path)
    axis = table.axis
    key = make_key(
        table.names,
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


@stage("known-spectra", version=2)
def resampled(cube: Cube, sample: xr.Dataset, table: KnownSpectra) -> xr.Dataset:
    if len(table.names) > MAX_SOURCES:
        raise UnfitCubeError(
            f"it has {len(table.names)} spectra, and the limit is {MAX_SOURCES}. Keep fewer"
        )
    try:
        spectra = resample(table, cube.axis)[:, sample["index"].values]
    except InputError as error:
        raise UnfitCubeError(f"{error}. Give its axis in the cube's unit") from None
    covered = np.isfinite(spectra.sum(axis=0))
    if covered.sum() < max(3, len(spectra)):
        values = sample["value"].values
        raise UnfitCubeError(
            f"its spectra do not cover the cube's axis, {values.min():.6g} to {values.max():.6g} "
            f"{cube.axis.unit}. Check the unit of its first column, given as in 'wavelength (um)'"
        )
    spectra, widths = spectra[:, covered], sample["width"].values[covered]
    warnings = []
    if not table.axis.unit and cube.axis.unit:
        warnings.append(
            f"The known spectra's axis has no unit; the cube's, {cube.axis.unit}, is assumed."
        )
    if len(table.names) > 1 and table.names[0] == "column_1":
        warnings.append(
            f"The table has no headings; all {len(table.names)} columns after the first are taken "
            "as spectra. Name any that holds errors `error`."
        )
    if table.axis.frame and cube.axis.frame and table.axis.frame != cube.axis.frame:
        warnings.append(
            f"The known spectra are in {table.axis.frame} and the cube in {cube.axis.frame}; they "
            "are not shifted."
        )
    if not covered.all():
        warnings.append(
            f"The known spectra cover {covered.sum()} of {len(covered)} channels; the others are "
            "not fitted."
        )
    for name, spectrum, whole in zip(table.names, spectra, table.spectra, strict=True):
        if not spectrum.max() > 1e-3 * np.nanmax(np.abs(whole)):
            raise UnfitCubeError(f"{name!r} has no emission on the cube's axis. Leave it out")
        if spectrum.min() < -0.05 * spectrum.max():
            warnings.append(f"The negative values of the known spectrum {name!r} are set to zero.")
    spectra = np.maximum(spectra, 0)
    if np.linalg.svd(unit_rows(spectra), compute_uv=False)[-1] < 1e-5:
        raise UnfitCubeError(
            "on the cube's axis, one of its spectra is a mixture of the others. Leave it out"
        )
    return xr.Dataset(
        {
            "spectra": (("component", "used"), unit_area(spectra, widths)),
            "covered": ("channel", covered),
        },
        attrs={"labels": table.names, "warnings": warnings},
    )
