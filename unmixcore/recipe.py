"""Which stages make which method. The library and the flows both run this."""

from typing import Any, NamedTuple

import xarray as xr

from unmixcore.engine.jobs import one_blas_thread
from unmixcore.engine.runner import Artifact, Runner
from unmixcore.exceptions import InputError, UnfitCubeError
from unmixcore.readers.cube import Cube
from unmixcore.readers.describe import describe
from unmixcore.results.known import read_spectra
from unmixcore.settings import MAX_MOVING_SOURCES, Settings
from unmixcore.stages import count, known, maps, noise, photometry, sample
from unmixcore.stages.assemble import assemble
from unmixcore.stages.auto import census, detect, error_bars, search, signal
from unmixcore.stages.count import check_capacity
from unmixcore.stages.load import load
from unmixcore.stages.moving import choice
from unmixcore.stages.paper import montecarlo, sca, thresholds


class Outcome(NamedTuple):
    """The artifacts from which a result is put together."""

    cube: Artifact
    sample: Artifact
    noise: Artifact
    number: Artifact
    spectra: Artifact
    maps: Artifact


def analyse(described: Cube, run: Runner) -> tuple[Cube, dict[str, xr.Dataset]]:
    """The loaded cube, and a result for each method in the runner's settings."""
    results: dict[str, xr.Dataset] = {}
    try:
        with one_blas_thread:
            cube = load(run, described)
            for method in run.settings.method:
                results |= _results_of(method, run, cube)
    except UnfitCubeError as error:
        raise InputError(f"{described.name}: {error}") from None
    return cube.value, results


def _results_of(method: str, run: Runner, cube: Artifact) -> dict[str, xr.Dataset]:
    """A method's result. After `auto` comes `moving`, if it is called for and was left to us."""
    if method == "moving":
        return {method: _moving_result(run, cube)}
    outcome = unmix_by(method, run, cube)
    result = assemble(method, run.settings, *(part.value for part in outcome))
    if method == "auto" and "moving" not in run.settings.method:
        parts = (cube, outcome.sample, outcome.noise, outcome.spectra)
        if choice.misfit_of(*(part.value for part in parts)).like_motion:
            asked = result.sizes["component"] if run.settings.sources or run.settings.spectra else 0
            if run.settings.chooses and asked <= MAX_MOVING_SOURCES:
                return {method: result, "moving": _moving_result(run, cube)}
            result.attrs["warnings"].append(choice.ADVICE)
    return {method: result}


def _moving_result(run: Runner, cube: Artifact) -> xr.Dataset:
    # A cube that fixed spectra fit does not wait for these imports.
    from unmixcore.stages.moving.maps import moving_maps
    from unmixcore.stages.moving.result import assemble_moving
    from unmixcore.stages.moving.search import moving_search

    pixels = sample_of(run, cube)
    given = [known.known(run, cube, pixels)] if run.settings.spectra else []
    model, number, fixed = find_spectra("auto", run, pixels, *given)
    searched = run(moving_search, cube, pixels, model, fixed, *given)
    if searched.value.attrs["still"]:
        spectra, fitted = fixed, run(maps.maps, cube, pixels, model, fixed)
    else:
        spectra, fitted = searched, run(moving_maps, cube, pixels, model, fixed, searched)
    fitted = _measured(run, pixels, model, spectra, fitted)
    outcome = Outcome(cube, pixels, model, number, spectra, fitted)
    return assemble_moving(run.settings, searched.value, *(part.value for part in outcome))


def unmix_by(method: str, run: Runner, cube: Artifact) -> Outcome:
    pixels = sample_of(run, cube)
    given = [known.known(run, cube, pixels)] if run.settings.spectra else []
    return map_sample(method, run, cube, pixels, *given)


def sample_of(run: Runner, cube: Artifact) -> Artifact:
    return run(sample.sample, cube, **sample.relevant_settings(cube.value, run.settings))


def map_sample(
    method: str, run: Runner, cube: Artifact, pixels: Artifact, *given: Artifact
) -> Outcome:
    """The stages after the sample, with the known spectra if some are `given`."""
    model, number, spectra = find_spectra(method, run, pixels, *given)
    fitted = run(maps.maps, cube, pixels, model, spectra)
    if method == "auto":
        fitted = _measured(run, pixels, model, spectra, fitted)
    return Outcome(cube, pixels, model, number, spectra, fitted)


def _measured(
    run: Runner, pixels: Artifact, model: Artifact, spectra: Artifact, fitted: Artifact
) -> Artifact:
    """The maps, with their fluxes, detections and denoised forms."""
    measured = run(photometry.photometry, pixels, model, spectra, fitted)
    return Artifact(measured.key, lambda: measured.value.assign(fitted.value))


def find_spectra(
    method: str, run: Runner, pixels: Artifact, *given: Artifact
) -> tuple[Artifact, Artifact, Artifact]:
    """The noise, the count and the spectra of a sample, which may pool several cubes."""
    model = run(noise.noise, pixels)
    number = run(count.count, pixels, model, *given)
    if method == "auto":
        detected = run(detect.detect, pixels, model)
        number = run(census.census, model, number, detected)
    if count.sources_for(method, number.value) == 0:
        spectra = run(maps.no_spectra, pixels, *[detected] if method == "auto" else [])
    elif method == "auto":
        terms = run(signal.signal, pixels, model, number, detected, *given)
        spectra = run(error_bars.error_bars, pixels, terms, run(search.search, terms))
    else:
        spectra = _paper_spectra(method, run, pixels, model, number)
    return model, number, spectra


def _paper_spectra(
    method: str, run: Runner, pixels: Artifact, model: Artifact, number: Artifact
) -> Artifact:
    window = run(thresholds.spectral_threshold, pixels, model, number)
    kept = run(thresholds.spatial_threshold, pixels, model, window)
    if method == "mc-nmf":
        return run(
            montecarlo.most_probable, kept, run(montecarlo.monte_carlo, kept, start="random")
        )
    start = (
        run(sca.mass, kept)
        if method.startswith("mass")
        else run(sca.spacecorr, pixels, model, window)
    )
    if "nmf" not in method:
        return start
    return run(
        montecarlo.most_probable,
        kept,
        run(montecarlo.monte_carlo, kept, start, start=method.split("-")[-1]),
    )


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
