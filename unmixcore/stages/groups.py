"""The stage that finds groups, with their fields and components, and tests them against `auto`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from unmixcore.engine.runner import stage
from unmixcore.exceptions import UnfitCubeError
from unmixcore.findings import fitting, instrument
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, Integers, Mask, row_norms, unit_rows
from unmixcore.numerics.fit import continua, evidence, locate, places, precision, regroup, sources
from unmixcore.numerics.fit.fit import DETECTION, Fit
from unmixcore.numerics.fit.lending import search_lines
from unmixcore.numerics.fit.proposals import MOST_GROUPS, is_clean
from unmixcore.numerics.fit.search import Found, Wanted, search
from unmixcore.numerics.model.groups import Model
from unmixcore.numerics.noise import copies
from unmixcore.numerics.noise.model import NoiseModel
from unmixcore.readers.cube import Cube
from unmixcore.settings import MAX_MOVING_SOURCES
from unmixcore.stages.band import Band, band_of, nearest
from unmixcore.stages.choice import NOISY, like_motion
from unmixcore.stages.count import a_choice
from unmixcore.stages.sample import Sample
from unmixcore.stages.searched_pixels import of_sample, searched_pixels, some_of
from unmixcore.stages.spectra import Z_95, Decision, Given, Measures, Motion, Spectra, finished
from unmixcore.stages.verdict import BLENDED, CLOSE, Evidence, grounds

INTERVAL = "95% confidence interval, given the fields of shift and broadening"
RESAMPLED = 25.0  # pixels. A detector's noise is shared by no more, so what is wider is signal
FAINTEST = 1.5  # times what noise can add to the other groups


class Contest(NamedTuple):
    found: Spectra | None = None  # None if fixed spectra are all that the data call for
    wins: bool = False
    misfit_removed: float = 0.0


@stage("moving-search", version=18)
def groups(
    cube: Cube,
    sample: Sample,
    noise: NoiseModel,
    fixed: Spectra,
    known: Given | None = None,
    *,
    sources: int | None,
    baselines: str,
) -> Contest:
    """`fixed` is auto's answer."""
    band, given = band_of(cube, sample, noise, fixed.channel_used), None
    if known is not None:
        given = known.spectra[:, band.channels.argsort().argsort()]
        sources = max(sources or 0, len(given))
    if sources and sources > MAX_MOVING_SOURCES:
        raise UnfitCubeError(
            f"the method moving follows {MAX_MOVING_SOURCES} components at most. Ask for fewer, or "
            "use --method auto."
        )
    pixels, whole, levels, bins = searched_pixels(cube, sample, noise, band)
    chosen = copies.representatives(bins, pixels.layout)
    area = band.beam_area if band.radio else min(band.beam_area, RESAMPLED)
    seen = band._replace(beam_area=area).observation(some_of(pixels, chosen), levels[chosen])
    shapes = _baseline_shapes(band, fixed)
    wanted = Wanted(shapes[: len(shapes) * (baselines != "off")], sources, given)
    if lent := cube.line_offsets is not None and given is None:  # each line then has its own maps
        offsets = np.asarray(cube.line_offsets)[sample.index[band.channels]]
        found = search_lines(seen, wanted, offsets, sample.value[band.channels] - offsets)
    else:
        found = search(seen, wanted)
    if found is None or found.fit.model.groups < (sources or 0):
        return Contest()
    fit = found.fit.of(_in_order(found.fit, band, sample))
    varies = fit.model.moves | fit.model.broadens
    if not (varies.any() or _are_clouds(fit) or _says_more(fit) or lent):
        return Contest()
    rival = evidence.of_fixed(fit.seen, fixed.spectra[:, band.channels])
    settled, doubts = fixed.decision.rule != "choice", {f["code"] for f in fixed.findings}
    # Two close lines are much like one that moves. Pure pixels, and a fit as good, say which.
    is_pure = settled and not doubts & {fitting.IMPURE.code, fitting.FROM_A_FIT.code, *NOISY}
    is_better = fit.squares.sum() < rival.squares.sum() and evidence.beats(fit, rival)
    if is_pure and not (is_better or _says_more(fit)):
        return Contest()
    settled = is_pure or (settled and not like_motion(cube, sample, noise, fixed))
    wins, removed = _against(fit, rival, settled)
    # A baseline that the groups do without is a line's wings.
    wings = band.radio and not (is_pure or fit.free) and np.any(fixed.baseline_shapes)
    wins |= lent or bool(wings)
    own = copies.originals(bins, chosen)
    ranges = np.array([locate.found_range(fit, g) for g in range(fit.model.groups)])
    motion = Motion(
        fit.model.at(own), precision.of_fields(fit, ranges)[..., own], ranges, pixels.y, pixels.x,
        levels, whole, fit.seen.instrument, fit.seen.baselines, fit.seen.correlation,
        band.beam_area if area < band.beam_area else fit.seen.sky.beam_area,
    )  # fmt: skip
    used = (fit.detected & (fit.strength > DETECTION / 2)).sum(axis=0)[own] > 0
    used = used[nearest(pixels.y, pixels.x, of_sample(sample))]
    answer = _spectra(found._replace(fit=fit), motion, band, fixed, used, known, sources)
    findings = [*answer.findings, *_on_instrument(fit, cube, sample.index[band.channels])]
    answer = replace(answer, findings=findings + [fitting.MOTION_NO_BETTER()] * (not wins))
    return Contest(finished(answer, sample.value, sample.width), wins, removed)


def _baseline_shapes(band: Band, fixed: Spectra) -> Floats:
    """An offset, a slope, and those that fixed spectra found."""
    assert fixed.baseline_shapes is not None
    theirs = fixed.baseline_shapes[:, band.channels] * band.level
    shapes = np.vstack([continua.colours(band.grid)[:2], theirs])
    return shapes / row_norms(shapes)[:, None]


def _says_more(fit: Fit) -> bool:
    """Whether it has what fixed spectra cannot say: absorbers, or lines apart from a level."""
    model, seen = fit.model, fit.seen
    on_a_level = (fit.free or model.continuum.any()) and model.lines.any()
    in_the_radio = seen.radio and (on_a_level or seen.instrument.offset.any())
    return bool(in_the_radio or not model.emits.all())


def _are_clouds(fit: Fit) -> bool:
    """Whether it has several groups of radio lines, each at velocities of its own."""
    spectra = unit_rows(fit.group_spectra)
    are_apart = np.triu(spectra @ spectra.T, 1).max() < regroup.RESOLVED
    return bool(fit.seen.radio and len(spectra) > 1 and are_apart)


def _against(fit: Fit, rival: Fit, settled: bool) -> tuple[bool, float]:
    """Whether it is the better answer, and the share of the fixed spectra's misfit that it removes.

    If their number was not `settled`, they are tiles, and as many groups are better.
    """
    model = fit.model
    # Separate sources at separate velocities are no motion.
    held = fit.of(model._replace(shift=places.mean_shifts(fit), moves=model.moves & False))
    moves = evidence.misfit_removed(fit, held) > evidence.NOTABLE / 2 and evidence.beats(fit, held)
    # Enough fixed spectra tile any motion, and some misfit too. So they must lead by far.
    lead, removed = evidence.advantage(rival, fit)[0], evidence.misfit_removed(fit, rival)
    allowed = np.sum(held.squares - fit.squares)
    allowed += evidence.NOTABLE * (fit.squares.sum() + evidence.MATERIAL * fit.power.sum())
    # Beside a continuum, tiles also follow its colours, and their count can look settled.
    may_tile = moves and (not settled or continua.is_starlit(fit))
    if (settled or evidence.beats(rival, fit)) and lead > allowed * may_tile:
        return False, removed
    if model.groups >= MOST_GROUPS and lead > 0:  # the search gave up
        return False, removed
    is_simpler = (
        model.groups < rival.model.groups + (not settled) or removed > sources.NEARLY_ALL / 2
    )
    untiled = not settled and (_are_clouds(fit) or (is_simpler and evidence.beats(fit, rival)))
    return bool((moves and is_simpler) or untiled or _says_more(fit)), removed


def _in_order(fit: Fit, band: Band, sample: Sample) -> Model:
    """With its groups in order of their centroids, and so the components of each."""
    model, weights = fit.model, sample.width[band.channels]
    of_groups, own = (
        np.abs(rows) @ (weights * sample.value[band.channels]) / (np.abs(rows) @ weights)
        for rows in (fit.group_spectra, model.spectra)
    )
    return model.ordered(np.argsort(of_groups, kind="stable"), own)


def _spectra(
    found: Found,
    motion: Motion,
    band: Band,
    fixed: Spectra,
    used: Mask,
    known: Given | None,
    sources: int | None,
) -> Spectra:
    fit, model, back = found.fit, found.fit.model, band.channels.argsort()
    whole, shapes = precision.of_groups(fit), np.abs(model.spectra)
    each = precision.of_spectra(fit, whole.crowding)
    offset, transmission, _ = motion.instrument
    added = np.vstack([motion.baselines * transmission, offset[None][: int(offset.any())]])
    baselines = np.zeros((len(added), len(fixed.channel_used)))
    baselines[:, band.channels] = added / band.level
    given = np.flatnonzero(model.known)[np.argsort(model.template[model.known])]
    labels = dict(zip(given.tolist(), known.labels if known else [], strict=True))
    theirs: list[Finding] = [
        f if (k := f["component"]) is None else {**f, "component": int(given[k])}
        for f in (known.findings if known else [])
    ]
    return Spectra(
        spectra=shapes[:, back],
        channel_used=fixed.channel_used,
        pixel_used=used | ~used.any(),
        decision=_decision(fit, sources),
        findings=[*theirs, *_grounds(found, each, whole)],
        labels=tuple(labels.get(k, "") for k in range(len(shapes))),
        numbers=np.arange(len(shapes)),
        measures=Measures(variation=whole.misfit[model.group], instability=each.instability),
        motion=motion,
        spectra_lower=np.maximum(shapes - Z_95 * each.error, 0)[:, back],
        spectra_upper=(shapes + Z_95 * each.error)[:, back],
        interval=INTERVAL,
        area_error=each.area_error,
        mixing=each.mixing,
        baseline_shapes=baselines,
        to_noise=True,
    )


def _decision(fit: Fit, sources: int | None) -> Decision:
    count = fit.model.groups
    if sources:
        return Decision(count, "given", "The number was given.")
    if is_clean(fit):
        return Decision(count, "break", "Another group would only fit noise.")
    if count == 1 or continua.is_starlit(fit):
        return Decision(
            count, "break", "What is left are changes in the lines' shapes, and no further source."
        )
    return a_choice(count, "more would each explain under 1% of the signal, or blend with these")


def _grounds(found: Found, each: precision.OfSpectra, whole: precision.OfGroups) -> list[Finding]:
    """A component has the grounds of its group, whose spectrum is its usual mix."""
    fit, model = found.fit, found.fit.model
    shapes = np.abs(model.spectra)
    shares = fit.mixture * row_norms(shapes) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    alone = np.minimum(whole.crowding[model.group] / each.crowding, 1)
    error = shares @ (row_norms(each.error * (shapes > 0)) / row_norms(shapes))
    between = each.mixing * np.not_equal.outer(model.group, model.group)
    traded, instability = shares @ row_norms(between), shares @ each.instability
    dimmed = (fit.seen.instrument.transmission < 1) & ~model.continuum.any()
    crosses = bool(np.any(continua.swept(fit, None)[0] & dimmed))
    findings, short = [], continua.fills_band(fit) & model.moves
    for k, g in enumerate(model.group):
        evidence = Evidence(
            whole.detection[g] > FAINTEST, model.known[k], instability[g], error[g],
            whole.misfit[g], crowding=whole.crowding[g], traded=traded[g], torn=whole.torn[g],
            at_edge=whole.at_edge[g] * model.moves[g], surplus=found.surplus,
            fills_band=short[g], in_the_air=crosses and model.lines[g],
            a_shape=1 / alone[k] > BLENDED,
        )  # fmt: skip
        findings += grounds(k, evidence)
    return findings + [
        fitting.WIDTH_AT_LIMIT(group=g, share=whole.at_limit[g])
        for g in np.flatnonzero(whole.at_limit > CLOSE)
    ]


def _on_instrument(fit: Fit, cube: Cube, channels: Integers) -> list[Finding]:
    offset, transmission, weight = fit.seen.instrument

    def where(size: Floats) -> dict[str, Any]:
        place = f"{cube.axis.values[channels[np.argmax(size)]]:.6g} {cube.axis.unit}"
        return {"channels": np.count_nonzero(size), "place": place.strip()}

    shared = instrument.OFF_POSITION if fit.seen.radio else instrument.SKY_LINES
    air = instrument.RIPPLES if fit.model.continuum.any() else instrument.TELLURIC
    rules = (shared, np.abs(offset)), (air, np.abs(1 - transmission))
    noisy = [(instrument.NOISY_CHANNELS, 1 - weight)] * bool(weight.min() < 0.5)
    return [rule(**where(size)) for rule, size in (*rules, *noisy) if size.any()]
