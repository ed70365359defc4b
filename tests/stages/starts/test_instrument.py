"""What a file's layout, a pipeline or an instrument does to a cube is not taken for the sky."""

import numpy as np
import pytest

from benchmarks import scenes, skies
from unmixcore import unmix


def codes(result):
    return {finding["code"]: finding for finding in result.attrs["findings"]}


def bell(x, mean, sigma):
    return np.exp(-0.5 * ((x - mean) / sigma) ** 2)


@pytest.mark.parametrize("make", [lambda: skies.compact(3, 10, side=50).cube,
                                  lambda: scenes.rotating_disc(0, 24, 50)])  # fmt: skip
def test_padding_reversing_and_transposing_change_nothing(make):
    cube = make()
    first = unmix(cube, sample_pixels=2500)
    padded = np.pad(cube, ((0, 0), (7, 22), (5, 9)), constant_values=np.nan)
    for other, step in ((padded, 1), (cube[::-1], -1), (cube.transpose(0, 2, 1), 1)):
        result = unmix(other, sample_pixels=2500)
        assert result.attrs["noise"] == first.attrs["noise"]
        assert result["spectra"].values[::step, ::step] == pytest.approx(
            first["spectra"].values, abs=1e-4
        )
        moves = result["flux"].values[::step] - first["flux"].values
        assert (np.abs(moves) < first["flux_error"].values / 2).all()


def test_heavy_tails_under_a_beam_are_no_source_and_hide_none():
    channel, y, x = np.ogrid[:80, :32, :32]
    source = 10 * bell(channel, 30, 2) * bell(y, 12, 1.7) * bell(x, 20, 1.7)
    for seed in range(3):
        cube = scenes.noise("beam+heavy tails", source.shape, seed)
        assert (empty := unmix(cube)).sizes["component"] == 0
        assert "heavy-tails" in codes(empty)
    found = unmix(cube + source)
    assert found["flux"].item() == pytest.approx(source.sum(), abs=3 * found["flux_error"].item())


def test_absorbers_are_not_heavy_tails():
    channel, y, x = np.ogrid[:80, :32, :32]
    lines = sum(bell(channel, at, 0.5) for at in (20, 30, 45, 60))
    cube = scenes.noise("beam", (80, 32, 32), 0) - 20 * lines * bell(y, 9, 1.7) * bell(x, 9, 1.7)
    assert "heavy-tails" not in codes(unmix(cube))


def test_a_binned_cube_has_the_count_and_the_errors_of_its_bins():
    channel, y, x = np.ogrid[:120, :14, :14]
    cube = 3 * bell(channel, 50, 5) * bell(y, 7, 4) * bell(x, 6, 4)
    cube = cube + scenes.noise("white", cube.shape, 0)
    plain, binned = unmix(cube), unmix(cube.repeat(3, 1).repeat(3, 2))
    assert "1,764 pixels hold copies of 196 spectra" in codes(binned)["binned"]["sentence"]
    assert binned["flux"].item() == pytest.approx(9 * plain["flux"].item(), rel=0.02)
    assert binned["flux_error"].item() == pytest.approx(9 * plain["flux_error"].item(), rel=0.2)


def star(x0, drift, growth, spectrum):
    along, y, x = np.linspace(0, 1, 120)[:, None, None], *np.ogrid[:24, :24]
    width = 1.4 * (1 + growth * along)
    return spectrum(along) * bell(x, x0 + drift * along, width) * bell(y, 11, width) / width**2


def test_a_star_that_moves_and_widens_is_one_source_with_its_own_spectrum():
    clean = star(11, 1.2, 0.3, lambda t: 10 * (1 + t) * (1 - 0.5 * bell(t, 0.3, 0.02)))
    result = unmix(clean + 0.02 * scenes.noise("white", clean.shape, 0))
    total = result["flux"].item() * result["spectra"].values[0]
    assert total == pytest.approx(clean.sum(axis=(1, 2)), rel=0.02)
    assert "moves by 1.2 pixels and widens by 30%" in codes(result)["image-drifts"]["sentence"]


def test_a_line_beside_such_a_star_stays_a_source_and_no_piece_is_trusted():
    clean = star(11, 1.2, 0.3, lambda t: 10) + star(13, 0, 0, lambda t: 8 * bell(t, 0.6, 0.02))
    result = unmix(clean + 0.02 * scenes.noise("white", clean.shape, 1))
    assert result.sizes["component"] > 1
    assert "piece-of-an-image" in codes(result)
    assert "trust" not in result["verdict"].values


def test_a_steady_star_does_not_drift():
    clean = star(8, 0, 0, lambda t: 10 * (1 + t)) + star(16, 0, 0, lambda t: 9 - 5 * t)
    result = unmix(clean + 0.02 * scenes.noise("white", clean.shape, 2))
    assert result.sizes["component"] == 2
    assert "image-drifts" not in codes(result)


def test_the_noise_of_a_slit_whose_columns_are_copies_stays_near_its_scatter(real_cubes):
    result = unmix(real_cubes / "MISSILab" / "NGC5236_AKARI_Ns_cube.fits")
    assert 0.3 < result["noise_spectrum"].median() < 1  # second differences give 0.35
    assert result.attrs["noise"]["beam_area"] < 4
