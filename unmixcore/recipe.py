"""Which stages make which method. The library and the flows both run this."""

from typing import NamedTuple

from unmixcore.runner import Artifact, Runner
from unmixcore.stages import (
    count,
    errors,
    known,
    maps,
    montecarlo,
    noise,
    sample,
    sca,
    search,
    signal,
    thresholds,
)


class Outcome(NamedTuple):
    """The artifacts from which a result is put together."""

    cube: Artifact
    sample: Artifact
    noise: Artifact
    number: Artifact
    spectra: Artifact
    maps: Artifact


def unmix_by(method: str, run: Runner, cube: Artifact) -> Outcome:
    pixels = run(sample.sample, cube, **sample.relevant_settings(cube.value, run.settings))
    model = run(noise.noise, pixels)
    given = [known.known(run, cube, pixels)] if run.settings.spectra else []
    number = run(count.count, pixels, model, *given)
    if count.sources_for(method, number.value) == 0:
        spectra = run(maps.no_spectra, pixels)
    elif method == "auto":
        terms = run(signal.signal, pixels, model, number, *given)
        spectra = run(errors.errors, pixels, terms, run(search.search, terms))
    else:
        spectra = _paper_spectra(method, run, pixels, model, number)
    return Outcome(
        cube, pixels, model, number, spectra, run(maps.maps, cube, pixels, model, spectra)
    )


def _paper_spectra(
    method: str, run: Runner, pixels: Artifact, model: Artifact, number: Artifact
) -> Artifact:
    window = run(thresholds.spectral_threshold, pixels, model, number)
    kept = run(thresholds.spatial_threshold, pixels, model, window)
    if method == "mc-nmf":
        return run(montecarlo.cluster, kept, run(montecarlo.monte_carlo, kept, start="random"))
    start = (
        run(sca.mass, kept)
        if method.startswith("mass")
        else run(sca.spacecorr, pixels, model, window)
    )
    if "nmf" not in method:
        return start
    return run(
        montecarlo.cluster,
        kept,
        run(montecarlo.monte_carlo, kept, start, start=method.split("-")[-1]),
    )
