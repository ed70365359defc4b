"""Figures on the sky."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import (
    LinearSegmentedColormap,
    ListedColormap,
    PowerNorm,
    TwoSlopeNorm,
    to_rgb,
)
from matplotlib.patches import Ellipse

from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.plots.style import INK, axes_or_new, chosen, with_unit
from unmixcore.results.cuts import place_in_maps
from unmixcore.results.groups import signs
from unmixcore.results.pictures import (
    BLANK,
    binned,
    colour,
    composite_image,
    is_compact,
    misfit_map,
    step_for,
)
from unmixcore.results.sky_geometry import beam_ellipse, coordinate_name, sky_wcs
from unmixcore.results.typesetting import typeset

MOST_PIXELS = 600  # along a side; larger maps are shown binned


def abundance(
    result: xr.Dataset,
    component: int = 0,
    ax: Axes | None = None,
    *,
    denoised: bool = False,
    group: int | str | None = None,
) -> Axes:
    """The map of a `component` in its colour, with the beam, and a contour where it is detected.

    With `group`, a number or a label such as "gas", it is the sum of that group's maps. With
    `denoised`, the map is `abundance_denoised`.

    Draws on `ax`, or in a new figure, and returns the axes. For sky coordinates, make `ax` with
    `projection=sky_wcs(result)`.
    """
    name = "abundance_denoised" if denoised else "abundance"
    if name not in result:
        raise InputError("This result has no denoised maps. Unmix the cube again, with auto.")
    result, place = chosen(result, component, group)
    image, sign = _binned(result, result[name].values[place]), signs(result)[place]
    hue = np.array(to_rgb(colour(result, place)))
    shades = LinearSegmentedColormap.from_list("", np.array([np.ones(3), hue, 0.3 * hue]))
    most = float(np.nanmax(sign * image, initial=0)) or 1
    norm = PowerNorm(0.5 if is_compact(image) else 1, 0, most)
    if sign < 0:  # an absorber is darkest where it absorbs most
        shades, norm = shades.reversed(), PowerNorm(1, -most, 0)
    label = with_unit(
        "Denoised abundance" if denoised else "Abundance", typeset(result[name].attrs["units"])
    )
    ax = _show(result, image, ax, label, cmap=shades.with_extremes(bad=BLANK), norm=norm)
    if "detected" in result:
        _outline(result, result["detected"].values[place], ax)
    return ax


def composite(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """All groups' maps in their colours, each scaled to its own peak.

    Draws on `ax`, or in a new figure, and returns the axes. For sky coordinates, make `ax` with
    `projection=sky_wcs(result)`.
    """
    return _show(result, composite_image(result, MOST_PIXELS), ax)


def pixels_used(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The pixels that the spectra came from, with each component's purest one marked.

    Draws on `ax`, or in a new figure, and returns the axes. For sky coordinates, make `ax` with
    `projection=sky_wcs(result)`.
    """
    used = np.where(np.isnan(result["residual_rms"].values), np.nan, result["pixel_used"].values)
    shades = ListedColormap(["white", "#7d8791"]).with_extremes(bad=BLANK)
    ax = _show(result, np.ceil(_binned(result, used)), ax, cmap=shades, vmin=0, vmax=1)
    for n in range(result.sizes["component"] if "purest_x" in result else 0):
        if not (place := place_in_maps(result, *(result[f"purest_{a}"].values[n] for a in "yx"))):
            continue
        ax.plot(
            *place[::-1],
            "o",
            color=colour(result, n),
            mec="white",
            mew=1.2,
            ms=10,
            scalex=False,
            scaley=False,
            clip_on=False,
        )
    return ax


def residuals(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each pixel's residual over its noise. It is one where the model leaves only noise.

    Draws on `ax`, or in a new figure, and returns the axes. For sky coordinates, make `ax` with
    `projection=sky_wcs(result)`.
    """
    ratio = _binned(result, misfit_map(result))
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


def _binned(result: xr.Dataset, images: Any) -> Floats:
    return binned(images, step_for(result, MOST_PIXELS))


def _outline(result: xr.Dataset, mask: Mask, ax: Axes) -> None:
    shown, step = _binned(result, mask) > 0, step_for(result, MOST_PIXELS)
    if shown.any() and not shown.all():
        # One more bin on each side carries the line out to the edge of the map.
        y, x = (step * (np.arange(-1, length + 1) + 0.5) - 0.5 for length in shown.shape)
        ax.contour(x, y, np.pad(shown, 1, "edge"), [0.5], colors=INK, linewidths=0.7)


def _show(
    result: xr.Dataset, image: Floats, ax: Axes | None, bar: str = "", **options: Any
) -> Axes:
    if ax is None:
        ax = axes_or_new(ax, (5.2, 4.2), projection=sky_wcs(result))
    rows, columns = result.sizes["y"], result.sizes["x"]
    step = step_for(result, MOST_PIXELS)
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
        scale.formatter.set_powerlimits((-3, 6))  # type: ignore[attr-defined]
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
        coordinate.set_axislabel(coordinate_name(wcs, kind), minpad=0.6)
        coordinate.set_ticks(number=3 if side == "b" else 4)
        coordinate.set_ticklabel(exclude_overlapping=True, simplify=False, size="small")
        # Fixed sides spare a search that takes longer than the drawing.
        coordinate.set_ticks_position(side)
        coordinate.set_ticklabel_position(side)
        coordinate.set_axislabel_position(side)
        if kind in ("RA", "DEC"):
            coordinate.set_separator(":")
    if beam := beam_ellipse(result, wcs):
        corner = 0.5 * beam.major + 0.03 * result.sizes["x"] - 0.5
        style: dict[str, Any] = {"fc": "white", "ec": INK, "lw": 0.8, "alpha": 0.85}
        ax.add_patch(Ellipse((corner, corner), beam.major, beam.minor, angle=beam.tilt, **style))
