"""Header cards that every FITS output shares."""

from typing import Any

import xarray as xr
from astropy.io import fits

from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.units import for_fits
from unmixcore.results.cuts import sky_cards


def to_ascii(text: object) -> str:
    return str(text).encode("ascii", "backslashreplace").decode()


def provenance(result: xr.Dataset) -> fits.Header:
    source, header = result.attrs["input"], fits.Header()
    header["CREATOR"] = f"unmixcore {result.attrs['unmixcore_version']}"
    header["FORMATV"] = (result.attrs["format_version"], "version of the result's format")
    header["METHOD"] = result.attrs["method"]
    header["NCOMP"] = (result.sizes["component"], "number of components")
    header["LONGSTRN"] = "OGIP 1.0"
    header["INPUT"], header["INHASH"] = to_ascii(source["name"]), source["hash"]
    if source["object"]:
        header["OBJECT"] = to_ascii(source["object"])
    if (redshift := result.attrs.get("redshift")) is not None:
        header["REDSHIFT"] = (redshift, "at which the lines are named")
    for key, value in result.attrs["settings"].items():
        header.add_history(to_ascii(f"{key} = {value}"))
    for warning in result.attrs["warnings"]:
        header.add_comment(to_ascii(warning))
    return header


def sky_header(result: xr.Dataset, unit: str) -> fits.Header:
    header = sky_cards(result)
    header.update(result.attrs["beam"])
    if unit:
        header["BUNIT"] = to_ascii(for_fits(unit))
    return header


def add_axis(header: fits.Header, cards: dict[str, Any]) -> None:
    header.update(cards)
    if any(key.startswith(("CD1_", "CD2_")) for key in header):
        header["CD3_3"] = cards["CDELT3"]


def axis_cards(axis: SpectralAxis) -> dict[str, Any]:
    cards = {"RESTFRQ": axis.rest_frequency, "SPECSYS": to_ascii(axis.frame)}
    return {key: value for key, value in cards.items() if value}
