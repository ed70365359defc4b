import numpy as np
import pytest
from scipy import ndimage

from unmixcore.numerics.fit import fields
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.model.sky import Sky
from unmixcore.numerics.model.weighting import weighted
from unmixcore.numerics.model.windows import REACH, RIDGE, plane_fits

SIDE = 64
Y, X = np.mgrid[:SIDE, :SIDE] - SIDE / 2
WHOLE = Layout((1, SIDE, SIDE), np.arange(SIDE**2))


def noise(seed, beam):
    values = np.random.default_rng(seed).standard_normal((SIDE, SIDE))
    values = ndimage.gaussian_filter(values, beam, mode="wrap")
    return Sky(WHOLE, 4 * np.pi * beam**2), (values / values.std()).ravel()


@pytest.mark.parametrize(("beam", "gain"), [(0, 4), (1.2, 1.7)])
def test_a_smooth_field_loses_its_noise_and_knows_what_is_left(beam, gain):
    true, (sky, grain) = (np.sin(X / 9) * np.cos(Y / 12)).ravel(), noise(0, beam)
    field = fields.smooth(sky, true + 0.2 * grain, np.full(true.size, 25.0), 1.0)
    assert np.std(field.values - true) < 0.2 / gain
    assert 0.55 < np.mean(np.abs(field.values - true) < np.sqrt(field.variance)) < 0.85


def test_a_steep_gradient_is_kept_where_the_data_show_it():
    true, (sky, grain) = (10 * X / np.hypot(np.hypot(X, Y), 3)).ravel(), noise(1, 0)
    field = fields.smooth(sky, true + 0.05 * grain, np.full(true.size, 400.0), 1.0)
    assert np.abs(field.values - true).max() < 0.2


def test_a_hole_is_filled_from_around_it():
    true, (sky, grain), hole = np.sin(X / 12).ravel(), noise(2, 0), (np.hypot(X - 9, Y) < 8).ravel()
    field = fields.smooth(sky, np.where(hole, 99, true + 0.1 * grain), 100.0 * ~hole, 1.0)
    assert np.abs(field.values - true)[hole].max() < 0.15


@pytest.mark.parametrize("beam", [0, 1.2])
def test_only_a_field_that_varies_is_said_to(beam):
    for seed in range(5):
        sky, grain = noise(seed, beam)
        ones = np.ones(grain.size)
        assert not fields.varies(sky, 3 + grain, ones, 4, from_zero=False)
        assert fields.varies(sky, 3 + grain, ones, 4, from_zero=True)
        assert fields.varies(sky, np.sin(X / 9).ravel() + grain, ones, 4, from_zero=False)


@pytest.mark.parametrize("shape", [(1, 1, 900), (1, 37, 70), (3, 5, 5)])
@pytest.mark.parametrize("scale", [0.7, 4.0])
def test_sums_on_the_sky_are_those_of_a_gaussian_filter(shape, scale):
    rng = np.random.default_rng(0)
    images = rng.random((2, *shape)) * (there := rng.random(shape) < 0.8)
    offsets = np.arange(-int(REACH * scale), int(REACH * scale) + 1) / scale
    window = np.exp(-0.5 * (offsets[:, None] ** 2 + offsets**2))
    true = ndimage.correlate(images, window[None, None], mode="constant")[:, there]
    found = Sky(Layout(shape, np.flatnonzero(there)), 1).sums(images[:, there], scale)
    np.testing.assert_allclose(found, true, rtol=1e-5)


def test_planes_are_those_of_weighted_least_squares():
    rng, scale, (y, x) = np.random.default_rng(0), 2.0, np.indices((9, 40)).reshape(2, -1)
    values, information = rng.random((2, len(y)), np.float32)
    sky = Sky(Layout((1, 9, 40), np.arange(len(y))), 1)
    centres, weights = plane_fits(values, information, sky.places, sky.padded, scale)
    for p in (0, 31, 32, 190, 359):
        rows = np.array([np.ones(len(y)), (y - y[p]) / scale, (x - x[p]) / scale])
        own = information * np.prod(np.exp(-0.5 * rows[1:] ** 2) * (abs(rows[1:]) <= REACH), axis=0)
        inverse = np.linalg.inv(own * rows @ rows.T + RIDGE * own.sum() * np.diag([0, 1, 1]))
        assert centres[p] == pytest.approx(inverse[0] @ (own * rows) @ values, rel=1e-4)
        assert weights[p] == pytest.approx(1 / inverse[0, 0], rel=1e-4)


def test_a_voxel_whose_uncertainty_is_next_to_nothing_is_left_out():
    flux, sigma = np.random.default_rng(0).standard_normal((SIDE**2, 40)), np.ones((SIDE**2, 40))
    flux[:9, 0], sigma[:9, 0], sigma[:, 30:] = 0, 1e-9, 0.3
    _, root = weighted(flux * sigma, sigma, WHOLE, np.ones(1), False)
    assert np.argwhere(root == 0).tolist() == [[p, 0] for p in range(9)]


def test_spikes_are_left_out_but_unresolved_lines_are_not():
    flux = np.random.default_rng(0).standard_normal((SIDE**2, 40))
    flux[:200, 10] += 50
    flux[3000, 20] += 50
    _, root = weighted(flux, np.ones(40), WHOLE, np.ones(1), False)
    assert np.argwhere(root == 0).tolist() == [[3000, 20]]
    assert np.median(root) == pytest.approx(1, rel=0.03)
