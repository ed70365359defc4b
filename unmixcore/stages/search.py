"""The second stage of `auto`: the spectra, from all pixels with signal and from halves."""

import xarray as xr

from unmixcore.numerics import search as numerics
from unmixcore.runner import stage
from unmixcore.stages.signal import signal_of


@stage("search", version=1)
def search(signal: xr.Dataset) -> xr.Dataset:
    found = numerics.search(*signal_of(signal))
    return xr.Dataset(
        {
            "spectra": (("component", "used"), found.spectra),
            "halves": (("half", "component", "used"), found.halves),
            "slack": (("component", "other"), found.slack),
        },
        attrs={"iterations": found.iterations},
    )
