"""The variables that a result has for its groups: their names, signs, fields and depths."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.model.grid import Grid
from unmixcore.results import schema
from unmixcore.results.doppler import doppler_coordinate, doppler_grid
from unmixcore.results.zarr_store import result_axis
from unmixcore.stages.maps import Maps
from unmixcore.stages.spectra import Spectra

SIGNED = ("abundance", "unclipped", "abundance_denoised", "flux", "group_flux")
BACKLIT = 5.0  # sigma of continuum, from which a depth against it means something


def group_labels(found: Spectra, numbers: list[int], radio: bool) -> list[str]:
    """For each component. Only the kinds that the model itself tells apart get a name."""
    names = [f"group {n}" for n in numbers]
    if found.motion is None:
        return names
    model = found.motion.model
    kinds = np.where(model.lines, "", "continuum").astype(object)
    if not radio and (stars := ~model.lines & model.moves).any():
        kinds[stars], kinds[model.lines & ~(model.members @ model.continuum)] = "stars", "gas"
    kinds[~model.emits] = "absorber"
    unique = [
        kind if list(kinds).count(kind) == 1 or not kind else f"{kind} {g}"
        for g, kind in enumerate(kinds)
    ]
    return [unique[g] or name for g, name in zip(model.group, names, strict=True)]


def with_fields(result: xr.Dataset, found: Spectra, maps: Maps) -> xr.Dataset:
    """Fixed spectra get fields of zero."""
    axis, used = result_axis(result), np.flatnonzero(result["channel_used"].values)
    grid, order = doppler_grid(axis, used)
    values, version = (
        _fields(found, maps, grid, result["spectra"].values[:, used[order]]),
        schema.MOVING_FORMAT_VERSION,
    )
    if found.motion is not None:
        model, transmission = found.motion.model, found.motion.instrument.transmission
        if (transmission != 1).any():
            values["transmission"] = np.ones(result.sizes["spectral"])
            values["transmission"][used[order]] = transmission
        if model.continuum.any() and not model.emits.all():
            values["optical_depth"] = _optical_depth(result, model.continuum, model.sign < 0)
        if model.groups < len(found) or not model.emits.all() or "transmission" in values:
            version = schema.GROUPS_FORMAT_VERSION
    added = schema.build(values, {"shift": doppler_coordinate(axis).unit}, {})
    return result.assign(added).assign_attrs(format_version=version)


def _fields(found: Spectra, maps: Maps, grid: Grid, spectra: Floats) -> dict[str, Any]:
    widths = np.array([grid.line_width(spectrum) for spectrum in spectra])
    moves = broadens = np.zeros(len(found), bool)
    if found.motion is not None:
        model = found.motion.model
        widths, moves, broadens = (
            v[model.group] for v in (model.width, model.moves, model.broadens)
        )
    shift, error, spread = (
        0 * maps.abundance if field is None else field
        for field in (maps.shift, maps.shift_error, maps.spread)
    )
    added = np.expm1(spread)
    broadening = np.sign(added) * np.sqrt(np.abs(added)) * widths[:, None, None]
    return {
        "shift": shift * np.float32(grid.step),
        "shift_error": error * np.float32(grid.step),
        "broadening": (broadening * grid.step).astype(np.float32),
        "line_width": widths * grid.step,
        "moves": moves,
        "broadens": broadens,
    }


def _optical_depth(result: xr.Dataset, continuum: Any, absorbs: Any) -> Floats:
    spectra, maps = np.nan_to_num(result["spectra"].values), result["abundance"].values
    depth = np.full(maps.shape, np.nan, np.float32)
    noise = result["abundance_error"].values[continuum].min(axis=0)
    lit = maps[continuum].sum(axis=0) > BACKLIT * noise
    for k in np.flatnonzero(absorbs):
        deepest = np.argmax(spectra[k])
        behind = np.tensordot(spectra[continuum, deepest], maps[continuum], 1)
        where = lit & result["detected"].values[k]
        share = maps[k][where] * spectra[k, deepest] / behind[where]
        depth[k][where] = -np.log1p(np.where(share > -1, share, np.nan))
    return depth
