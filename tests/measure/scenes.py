"""Cubes of known lines, each with the result that a perfect fit would give, to be measured."""

from typing import NamedTuple

import numpy as np
from astropy.io import fits
from scipy import ndimage

from unmixcore.engine.runner import Runner
from unmixcore.engine.store import open_store
from unmixcore.measure.stage import measured
from unmixcore.readers.describe import describe
from unmixcore.results import schema
from unmixcore.results.doppler import doppler_coordinate
from unmixcore.settings import make_settings
from unmixcore.stages.load import load

C = 299_792.458
NEBULA = {  # in air, in Angstrom, and against H alpha
    "H beta": (4861.33, 0.3), "[O III] 5007": (5006.84, 0.4), "[N II] 6548": (6548.05, 0.13),
    "H alpha": (6562.80, 1), "[N II] 6583": (6583.45, 0.4), "[S II] 6716": (6716.44, 0.2),
    "[S II] 6731": (6730.82, 0.15),
}  # fmt: skip


class Part(NamedTuple):
    """A component. Its `shape` is a function of km/s along the band, with lines of `sigma`."""

    shape: object
    image: np.ndarray
    shift: np.ndarray | float = 0.0
    sigma: float = 1.0
    group: int = 0
    label: str = ""
    stored: object = None  # the shape that the result has, if it is not the true one


def bell(x, at=0.0, sigma=1.0):
    return np.exp(-0.5 * ((x - at) / sigma) ** 2)


def header(kind, first, step, unit, **cards):
    sky = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 20.0}
    sky |= {"CDELT1": -2 / 3600, "CDELT2": 2 / 3600, "CRPIX1": 1.0, "CRPIX2": 1.0}
    axis = {"CTYPE3": kind, "CRPIX3": 1.0, "CRVAL3": first, "CDELT3": step, "CUNIT3": unit}
    return fits.Header(sky | axis | cards)


def blob(shape, y, x, major, minor=None, angle=0.0):
    """Sigmas in pixels. `angle` turns the major axis from north to east: from y to minus x."""
    dy, dx = np.indices(shape) - np.reshape([y, x], (2, 1, 1))
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return bell(dy * cos - dx * sin, 0, major) * bell(dx * cos + dy * sin, 0, minor or major)


def line_at(centre, sigma):
    return lambda speeds: bell(speeds, centre, sigma)


def observed(parts, cards, channels, noise, seed=0, smoothing=0, spoil=None, **settings):
    """The measured result of these parts under white noise, or noise smoothed along the band.

    Each image is in the cube's unit times the axis's. `spoil` may change the voxels in place.
    """
    rng, shape = np.random.default_rng(seed), parts[0].image.shape
    hdu = fits.PrimaryHDU(np.zeros((channels, *shape)), cards)
    axis = describe(hdu, make_settings({})).axis
    speeds = doppler_coordinate(axis).values[:, None, None]
    areas = [part.shape(speeds[:, 0, 0]) @ axis.widths for part in parts]
    profiles = [
        part.shape(speeds - part.shift) / area for part, area in zip(parts, areas, strict=True)
    ]
    scatter = rng.standard_normal(hdu.data.shape)
    if smoothing:
        scatter = ndimage.gaussian_filter1d(scatter, smoothing, axis=0, mode="wrap")
        scatter /= scatter.std()
    hdu.data = noise * scatter + sum(p.image * s for p, s in zip(parts, profiles, strict=True))
    if spoil:
        spoil(hdu.data)

    images = np.array([part.image for part in parts], float)
    errors = np.array([noise / np.linalg.norm(s, axis=0) + 0 * images[0] for s in profiles])
    unclipped = images + errors * [
        np.sum(scatter * s, 0) / np.linalg.norm(s, axis=0) for s in profiles
    ]
    shift = np.array([part.shift + np.zeros(shape) for part in parts])
    groups = np.array([part.group for part in parts])
    together = groups == groups[:, None]
    values = {
        "spectral": axis.values,
        "y": np.arange(shape[0]),
        "x": np.arange(shape[1]),
        "component": np.arange(len(parts)),
        "spectra": [
            (p.stored or p.shape)(speeds[:, 0, 0]) / area
            for p, area in zip(parts, areas, strict=True)
        ],
        "channel_width": axis.widths,
        "channel_used": np.ones(channels, bool),
        "noise_spectrum": np.full(channels, noise),
        "noise_rms": np.full(shape, noise),
        "residual_rms": np.full(shape, noise),
        "abundance": np.where(images * unclipped < 0, 0, unclipped),
        "abundance_error": errors,
        "abundance_denoised": images,
        "unclipped": unclipped,
        "detected": abs(images) > 2 * errors,
        "flux": unclipped.sum(axis=(1, 2)),
        "flux_error": np.sqrt(np.sum(errors**2, axis=(1, 2))),
        "bin_size": np.ones(shape),
        "group": groups,
        "group_label": [part.label for part in parts],
        "group_flux": together @ unclipped.sum(axis=(1, 2)),
        "group_flux_error": np.sqrt(together @ np.sum(errors**2, axis=(1, 2))),
        "shift": shift,
        "shift_error": 0 * shift,
        "broadening": 0 * shift,
        "line_width": [part.sigma for part in parts],
        "moves": shift.any(axis=(1, 2)),
        "broadens": np.zeros(len(parts), bool),
    }
    chosen = make_settings(settings)
    with open_store(None) as store:
        run = Runner(store, chosen)
        cube = load(run, describe(hdu, chosen))
        result = _result(cube.value, values, max(np.sqrt(4 * np.pi) * smoothing, 1))
        return measured(run, cube, result, chosen.redshift)


def _result(cube, values, correlation):
    axis, integral = cube.axis, f"{cube.unit} {cube.axis.unit}"
    units = {"flux": cube.unit, "axis": axis.unit, "integral": integral, "total": f"{integral} pix"}
    attributes = {
        "wcs": fits.Header(cube.sky).tostring(padding=False, endcard=False),
        "beam": cube.beam,
        "input": {"shape": cube.shape},
        "settings": {},
        "noise": {"channel_correlation": correlation, "beam_area": 1.0, "gain": 0.0},
        "findings": [],
    }
    result = schema.build(values, units | {"shift": "km/s"}, attributes)
    result["spectral"].attrs |= {"ctype": axis.kind, "frame": ""}
    result["spectral"].attrs["rest_frequency"] = axis.rest_frequency
    return result


def optical(lines, images, shift, first=4800.0, channels=1500, stars=0.0, bridged=False, **options):
    """Gas with a component to each of `lines`, as observed in air, over stars that absorb there."""
    centres = C * np.log(np.array(lines) / first)
    parts = [
        Part(line_at(centre, 100), image, shift, 100, label="gas")
        for centre, image in zip(centres, images, strict=True)
    ]
    if stars:
        light = stars * channels * 1.5 * blob(shift.shape, *np.divide(shift.shape, 2), len(shift))
        dips = lambda speeds: 1 - 0.3 * sum(bell(speeds, at, 170) for at in centres[[0, 3]])  # noqa: E731
        parts.append(
            Part(dips, light, -0.6 * shift, 150, 1, "stars", np.ones_like if bridged else None)
        )
    cards = header("AWAV", first, 1.5, "Angstrom", BUNIT="1e-17 erg/(s cm2 Angstrom)")
    return observed(parts, cards, channels, 0.02, **options)
