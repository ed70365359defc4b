"""Match the components of two results."""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from unmixcore.exceptions import InputError
from unmixcore.metrics import nrmse, sam
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.tables.spectra import KnownSpectra, resample
from unmixcore.results.zarr_store import result_axis


def compare(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Pair the components of two results by their spectra, on the first one's axis.

    Along the dimension `pair`, `first` and `second` are component numbers, `angle` is the
    spectral angle in radians, and `map_difference` is the norm of the maps' difference over the
    first map's. That is NaN unless the results share their pixels, axis and units. Surplus
    components of either result are left out.
    """
    angles = sam(first["spectra"].values[:, None], spectra_on_axis_of(first, second)[None])
    ours, theirs = linear_sum_assignment(np.cos(angles), maximize=True)
    difference = np.full(len(ours), np.nan)
    if (
        all(first[name].identical(second[name]) for name in ("spectral", "y", "x"))
        and first["abundance"].attrs["units"] == second["abundance"].attrs["units"]
        and first.attrs["wcs"] == second.attrs["wcs"]
    ):
        with np.errstate(divide="ignore", invalid="ignore"):
            difference = nrmse(first["abundance"].values[ours], second["abundance"].values[theirs])
    return xr.Dataset(
        {
            "first": ("pair", ours),
            "second": ("pair", theirs),
            "angle": ("pair", angles[ours, theirs], {"units": "rad"}),
            "map_difference": ("pair", difference),
        }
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
