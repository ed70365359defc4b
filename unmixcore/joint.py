"""One set of spectra for many cubes: pool their pixels, unmix the pool, and map each cube."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median_high
from typing import NamedTuple

import numpy as np
import xarray as xr

from unmixcore.bands.join import load_object
from unmixcore.engine.runner import Artifact, Runner
from unmixcore.engine.store import Store, make_key
from unmixcore.exceptions import InputError
from unmixcore.findings.joint import CUBES_DRAWN, of_the_pool
from unmixcore.findings.rule import Finding, warnings_among
from unmixcore.findings.verdict import verdict_on
from unmixcore.motion import Motion
from unmixcore.readers.cube import Cube
from unmixcore.recipe import analyse, find_spectra, sample_of, unfit_named
from unmixcore.results.shared import SharedSpectra
from unmixcore.settings import Settings
from unmixcore.stages import noise
from unmixcore.stages.joint import band_edges, detail, pool
from unmixcore.stages.joint.mapping import MISSED_SOURCE, Sharing
from unmixcore.stages.joint.pool import Share
from unmixcore.stages.sample import MOST_VOXELS
from unmixcore.stages.spectra import Spectra
from unmixcore.text.decoding import printable

SMALLEST_SHARE = 100  # pixels, which is the least that a sample takes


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


def allot(cubes: int, channels: int, settings: Settings) -> tuple[list[int], int, list[Finding]]:
    """The cubes that give a share, the pixels in each, and a finding if some cubes give none."""
    room = min(settings.sample_pixels, MOST_VOXELS // channels)
    most = max(room // SMALLEST_SHARE, 2)
    chosen = np.sort(np.random.default_rng(settings.seed).permutation(cubes)[:most])
    # In steps of two, so that one more cube seldom changes the others' shares.
    pixels = max(room >> (len(chosen) - 1).bit_length(), SMALLEST_SHARE)
    return chosen.tolist(), pixels, [CUBES_DRAWN(drawn=most, cubes=cubes)] * (most < cubes)


def share_of(member: Member, store: Store, pixels: int) -> Share:
    name, cube, settings, motion = member
    run = Runner(store, settings.model_copy(update={"sample_pixels": pixels}))
    with unfit_named(cube.name):
        sample = sample_of(run, load_object(run, cube))
        share = run(pool.share, sample, run(noise.noise, sample))
    return Share(printable(name), cube.axis, cube.unit, motion, share.key, share.value)


def find_shared(
    shares: Sequence[Share], run: Runner, notes: Sequence[Finding] = ()
) -> SharedSpectra:
    """The spectra of the pool. `notes` join their findings."""
    key = make_key([(s.key, s.name, s.unit, s.axis.frame, s.motion) for s in shares])
    with unfit_named("The cubes cannot be pooled"):
        given = Artifact(key, lambda: shares)
        pooled = run(pool.pool, given)
        found, whole = _search(run, pooled)
        channels, curves, finest = run(detail.detailed, given, pooled, whole).value
    _, axis, _, unit, names, differences = pooled.value
    findings = [
        of_the_pool(f) for f in (*notes, *differences, *found.decision.findings, *found.findings)
    ]
    judged = [verdict_on(k, findings) for k in range(len(found))]
    errors = {"area_error": found.area_error, "mixing": found.mixing}
    facts = {
        "flux_unit": unit,
        "interval": found.interval,
        "verdicts": [verdict for verdict, _ in judged],
        "reasons": [reason for _, reason in judged],
        **{name: values.tolist() for name, values in errors.items() if values is not None},
        "count": found.decision.reason,
        "cubes": names,
        "finest_channel": finest,
        "misfit": round(band_edges.pool_misfit(pooled.value, whole.value), 4),
        "warnings": warnings_among(findings),
        "findings": findings,
    }
    return SharedSpectra(replace(axis, values=channels.centres), channels.widths, curves, facts)


def _search(
    run: Runner, pooled: Artifact[pool.Pool]
) -> tuple[Spectra, Artifact[band_edges.Curves]]:
    """The spectra as `auto` found them, and on all of the pool's channels."""
    if not band_edges.well_covered(pooled.value).all():
        *_, inner = find_spectra("auto", run, run(band_edges.common_band, pooled))
        if len(inner.value):
            curves = run(band_edges.extended, pooled, inner)
            if curves.value.misfit < MISSED_SOURCE:
                return inner.value, curves
    *_, found = find_spectra("auto", run, Artifact(pooled.key, lambda: pooled.value.sample))
    return found.value, Artifact(found.key, lambda: band_edges.curves_of(found.value))


def analyse_with(
    shared: SharedSpectra, motion: Motion, described: Cube, run: Runner
) -> tuple[Cube, dict[str, xr.Dataset]]:
    """The recipe with the shared spectra, and no others."""
    return analyse(described, run, Sharing(shared, motion))
