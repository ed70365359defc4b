import numpy as np
import pytest
from astropy import units as u

from tests.fields import SOURCES, field
from unmixcore import InputError, residual_cube, unmix, unmix_jointly
from unmixcore.joint import allot
from unmixcore.motion import Motion
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.settings import Settings
from unmixcore.stages.joint.pool import Pixels, Share, members_of


def jointly(fields, **settings):
    return unmix_jointly([f.hdu for f in fields], velocity=[f.velocity for f in fields], **settings)


@pytest.fixture(scope="module")
def six():
    fields = [field(number, seed=11) for number in range(6)]
    return fields, jointly(fields)


def test_sources_that_are_pure_in_one_field_are_recovered_in_all(six):
    assert six[0][0].angles(unmix(six[0][0].hdu, sources=3)).max() > 0.1
    for truth, result in zip(*six, strict=True):
        assert list(result["label"].values) == ["shared 0", "shared 1", "shared 2"]
        assert truth.angles(result).max() < 0.02
        assert result.attrs["joint"]["fits"]


def test_a_component_is_one_source_in_every_cube_and_has_its_flux(six):
    """Also where frequencies run against the others' velocities."""
    for truth, result in zip(*six, strict=True):
        width = float(result["channel_width"].median())
        wanted = truth.maps * truth.spectra.sum(axis=1)[:, None, None] * width
        errors = np.linalg.norm((result["abundance"].values - wanted).reshape(3, -1), axis=1)
        assert (errors < 0.15 * np.linalg.norm(wanted.reshape(3, -1), axis=1)).all()
        noise = float(result["noise_rms"].median())
        assert float(residual_cube(result, truth.hdu).std()) == pytest.approx(noise, rel=0.1)


def test_each_result_has_the_bars_and_verdicts_of_the_pool(six):
    for truth, result in zip(*six, strict=True):
        wanted = truth.spectra / (truth.spectra @ result["channel_width"].values)[:, None]
        lower, upper = result["spectra_lower"].values, result["spectra_upper"].values
        lines = wanted > 0.1 * wanted.max()
        rebinning = 1e-3 * wanted.max()
        assert ((lower - rebinning <= wanted) & (wanted <= upper + rebinning))[lines].mean() > 0.85
        assert (upper - lower)[lines].max() < 0.1 * wanted.max()
        assert all("In the pooled cubes" in reason for reason in result["verdict_reason"].values)


def test_a_cube_that_misses_a_line_keeps_the_others_numbers():
    far = [[(-6.0, 0.6, 1.0)], SOURCES[1], SOURCES[2]]
    fields = [field(number, same_grid=True, lines=far) for number in range(3)]
    results = jointly(fields, spectral_range=[None, None, "-3.5:9 km/s"])
    assert list(results[2]["component"].values) == [1, 2]
    assert list(results[2]["label"].values) == ["shared 1", "shared 2"]
    assert "of shared 0, which is left out" in " ".join(results[2].attrs["warnings"])


@pytest.mark.parametrize("centre", [1.0, 6.5], ids=["a wing", "a whole source"])
def test_what_only_one_cube_covers_is_found_too(centre):
    lines = [SOURCES[1], SOURCES[2], [(centre, 0.5 if centre > 5 else 2.5, 1.0)]]
    fields = [field(number, same_grid=True, lines=lines) for number in range(3)]
    widest = jointly(fields, spectral_range=["-9:4 km/s", "-9:4 km/s", None])[2]
    assert widest.sizes["component"] == 3
    assert fields[2].angles(widest)[2] < 0.02


def test_a_large_cube_gives_a_bounded_share_that_is_cached(tmp_path):
    fields = [field(number, side=60 if number else 10) for number in range(3)]
    results = jointly(fields, sample_pixels=4000, cache=tmp_path)
    assert max(f.angles(r).max() for f, r in zip(fields, results, strict=True)) < 0.02
    shares = set(tmp_path.glob("share-*"))
    jointly([*fields, field(3)], sample_pixels=4000, cache=tmp_path)
    assert (len(shares), len(set(tmp_path.glob("share-*")) - shares)) == (3, 1)


@pytest.mark.parametrize(("cubes", "channels"), [(2, 100), (7, 4000), (300, 60), (5000, 8000)])
def test_the_pool_is_bounded(cubes, channels):
    chosen, pixels, notes = allot(cubes, channels, Settings())
    assert len(chosen) * pixels <= min(20_000, 2**24 / channels)
    assert bool(notes) == (len(chosen) < cubes)


def test_empty_cubes_give_no_source():
    noise = np.random.default_rng(0).standard_normal((2, 40, 14, 14))
    assert [result.sizes["component"] for result in unmix_jointly(noise)] == [0, 0]


def test_differing_channel_widths_are_binned_and_warned_of():
    fields = [field(number, same_grid=True) for number in range(3)]
    hdu = fields[0].hdu
    hdu.data = (hdu.data[::2] + hdu.data[1::2]) / 2
    hdu.header.update(CRVAL3=-8.85, CDELT3=0.6)
    result = jointly(fields)[1]
    assert "differ by a factor of 2.0" in " ".join(result.attrs["warnings"])
    assert fields[1].angles(result).max() < 0.03


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"velocity": [1.0]}, "each of the 3 cubes"),
        ({"velocity": [1, 0, 0], "redshift": [0.1, 0, 0]}, "cube 0: .*Give one"),
        ({"redshift": [0, -2, 0]}, "cube 1: redshift = -2"),
        ({"velocity": [0, 0, 500]}, "cube 2: at rest it covers"),
        ({"velocity": [0, 1, 0] * u.GHz}, "cube 0: velocity = .0.0 GHz."),
        ({"method": "mass"}, "by the method auto"),
    ],
)
def test_bad_input_is_named(settings, words):
    cubes = [field(number, side=10, same_grid=True).hdu for number in range(3)]
    with pytest.raises(InputError, match=words):
        unmix_jointly(cubes, **settings)


@pytest.mark.parametrize("form", [u.Quantity, list])
def test_velocities_may_have_units(form):
    fields = [field(number, side=12) for number in range(2)]
    speeds = form([1e3 * f.velocity * u.m / u.s for f in fields])
    results = unmix_jointly([f.hdu for f in fields], velocity=speeds)
    used = [result.attrs["joint"]["velocity"] for result in results]
    assert used == pytest.approx([f.velocity for f in fields])


def test_one_cube_is_not_a_list(scene):
    for given in ("cube.fits", scene.cube, scene.to_hdu(), []):
        with pytest.raises(InputError, match="unmix_jointly"):
            unmix_jointly(given)


def test_spitzer_cubes_of_three_objects_share_their_pah_bands(real_cubes):
    names = ["pyPAHdb/NGC7023_194ch_cubism.fits", "LAPUTAN/M82_04_SL1.fits", "MISSILab/m83.fits"]
    results = unmix_jointly([real_cubes / n for n in names], redshift=[0, 0.00068, 0.00171])
    assert all(result.attrs["joint"]["fits"] for result in results)
    spectra = results[0]["spectra"]
    for band, beside in ((6.22, 5.8), (7.7, 9.7), (11.25, 10.5)):
        on, off = (spectra.sel(spectral=at, method="nearest") for at in (band, beside))
        assert ((on > 3 * off) & (on > 0.5 * spectra.max("spectral"))).any()
    assert not any("--spectra " in reason for reason in results[0]["verdict_reason"].values)
    ionised, neutral = (spectra.sel(spectral=at, method="nearest") for at in (7.7, 11.25))
    assert (ionised > 2 * neutral).any()
    assert (neutral > 1.5 * ionised).any()


def test_flux_errors_include_those_of_the_shared_spectra():
    pulls = []
    for seed in range(20, 23):
        fields = [field(number, seed, same_grid=True) for number in range(6)]
        results = unmix_jointly([f.hdu for f in fields])
        pulls += [f.pulls(result) for f, result in zip(fields, results, strict=True)]
    assert 0.4 < np.sqrt(np.mean(np.square(pulls))) < 1.4


def test_a_cube_of_three_channels_is_kept_out_of_the_pool():
    members = []
    for name, channels in (("a", slice(0, 40)), ("b", slice(0, 40)), ("short", slice(5, 8))):
        index = np.arange(40)[channels]
        axis = SpectralAxis(index * 0.5, "km/s", "VRAD")
        pixels = Pixels(None, None, None, np.arange(len(index)))
        members.append(Share(name, axis, "K", Motion(), name, pixels))
    pooled, findings = members_of(members, members[0].axis)
    assert [share.name for share, _ in pooled] == ["a", "b"]
    assert [finding["code"] for finding in findings] == ["too-short-to-pool"]
