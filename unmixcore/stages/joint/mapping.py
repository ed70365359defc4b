"""The shared spectra on one cube's channels, and what its result then says of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unmixcore.engine.runner import Artifact, Runner, stage
from unmixcore.engine.store import make_key
from unmixcore.exceptions import InputError, UnfitCubeError
from unmixcore.findings import fitting, joint
from unmixcore.findings.rule import Finding
from unmixcore.motion import Motion
from unmixcore.numerics.arrays import unit_rows
from unmixcore.numerics.rebin import Channels, covered_share, rebin
from unmixcore.readers.brightness import tilt
from unmixcore.readers.cube import Cube
from unmixcore.readers.spectral_axis import axis_doubts
from unmixcore.results.lines import measure_line
from unmixcore.results.shared import SharedSpectra
from unmixcore.stages.joint.frames import at_rest, channels_on
from unmixcore.stages.joint.pool import LEAST_COMMON_RANGE
from unmixcore.stages.sample import Sample
from unmixcore.stages.spectra import Decision, Given

LEAST_SEEN = 0.05  # of a spectrum's area; a cube that covers less cannot tell it from a wing
NEARLY_ALL = 0.95
LARGEST_MISFIT = 0.05  # of the signal: the angle within which a trusted spectrum should lie
UNUSUAL = 3  # times the pool's own misfit, which no spectra avoid if they vary between objects
MISSED_SOURCE = 0.2  # a misfit beyond what varying spectra leave
FINER = 1.3  # times narrower than the pooled channels, from which a cube shows detail they lack
RESOLVED = 2.5  # pooled channels across a line's half maximum; rebinning then widens it by under 3%


class Sharing(NamedTuple):
    """The setting that makes the recipe a joint fit."""

    shared: SharedSpectra
    motion: Motion  # of this cube

    @property
    def tolerance(self) -> float:
        """The largest misfit of a cube that the spectra describe as they do the pooled ones."""
        usual = self.shared.facts.get("misfit", 0.0)
        return float(np.clip(UNUSUAL * usual, LARGEST_MISFIT, MISSED_SOURCE))

    def given(
        self, run: Runner, cube: Artifact[Cube], sample: Artifact[Sample]
    ) -> list[Artifact[Given]]:
        """The shared spectra, if the pool held any source."""
        shared, axis = self.shared, self.shared.axis
        if not shared.labels:
            return []
        key = make_key(
            shared.digest, axis.unit, axis.kind, axis.rest_frequency, axis.frame, shared.facts
        )
        table = Artifact(key, lambda: shared)
        return [run(on_own_axis, cube, sample, table, motion=self.motion, unit=cube.value.unit)]

    def findings(self, misfit: float, given: int) -> list[Finding]:
        """Whether the spectra fit this cube, and what their pool was warned of."""
        pooled = [joint.inherited(f) for f in _pooled(self.shared) if f["severity"] == "warning"]
        if misfit <= self.tolerance:
            return [joint.SHARED_VARY(share=misfit)] * (misfit > LARGEST_MISFIT) + pooled
        doubts = [joint.IN_UNFIT_CUBE(k) for k in range(given)]
        return [joint.SHARED_DO_NOT_FIT(share=misfit), *pooled, *doubts]

    def attributes(self, misfit: float) -> dict[str, str | float]:
        """Which spectra a result was mapped with, and whether they fit it."""
        fit = {"misfit": round(misfit, 4), "fits": misfit <= self.tolerance}
        return {"spectra": self.shared.digest, **fit, **self.motion._asdict()}


@stage("shared-spectra", version=5)
def on_own_axis(
    cube: Cube, sample: Sample, shared: SharedSpectra, *, motion: Motion, unit: str
) -> Given:
    try:
        whole = channels_on(shared.axis, cube.axis, motion)
    except InputError as error:
        raise UnfitCubeError(f"it cannot take the shared spectra: {error}.") from None
    index, theirs = sample.index, Channels(shared.axis.values, shared.widths)
    ours = Channels(whole.centres[index], whole.widths[index])
    curves = np.array([rebin(curve, theirs, ours) for curve in shared.curves])
    curves *= tilt(replace(shared.axis, values=ours.centres), shared.facts["flux_unit"], unit)
    seen = shared.curves[0] @ (shared.widths * covered_share(ours, theirs))
    covered, numbers = np.isfinite(curves[0, 0]), np.flatnonzero(seen >= LEAST_SEEN)
    # The same rule as for pooling: from a sliver in common, nothing can be said of a cube.
    shared_range = ours.widths[covered].sum() / min(ours.widths.sum(), theirs.widths.sum())
    if (
        covered.sum() < max(3, len(numbers))
        or not len(numbers)
        or shared_range < LEAST_COMMON_RANGE
    ):
        spans = (f"{c.centres.min():.6g} to {c.centres.max():.6g}" for c in (ours, theirs))
        raise UnfitCubeError(
            "at rest it covers {} {unit}, and the shared spectra {}. Check its velocity or "
            "redshift, or exclude it. {bands}".format(
                *spans, unit=shared.axis.unit or "channels", bands=joint.IF_BANDS
            )
        )
    curves = np.maximum(curves[:, numbers][..., covered], 0)
    curves /= (curves[0] @ sample.width[covered])[:, None]
    if np.linalg.svd(unit_rows(curves[0]), compute_uv=False)[-1] < 1e-5:
        raise UnfitCubeError("its channels are too few to tell the shared spectra apart.")

    findings = [
        (joint.SHARED_LEFT_OUT if share < LEAST_SEEN else joint.SHARED_IN_PART)(
            share=share, label=label
        )
        for label, share in zip(shared.labels, seen, strict=True)
        if share < NEARLY_ALL
    ]
    grounds = [joint.inherited(f) for f in _pooled(shared) if f["severity"] != "warning"]
    for k, number in enumerate(numbers.tolist()):
        findings += [{**f, "component": k} for f in grounds if f["component"] == number]
        if _is_blurred(shared, number, ours):
            findings += [
                joint.SHARED_LINE_BLURRED(k, label=shared.labels[number]),
                joint.BLURRED(k),
            ]
    if covered.mean() < NEARLY_ALL:
        findings.append(
            fitting.CHANNELS_NOT_COVERED(
                kind="shared", covered=covered.sum(), channels=len(covered)
            )
        )
    if cube.axis.frame and shared.axis.frame not in ("", cube.axis.frame):
        findings.append(joint.SHARED_IN_OTHER_FRAME(theirs=shared.axis.frame, ours=cube.axis.frame))
    findings += axis_doubts(shared.axis, at_rest(cube.axis, motion))
    facts = shared.facts
    return Given(
        curves[0],
        covered,
        [shared.labels[n] for n in numbers],
        findings,
        spread=np.array([curves[0] - curves[1], curves[2] - curves[0]]),
        area_error=np.array(facts["area_error"])[numbers],
        mixing=np.array(facts["mixing"])[np.ix_(numbers, numbers)],
        interval=f"Of the pooled cubes: {facts['interval']}",
        numbers=numbers,
        # Nobody asked for this many components here, and the verdicts say which are absent.
        decision=Decision(len(numbers), "given", f"The spectra are shared. {facts['count']}"),
    )


def _pooled(shared: SharedSpectra) -> list[Finding]:
    """The pool's findings. Older tables have only their text."""
    if "findings" in (facts := shared.facts):
        return list(facts["findings"])
    rules = {
        r.severity: r for r in (joint.STORED_TRUST, joint.STORED_CAUTION, joint.STORED_DISTRUST)
    }
    judged = enumerate(zip(facts["verdicts"], facts["reasons"], strict=True))
    return [joint.STORED_WARNING(text=text) for text in facts["warnings"]] + [
        rules[verdict](k, text=reason) for k, (verdict, reason) in judged
    ]


def _is_blurred(shared: SharedSpectra, number: int, ours: Channels) -> bool:
    """Whether the cube could show a spectrum's tallest line sharper than the pooled ones did."""
    centres, spectrum = shared.axis.values, shared.curves[0, number]
    line = measure_line(centres, shared.widths, spectrum, np.ones(len(spectrum)))
    own = ours.widths[np.argmin(np.abs(ours.centres - line.peak))]
    pooled = shared.widths[np.argmin(np.abs(centres - line.peak))]
    pooled = max(pooled, shared.facts.get("finest_channel", 0))
    return bool(pooled > FINER * own and line.fwhm < RESOLVED * pooled)
