"""Results as FITS: maps under the cube's sky coordinates, tables, and streamed cubes."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits

from unmixcore.numerics.arrays import Floats
from unmixcore.readers.cube import Cube
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.units import for_fits
from unmixcore.readers.voxels.planes import RawFile
from unmixcore.results.summary import component_rows
from unmixcore.results.zarr_store import result_axis

_BLOCK = 2880


def write_fits(result: xr.Dataset, path: Path) -> None:
    hdus = fits.HDUList([fits.PrimaryHDU(header=_provenance(result))])
    for name, variable in (("ABUNDANCE", "abundance"), ("ABUNDANCE_ERROR", "abundance_error")):
        if variable in result and result.sizes["component"]:
            hdus.extend(_map_stack(result, name, result[variable]))
    for name, variable in (("RESIDUAL", "residual_rms"), ("NOISE", "noise_rms")):
        hdus.append(_image(result, name, result[variable]))
    hdus.extend([_spectra_table(result), _component_table(result)])
    hdus.writeto(path, checksum=False)


def write_cubes(
    result: xr.Dataset, cube: Cube, model_path: Path, residual_path: Path, voxels: int
) -> None:
    """The model and the residual over the selected channels, a tile at a time."""
    channels = cube.window[0]
    spectra, maps = result["spectra"].values[:, channels], result["abundance"].values
    empty = np.where(np.isnan(result["residual_rms"].values), np.nan, 0)
    dtype = np.dtype(">f4" if 1e-30 < cube.scale < 1e30 else ">f8")
    model_file, residual_file = (
        _start_cube(result, cube, path, dtype) for path in (model_path, residual_path)
    )
    with model_path.open("r+b") as first, residual_path.open("r+b") as second:
        for y, x in cube.tiles(voxels // 2):
            model = np.tensordot(spectra.T, maps[:, y, x], 1) + empty[y, x]
            region = (slice(0, len(model)), y, x)
            model_file.write_to(first, region, model)
            residual_file.write_to(
                second, region, cube.read((y, x)).flux * np.float64(cube.scale) - model
            )


def _ascii(text: object) -> str:
    return str(text).encode("ascii", "backslashreplace").decode()


def _provenance(result: xr.Dataset) -> fits.Header:
    source, header = result.attrs["input"], fits.Header()
    header["CREATOR"] = f"unmixcore {result.attrs['unmixcore_version']}"
    header["FORMATV"] = (result.attrs["format_version"], "version of the result's format")
    header["METHOD"] = result.attrs["method"]
    header["NCOMP"] = (result.sizes["component"], "number of components")
    header["LONGSTRN"] = "OGIP 1.0"
    header["INPUT"], header["INHASH"] = _ascii(source["name"]), source["hash"]
    if source["object"]:
        header["OBJECT"] = _ascii(source["object"])
    for key, value in result.attrs["settings"].items():
        header.add_history(_ascii(f"{key} = {value}"))
    for warning in result.attrs["warnings"]:
        header.add_comment(_ascii(warning))
    return header


def _sky_header(result: xr.Dataset, unit: str) -> fits.Header:
    header = fits.Header.fromstring(result.attrs["wcs"])
    header.update(result.attrs["beam"])
    if unit:
        header["BUNIT"] = _ascii(for_fits(unit))
    return header


def _image(result: xr.Dataset, name: str, array: xr.DataArray) -> fits.ImageHDU:
    return fits.ImageHDU(array.values, _sky_header(result, array.attrs["units"]), name)


def _map_stack(result: xr.Dataset, name: str, maps: xr.DataArray) -> list[fits.ImageHDU]:
    if "A_ORDER" not in result.attrs["wcs"]:
        stack = _image(result, name, maps)
        _add_axis(stack.header, {"CTYPE3": "COMP", "CRPIX3": 1.0, "CRVAL3": 0.0, "CDELT3": 1.0})
        return [stack]
    # SIP distortion is defined for two axes only, so each map gets an extension.
    images = [_image(result, name, image) for image in maps]
    for number, image in enumerate(images, 1):
        image.ver = number
    return images


def _add_axis(header: fits.Header, cards: dict[str, Any]) -> None:
    header.update(cards)
    if any(key.startswith(("CD1_", "CD2_")) for key in header):
        header["CD3_3"] = cards["CDELT3"]


def _axis_cards(axis: SpectralAxis) -> dict[str, Any]:
    cards = {"RESTFRQ": axis.rest_frequency, "SPECSYS": _ascii(axis.frame)}
    return {key: value for key, value in cards.items() if value}


def _column(name: str, values: Floats, unit: str) -> fits.Column:
    return fits.Column(name, "D", _ascii(for_fits(unit)) or None, array=values)


def _spectra_table(result: xr.Dataset) -> fits.BinTableHDU:
    axis = result_axis(result)
    columns = [_column("SPECTRAL", axis.values, axis.unit)]
    curves = {"SPECTRUM": "spectra", "LOWER": "spectra_lower", "UPPER": "spectra_upper"}
    for n in range(result.sizes["component"]):
        columns += [
            _column(f"{name}_{n}", result[variable].values[n], result[variable].attrs["units"])
            for name, variable in curves.items()
            if variable in result
        ]
    columns.append(fits.Column("CHANNEL_USED", "L", array=result["channel_used"].values))
    table = fits.BinTableHDU.from_columns(columns, name="SPECTRA")
    table.header.update(_axis_cards(axis), SPECTYPE=axis.kind)
    if "spectra_lower" in result:
        table.header.add_comment(f"LOWER and UPPER: {result['spectra_lower'].attrs['interval']}")
    return table


def _component_table(result: xr.Dataset) -> fits.BinTableHDU:
    rows = component_rows(result)
    columns = [fits.Column("COMPONENT", "J", array=np.arange(len(rows)))]
    for key, unit in (
        ("centroid", "spectral_unit"),
        ("width", "spectral_unit"),
        ("flux", "flux_unit"),
    ):
        columns.append(
            _column(
                key.upper(), np.array([row[key] for row in rows]), rows[0][unit] if rows else ""
            )
        )
    for key in ("label", "verdict", "reason"):
        words = [_ascii(row[key]) for row in rows]
        columns.append(
            fits.Column(key.upper(), f"{max([1, *map(len, words)])}A", array=np.array(words, str))
        )
    return fits.BinTableHDU.from_columns(columns, name="COMPONENTS")


def _start_cube(result: xr.Dataset, cube: Cube, path: Path, dtype: np.dtype[Any]) -> RawFile:
    """A FITS file with everything but its voxels, and where those go."""
    header = fits.PrimaryHDU(np.zeros((1, 1, 1), dtype)).header
    header.update({f"NAXIS{n}": length for n, length in enumerate(cube.shape[::-1], 1)})
    header.extend(_sky_header(result, cube.unit) + _provenance(result))
    axis, values = cube.axis, cube.axis.values[cube.window[0]]
    cards = {
        "CTYPE3": axis.kind,
        "CUNIT3": _ascii(for_fits(axis.unit)),
        "CRPIX3": 1.0,
    } | _axis_cards(axis)
    step = (values[-1] - values[0]) / (len(values) - 1)
    even = np.allclose(values - values[0], step * np.arange(len(values)), 0, 1e-6 * abs(step))
    if even:
        cards |= {"CRVAL3": values[0], "CDELT3": step}
    else:
        cards |= {
            "CTYPE3": f"{axis.kind or 'SPEC'}-TAB",
            "CRVAL3": 1.0,
            "CDELT3": 1.0,
            "PS3_0": "WCS-TAB",
            "PS3_1": "COORDS",
        }
    _add_axis(header, cards)
    start = header.tostring().encode()
    with path.open("wb") as file:
        file.write(start)
        file.truncate(
            len(start) + math.ceil(math.prod(cube.shape) * dtype.itemsize / _BLOCK) * _BLOCK
        )
    if not even:
        column = fits.Column(
            "COORDS",
            f"{len(values)}D",
            cards["CUNIT3"],
            dim=f"(1,{len(values)})",
            array=values[None, :, None],
        )
        table = fits.BinTableHDU.from_columns([column], name="WCS-TAB")
        fits.append(path, table.data, table.header, verify=False)
    return RawFile(str(path), len(start), cube.shape, dtype)
