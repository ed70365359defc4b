"""Figures on the sky."""

from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS
from matplotlib.axes import Axes
from matplotlib.colors import (
    LinearSegmentedColormap,
    ListedColormap,
    PowerNorm,
    TwoSlopeNorm,
    to_rgb,
)
from matplotlib.patches import Ellipse

from unmixcore.numerics.arrays import Floats
from unmixcore.plots.style import BLANK, INK, axes_or_new, colour, with_unit
from unmixcore.readers.fits.sky import to_wcs

MOST_PIXELS = 600  # along a side; larger maps are shown binned
_NAMES = {
    "RA": "Right ascension",
    "DEC": "Declination",
    "GLON": "Galactic longitude",
    "GLAT": "Galactic latitude",
}


def sky_wcs(result: xr.Dataset) -> WCS | None:
    """The maps' sky coordinates, or None if the cube had none."""
    if not result.attrs["wcs"]:
        return None
    wcs = to_wcs(dict(fits.Header.fromstring(result.attrs["wcs"])))
    centre = wcs.all_pix2world(result.sizes["x"] / 2, result.sizes["y"] / 2, 0)
    return wcs if wcs.has_celestial and np.isfinite(centre).all() else None


def abundance(result: xr.Dataset, component: int = 0, ax: Axes | None = None) -> Axes:
    """A component's map in its colour, with the beam and a colour bar."""
    image = binned(result["abundance"].values[component])
    hue = np.array(to_rgb(colour(component)))
    shades = LinearSegmentedColormap.from_list("", np.array([np.ones(3), hue, 0.3 * hue]))
    peak = float(np.nanmax(image, initial=0)) or 1
    # A bright nucleus would leave the rest of a linear map white.
    compact = np.nanpercentile(np.append(image, 0), 97) < 0.15 * peak
    norm = PowerNorm(0.5 if compact else 1, 0, peak)
    label = with_unit("Abundance", result["abundance"].attrs["units"])
    return _show(result, image, ax, label, cmap=shades.with_extremes(bad=BLANK), norm=norm)


def composite(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """All maps in their colours, each scaled to its own peak."""
    return _show(result, composite_image(result), ax)


def pixels_used(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The pixels that the spectra came from, with each component's purest one marked."""
    used = np.where(np.isnan(result["residual_rms"].values), np.nan, result["pixel_used"].values)
    shades = ListedColormap(["white", "#7d8791"]).with_extremes(bad=BLANK)
    ax = _show(result, np.ceil(binned(used)), ax, cmap=shades, vmin=0, vmax=1)
    for n in range(result.sizes["component"] if "purest_x" in result else 0):
        x, y = (result[f"purest_{axis}"].values[n] - result[axis].values[0] for axis in "xy")
        ax.plot(
            x,
            y,
            "o",
            color=colour(n),
            mec="white",
            mew=1.2,
            ms=10,
            scalex=False,
            scaley=False,
            clip_on=False,
        )
    return ax


def residuals(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each pixel's residual over its noise. It is one where the model leaves only noise."""
    noise = result["noise_rms"].values
    ratio = binned(result["residual_rms"].values / np.where(noise > 0, noise, np.nan))
    top = max(np.nanpercentile(np.append(ratio, 1), 99.5), 2)
    shades = LinearSegmentedColormap.from_list("", ["#4b7fb0", "#f7f7f7", "#8c2d04"])
    return _show(
        result,
        ratio,
        ax,
        "Residual / noise",
        cmap=shades.with_extremes(bad=BLANK),
        norm=TwoSlopeNorm(1, 0, top),
    )


def composite_image(result: xr.Dataset, most: int = MOST_PIXELS) -> Floats:
    """A (y, x, 3) picture on black, grey where there are no data."""
    missing = np.isnan(binned(result["residual_rms"].values, most))
    total, brightest, mixed = (
        np.zeros(missing.shape),
        np.zeros(missing.shape),
        np.zeros((*missing.shape, 3)),
    )
    for n, image in enumerate(result["abundance"].values):
        level = np.nan_to_num(binned(image, most))
        level = np.minimum(level / (np.percentile(level, 99.7) or level.max() or 1), 1)
        hue = np.array(to_rgb(colour(n)))
        mixed += level[..., None] * hue / hue.max() ** 0.5
        total += level
        brightest = np.maximum(brightest, level)
    picture = mixed * (brightest**0.7 / np.maximum(total, 1e-12))[..., None]
    return np.where(missing[..., None], to_rgb(BLANK), picture.clip(0, 1))


def binned(image: Floats, most: int = MOST_PIXELS) -> Floats:
    step = -(-max(image.shape) // most)
    padded = np.pad(
        image.astype(float), [(0, -n % step) for n in image.shape], constant_values=np.nan
    )
    blocks = padded.reshape(len(padded) // step, step, -1, step)
    counts = np.isfinite(blocks).sum(axis=(1, 3))
    return np.where(counts > 0, np.nansum(blocks, axis=(1, 3)) / np.maximum(counts, 1), np.nan)


def _show(
    result: xr.Dataset, image: Floats, ax: Axes | None, bar: str = "", **options: Any
) -> Axes:
    if ax is None:
        ax = axes_or_new(ax, (5.2, 4.2), projection=sky_wcs(result))
    rows, columns = result.sizes["y"], result.sizes["x"]
    step = -(-max(rows, columns) // MOST_PIXELS)
    extent = (-0.5, step * image.shape[1] - 0.5, -0.5, step * image.shape[0] - 0.5)
    slender = max(rows, columns) > 6 * min(rows, columns)
    shown = ax.imshow(
        image,
        origin="lower",
        extent=extent,
        interpolation="nearest",
        aspect="auto" if slender else "equal",
        **options,
    )
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5))
    if hasattr(ax, "coords"):
        _label_sky(result, ax)
    else:
        for axis, name in ((ax.xaxis, "x"), (ax.yaxis, "y")):
            first = result[name].values[0]
            axis.set_label_text(f"{name} (pixels" + (f" from {first})" if first else ")"))
    if bar:
        thickness = 0.05 * (1 if slender else max(rows / columns, 1))
        scale = ax.figure.colorbar(
            shown, cax=ax.inset_axes((1 + thickness, 0, thickness, 1)), label=bar
        )
        scale.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
        scale.ax.yaxis.set_offset_position("left")
        scale.ax.yaxis.OFFSETTEXTPAD = 7  # clear of the top tick's label
    return ax


def _label_sky(result: xr.Dataset, ax: Any) -> None:
    wcs = ax.wcs
    rotated = abs(wcs.pixel_scale_matrix[0, 1]) > abs(wcs.pixel_scale_matrix[0, 0])
    for coordinate, ctype, side in zip(
        ax.coords, wcs.wcs.ctype, "lb" if rotated else "bl", strict=True
    ):
        kind = ctype[:4].rstrip("-")
        coordinate.set_axislabel(_NAMES.get(kind, kind), minpad=0.6)
        coordinate.set_ticks(number=4)
        coordinate.set_ticklabel(exclude_overlapping=True, simplify=False, size="small")
        # Fixed sides spare a search that takes longer than the drawing.
        coordinate.set_ticks_position(side)
        coordinate.set_ticklabel_position(side)
        coordinate.set_axislabel_position(side)
        if kind in ("RA", "DEC"):
            coordinate.set_separator(":")
    if beam := result.attrs["beam"]:
        angle = np.radians(beam["BPA"])
        on_sky = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]]) * (
            beam["BMAJ"],
            beam["BMIN"],
        )
        turn, (major, minor), _ = np.linalg.svd(np.linalg.solve(wcs.pixel_scale_matrix, on_sky))
        if major < 0.7 * min(result.sizes["y"], result.sizes["x"]):
            corner = 0.5 * major + 0.03 * result.sizes["x"] - 0.5
            tilt = np.degrees(np.arctan2(turn[1, 0], turn[0, 0]))
            ax.add_patch(
                Ellipse(
                    (corner, corner),
                    major,
                    minor,
                    angle=tilt,
                    fc="white",
                    ec=INK,
                    lw=0.8,
                    alpha=0.85,
                )
            )
