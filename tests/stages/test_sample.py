"""Which pixels of a large cube are sampled."""

import itertools

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from unmixcore import unmix
from unmixcore.engine.runner import Runner
from unmixcore.engine.store import open_store
from unmixcore.numerics.peak_scan import patch_peaks, surprise
from unmixcore.readers.describe import describe
from unmixcore.recipe import sample_of
from unmixcore.settings import make_settings
from unmixcore.stages.load import load

CHANNELS, SIDE, BUDGET = 48, 300, 10_000  # a ninth of the field
CHANNEL, Y, X = np.ogrid[:CHANNELS, :SIDE, :SIDE]
CORNER = (169.5, 209.5)  # of four patches


def sampled(cube, **settings):
    settings = make_settings({"sample_pixels": BUDGET} | settings)
    with open_store(None) as store:
        run = Runner(store, settings)
        sample = sample_of(run, load(run, describe(cube.astype(np.float32), settings))).value
    taken = np.zeros(cube.shape[1:], bool)
    taken[sample.y, sample.x] = True
    return taken


def noise(seed=0, beam=0.0):
    values = np.random.default_rng(seed).standard_normal((CHANNELS, SIDE, SIDE), np.float32)
    values = ndimage.gaussian_filter(values, (beam / 2.5, beam, beam), mode="wrap")
    return values / values.std()


def source(peak, size=2.0, width=1.5, at=CORNER, channel=31):
    sky = np.exp(-((Y - at[0]) ** 2 + (X - at[1]) ** 2) / (2 * size**2))
    return peak * sky * np.exp(-((CHANNEL - channel) ** 2) / (2 * width**2))


def share(taken, emission):
    return emission.sum(axis=0)[taken].sum() / emission.sum()


def under_a_beam():
    return source(9), noise(beam=1.5)


def faint_and_wide():
    return source(1.2, size=5, at=(164, 204)), noise()


def faint_and_broad():
    return source(2.2, size=1, width=9, at=(164.5, 204.5), channel=24), noise()


def in_one_channel():
    return source(9, size=1.5, width=0.2), noise()


def among_the_pilot_pixels():
    return source(300, at=(0, 99.5)), noise()


def on_bright_clouds():
    maps = np.random.default_rng(1).uniform(0, 300, (3, SIDE, SIDE))
    spectra = np.exp(-((np.arange(CHANNELS)[:, None] - (10, 20, 28)) ** 2) / 50)
    return source(5), noise() + np.tensordot(spectra, maps, 1)


def beside_a_bright_disc():
    disc = 2000 * np.exp(-((Y - 70) ** 2 + (X - 80) ** 2) / 800)
    centre = 24 + 18 * np.sin(X / 9) * np.cos(Y / 11)
    return source(4), noise() + disc * np.exp(-((CHANNEL - centre) ** 2) / 2)


def under_uneven_noise():
    level = np.where(X < 104, 6, 1 + (Y / 200) ** 8) * np.where(CHANNEL % 11 == 3, 4, 1)
    hot = np.random.default_rng(1).random((SIDE, SIDE)) < 0.01
    return source(5), noise() * level * np.where(hot, 8, 1)


def among_spikes():
    rng, cube = np.random.default_rng(1), noise()
    cube.flat[rng.choice(cube.size, 3000)] += 10 ** rng.uniform(1, 3, 3000)
    return source(4), cube


def among_gaps():
    gaps = (np.random.default_rng(1).random(noise().shape) < 0.05) | (X + Y < 150) | (CHANNEL == 9)
    return source(4), np.where(gaps, np.nan, noise())


@pytest.mark.parametrize(
    "sky",
    [
        under_a_beam, faint_and_wide, faint_and_broad, in_one_channel, among_the_pilot_pixels,
        on_bright_clouds, beside_a_bright_disc, under_uneven_noise, among_spikes, among_gaps,
    ],
)  # fmt: skip
def test_a_compact_source_is_sampled_whole(sky):
    emission, rest = sky()
    taken = sampled(emission + rest)
    assert share(taken, emission) > 0.97
    assert taken.sum() <= BUDGET


def test_voxels_with_a_large_uncertainty_hide_no_source(tmp_path):
    sigma = np.where(np.random.default_rng(1).random((CHANNELS, SIDE, SIDE)) < 0.02, 30.0, 1.0)
    fits.writeto(path := str(tmp_path / "sigma.fits"), sigma.astype(np.float32))
    assert share(sampled(source(4) + sigma * noise(), uncertainty=path), source(4)) > 0.97


def test_bright_sources_leave_room_for_a_faint_one():
    bright = sum(source(60, at=(25 + 30 * n, 55), channel=4 * n + 3) for n in range(8))
    assert sampled(bright + source(4, at=(164, 204)) + noise())[164, 204]


def test_spikes_are_not_sought_out():
    rng, cube = np.random.default_rng(1), noise()
    y, x = rng.integers(SIDE, size=(2, 40))
    cube[rng.choice([0, 1, -2, -1], 40), y, x] += 100
    assert sampled(cube)[y, x].sum() < 12  # a ninth of them, by chance


def test_chunks_do_not_change_the_sample():
    cube = sum(on_bright_clouds()) + among_spikes()[1]
    assert np.array_equal(sampled(cube[:, :295, :283]), sampled(cube[:, :295, :283], memory="2MB"))


@pytest.mark.parametrize("beam", [0, 1.5])
def test_the_source_is_counted_and_the_noise_is_not(beam):
    empty = noise(2, beam)
    assert unmix(empty, sample_pixels=BUDGET).sizes["component"] == 0
    spectra = unmix(empty + source(10), sample_pixels=BUDGET)["spectra"]
    assert spectra.argmax("spectral").values.tolist() == [31]


@pytest.mark.parametrize(
    ("shape", "patch"), [((13, 17, 23), (10, 10)), ((8, 11, 7), (5, 5)), ((3, 2, 60), (2, 50))]
)
def test_peaks_are_the_highest_sums_over_cells_and_runs(shape, patch):
    left = np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)
    runs, depths = 1 + int(np.ceil(np.log2(shape[0]))), 1 + int(np.ceil(np.log2(max(patch))))
    peaks = patch_peaks(left, np.full(shape[0], 2), np.full(shape[1:], 0.5), patch)
    assert len(peaks) == runs * depths
    for scale, row, column in np.ndindex(peaks.shape):
        part = left[:, row * patch[0] :, column * patch[1] :][:, : patch[0], : patch[1]]
        side, width = 2 ** (scale // runs), 2 ** (scale % runs)
        step = max(width // 2, 1)
        places = itertools.product(
            range(step - width, shape[0] - width + step, step),
            range(0, part.shape[1], side),
            range(0, part.shape[2], side),
        )
        boxes = [part[max(c, 0) : c + width, y : y + side, x : x + side] for c, y, x in places]
        best = max(box.sum() / np.sqrt(width * box[0].size) for box in boxes)
        assert peaks[scale, row, column] == pytest.approx(max(best, 0), abs=1e-5)


@pytest.mark.parametrize("draws", [1, 10, 300])
def test_surprise_gives_the_number_of_chance_peaks(draws):
    heights = 3 * np.random.default_rng(0).standard_normal((1, 20_000, draws), np.float32).max(2)
    assert 30 < np.sum(surprise(heights) > -np.log(50)) < 75


def awkward_cubes():
    rng = np.random.default_rng(0)
    clean = source(50, at=(50, 70), channel=12)[:24, :100, :100]
    noisy = clean + rng.standard_normal(clean.shape)
    channel, y, x = np.ogrid[:24, :100, :100]
    yield "noiseless", clean * (clean > 1)
    yield "counts", rng.poisson(clean + 0.01)
    yield "clipped", np.maximum(noisy, 0)
    yield "masked", np.where(np.hypot(y - 50, x - 70) < 5, noisy, np.nan)
    yield "blank channels", np.where((channel < 5) | (channel == 20), np.nan, noisy)
    yield "dead channels", np.where((channel < 2) | (channel == 20), 0, noisy)
    yield "mostly blank channels", np.where(abs(channel - 12) > 4, np.nan, noisy)
    yield "three channels", noisy[11:14]
    yield "offset", noisy - 30
    yield "turned", np.asfortranarray(noisy)


@pytest.mark.parametrize("cube", [pytest.param(cube, id=name) for name, cube in awkward_cubes()])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_awkward_cubes_keep_their_source(cube):
    assert sampled(cube, sample_pixels=1000)[49:52, 69:72].all()
