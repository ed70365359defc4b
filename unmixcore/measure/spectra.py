"""The spectra in which lines are looked for: one to each group, or to those that stand still.

Still components of a wide band, such as PAH populations, share their lines, and split each in a
way that means little. Their sum is what the data settle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unmixcore.measure.band import Band
from unmixcore.measure.groups import Group
from unmixcore.measure.peaks import BARE, FWHM, Peak, find_peaks
from unmixcore.motion import LIGHT_KMS
from unmixcore.numerics.arrays import Floats, Integers

# A FWHM beyond which a feature is the continuum's own shape: twice that of a quasar's lines, or,
# where dust emits, of the 7.7 um band.
WIDEST_LINE, WIDEST_BAND = 0.03 * LIGHT_KMS, 0.15 * LIGHT_KMS
DUST = 1e12, 1e14  # Hz
FINEST = 1e-4  # of a spectrum's peak: shifting it between channels errs by as much


class Summed(NamedTuple):
    """The light of some groups over the whole field, each without its motion."""

    groups: tuple[Group, ...]
    values: Floats  # turned so that its lines point up
    sign: float  # of its lines' fluxes
    peaks: list[Peak]
    bare: bool  # whether it has no continuum
    shift: float  # the mean, by flux

    @property
    def members(self) -> Integers:
        return np.concatenate([group.members for group in self.groups])

    @property
    def is_pooled(self) -> bool:
        return len(self.groups) > 1


def summed_spectra(band: Band, groups: Sequence[Group]) -> list[Summed]:
    """Those that have lines. Dips in a continuum count only in a cube that has no other line."""
    groups = [group for group in groups if group.label != "stars"]
    still = [group for group in groups if not group.moves and group.sign > 0]
    pooled = not band.is_line_cube and any(_is_rich(band, group) for group in still[1:] and still)
    sets = [[group] for group in groups if not pooled or group.moves or group.sign < 0]
    each = [_summed(band, own) for own in sets + [still] * pooled]
    if any(one.bare or _strength([one]) > np.ptp(one.values) / 2 for one in each):
        return [one for one in each if one.peaks]
    # Between absorption lines, the continuum passes for emission.
    dips = [_summed(band, one.groups, -1) for one in each]
    return [one for one in max(each, dips, key=_strength) if one.peaks]


def _is_rich(band: Band, group: Group) -> bool:
    """Whether it holds a continuum, or more than one line."""
    spectrum = band.result["flux"].values[group.members] @ band.spectra[group.members]
    if np.median(spectrum) > BARE * spectrum.mean():
        return True
    own = _summed(band, [group])
    return not own.bare or sum(not peak.touches_next for peak in own.peaks) > 1


def _strength(spectra: Sequence[Summed]) -> float:
    return max((peak.height for summed in spectra for peak in summed.peaks), default=0)


def _summed(band: Band, groups: Sequence[Group], way: int = 1) -> Summed:
    members, sign = np.concatenate([group.members for group in groups]), way * groups[0].sign
    values = sign * band.result["flux"].values[members] @ band.spectra[members]
    noise = np.maximum(_noise(band, groups), FINEST * np.abs(values).max())
    correlation = max(band.result.attrs["noise"]["channel_correlation"], 1)
    widest, peaks, bare = _widest(band, way), list[Peak](), False
    if band.size > 4 and values.any():
        channels = widest / float(np.quantile(np.diff(band.doppler), 0.25) or 1)
        peaks, bare = find_peaks(
            values, noise, correlation, channels, band.is_line_cube and way > 0
        )
    peaks = [p for p in peaks if bare or FWHM * (p.sigma - 1.5) * band.step(p.centre) < widest]
    return Summed(tuple(groups), values, sign, peaks, bare, groups[0].mean_shift)


def _widest(band: Band, way: int) -> float:
    if band.frequency is None or band.is_line_cube:
        return np.inf
    has_dust = band.frequency.min() < DUST[1] and band.frequency.max() > DUST[0]
    return WIDEST_BAND if has_dust and way > 0 else WIDEST_LINE


def _noise(band: Band, groups: Sequence[Group]) -> Floats:
    """That of the best estimate of a spectrum, which weights each pixel by its light."""
    result, members = band.result, np.concatenate([group.members for group in groups])
    image = np.zeros(result["noise_rms"].shape)
    for k in members:
        np.add(image, result["abundance"].values[k], out=image, where=result["detected"].values[k])
    image = np.abs(np.nan_to_num(image, copy=False))
    level = np.nan_to_num(result["noise_rms"].values)
    shape = np.nan_to_num(result["noise_spectrum"].values)
    shape = shape / (np.sqrt(np.mean(shape**2)) or 1)
    variance = (
        np.sum((image * level) ** 2 * result["bin_size"].values)
        * result.attrs["noise"]["beam_area"]
    )
    return shape * np.sqrt(variance) * image.sum() / (np.sum(image**2) or 1)


def all_light(band: Band, groups: Sequence[Group]) -> Summed:
    return Summed(tuple(groups), band.result["flux"].values @ band.spectra, 1.0, [], False, 0.0)
