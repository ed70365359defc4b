"""The fourth stage of `auto`: the spectra, from all pixels with signal and from halves."""

import xarray as xr

from unmixcore.engine.runner import stage
from unmixcore.numerics.starts import search as numerics
from unmixcore.stages.auto.signal import signal_of


@stage("search", version=4)
def search(signal: xr.Dataset) -> xr.Dataset:
    found = numerics.search(*signal_of(signal))
    return xr.Dataset(
        {
            "spectra": (("component", "used"), found.spectra),
            "halves": (("half", "component", "used"), found.halves),
            "slack": (("component", "other"), found.slack),
            "moved": ("component", found.moved),
        },
        attrs={"refined": found.refined},
    )
