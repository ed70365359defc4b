"""Results as FITS: maps under the cube's sky coordinates, and tables."""

from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.units import for_fits
from unmixcore.results.fits_cards import add_axis, axis_cards, provenance, sky_header, to_ascii
from unmixcore.results.schema import component_numbers
from unmixcore.results.summary import component_rows
from unmixcore.results.tables import columns_of
from unmixcore.results.zarr_store import result_axis

_PLANES = {"component": "COMP", "line": "LINE", "moment_group": "GROUP"}  # as CTYPE3


def write_fits(result: xr.Dataset, path: Path) -> None:
    hdus = fits.HDUList([fits.PrimaryHDU(header=provenance(result))])
    hdus.extend(
        _stacks(result, "abundance", "abundance_error", "shift", "shift_error", "broadening")
    )
    for name, variable in (("RESIDUAL", "residual_rms"), ("NOISE", "noise_rms")):
        hdus.append(_image(result, name, result[variable]))
    hdus.extend([_spectra_table(result), _component_table(result)])
    hdus.extend(_stacks(result, "abundance_denoised", "detected"))
    for name in ("variation", "baseline"):
        if f"{name}_rms" in result and result[f"{name}_rms"].max() > 0:
            hdus.append(_image(result, name.upper(), result[f"{name}_rms"]))
    if "line" in result.dims:
        hdus.extend(_measurements(result))
    for n in range(result.sizes.get("band", 0) * bool(result.sizes["component"])):
        for name in sorted({"band_abundance", "band_abundance_error"} & set(result)):
            hdus.extend(_map_stack(result, f"{name.upper()}_{n}", result[name][n]))
    hdus.writeto(path, checksum=False)


def _measurements(result: xr.Dataset) -> list[fits.ImageHDU | fits.BinTableHDU]:
    """They come last, so that the earlier extensions keep their places."""
    lines = _stacks(result, "line_flux", "line_flux_error", "line_equivalent_width")
    moments = _stacks(result, "intensity", "velocity", "dispersion", "object_map")
    notes = [(image, "LINE", "line", "line_name") for image in lines]
    notes += [
        (image, "ZERO", "moment_group", "velocity_zero")
        for image in moments
        if image.name == "VELOCITY"
    ]
    for image, key, dimension, variable in notes:
        for number, words in zip(result[dimension].values, result[variable].values, strict=True):
            if words:
                image.header[f"{key}{number}"] = to_ascii(words)
    tables = [_table(result, "line", "LINES"), _table(result, "object", "OBJECTS")]
    return [*lines, *moments, *tables]


def _table(result: xr.Dataset, dimension: str, name: str) -> fits.BinTableHDU:
    columns = []
    for key, column in columns_of(result, dimension).items():
        if column.dtype.kind == "f":
            columns.append(_column(key.upper(), column.values, column.attrs["units"]))
        elif column.dtype.kind == "i":
            columns.append(fits.Column(key.upper(), "J", array=column.values))
        else:
            columns.append(_words(key.upper(), column.values.tolist()))
    return fits.BinTableHDU.from_columns(columns, name=name)


def _words(name: str, texts: list[str]) -> fits.Column:
    words = [to_ascii(text) for text in texts]
    return fits.Column(name, f"{max([1, *map(len, words)])}A", array=np.array(words, str))


def _stacks(result: xr.Dataset, *variables: str) -> list[fits.ImageHDU]:
    present = [name for name in variables if name in result and len(result[name])]
    return [image for name in present for image in _map_stack(result, name.upper(), result[name])]


def _image(result: xr.Dataset, name: str, array: xr.DataArray) -> fits.ImageHDU:
    values = array.values.view(np.uint8 if array.dtype == bool else array.dtype)
    values.flags.writeable = False  # or astropy swaps its bytes in place, under other threads
    return fits.ImageHDU(values, sky_header(result, array.attrs["units"]), name)


def _map_stack(result: xr.Dataset, name: str, maps: xr.DataArray) -> list[fits.ImageHDU]:
    along = str(maps.dims[0])
    numbers = component_numbers(result) if along == "component" else maps[along].values.tolist()
    if "A_ORDER" not in result.attrs["wcs"]:
        # A component that the cube lacks gets a blank plane, so that the others keep their numbers.
        blank = {"b": False, "i": -1}.get(maps.dtype.kind, np.nan)
        planes = {along: np.arange(max(numbers) + 1)}
        maps = maps.assign_coords({along: numbers}).reindex(planes, fill_value=blank, copy=False)
        stack = _image(result, name, maps)
        add_axis(
            stack.header, {"CTYPE3": _PLANES[along], "CRPIX3": 1.0, "CRVAL3": 0.0, "CDELT3": 1.0}
        )
        return [stack]
    # SIP distortion is defined for two axes only, so each map gets an extension.
    images = [_image(result, name, image) for image in maps]
    for number, image in zip(numbers, images, strict=True):
        image.ver = number + 1
    return images


def _column(name: str, values: Floats, unit: str) -> fits.Column:
    return fits.Column(name, "D", to_ascii(for_fits(unit)) or None, array=values)


def _spectra_table(result: xr.Dataset) -> fits.BinTableHDU:
    axis = result_axis(result)
    columns = [_column("SPECTRAL", axis.values, axis.unit)]
    curves = {"SPECTRUM": "spectra", "LOWER": "spectra_lower", "UPPER": "spectra_upper"}
    for n, number in enumerate(component_numbers(result)):
        columns += [
            _column(f"{name}_{number}", result[variable].values[n], result[variable].attrs["units"])
            for name, variable in curves.items()
            if variable in result
        ]
    columns.append(fits.Column("CHANNEL_USED", "L", array=result["channel_used"].values))
    table = fits.BinTableHDU.from_columns(columns, name="SPECTRA")
    table.header.update(axis_cards(axis), SPECTYPE=axis.kind)
    if "spectra_lower" in result:
        table.header.add_comment(f"LOWER and UPPER: {result['spectra_lower'].attrs['interval']}")
    return table


def _component_table(result: xr.Dataset) -> fits.BinTableHDU:
    rows = component_rows(result)
    columns = [fits.Column("COMPONENT", "J", array=np.array(component_numbers(result), int))]
    for key, unit in (
        ("peak", "spectral_unit"),
        ("fwhm", "spectral_unit"),
        ("centroid", "spectral_unit"),
        ("width", "spectral_unit"),
        ("flux", "flux_unit"),
    ):
        columns.append(
            _column(
                key.upper(), np.array([row[key] for row in rows]), rows[0][unit] if rows else ""
            )
        )
    if "line_width" in result:
        widths = result["line_width"]
        columns.append(_column("LINE_WIDTH", widths.values, widths.attrs["units"]))
    columns += [
        _words(key.upper(), [row[key] for row in rows]) for key in ("label", "verdict", "reason")
    ]
    for key in ("flux_error", "physical_flux", "physical_flux_error"):
        if rows and key in rows[0]:
            unit = rows[0][key.removesuffix("_error") + "_unit"]
            columns.append(_column(key.upper(), np.array([row[key] for row in rows]), unit))
    columns.append(fits.Column("GROUP", "J", array=np.array([row["group"] for row in rows], int)))
    return fits.BinTableHDU.from_columns(columns, name="COMPONENTS")
