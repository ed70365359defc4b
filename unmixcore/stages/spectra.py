"""The form in which spectra are given to a fit, and in which every method hands them on."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.model.groups import Model
from unmixcore.numerics.model.observation import Instrument

Z_95 = 1.96  # standard deviations from a spectrum to either of its bounds
CURVES = ("spectra", "spectra_lower", "spectra_upper", "ambiguity_lower", "ambiguity_upper")


class Decision(NamedTuple):
    """How many components there are, and why."""

    sources: int
    rule: Literal["given", "break", "choice", "paper"]
    reason: str
    findings: tuple[Finding, ...] = ()
    varying: bool = False  # whether the further terms are the sources' own variation


@dataclass(frozen=True)
class Given:
    """Spectra that a fit holds fixed: the user's, which count as exact, or a pool's."""

    spectra: Floats  # (component, covered channel), of unit area
    covered: Mask  # of the sample's channels
    labels: list[str]
    findings: list[Finding]  # in which a component is a row of `spectra`
    spread: Floats  # (2, component, covered channel): down to the lower bound, up to the upper
    area_error: Floats
    mixing: Floats
    interval: str = ""  # what their bounds mean, if they have any
    numbers: Integers | None = None  # that they keep in the result, if they are all of it
    decision: Decision | None = None  # likewise


@dataclass(frozen=True)
class Motion:
    """The groups as they were fitted, on the band's channels and in knots of its grid."""

    model: Model
    variance: Floats  # (2, group, pixel), of the shifts and the spreads
    ranges: Floats  # (group, 2), of the shifts
    y: Integers  # of the pixels
    x: Integers
    levels: Floats  # their noise
    whole: bool  # whether they are all that have data
    instrument: Instrument
    baselines: Floats
    correlation: Floats  # of the noise, as this fit left it
    beam_area: float


@dataclass(frozen=True)
class Measures:
    """What a method has measured of each component. A result has them under these names."""

    variation: Floats | None = None
    purity: Floats | None = None
    instability: Floats | None = None
    ambiguity: Floats | None = None
    purest: Integers | None = None  # among the sample's pixels


@dataclass(frozen=True, kw_only=True)
class Spectra:
    """The `CURVES` are (component, channel). `finished` brings them to their final form."""

    spectra: Floats
    channel_used: Mask
    pixel_used: Mask
    decision: Decision
    findings: list[Finding]  # in which a component is a row of `spectra`
    labels: tuple[str, ...] = ()  # empty for a component that was not given
    numbers: Integers | None = None  # in the result, if not their rows
    measures: Measures = Measures()
    motion: Motion | None = None  # then `numbers` keep the components in its order
    run_loss: Floats | None = None

    # Their errors
    spectra_lower: Floats | None = None
    spectra_upper: Floats | None = None
    interval: str = ""
    ambiguity_lower: Floats | None = None
    ambiguity_upper: Floats | None = None
    area_error: Floats | None = None  # relative
    mixing: Floats | None = None  # [k, j]: the error of spectrum j's share in spectrum k

    # How the maps are fitted
    weights: Floats | None = None  # of the channels; else all used ones count alike
    baseline_shapes: Floats | None = None  # (baseline, channel), whitened
    floor: float | None = None  # to which the paper's methods reset lower values
    to_noise: bool = False  # whether the spectra fit down to the noise

    def __len__(self) -> int:
        return len(self.spectra)

    @property
    def group(self) -> Integers:
        """Fixed spectra are each a group of their own."""
        return self.motion.model.group if self.motion else np.arange(len(self))

    @property
    def sign(self) -> Floats:
        """Minus one for an absorber. Its spectrum and its maps are positive until the result."""
        return self.motion.model.sign if self.motion else np.ones(len(self))


def finished(found: Spectra, value: Floats, width: Floats) -> Spectra:
    """From curves on the used channels: on all, scaled to unit area, and in order of centroid.

    `value` and `width` are the sample's. Components that have `numbers` stay in their order.
    """
    used = found.channel_used
    area, curves = (found.spectra @ width[used])[:, None], dict[str, Any]()
    for name in CURVES:
        if (values := getattr(found, name)) is not None:
            curves[name] = np.zeros((len(values), len(used)))
            curves[name][:, used] = values / area
    rank = curves["spectra"] @ (width * value) if found.numbers is None else found.numbers
    order, labels = np.argsort(rank, kind="stable"), (*found.labels, *[""] * len(found))
    return replace(
        found,
        **{name: values[order] for name, values in curves.items()},
        findings=renumbered(found.findings, np.argsort(order)),
        labels=tuple(labels[k] for k in order),
        numbers=None if found.numbers is None else found.numbers[order],
        measures=_reordered(found.measures, order),
        area_error=None if found.area_error is None else found.area_error[order],
        mixing=None if found.mixing is None else found.mixing[np.ix_(order, order)],
    )


def renumbered(findings: list[Finding], numbers: Integers) -> list[Finding]:
    """The findings, with component k called `numbers[k]`."""
    return [
        f if (k := f["component"]) is None else {**f, "component": int(numbers[k])}
        for f in findings
    ]


def arrays_of(record: Any) -> dict[str, Any]:
    """Those fields of a dataclass that hold an array."""
    members = {field.name: getattr(record, field.name) for field in fields(record)}
    return {name: value for name, value in members.items() if isinstance(value, np.ndarray)}


def _reordered(record: Any, order: Integers) -> Any:
    return replace(record, **{name: values[order] for name, values in arrays_of(record).items()})
