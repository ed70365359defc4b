import numpy as np
import pytest
from scipy import ndimage

from unmixcore.numerics.fit import fields
from unmixcore.numerics.layout import Layout
from unmixcore.numerics.model.sky import Sky
from unmixcore.numerics.model.weighting import weighted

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


def test_a_long_strip_is_filtered_like_a_short_one():
    values = np.random.default_rng(0).random(900)
    long, short = (Sky(Layout((1, 1, n), np.arange(n)), 1) for n in (900, 100))
    np.testing.assert_allclose(long.sums(values, 2.0)[:90], short.sums(values[:100], 2.0)[:90])


def test_spikes_are_left_out_but_unresolved_lines_are_not():
    flux = np.random.default_rng(0).standard_normal((SIDE**2, 40))
    flux[:200, 10] += 50
    flux[3000, 20] += 50
    _, root = weighted(flux, np.ones(40), WHOLE, np.ones(1), False)
    assert np.argwhere(root == 0).tolist() == [[3000, 20]]
    assert np.median(root) == pytest.approx(1, rel=0.03)
