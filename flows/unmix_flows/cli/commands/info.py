import math
from argparse import Namespace

from unmix_flows.cli.commands import given_settings
from unmix_flows.console import terminal
from unmix_flows.console.wording import aligned
from unmixcore.bands.cube import JoinedCube
from unmixcore.bands.describe import describe_object
from unmixcore.findings.rule import text_of
from unmixcore.readers.cube import Cube
from unmixcore.readers.fits.sky import to_wcs
from unmixcore.settings import make_settings


def main(options: Namespace) -> int:
    cube = describe_object(options.cube, make_settings(given_settings(options)))
    if isinstance(cube, JoinedCube):
        for band in cube.bands:
            _show(band.cube)
            terminal.say("")
        terminal.say(f"These are {cube.kind} of one object, and are joined into one cube:")
    _show(cube)
    return 0


def _show(cube: Cube) -> None:
    axis, ends = cube.axis, f"{cube.axis.values[0]:.9g} to {cube.axis.values[-1]:.9g}"
    channels, rows, columns = cube.flux.shape
    facts = {
        "File": cube.name + f", {cube.flux.label}" * bool(cube.flux.label),
        "Object": cube.target,
        "Shape": f"{channels} channels, {rows} rows, {columns} columns",
        "Unit": cube.unit or "none",
        "Axis": f"{axis.label}, {ends} {axis.unit} {axis.frame}",
        "Channels": f"{_span(axis.widths.min(), axis.widths.max())} {axis.unit} wide",
        "Rest": axis.rest_frequency and f"{axis.rest_frequency:.10g} Hz",
        "Sky": _sky(cube),
        "Beam": cube.beam and _beam(cube.beam),
        "Uncertainty": f"{cube.uncertainty.label} ({cube.uncertainty_kind})"
        if cube.uncertainty
        else "none; the noise will be measured",
        "Quality": cube.quality and cube.quality.label,
        "Mask": cube.mask and cube.mask.label,
        "Selection": cube.shape != cube.flux.shape
        and ", ".join(
            f"{name} {part.start}:{part.stop}"
            for name, part in zip(("channels", "y", "x"), cube.window, strict=True)
        ),
    }
    terminal.say(*aligned([[name, str(fact)] for name, fact in facts.items() if fact]))
    terminal.say(*(f"note: {text_of(finding)}" for finding in cube.findings))


def _beam(beam: dict[str, float]) -> str:
    major, minor = 3600 * beam["BMAJ"], 3600 * beam["BMIN"]
    return f"{major:.3g} by {minor:.3g} arcsec at {beam['BPA']:.3g} deg"


def _span(low: float, high: float) -> str:
    return f"{low:.4g}" if math.isclose(low, high, rel_tol=1e-3) else f"{low:.4g} to {high:.4g}"


def _sky(cube: Cube) -> str:
    if not cube.sky:
        return "no coordinates"
    wcs, (_, rows, columns) = to_wcs(cube.sky), cube.flux.shape
    lon, lat = wcs.all_pix2world((columns - 1) / 2, (rows - 1) / 2, 0)
    text = f"{cube.sky.get('CTYPE1')} and {cube.sky.get('CTYPE2')}, centred on {lon:.5f}, {lat:.5f}"
    if wcs.has_celestial:
        text += f" deg, pixels of {3600 * math.hypot(*wcs.pixel_scale_matrix[:, 1]):.3g} arcsec"
    return text
