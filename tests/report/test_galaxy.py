"""The report of a result with groups, against the values that it was made from."""

import numpy as np
import pytest

from tests.grouped import BROADENING, DISC, MAPS, SHIFTS, WIDTH
from tests.report import reader
from unmixcore import model_cube

WIDE = 1280


def read(page, selector, name):
    text = reader.hover(page, selector, 0.45)
    x, y = reader.pixel_in(text)
    return reader.number_after(name, text), (y, x)


def test_stars_and_gas_lie_side_by_side(visit, galaxy_report):
    page = visit(galaxy_report, WIDE)
    assert page.inner_text("h1") == "NGC 1"
    assert "finds 3 groups in NGC 1" in page.inner_text("#opening")
    assert page.locator("#doubts li").count() == 1
    expected = {
        ("abundance", 0, "intensity"): MAPS[:2].sum(axis=0),
        ("velocity", 0, "shift"): SHIFTS[0],
        ("width", 0, "against typical"): BROADENING[0],
        ("abundance", 1, "intensity"): MAPS[2:6].sum(axis=0),
        ("velocity", 1, "shift"): SHIFTS[1],
        ("width", 1, "Dispersion"): np.hypot(WIDTH, BROADENING[1]),
        ("abundance", 2, "intensity"): MAPS[6],
        ("depth", 2, "depth"): DISC**4,
    }
    boxes = [plot.bounding_box() for plot in page.locator("#galaxy .plot").all()]
    assert [len({box[side] for box in boxes}) for side in "xy"] == [3, 2]
    for (kind, place, name), image in expected.items():
        value, at = read(page, f"[data-map={kind}][data-place='{place}']", name)
        assert value == pytest.approx(image[at], rel=1e-3)


def test_components_are_detail_and_add_up_to_their_group(visit, galaxy, galaxy_report):
    page = visit(galaxy_report, WIDE)
    page.get_by_text("Its 4 components").click()
    page.get_by_role("button", name="component 5").click()
    value, at = read(page, "#group-1 [data-map=part]", "component 5")
    assert value == pytest.approx(MAPS[5][at], rel=1e-3)

    parts = reader.saved(page, "[data-table=components-1]")
    groups = reader.saved(page, "[data-table=groups]")
    flux = "Total flux, whole band (erg s-1 cm-2)"
    assert (list(groups["Verdict"]), set(parts["Verdict"])) == (
        ["trust", "trust", "caution"],
        {"caution"},
    )
    assert parts[flux].sum() / groups[flux][1] == pytest.approx(1)

    spectrum = reader.saved(page, "#group-1 > figure .save")
    summed = np.average(galaxy["spectra"][2:6], axis=0, weights=galaxy["flux"][2:6])
    for name, factor in [("gas", 1), ("band, lower", 0.9), ("band, upper", 1.2)]:
        np.testing.assert_allclose(spectrum[f"{name} (1/(Angstrom))"], factor * summed, atol=1e-7)

    pixel = reader.saved_spectrum(page)
    np.testing.assert_allclose(pixel["model"], model_cube(galaxy)[:, 5, 8], atol=1e-3)
    assert pixel["absorber"].min() < 0


def test_every_axis_has_a_unit_with_one_power_of_ten(visit, galaxy_report):
    drawn = reader.drawn_texts(visit(galaxy_report, WIDE))
    for name in ("Intensity", "Residual", "Mean", "Noise", "Whole-band intensity"):
        titles = [text for text in drawn if text.startswith(f"{name} (") or text == name]
        assert titles
        assert all("erg s⁻¹ cm⁻²" in title and title.count("10") == 1 for title in titles)
    assert "Noise (10⁻¹⁹ erg s⁻¹ cm⁻² Å⁻¹ pix⁻¹)" in drawn
