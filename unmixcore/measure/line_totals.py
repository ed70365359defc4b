"""Each line as a row of numbers: where it lies, its total, and its equivalent width."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from unmixcore.measure.band import Band
from unmixcore.measure.group_maps import GroupMap
from unmixcore.measure.lines import Line, Way
from unmixcore.measure.moments import speeds_of
from unmixcore.measure.peaks import FWHM
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.photometry.apertures import sum_error

BESIDE = 10.0  # FWHMs on each side, over which a fitted line's continuum is taken
AREA_ERROR = 1.3  # of a free profile, over the noise of its peak's curvature
SHAPE_ERROR = 0.01  # of a fitted line's flux, from a width that is some 2% off
SURE = 3.0  # sigma of a continuum that an equivalent width is taken against


def line_values(
    band: Band, lines: Sequence[Line], maps: Floats, skies: Mapping[int, GroupMap], doubts: Floats
) -> dict[str, Any]:
    """The result's variables. Errors gain each line's `doubt`, a share of the continuum."""
    levels = np.reshape(
        [_continuum(band, line, lines) for line in lines], (len(lines), len(band.spectra))
    )
    widths = np.full(maps[0].shape if levels.any() else (len(lines), 0, 0), np.nan, np.float32)
    rows = []
    for line, flux, error, level, width, doubt in zip(
        lines, *maps, levels, widths, doubts, strict=True
    ):
        own = [skies[group.number] for group in line.summed.groups]
        row = _placed(band, line) | _peak(band, line, flux)
        row["line_total"], row["line_total_error"] = _total(line, own, flux, error)
        row["line_total_equivalent_width"] = np.nan
        if line.is_fitted:
            np.hypot(error, SHAPE_ERROR * flux, out=error)
        if level.any():
            continuum, spread = _continuum_map(band, level)
            np.divide(flux, continuum, out=width, where=continuum > SURE * spread, casting="unsafe")
            if (whole := continuum.sum(where=_inside(own, flux))) > 0:
                row["line_total_equivalent_width"] = row["line_total"] / whole
                row["line_total_error"] = np.hypot(row["line_total_error"], doubt * whole)
            np.hypot(error, doubt * continuum, out=error, casting="unsafe")
        rows.append(row)
    values: dict[str, Any] = {
        name: np.array([row[name] for row in rows], kind) for name, kind in _KINDS.items()
    }
    values |= {"line": np.arange(len(lines)), "line_flux": maps[0], "line_flux_error": maps[1]}
    return values | ({"line_equivalent_width": widths} if levels.any() else {})


_KINDS = {
    "line_name": str, "line_group": int, "line_position": float, "line_velocity": float,
    "line_fwhm": float, "line_start": float, "line_end": float, "line_method": str,
    "line_total": float, "line_total_error": float, "line_total_equivalent_width": float,
    "line_peak_y": int, "line_peak_x": int,
}  # fmt: skip


def are_seen(band: Band, lines: Sequence[Line], maps: Floats) -> Mask:
    """False for a peak without a name that the components' spectra have, and the data do not."""
    seen = []
    for line, flux, error in zip(lines, *maps, strict=True):
        if is_kept := bool(line.name) or line.way is Way.WHOLE:
            seen.append(is_kept)
            continue
        weights = np.sum([group.image for group in line.summed.groups], axis=0)
        variance = np.nansum((weights * error) ** 2) * band.result.attrs["noise"]["beam_area"]
        seen.append(line.summed.sign * np.nansum(weights * flux) > SURE * np.sqrt(variance))
    return np.array(seen, bool)


def observed_place(band: Band, line: Line) -> float:
    return band.moved(line.centre, line.summed.shift)


def _placed(band: Band, line: Line) -> dict[str, Any]:
    place, speeds, axis = observed_place(band, line), speeds_of(band, line), band.axis.values
    ends = axis[line.channels if line.is_multiplet else line.core]
    return {
        "line_name": line.name,
        "line_group": -1 if line.summed.is_pooled else line.summed.groups[0].number,
        "line_position": band.at(axis, place),
        "line_velocity": band.at(speeds.values, place) if speeds else np.nan,
        "line_fwhm": FWHM * line.sigma * band.at(band.widths, line.centre),
        "line_start": ends.min(),
        "line_end": ends.max(),
        "line_method": line.way.value,
    }


def _inside(skies: Sequence[GroupMap], flux: Floats) -> Mask:
    """One aperture serves all of a group's lines, so that their ratios are fair."""
    return np.asarray(np.any([sky.inside for sky in skies], axis=0) & np.isfinite(flux))


def _total(
    line: Line, skies: Sequence[GroupMap], flux: Floats, error: Floats
) -> tuple[float, float]:
    if line.way is Way.WHOLE:
        return skies[0].flux, skies[0].flux_error
    inside = _inside(skies, flux)
    total, noise = (
        float(flux.sum(where=inside, dtype=float)),
        sum_error(error**2 * skies[0].copies, inside, skies[0].beam_area),
    )
    of_profile = AREA_ERROR * abs(total) / line.clarity if line.way is Way.PROFILE else 0
    return total, float(np.hypot(max(noise, of_profile), SHAPE_ERROR * total * line.is_fitted))


def _peak(band: Band, line: Line, flux: Floats) -> dict[str, int]:
    """The highest pixel of the highest three by three, so that noise does not lead."""
    seen = np.any([group.detected for group in line.summed.groups], axis=0)
    image = np.nan_to_num(flux * line.summed.sign, copy=False)
    around = ndimage.uniform_filter(image, 3)
    around[~seen & seen.any()] = -np.inf
    y, x = divmod(int(np.argmax(around)), flux.shape[1])
    top, left = max(y - 1, 0), max(x - 1, 0)
    patch = image[top : y + 2, left : x + 2]
    y, x = divmod(int(np.argmax(patch)), patch.shape[1])
    return {
        "line_peak_y": band.result["y"].values[top + y],
        "line_peak_x": band.result["x"].values[left + x],
    }


def _continuum(band: Band, line: Line, lines: Sequence[Line]) -> Floats:
    """Each component's level beside the line, whichever group it is in."""
    spectra = band.spectra
    if line.way in (Way.SUM, Way.BAND) and line.flanks.left.size + line.flanks.right.size:
        return line.flanks.continuum(spectra, np.array([round(line.centre)]))[:, 0]
    reach = int(BESIDE * FWHM * line.sigma) + 1
    start, stop = line.core.start, line.core.stop
    beside = np.r_[max(start - reach, 0) : start, stop : min(stop + reach, band.size)]
    level = np.median(spectra[:, beside if beside.size else [0, -1]], axis=1)
    for other in lines:
        level[other.summed.members] *= not other.summed.bare
    return level


def _continuum_map(band: Band, level: Floats) -> tuple[Floats, Floats]:
    """With its error, which is no larger than the noise of one channel."""
    result, used = band.result, np.flatnonzero(level)
    maps, errors = (
        np.nan_to_num(result[name].values[used]) for name in ("unclipped", "abundance_error")
    )
    spread = np.sqrt(np.tensordot(level[used] ** 2, errors**2, 1))
    return np.tensordot(level[used], maps, 1), np.fmin(spread, result["noise_rms"].values)
