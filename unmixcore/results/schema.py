"""The result's variables, each declared once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from unmixcore.exceptions import InputError

FORMAT_VERSION = 1
MOVING_FORMAT_VERSION = 2  # earlier readers would take spectra times abundances for the model
GROUPS_FORMAT_VERSION = 3  # they would count a group's components, and miss signs and the air


class MissingComponentError(InputError, IndexError):
    """Also an IndexError, as a place beyond the last has always been."""


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    unit: str  # "flux", "axis", "density", "integral", "total", "physical", "shift": the cube's
    meaning: str


_CURVE, _MAPS, _IMAGE = ("component", "spectral"), ("component", "y", "x"), ("y", "x")
_EACH, _AXIS = ("component",), ("spectral",)
_LINE, _LINE_MAPS, _OBJECT = ("line",), ("line", "y", "x"), ("object",)
_MOMENT, _MOMENT_MAPS = ("moment_group",), ("moment_group", "y", "x")

VARIABLES = {
    "spectral": Variable(_AXIS, "axis", "The cube's spectral axis"),
    "y": Variable(("y",), "pix", "Row in the cube"),
    "x": Variable(("x",), "pix", "Column in the cube"),
    "component": Variable(_EACH, "", "Number, by group and centroid; a shared one keeps its own"),
    "label": Variable(_EACH, "", "Name of a known spectrum, or else the component's number"),
    "group": Variable(_EACH, "", "The thing that it is part of; a group has one velocity field"),
    "group_label": Variable(_EACH, "", "Such as gas, stars, continuum or absorber"),
    "group_flux": Variable(_EACH, "total", "The `flux` of its whole group"),
    "group_flux_error": Variable(_EACH, "total", "Standard deviation"),
    "group_verdict": Variable(_EACH, "", "The `verdict` on its group's total and fields"),
    "spectra": Variable(_CURVE, "density", "Spectrum, which integrates to one"),
    "spectra_lower": Variable(_CURVE, "density", "Lower bound; see its `interval` attribute"),
    "spectra_upper": Variable(_CURVE, "density", "Upper bound; see its `interval` attribute"),
    "abundance": Variable(_MAPS, "integral", "Integrated intensity of the component"),
    "abundance_error": Variable(_MAPS, "integral", "Standard deviation, from noise and spectra"),
    "unclipped": Variable(_MAPS, "integral", "`abundance`, were it allowed either sign"),
    "abundance_denoised": Variable(_MAPS, "integral", "Best estimate, with the neighbours' help"),
    "detected": Variable(_MAPS, "", "Where the component is significant"),
    "flux": Variable(_EACH, "total", "Total of the true map, unbiased by empty sky"),
    "flux_error": Variable(_EACH, "total", "Standard deviation, from noise and spectra"),
    "variation": Variable(_EACH, "", "RMS share by which the spectrum changes over the field"),
    "shift": Variable(_MAPS, "shift", "Doppler shift against the stored spectrum"),
    "shift_error": Variable(_MAPS, "shift", "Standard deviation; over `line_width` if undetected"),
    "broadening": Variable(_MAPS, "shift", "Sigma added in quadrature to its lines, or taken off"),
    "line_width": Variable(_EACH, "shift", "Sigma of the lines in the stored spectrum"),
    "moves": Variable(_EACH, "", "Whether the data call for shifts"),
    "broadens": Variable(_EACH, "", "Whether the data call for broadening"),
    "bin_size": Variable(_IMAGE, "pix", "How many pixels hold a copy of its spectrum"),
    "residual_rms": Variable(_IMAGE, "flux", "RMS of data minus model"),
    "noise_rms": Variable(_IMAGE, "flux", "Noise of each pixel, as an RMS over channels"),
    "variation_rms": Variable(
        _IMAGE, "flux", "Part of the residual that is the spectra's variation"
    ),
    "baseline_rms": Variable(_IMAGE, "flux", "Part of the residual that is the baseline"),
    "baseline_shapes": Variable(
        ("baseline", "spectral"), "", "Shapes of baselines, with an RMS of one"
    ),
    "baseline_maps": Variable(("baseline", "y", "x"), "flux", "Each pixel's amount of each shape"),
    "transmission": Variable(
        _AXIS,
        "",
        "Share of the light that is recorded, after telluric lines and ripples that stay put",
    ),
    "optical_depth": Variable(_MAPS, "", "Of an absorber at its deepest, against the continuum"),
    "noise_spectrum": Variable(_AXIS, "flux", "Noise of each channel, in a typical pixel"),
    "channel_width": Variable(_AXIS, "axis", "Width by which spectra are integrated"),
    "channel_beam": Variable(_AXIS, "arcsec2", "Solid angle of each channel's own beam"),
    "channel_used": Variable(_AXIS, "", "Channels that were fitted"),
    "pixel_used": Variable(_IMAGE, "", "Pixels that the spectra were estimated from"),
    "eigenvalues": Variable(("rank",), "", "Of the whitened cube, over the most that noise gives"),
    "paper_eigenvalues": Variable(("paper_rank",), "", "Of the covariance, over the first"),
    "residual_by_count": Variable(
        ("count",), "", "Least residual over noise, for 0, 1, ... sources"
    ),
    "verdict": Variable(_EACH, "", "trust, caution or distrust"),
    "verdict_reason": Variable(_EACH, "", "The verdict's grounds, in words"),
    "purity": Variable(_EACH, "", "The component's share of the flux in its best pixels"),
    "instability": Variable(_EACH, "rad", "RMS angle to the fits of half the pixels"),
    "ambiguity": Variable(_EACH, "rad", "How far the spectrum can move and fit as well"),
    "ambiguity_lower": Variable(_CURVE, "density", "Lowest of the spectra that fit as well"),
    "ambiguity_upper": Variable(_CURVE, "density", "Highest of the spectra that fit as well"),
    "purest_y": Variable(_EACH, "pix", "Row of the purest pixel or zone"),
    "purest_x": Variable(_EACH, "pix", "Column of the purest pixel or zone"),
    "example": Variable(("example",), "", "Why each example pixel was chosen"),
    "example_y": Variable(("example",), "pix", "Row of the example pixel"),
    "example_x": Variable(("example",), "pix", "Column of the example pixel"),
    "example_spectra": Variable(("example", "spectral"), "flux", "Its observed spectrum"),
    "band": Variable(("band",), "", "Number of each file of one object, in the order given"),
    "band_name": Variable(("band",), "", "The file's name"),
    "band_abundance": Variable(("band", *_MAPS), "integral", "Integrated intensity in each file"),
    "band_abundance_error": Variable(("band", *_MAPS), "integral", "Its standard deviation"),
    "band_factor": Variable(("band",), "", "What the file was multiplied by, to meet the others"),
    "band_factor_error": Variable(("band",), "", "Its error; NaN if nothing ties it to the first"),
    "band_adjustment": Variable(("band", *_IMAGE), "", "What each pixel was multiplied by besides"),
    "band_residual": Variable(("band",), "", "Its residual over its noise, in a typical pixel"),
    "band_offset": Variable(("band",), "axis", "What was added to a line's velocities"),
    "channel_band": Variable(_AXIS, "", "The file that each channel comes from"),
    "run_loss": Variable(("run",), "", "Half the squared error of each NMF run, over the data's"),
    "physical_flux": Variable(_EACH, "physical", "`flux` in the usual unit for such a cube"),
    "physical_flux_error": Variable(_EACH, "physical", "Standard deviation"),
    "line": Variable(_LINE, "", "Number, by group and then along the spectrum"),
    "line_name": Variable(_LINE, "", "Its name, or empty"),
    "line_group": Variable(_LINE, "", "Its group, or -1 if it is the sum of several"),
    "line_position": Variable(_LINE, "axis", "Where it is observed, averaged by flux"),
    "line_velocity": Variable(_LINE, "shift", "The same against its rest value, if that is known"),
    "line_fwhm": Variable(_LINE, "axis", "Full width at half maximum, in the stored spectrum"),
    "line_start": Variable(_LINE, "axis", "Lower end of its channels, in the stored spectrum"),
    "line_end": Variable(_LINE, "axis", "Upper end of its channels, in the stored spectrum"),
    "line_method": Variable(_LINE, "", "How it was measured, and above which continuum"),
    "line_flux": Variable(_LINE_MAPS, "integral", "Intensity above the continuum; not cut at zero"),
    "line_flux_error": Variable(_LINE_MAPS, "integral", "Standard deviation"),
    "line_equivalent_width": Variable(
        _LINE_MAPS, "axis", "`line_flux` over the continuum, where there is one; as observed"
    ),
    "line_total": Variable(_LINE, "total", "Sum of `line_flux` over its group's sources"),
    "line_total_error": Variable(_LINE, "total", "Standard deviation"),
    "line_total_equivalent_width": Variable(_LINE, "axis", "`line_total` over its continuum"),
    "line_physical_flux": Variable(_LINE, "physical", "`line_total` in the usual unit"),
    "line_physical_flux_error": Variable(_LINE, "physical", "Standard deviation"),
    "line_peak_y": Variable(_LINE, "pix", "Row in which its map peaks"),
    "line_peak_x": Variable(_LINE, "pix", "Column in which its map peaks"),
    "moment_group": Variable(_MOMENT, "", "The group whose moments these are"),
    "moment_line": Variable(_MOMENT, "", "The line that they are of, or -1 for the whole band"),
    "velocity_zero": Variable(_MOMENT, "", "What `velocity` is measured against, in words"),
    "intensity": Variable(_MOMENT_MAPS, "integral", "Moment 0; blank where undetected"),
    "velocity": Variable(_MOMENT_MAPS, "shift", "Moment 1; blank where undetected"),
    "dispersion": Variable(_MOMENT_MAPS, "shift", "Moment 2, as a sigma, with the instrument's"),
    "object_map": Variable(_MOMENT_MAPS, "", "The object that is detected in each pixel, or -1"),
    "object": Variable(_OBJECT, "", "Number; the brightest group's come first, brightest first"),
    "object_group": Variable(_OBJECT, "", "Its group"),
    "object_y": Variable(_OBJECT, "pix", "Row of its centroid"),
    "object_x": Variable(_OBJECT, "pix", "Column of its centroid"),
    "object_ra": Variable(_OBJECT, "deg", "ICRS right ascension of its centroid"),
    "object_dec": Variable(_OBJECT, "deg", "ICRS declination of its centroid"),
    "object_pixels": Variable(_OBJECT, "pix", "Area in which it is detected"),
    "object_major": Variable(_OBJECT, "arcsec", "FWHM from its second moments, with the beam"),
    "object_minor": Variable(_OBJECT, "arcsec", "The same, across"),
    "object_angle": Variable(_OBJECT, "deg", "Of the major axis, from the map's north to east"),
    "object_flux": Variable(_OBJECT, "total", "Its share of its group's flux, in the whole band"),
    "object_flux_error": Variable(_OBJECT, "total", "Standard deviation"),
    "object_physical_flux": Variable(_OBJECT, "physical", "`object_flux` in the usual unit"),
    "object_physical_flux_error": Variable(_OBJECT, "physical", "Standard deviation"),
    "object_velocity": Variable(_OBJECT, "shift", "Systemic: midway between the edges of W50"),
    "object_w50": Variable(_OBJECT, "shift", "Width of its summed line at 50% of the peak"),
    "object_w20": Variable(_OBJECT, "shift", "Width of its summed line at 20% of the peak"),
}
PASSING = ("unclipped", "bin_size")  # a result has these only until it has been measured


def build(
    values: Mapping[str, Any], units: Mapping[str, str], attributes: dict[str, Any]
) -> xr.Dataset:
    variables = {}
    for name, value in values.items():
        dimensions, unit, meaning = VARIABLES[name]
        variables[name] = (
            dimensions,
            value,
            {"units": units.get(unit, unit), "description": meaning},
        )
    return xr.Dataset(variables, attrs=attributes)


def component_numbers(result: xr.Dataset) -> list[int]:
    """What the components are called. Only shared ones can differ from their places in a result."""
    shared = "joint" in result.attrs
    return result["component"].values.tolist() if shared else list(range(result.sizes["component"]))


def place_of(result: xr.Dataset, number: int) -> int:
    """Where a component lies along the result's arrays. Negative numbers count from the end."""
    numbers = component_numbers(result)
    if number in numbers:
        return numbers.index(number)
    if -len(numbers) <= number < 0:
        return len(numbers) + number
    raise MissingComponentError(f"This result has no component {number}. It has {numbers}.")
