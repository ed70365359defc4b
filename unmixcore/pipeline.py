"""From a cube to its results: the part that the library and the command share."""

from typing import Any

import xarray as xr

from unmixcore.cluster import one_blas_thread
from unmixcore.errors import InputError, UnfitCubeError
from unmixcore.io.cube import Cube
from unmixcore.io.reading import describe
from unmixcore.io.spectra_table import read_spectra
from unmixcore.recipe import unmix_by
from unmixcore.runner import Runner
from unmixcore.settings import Settings
from unmixcore.stages.count import check_capacity
from unmixcore.stages.load import load
from unmixcore.stages.result import assemble


def checked_cube(given: Any, settings: Settings) -> Cube:
    """The cube's description, after every check that needs none of its voxels."""
    cube = describe(given, settings)
    if settings.spectra:
        known = len(read_spectra(settings.spectra).names)
        if settings.sources and settings.sources < known:
            raise InputError(
                f"{settings.spectra}: it has {known} spectra, more than sources = "
                f"{settings.sources}. Leave out --sources."
            )
    channels, rows, columns = cube.shape
    try:
        check_capacity(settings.sources, rows * columns, channels)
    except InputError as error:
        raise InputError(f"{cube.name}: {error}") from None
    return cube


def analyse(described: Cube, run: Runner) -> tuple[Cube, dict[str, xr.Dataset]]:
    """The loaded cube, and a result for each method in the runner's settings."""
    results = {}
    try:
        with one_blas_thread:
            cube = load(run, described)
            for method in run.settings.method:
                outcome = unmix_by(method, run, cube)
                results[method] = assemble(method, run.settings, *(part.value for part in outcome))
    except UnfitCubeError as error:
        raise InputError(f"{described.name}: {error}") from None
    return cube.value, results
