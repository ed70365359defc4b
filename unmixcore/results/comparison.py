"""Match the components of two results."""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from unmixcore.exceptions import InputError
from unmixcore.metrics import nrmse, sam
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.model.alignment import aligned, shift_difference
from unmixcore.readers.tables.spectra import KnownSpectra, resample
from unmixcore.results.doppler import doppler_coordinate
from unmixcore.results.schema import component_numbers
from unmixcore.results.zarr_store import result_axis


def compare(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Pair the components of the results `first` and `second` by their spectra.

    Along the dimension `pair`, `first` and `second` are component numbers, `angle` is the
    spectral angle in radians on the first one's axis, and `map_difference` is the norm of the maps'
    difference over the first map's. That is NaN unless the results share their pixels, axis and
    units. Surplus components of either result are left out.

    Where either component moves, the angle is that at their best alignment, and the maps help to
    pair them. Two `moving` results also give `shift_difference`: the RMS difference between their
    velocity fields where the first is bright, apart from a constant.
    """
    ours, theirs = first["spectra"].values, spectra_on_axis_of(first, second)
    angles = sam(ours[:, None], theirs[None])
    moves = _moves(first)[:, None] | _moves(second)
    coordinate, comparable = (
        doppler_coordinate(result_axis(first)).values,
        _share_maps(first, second),
    )
    maps, others = first["abundance"].values, second["abundance"].values
    merit = np.cos(angles)
    for i, j in zip(*np.nonzero(moves), strict=True):
        angles[i, j] = sam(ours[i], aligned(ours[i], theirs[j], coordinate))
        # Lines of one shape are told apart by their places on the sky.
        unlike = sam(maps[i].ravel(), others[j].ravel()) if comparable else 0
        merit[i, j] = np.cos(angles[i, j]) * np.cos(unlike)
    rows, columns = linear_sum_assignment(merit, maximize=True)

    pairs = xr.Dataset(
        {
            "first": ("pair", np.array(component_numbers(first), int)[rows]),
            "second": ("pair", np.array(component_numbers(second), int)[columns]),
            "angle": ("pair", angles[rows, columns], {"units": "rad"}),
            "map_difference": ("pair", np.full(len(rows), np.nan)),
        }
    )
    if comparable:
        with np.errstate(divide="ignore", invalid="ignore"):
            pairs["map_difference"][:] = nrmse(maps[rows], others[columns])
    if "shift" in first and "shift" in second:
        differences = [
            shift_difference(first["shift"].values[i], second["shift"].values[j], maps[i] ** 2)
            if comparable
            else np.nan
            for i, j in zip(rows, columns, strict=True)
        ]
        pairs["shift_difference"] = ("pair", differences, {"units": first["shift"].attrs["units"]})
    return pairs


def _moves(result: xr.Dataset) -> Mask:
    return np.asarray(result.get("moves", np.zeros(result.sizes["component"], bool)))


def _share_maps(first: xr.Dataset, second: xr.Dataset) -> bool:
    return bool(
        all(first[name].identical(second[name]) for name in ("spectral", "y", "x"))
        and first["abundance"].attrs["units"] == second["abundance"].attrs["units"]
        and first.attrs["wcs"] == second.attrs["wcs"]
    )


def spectra_on_axis_of(first: xr.Dataset, second: xr.Dataset) -> Floats:
    if first["spectral"].identical(second["spectral"]):
        return second["spectra"].values
    try:
        spectra = resample(
            KnownSpectra(result_axis(second), [], second["spectra"].values), result_axis(first)
        )
    except InputError as error:
        raise InputError(f"The results cannot be compared: {error}.") from None
    if spectra.size and np.isnan(spectra).all():
        raise InputError("The results cannot be compared: their spectral axes do not overlap.")
    return spectra / np.nansum(spectra * first["channel_width"].values, axis=1, keepdims=True)
