"""Small cubes, each with one thing that fixed, positive spectra get wrong, and their truth."""

from typing import NamedTuple

import numpy as np
from astropy.io import fits
from scipy import ndimage

from unmixcore import Scene, unmix
from unmixcore.results.groups import by_group
from unmixcore.simulation.scene import LIGHT, bell, tilted_plane

SIDE = 26
Y, X = np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2
SPEEDS = 1.5 * (np.arange(90) - 44.5)[:, None, None]  # km/s
WAVES = 6520 + 1.2 * np.arange(200)[:, None, None]  # Angstrom
NEBULA = {6548.05: 0.12, 6562.8: 1.0, 6583.45: 0.36, 6716.4: 0.22, 6730.8: 0.16}


class Case(NamedTuple):
    hdu: fits.PrimaryHDU
    parts: np.ndarray  # (source, channel, y, x), without noise
    velocity: np.ndarray | None = None  # (source, y, x)

    @property
    def maps(self):
        return self.parts.sum(axis=1) * self.hdu.header["CDELT3"]

    @property
    def flux(self):
        return self.maps.sum(axis=(1, 2))

    def best(self, **settings):
        return unmix(self.hdu, "best", **settings)

    def groups(self, result):
        """The result's groups, one for each source and in their order."""
        groups = by_group(result)
        assert groups.sizes["component"] == len(self.parts)
        shapes = self.parts.sum(axis=(2, 3))
        likeness = _unit(shapes) @ _unit(groups["spectra"].values).T
        likeness += _unit(self.maps) @ _unit(groups["abundance"].values).T
        order = likeness.argmax(axis=1)
        assert len(set(order)) == len(order)
        return groups.isel(component=order)


def _unit(rows):
    rows = np.nan_to_num(rows).reshape(len(rows), -1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def noise(seed, shape, beam=0.0, hanning=False):
    values = np.random.default_rng(seed).standard_normal(shape)
    values = ndimage.gaussian_filter(values, beam, axes=(1, 2), mode="wrap")
    if hanning:
        values = values + (np.roll(values, 1, axis=0) + np.roll(values, -1, axis=0)) / 2
    return values / values.std()


def observed(parts, sigma, seed, *, added=0.0, times=1.0, velocity=None, **smoothing):
    """On the optical axis or the radio one, whichever has as many channels."""
    parts = np.array(np.broadcast_arrays(*parts))
    cube = parts.sum(axis=0) * times + added + sigma * noise(seed, parts.shape[1:], **smoothing)
    if len(cube) == len(WAVES):
        hdu = Scene(cube, parts, parts, sigma, wavelengths=WAVES.ravel()).to_hdu()
    else:
        hdu = Scene(cube, parts, parts, sigma).to_hdu()
        hdu.header["CDELT3"] = 1.5
    return Case(hdu, parts, None if velocity is None else np.array(velocity))


def cloud(x, y, radius):
    """It ends at its radius."""
    return np.cos(np.pi / 2 * np.minimum(np.hypot(X - x, Y - y) / radius, 1)) ** 2


def point(x, y, width=1.2):
    return bell(np.hypot(X - x, Y - y), 0, width)


def disc(angle=0.5, size=1.0, x=0):
    """Its brightness, and its velocity as a share of the top speed."""
    plane = np.roll(tilted_plane(SIDE, angle, 0.75), x, axis=1) / size
    radius = np.abs(plane)
    light = np.exp(-radius / 0.45) * np.cos(np.pi / 2 * np.minimum(radius, 1) ** 3)
    return light, np.arctan(radius / 0.15) / (np.pi / 2) * np.cos(np.angle(plane))


def nebula(redshift=0.0):
    light, turn = disc()
    stretch = (1 + redshift) * np.exp(170 * turn / LIGHT)
    return light * sum(h * bell(WAVES, at * stretch, 1.5) for at, h in NEBULA.items()), 170 * turn


def two_clouds():
    return [cloud(-4, 3, 10) * bell(SPEEDS, -17, 5), cloud(4, -3, 10) * bell(SPEEDS, 18, 6.5)]


def lines_of_one_profile(seed):
    """Each reaches, at one side of the field, the velocity that the other has at the other side."""
    speeds = [1.6 * Y - 24, 1.6 * Y + 24]
    maps = 1.7 * cloud(2, 2, 11), cloud(-2, -2, 11)
    parts = [m * bell(SPEEDS, v, 3.8) for m, v in zip(maps, speeds, strict=True)]
    return observed(parts, 0.035, seed, velocity=speeds)


def disc_on_a_continuum(seed):
    gas, speed = nebula()
    return observed([gas, 0.12 * point(0, 0, 4.5)], 0.02, seed, velocity=[speed])


def host_nucleus_and_star(seed):
    nucleus = 0.9 * point(0, 0) * (0.25 + bell(WAVES, 6590, 22))
    star = 1.8 * point(-5, 4) * (1 - 0.45 * bell(WAVES, 6562.8, 4.5))
    gas, speed = nebula(0.004)
    return observed([gas, nucleus, star], 0.02, seed, velocity=[speed])


def disc_in_smoothed_noise(seed):
    light, turn = disc(2.0)
    line = light * bell(SPEEDS, 36 * turn, 4.5)
    return observed([line], 0.035, seed, velocity=[36 * turn], beam=1.2, hanning=True)


def opaque_multiplet(seed):
    members = {-42: 0.2, -19: 0.3, 0: 1, 17: 0.3, 45: 0.24}
    lines = sum(share * bell(SPEEDS, at + 0.35 * Y, 2.3) for at, share in members.items())
    return observed([-np.expm1(-4.5 * cloud(0, 0, 13) * lines)], 0.03, seed, velocity=[0.35 * Y])


def dip_from_an_off_position(seed):
    return observed(two_clouds(), 0.04, seed, added=-0.16 * bell(SPEEDS, 13, 3))


def telluric_line(seed):
    gas, speed = nebula()
    air = 1 - 0.55 * bell(WAVES, 6561, 1.3)
    return observed([gas], 0.02, seed, times=air, velocity=[speed])


def line_on_a_pedestal(seed):
    """The level follows the line's map, as where a continuum was badly taken off."""
    level = 0.05 * cloud(0, 0, 16) + 0.02 * np.random.default_rng(seed + 1).normal(size=X.shape)
    return observed([cloud(0, 0, 11) * bell(SPEEDS, 4, 3.5)], 0.06, seed, added=level)


def discs_apart(seed):
    (first, turn), (second, other) = disc(0.3, 0.5, -6), disc(1.7, 0.45, 7)
    speeds = [16 * turn - 30, 13 * other + 32]
    parts = [m * bell(SPEEDS, v, 3.5) for m, v in zip((first, second), speeds, strict=True)]
    return observed(parts, 0.025, seed, velocity=speeds)


def drifting_footprint(seed):
    case, along = observed(two_clouds(), 0.04, seed), SPEEDS / SPEEDS.max()
    case.hdu.data[(np.abs(X - 1.4 * along) > 10.5) | (np.abs(Y + along) > 11)] = 0
    return case


def nearly_blank_channels(seed):
    case = observed(two_clouds(), 0.04, seed)
    case.hdu.data[55:58] *= 1e-5
    return case


def star_that_drifts(seed):
    along = (WAVES - WAVES.min()) / np.ptp(WAVES)
    width = 1.4 + 0.5 * along
    image = bell(np.hypot(X, Y + 0.8 - 1.6 * along), 0, width) / width**2
    return observed([9 * image * (1 - 0.35 * bell(WAVES, 6600, 5))], 0.02, seed)


def outflow_in_bowls(seed):
    """Knots with wings across the band, less the large scales that an interferometer misses."""
    rng, speeds = np.random.default_rng(seed), SPEEDS[25:65]
    y, x = np.mgrid[-24:24, -24:24]
    knots = sum(
        bell(np.hypot(x - rng.normal(0, 4), y - rng.normal(0, 5)), 0, 2)
        * bell(speeds, rng.uniform(-9, 9), rng.uniform(2, 10))
        for _ in range(9)
    )
    seen = knots - 0.8 * ndimage.gaussian_filter(knots, 8, axes=(1, 2), mode="wrap")
    return observed([seen], 0.006, seed, beam=1.3)
