import numpy as np
import pytest

from tests.measure.scenes import NEBULA, C, Part, bell, blob, header, line_at, observed, optical
from unmixcore.measure.naming import Seen, match
from unmixcore.measure.transitions import transitions

SHAPE = (8, 9)
BLOB, TURN = blob(SHAPE, 4, 4, 3), 20.0 * (np.arange(9) - 4) + np.zeros(SHAPE)


def seen(angstroms, fluxes):
    """In vacuum."""
    stretches = np.log(np.array(angstroms) * 1e-13 / C)
    return [Seen(at, 200 / C, 60 / C, 50, flux) for at, flux in zip(stretches, fluxes, strict=True)]


def limits(*angstroms):
    return tuple(np.log(np.array(angstroms) * 1e-13 / C))


def codes(result):
    return [finding["code"] for finding in result.attrs["findings"]]


def test_lines_at_random_places_get_no_names():
    rng, named = np.random.default_rng(0), 0
    for count in rng.integers(1, 13, 300):
        lines = seen(rng.uniform(4750, 7000, count), rng.lognormal(0, 1, count))
        named += match(lines, limits(4750, 7000)).is_decisive
    assert named <= 1


@pytest.mark.parametrize(
    ("rests", "redshift", "band"),
    [
        ({6564.6: 1, 6585.3: 0.3, 6549.9: 0.1}, 0.0, (6400, 6700)),
        ({6564.6: 1, 6585.3: 1.8, 6718.3: 0.5, 6732.7: 0.4}, 2.2, (19500, 24500)),
        ({5008.2: 1, 4960.3: 0.33, 4862.7: 0.2, 3728.5: 0.5}, 0.71, (4750, 9350)),
    ],
)
def test_a_pattern_gives_its_redshift_among_strangers(rests, redshift, band):
    strangers = np.interp([0.13, 0.82], [0, 1], band)
    places = [*(np.array(list(rests)) * (1 + redshift)), *strangers]
    found = match(seen(places, [*rests.values(), 0.2, 0.05]), limits(*band))
    assert found.is_decisive
    assert np.expm1(found.shift) == pytest.approx(redshift, abs=1e-4)
    assert [name is not None for name in found.names] == [True] * len(rests) + [False] * 2


def test_one_line_has_no_name_until_a_redshift_is_given():
    def run(**settings):
        return optical([6562.8 * 1.03], [9 * BLOB], TURN, 6500.0, 300, **settings)

    blind, told, wrong = run(), run(redshift=0.03), run(redshift=0.012)
    assert blind["line_name"].values.tolist() == [""]
    assert blind.attrs["redshift"] is None
    assert "Too few lines" in blind.attrs["redshift_reason"]
    assert blind["velocity"][0, 4, 4] == pytest.approx(0, abs=2)
    assert told["line_name"].values.tolist() == [
        "H alpha",
        "[N II] 6583",
        "[S II] 6716",
        "[S II] 6731",
    ]
    assert told.attrs["redshift"] == 0.03
    assert told["velocity"][0, 4, 4] == pytest.approx(0.03 * C, abs=3)
    assert wrong["line_name"].values.tolist() == [""]
    assert codes(wrong) == ["redshift-unmatched"]


def test_a_pattern_that_is_not_listed_says_so():
    result = optical([5120.0, 5600.0, 6170.0, 6400.0], [9 * BLOB] * 4, TURN)
    assert not any(result["line_name"].values)
    assert codes(result) == ["lines-unnamed"]


def test_an_unresolved_pair_has_both_names():
    first = 6500.0
    parts = [
        Part(line_at(C * np.log(rest / first), sigma), 90 * ratio * BLOB, TURN, sigma)
        for (rest, ratio), sigma in zip(
            list(NEBULA.values())[3:], (150, 150, 330, 330), strict=True
        )
    ]
    result = observed(parts, header("AWAV", first, 1.5, "Angstrom"), 250, 0.02, redshift=0)
    assert result["line_name"].values.tolist()[-1] == "[S II] 6716 + [S II] 6731"
    assert result["line_total"][-1] == pytest.approx(90 * 0.35 * BLOB.sum(), rel=0.02)


@pytest.mark.parametrize("kind", ["VRAD", "FREQ"])
@pytest.mark.parametrize("offset", [0.0, -7.993], ids=["main", "isolated"])
def test_a_multiplet_is_one_line_whose_velocity_is_the_reference_lines(kind, offset):
    """Whichever member the header's rest frequency is of, the gas moves at 12 km/s."""
    line = next(listed for listed in transitions() if listed.name == "N2H+ 1-0")
    rest = line.frequency * (1 - offset / C)
    cards = header("VRAD", -10, 0.15, "km/s", RESTFRQ=rest)
    centre = 12 - offset
    if kind == "FREQ":
        cards, centre = (
            header("FREQ", rest * (1 + 10 / C), -rest * 0.15 / C, "Hz", RESTFRQ=rest),
            centre + 10,
        )

    def thick(speeds):
        return -np.expm1(
            -9 * sum(share * bell(speeds, centre + at, 0.3) for at, share in line.pattern)
        )

    result = observed(
        [Part(thick, 9 * BLOB * abs(cards["CDELT3"]), TURN / 200, 0.3)], cards, 300, 0.002
    )
    assert result["line_name"].values.tolist() == ["N2H+ 1-0"]
    np.testing.assert_allclose(result["velocity"][0], 12 + TURN / 200, atol=0.03)
    np.testing.assert_allclose(result["dispersion"][0], 0.3, rtol=0.07)
    assert result["object_velocity"][0] == pytest.approx(12, abs=0.04)


def test_a_second_transition_in_a_line_cube_has_its_own_name_and_velocity():
    parts = [Part(line_at(at, 5), flux * BLOB, TURN / 4, 5) for at, flux in ((50, 90), (402, 50))]
    cards = header("VRAD", -100, 3, "km/s", RESTFRQ=1667.359e6)
    result = observed(parts, cards, 220, 0.02)
    assert result["line_name"].values.tolist() == ["OH 1667", "OH 1665"]
    np.testing.assert_allclose(result["line_velocity"], 50, atol=1)


def test_an_unseen_line_beside_a_much_broader_one_keeps_the_width_of_its_kind():
    parts = [
        Part(line_at(C * np.log(rest / 6500), sigma), flux * BLOB, TURN, 100)
        for rest, sigma, flux in ((6562.8, 100, 40), (6850, 700, 25))
    ]
    result = observed(parts, header("AWAV", 6500, 1.5, "Angstrom"), 300, 0.02, redshift=0)
    sulphur = result.isel(line=result["line_name"].values.tolist().index("[S II] 6731"))
    assert sulphur["line_fwhm"] == pytest.approx(235.5 * 6731 / C, rel=0.1)
    assert abs(sulphur["line_total"]) < 3.5 * sulphur["line_total_error"]
