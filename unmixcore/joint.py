"""One set of spectra for many cubes: pool their pixels, unmix the pool, and map each cube."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from statistics import median_high
from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.engine.jobs import one_blas_thread
from unmixcore.engine.runner import Artifact, Runner
from unmixcore.engine.store import Store, make_key
from unmixcore.exceptions import InputError, UnfitCubeError
from unmixcore.motion import Motion
from unmixcore.readers.cube import Cube
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.recipe import find_spectra, map_sample, sample_of
from unmixcore.results.shared import SharedSpectra
from unmixcore.settings import Settings
from unmixcore.stages import count, noise
from unmixcore.stages.assemble import assemble
from unmixcore.stages.auto.verdict import for_many_cubes
from unmixcore.stages.joint import detail, fringes, mapping, pool
from unmixcore.stages.joint.misfit import misfit_of
from unmixcore.stages.joint.pool import Share
from unmixcore.stages.load import load
from unmixcore.stages.sample import MOST_VOXELS
from unmixcore.text.decoding import printable

SMALLEST_SHARE = 100  # pixels, which is the least that a sample takes
MISSED_SOURCE = 0.2  # a misfit in the fringes beyond what varying spectra leave

_ERRORS = ("area_error", "mixing")  # of the spectra, which each cube's fluxes inherit


class Member(NamedTuple):
    name: str
    cube: Cube
    settings: Settings  # its own, without the number of sources, which is the pool's
    motion: Motion


def analyse_all(members: Sequence[Member], run: Runner) -> list[xr.Dataset]:
    """A whole joint analysis in one go. A survey takes the same steps over its rounds."""
    channels = median_high(member.cube.shape[0] for member in members)
    chosen, pixels, notes = allot(len(members), channels, run.settings)
    shares = [share_of(members[n], run.store, pixels) for n in chosen]
    shared = find_shared(shares, run, notes)
    return [
        analyse_with(shared, motion, cube, Runner(run.store, settings))[1]["auto"]
        for _, cube, settings, motion in members
    ]


def check_settings(settings: Settings) -> None:
    if settings.spectra or settings.method != ("auto",):
        raise InputError(
            "A joint analysis finds its own spectra, by the method auto. Leave out --spectra and "
            "--method."
        )


def allot(cubes: int, channels: int, settings: Settings) -> tuple[list[int], int, list[str]]:
    """The cubes that give a share, the pixels in each, and a note if some cubes give none."""
    room = min(settings.sample_pixels, MOST_VOXELS // channels)
    most = max(room // SMALLEST_SHARE, 2)
    chosen = np.sort(np.random.default_rng(settings.seed).permutation(cubes)[:most])
    note = f"The spectra are found from {most} of the {cubes:,} cubes, drawn at random."
    # In steps of two, so that one more cube seldom changes the others' shares.
    pixels = max(room >> (len(chosen) - 1).bit_length(), SMALLEST_SHARE)
    return chosen.tolist(), pixels, [note] * (most < cubes)


def share_of(member: Member, store: Store, pixels: int) -> Share:
    name, cube, settings, motion = member
    run = Runner(store, settings.model_copy(update={"sample_pixels": pixels}))
    with _named(cube.name):
        sample = sample_of(run, load(run, cube))
        share = run(pool.share, sample, run(noise.noise, sample))
    return Share(printable(name), cube.axis, cube.unit, motion, share.key, share.value)


def find_shared(shares: Sequence[Share], run: Runner, notes: Sequence[str] = ()) -> SharedSpectra:
    """The spectra of the pool. `notes` join their warnings."""
    key = make_key([(s.key, s.name, s.unit, s.axis.frame, s.motion) for s in shares])
    with _named("The cubes cannot be pooled"):
        given = Artifact(key, lambda: shares)
        pooled = run(pool.pool, given)
        number, spectra, whole = _search(run, pooled)
        curves = run(detail.detailed, given, pooled, whole).value
    sample, found = pooled.value, spectra.value
    reason, doubts = count.explain("auto", number.value)
    any_found = bool(found.sizes["component"])
    return SharedSpectra(
        SpectralAxis(curves["value"].values, *sample.attrs["axis"]),
        curves["width"].values,
        np.array([curves[name].values for name in fringes.CURVES]),
        {
            "flux_unit": sample.attrs["flux_unit"],
            "interval": found.attrs.get("interval", ""),
            "verdicts": found["verdict"].values.tolist() if any_found else [],
            "reasons": [for_many_cubes(str(r)) for r in found["verdict_reason"].values]
            if any_found
            else [],
            **{name: found[name].values.tolist() for name in _ERRORS if name in found},
            "count": reason,
            "cubes": list(sample.attrs["cubes"]),
            "finest_channel": curves.attrs["finest_channel"],
            "warnings": [*notes, *sample.attrs["warnings"], *doubts, *found.attrs["warnings"]],
        },
    )


def _search(run: Runner, pooled: Artifact) -> tuple[Artifact, Artifact, Artifact]:
    """The count, the spectra as `auto` found them, and those on all of the pool's channels."""
    if not fringes.is_core(pooled.value).all():
        _, number, spectra = find_spectra("auto", run, run(fringes.core, pooled))
        if spectra.value.sizes["component"]:
            curves = run(fringes.extended, pooled, spectra)
            if curves.value.attrs["misfit"] < MISSED_SOURCE:
                return number, spectra, curves
    _, number, spectra = find_spectra("auto", run, pooled)
    return number, spectra, spectra


def analyse_with(
    shared: SharedSpectra, motion: Motion, described: Cube, run: Runner
) -> tuple[Cube, dict[str, xr.Dataset]]:
    """Like `recipe.analyse`, but with the shared spectra, and no others."""
    with _named(described.name):
        cube = load(run, described)
        pixels, given = sample_of(run, cube), []
        if shared.labels:
            axis = shared.axis
            key = make_key(shared.digest, axis.unit, axis.kind, axis.rest_frequency, axis.frame)
            table = Artifact(make_key(key, shared.facts["flux_unit"]), lambda: shared)
            given = [
                run(mapping.on_own_axis, cube, pixels, table, motion=motion, unit=described.unit)
            ]
        outcome = map_sample("auto", run, cube, pixels, *given)
        result = assemble("auto", run.settings, *(part.value for part in outcome))
        if given:
            # Nobody asked for this many components, and the verdicts say which are absent.
            moot = {*count.explain("auto", outcome.number.value)[1], *shared.facts["warnings"]}
            result.attrs["warnings"] = [w for w in result.attrs["warnings"] if w not in moot]
            used = pixels.value["index"].values[given[0].value["covered"].values]
            left = misfit_of(result, pixels.value, outcome.noise.value, used, cube.value.scale)
            result = mapping.as_joint(result, given[0].value, used, shared, left)
        else:  # the pool held no source, so all that this cube shows is its own
            left = float(result.sizes["component"] > 0)
    return cube.value, {"auto": mapping.marked(result, shared, motion, left)}


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        with one_blas_thread:
            yield
    except UnfitCubeError as error:
        raise InputError(f"{name}: {error}") from None
