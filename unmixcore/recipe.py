"""Which stages make which method. The library and the flows both run this."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from unmixcore.bands.describe import describe_object
from unmixcore.bands.join import load_object, well_covered
from unmixcore.bands.result import with_bands
from unmixcore.engine.jobs import one_blas_thread
from unmixcore.engine.runner import Artifact, Runner
from unmixcore.exceptions import InputError, UnfitCubeError
from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding
from unmixcore.measure.stage import measured
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.readers.cube import Cube
from unmixcore.results.known import read_spectra
from unmixcore.settings import MAX_MOVING_SOURCES, PAPER_METHODS, Settings
from unmixcore.stages import choice, count, known, maps, noise, photometry, sample
from unmixcore.stages.assemble import Outcome, assemble
from unmixcore.stages.count import Count, check_capacity
from unmixcore.stages.joint.mapping import Sharing
from unmixcore.stages.joint.misfit import shared_misfit
from unmixcore.stages.paper import montecarlo, sca, thresholds
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Given, Spectra
from unmixcore.stages.starts import detect, error_bars, search, signal, sources

if TYPE_CHECKING:
    from unmixcore.stages.groups import Contest


class Found(NamedTuple):
    """What the stages between the sample and the maps give."""

    noise: Artifact[NoiseModel]
    evidence: Artifact[Count]
    spectra: Artifact[Spectra]


def analyse(
    described: Cube, run: Runner, sharing: Sharing | None = None, only_leading: bool = False
) -> tuple[Cube, dict[str, xr.Dataset]]:
    """The loaded cube, and a result for each method in the runner's settings.

    With `only_leading`, the data choose between `auto` and `moving`, and the other is not made.
    """
    results: dict[str, xr.Dataset] = {}
    with unfit_named(described.name):
        cube = load_object(run, described)
        pixels = sample_of(run, cube)
        given = [known.known(run, cube, pixels)] if run.settings.spectra else []
        given += sharing.given(run, cube, pixels) if sharing else []
        for method in run.settings.method:
            results |= _results_of(method, run, cube, pixels, given, sharing, only_leading)
        run.forget(pixels)
        results = {name: with_bands(one, cube.value) for name, one in results.items()}
        redshift = (sharing and sharing.motion.redshift) or run.settings.redshift
        results = {name: measured(run, cube, one, redshift) for name, one in results.items()}
    return cube.value, results


@contextmanager
def unfit_named(name: str) -> Iterator[None]:
    """Run stages, which know no file's name, and add it to their complaints."""
    try:
        with one_blas_thread:
            yield
    except UnfitCubeError as error:
        raise InputError(f"{name}: {error}") from None


def _results_of(
    method: str,
    run: Runner,
    cube: Artifact[Cube],
    pixels: Artifact[Sample],
    given: list[Artifact[Given]],
    sharing: Sharing | None,
    only_leading: bool,
) -> dict[str, xr.Dataset]:
    """A method's result. After `auto` comes `moving`, if it is called for and was left to us."""
    found = find_spectra("auto" if method == "moving" else method, run, pixels, *given)
    settings, inputs = run.settings, (run, cube, pixels, found)
    if method == "moving":
        return {method: _moving_result(*inputs, given)}
    if sharing:
        # If the pool held no source, all that this cube shows is its own.
        misfit, shared = float(len(found.spectra.value) > 0), len(found.spectra.value) * bool(given)
        if given:
            fitted = run(maps.maps, cube, pixels, found.noise, found.spectra)
            misfit = run(shared_misfit, pixels, found.noise, found.spectra, fitted).value
        result = _result(method, *inputs, sharing.findings(misfit, shared))
        return {method: result.assign_attrs(joint=sharing.attributes(misfit))}
    if method != "auto" or "moving" in settings.method:
        return {method: _result(method, *inputs)}
    test = choice.first_test(cube.value, pixels.value, found.noise.value, found.spectra.value)
    asked = len(found.spectra.value) if settings.sources or given else 0
    searches = settings.chooses and asked <= MAX_MOVING_SOURCES and test in ("open", "moves")
    wins = searches and _contest(*inputs, given).value.wins
    results = {}
    if wins or (searches and test == "moves" and not only_leading):  # before tiles fill the memory
        results["moving"] = _moving_result(*inputs, given)
    if only_leading and wins:
        return results
    advice = [fitting.MISFIT_LIKE_MOTION()] * (test == "moves" and not searches)
    return {method: _result(method, *inputs, advice).assign_attrs(motion_test=test), **results}


def _contest(
    run: Runner,
    cube: Artifact[Cube],
    pixels: Artifact[Sample],
    found: Found,
    given: list[Artifact[Given]],
) -> "Artifact[Contest]":
    from unmixcore.stages.groups import groups  # a cube that fixed spectra settle needs none of it

    return run(groups, cube, pixels, found.noise, found.spectra, *given)


def _moving_result(
    run: Runner,
    cube: Artifact[Cube],
    pixels: Artifact[Sample],
    found: Found,
    given: list[Artifact[Given]],
) -> xr.Dataset:
    """That of `auto` with fields of zero, if the data call for nothing more."""
    contest = _contest(run, cube, pixels, found, given)
    moving, wins, removed = contest.value
    if moving is not None:
        found = found._replace(spectra=Artifact(contest.key, lambda: moving))
    still = [fitting.NOTHING_MOVES()] * (moving is None and len(found.spectra.value) > 0)
    result = _result("moving", run, cube, pixels, found, still)
    return result.assign_attrs(against_auto={"wins": wins, "misfit_removed": removed})


def sample_of(run: Runner, cube: Artifact[Cube]) -> Artifact[Sample]:
    return run(
        sample.sample, well_covered(cube), **sample.relevant_settings(cube.value, run.settings)
    )


def _result(
    method: str,
    run: Runner,
    cube: Artifact[Cube],
    pixels: Artifact[Sample],
    found: Found,
    further: Sequence[Finding] = (),
) -> xr.Dataset:
    model, number, spectra = found
    fitted = run(maps.maps, cube, pixels, model, spectra)
    fluxes = None
    if method not in PAPER_METHODS:
        fluxes = run(photometry.photometry, pixels, model, spectra, fitted)
    outcome = Outcome(
        cube.value, pixels.value, model.value, number.value, spectra.value, fitted.value,
        fluxes.value if fluxes else None,
    )  # fmt: skip
    run.forget(*filter(None, (fitted, fluxes)))
    return assemble(method, run.settings, outcome, further)


def find_spectra(
    method: str, run: Runner, pixels: Artifact[Sample], *given: Artifact[Given]
) -> Found:
    """The noise, the count and the spectra of a sample, which may pool several cubes."""
    model = run(noise.noise, pixels)
    number = run(count.count, pixels, model, *given)
    if method in PAPER_METHODS:
        return Found(model, number, _paper_spectra(method, run, pixels, model, number))
    detected = run(detect.detect, pixels, model)
    number = run(sources.sources, pixels, model, number, detected)
    if not number.value.ours.sources:
        return Found(model, number, run(maps.no_spectra, pixels, number, detected))
    terms = run(signal.signal, pixels, model, number, detected, *given)
    inputs = (pixels, model, number, terms, run(search.search, terms), *given)
    return Found(model, number, run(error_bars.error_bars, *inputs))


def _paper_spectra(
    method: str,
    run: Runner,
    pixels: Artifact[Sample],
    model: Artifact[NoiseModel],
    number: Artifact[Count],
) -> Artifact[Spectra]:
    if not number.value.paper.sources:
        return run(maps.no_spectra, pixels, number)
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
    cube = describe_object(given, settings)
    if settings.spectra:
        known = len(read_spectra(settings.spectra, cube.axis).names)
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
