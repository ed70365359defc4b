"""Lines and objects in physical units, and objects on the sky."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from unmixcore.measure.band import Band
from unmixcore.measure.groups import Group
from unmixcore.measure.lines import Line, Way
from unmixcore.measure.objects import Source
from unmixcore.measure.peaks import FWHM
from unmixcore.numerics.arrays import Floats
from unmixcore.results.common_units import flux_unit, icrs
from unmixcore.results.physical_flux import physical_factors
from unmixcore.results.sky_geometry import sky_wcs, solid_angles


def factors_of(result: xr.Dataset, band: Band, lines: Sequence[Line]) -> tuple[Floats, Floats, str]:
    """What one unit of flux is, of each component and of each line, and in which unit.

    They are NaN, and the unit is empty, if the header does not allow them.
    """
    count, spectra = len(band.spectra), np.zeros((len(lines), result.sizes["spectral"]))
    for spectrum, line in zip(spectra, lines, strict=True):
        profile = np.maximum(line.part_of(line.summed.values), 0)
        if line.way is Way.GAUSSIAN or not profile.any():
            profile = line.gaussian(band.size)
        spectrum[band.channels] = profile / (profile @ band.widths)
    # Lines pass for further components. Maps only say where on the sky the pixels' areas count.
    images = np.empty((count + len(lines), *result["noise_rms"].shape), np.float32)
    for image, best, seen in zip(
        images, result["abundance_denoised"].values, result["detected"].values, strict=False
    ):
        image[...] = np.nan_to_num(best * seen / (np.nanmax(np.abs(best), initial=0) or 1))
    for image, line in zip(images[count:], lines, strict=True):
        image[...] = line.summed.groups[0].image
    both = result.drop_dims("component").assign(
        spectra=(("component", "spectral"), np.vstack([result["spectra"].values, spectra])),
        abundance=(("component", "y", "x"), images),
        flux=("component", np.ones(len(images))),
    )
    known, unit = physical_factors(both)
    factors = np.array(known or [np.nan] * len(images))
    return factors[:count], factors[count:], unit


def object_values(
    result: xr.Dataset, groups: Sequence[Group], sources: Sequence[Source], factors: Floats
) -> dict[str, Any]:
    """The result's variables. `factors` make each component's flux physical."""
    columns: dict[str, Any] = {
        name: np.array([getattr(source, name) for source in sources], kind)
        for name, kind in _COLUMNS.items()
    }
    y, x, members = columns["y"], columns["x"], {group.number: group.members for group in groups}
    factor = np.array([source.shares @ factors[members[source.group]] for source in sources])
    sky = np.full((5, len(sources)), np.nan)
    if sources and (wcs := sky_wcs(result)) is not None:
        sky[:2] = np.transpose(icrs(wcs, np.column_stack([y, x])) or np.nan)
        sky[2:] = _ellipses(wcs, sources)
        if _is_per_area(result):
            factor *= _against_group(solid_angles(wcs, y, x), columns["group"], columns["flux"])
    columns |= dict(zip(("ra", "dec", "major", "minor", "angle"), sky, strict=True))
    columns["flux_error"] = columns.pop("error")
    columns |= {f"physical_{name}": columns[name] * factor for name in ("flux", "flux_error")}
    columns |= {"y": y + result["y"].values[0], "x": x + result["x"].values[0]}
    return {"object": np.arange(len(sources))} | {f"object_{k}": v for k, v in columns.items()}


_COLUMNS = {
    "group": int, "y": float, "x": float, "pixels": int, "flux": float, "error": float,
    "velocity": float, "w50": float, "w20": float,
}  # fmt: skip


def _ellipses(wcs: Any, sources: Sequence[Source]) -> Floats:
    """The FWHMs in arcseconds and the position angles, from each source's second moments."""
    y, x = np.transpose([(source.y, source.x) for source in sources])

    def world(dy: float, dx: float) -> Floats:
        return np.array(wcs.all_pix2world(x + dx, y + dy, 0))[[wcs.wcs.lng, wcs.wcs.lat]]

    steps = np.array([world(0, 0.5) - world(0, -0.5), world(0.5, 0) - world(-0.5, 0)])
    steps = 3600 * ((steps + 180) % 360 - 180)  # (pixel axis, east or north, source)
    steps[:, 0] *= np.cos(np.radians(world(0, 0)[1]))
    spread = np.einsum("ais,sab,bjs->sij", steps, [source.spread for source in sources], steps)
    variance, turn = np.linalg.eigh(np.nan_to_num(spread))
    angle = np.degrees(np.arctan2(turn[:, 0, 1], turn[:, 1, 1])) % 180
    shapes = np.array([*(FWHM * np.sqrt(np.abs(variance))).T[::-1], angle])
    return np.where(np.isfinite(spread).all(axis=(1, 2)), shapes, np.nan)


def _is_per_area(result: xr.Dataset) -> bool:
    """Whether the cube holds a brightness, so that a flux grows with its pixels' solid angle."""
    unit = flux_unit(result)
    return unit is not None and any(
        base.name in ("K", "rad", "beam") for base in unit.decompose().bases
    )


def _against_group(areas: Floats, groups: Floats, flux: Floats) -> Floats:
    """Each source's pixel area over its group's mean, which the components' factors hold."""
    weights = (groups == groups[:, None]) * np.abs(flux) * np.isfinite(areas) + 1e-300
    return np.nan_to_num(areas * weights.sum(axis=1) / (weights @ np.nan_to_num(areas)), nan=1)
