"""Figures along the spectral axis, and the evidence for the count."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from unmixcore.exceptions import InputError
from unmixcore.plots.style import GREY, INK, axes_or_new, chosen, literal, with_unit
from unmixcore.results.comparison import compare, spectra_on_axis_of
from unmixcore.results.cuts import place_in_maps
from unmixcore.results.groups import by_group, members
from unmixcore.results.model import pixel_spectra
from unmixcore.results.pictures import DASHES, colour, is_ambiguous
from unmixcore.results.schema import place_of
from unmixcore.results.typesetting import typeset


def spectra(
    result: xr.Dataset,
    components: Iterable[int] | int | None = None,
    ax: Axes | None = None,
    *,
    group: int | str | None = None,
) -> Axes:
    """Each group's summed spectrum with its error band, or only one `group`'s, or `components`.

    For a single one, dots bound the equally good answers.

    Draws on `ax`, or in a new figure, and returns the axes.
    """
    ax, axis = _spectral_axes(result, ax, "Spectrum", _per(result))
    if components is not None:
        numbers = components if isinstance(components, Iterable) else [components]
        places = [place_of(result, number) for number in numbers]
    elif group is not None:
        result, place = chosen(result, 0, group)
        places = [place]
    else:
        result = by_group(result)
        places = list(range(result.sizes["component"]))
    lines = []
    for n in places:
        label = literal(str(result["label"].values[n]), 24)
        lines += ax.plot(
            axis, result["spectra"].values[n], color=colour(result, n), lw=1.3, label=label
        )
        if "spectra_lower" in result:
            band = "spread of runs" if "run_loss" in result else "95% interval"
            bounds = (result[name].values[n] for name in ("spectra_lower", "spectra_upper"))
            ax.fill_between(
                axis,
                *bounds,
                color=colour(result, n),
                alpha=0.3,
                lw=0,
                label=band if len(places) == 1 else None,
            )
        if len(places) == 1 and is_ambiguous(result, n):
            for name, note in (("ambiguity_lower", "fits as well"), ("ambiguity_upper", None)):
                ax.plot(axis, result[name].values[n], ":", color=GREY, lw=0.9, label=note, zorder=1)
    # Left to itself, matplotlib drops a label that starts with an underscore.
    others = [handle for handle in ax.get_legend_handles_labels()[0] if handle not in lines]
    if handles := [*lines, *others]:
        _legend(ax, handles=handles)
    return ax


def overlay(
    results: Sequence[xr.Dataset], component: int | None = None, ax: Axes | None = None
) -> Axes:
    """Matched spectra of several `results`, or of one `component`, with a line style for each.

    Draws on `ax`, or in a new figure, and returns the axes.
    """
    lead = results[0]
    ax, axis = _spectral_axes(lead, ax, "Spectrum", _per(lead))
    keys = []
    for n, result in enumerate(results):
        pairs, curves = compare(lead, result), spectra_on_axis_of(lead, result)
        style: dict[str, Any] = (
            {"dashes": DASHES[(n - 1) % len(DASHES)], "lw": 1} if n else {"lw": 1.8}
        )
        for ours, theirs in zip(pairs["first"].values, pairs["second"].values, strict=True):
            if component in (None, ours):
                hue = colour(lead, place_of(lead, ours))
                ax.plot(axis, curves[place_of(result, theirs)], color=hue, **style)
        keys.append(Line2D([], [], color=INK, label=result.attrs["method"], **style))
    _legend(ax, handles=keys, handlelength=3)
    return ax


def eigenvalues(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The eigenvalues against the most that noise gives, and where they were cut.

    Draws on `ax`, or in a new figure, and returns the axes.
    """
    ax, sources = axes_or_new(ax), result.sizes["component"]
    values = result["eigenvalues"].values
    values = np.maximum(values, 1e-6 * min(values[0], 1) + 1e-300)
    rank = np.arange(1, len(values) + 1)
    ax.axhline(1, color=GREY, lw=1, label="noise edge")
    ax.axvline(sources + 0.5, color=INK, lw=1, ls="--", label=f"cut at {sources}")
    ax.plot(rank[:sources], values[:sources], "o", color=INK, ms=5)
    ax.plot(rank[sources:], values[sources:], "o", color=GREY, ms=4, mfc="none")
    ax.set(yscale="log", xlabel="Rank", ylabel="Eigenvalue / noise edge")
    ax.set_ylim(min(values.min() / 2, 0.1), max(2 * values.max(), 10))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.tick_params(which="minor", left=False)
    ax.spines[["top", "right"]].set_visible(False)
    _legend(ax)
    return ax


def channels_used(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The mean model and the noise in each channel. Channels that were not fitted are shaded.

    Draws on `ax`, or in a new figure, and returns the axes.
    """
    ax, axis = _spectral_axes(result, ax, "Intensity", _intensity_unit(result))
    if result.sizes["component"]:
        typical = np.nan_to_num(result["abundance"].values[:, result["pixel_used"].values]).mean(
            axis=1
        )
        ax.plot(axis, typical @ result["spectra"].values, color=INK, lw=1.1, label="mean model")
    ax.plot(axis, result["noise_spectrum"].values, color=GREY, lw=1, label="noise")
    if (unused := ~result["channel_used"].values).any():
        ax.fill_between(
            axis,
            0,
            1,
            where=np.convolve(unused, np.ones(3), "same") > 0,
            transform=ax.get_xaxis_transform(),
            color=GREY,
            alpha=0.2,
            lw=0,
            label="not fitted",
        )
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    _legend(ax)
    return ax


def example_fit(result: xr.Dataset, example: int = 0, ax: Axes | None = None) -> Axes:
    """Data, model, groups and baseline at the pixel of number `example` in `result["example"]`.

    Draws on `ax`, or in a new figure, and returns the axes.
    """
    ax, axis = _spectral_axes(result, ax, "Intensity", _intensity_unit(result))
    if not (
        place := place_in_maps(result, *(result[f"example_{a}"].values[example] for a in "yx"))
    ):
        raise InputError("That example pixel was cut away. Draw it from the whole result.")
    y, x = np.array(place)[:, None]
    parts = pixel_spectra(result, y, x)[:, 0]
    data = result["example_spectra"].values[example]
    ax.plot(axis, data, color=GREY, lw=0.8, drawstyle="steps-mid", label="data")
    groups = by_group(result)
    for n, places in enumerate(members(result).values()):
        label = literal(str(groups["label"].values[n]), 24)
        ax.plot(axis, parts[places].sum(axis=0), color=colour(groups, n), lw=0.9, label=label)
    model, name = parts.sum(axis=0) * np.asarray(result.get("transmission", 1)), "model"
    if result.sizes.get("baseline"):
        baseline = result["baseline_maps"].values[:, y[0], x[0]] @ result["baseline_shapes"].values
        ax.plot(axis, baseline, "--", color=INK, lw=0.8, label="baseline")
        model, name = model + baseline, "model with baseline"
    ax.plot(axis, model, color=INK, lw=1.2, label=name)
    _legend(ax)
    return ax


def _intensity_unit(result: xr.Dataset) -> str:
    return typeset(result["noise_spectrum"].attrs["units"])


def _per(result: xr.Dataset) -> str:
    return f"per {typeset(result['spectral'].attrs['units']) or 'channel'}"


def _spectral_axes(result: xr.Dataset, ax: Axes | None, name: str, unit: str) -> tuple[Axes, Any]:
    ax, axis = axes_or_new(ax), result["spectral"]
    ax.set_xlabel(with_unit(axis.attrs["long_name"], typeset(axis.attrs["units"])))
    ax.set_ylabel(with_unit(name, unit))
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    ax.locator_params(nbins=6)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)
    return ax, axis.values


def _legend(ax: Axes, **options: Any) -> None:
    """Above the axes, where it hides nothing."""
    entries = len(options.get("handles") or ax.get_legend_handles_labels()[0])
    if entries:
        ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=min(entries, 3 if "handles" in options else 4),
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            columnspacing=1.2,
            **options,
        )
