"""The report in a real browser, against the cube and astropy."""

import re
from urllib.request import urlopen

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from PIL import Image

from tests.report import reader
from tests.report.reader import COMPOSITE, OVERVIEW, PIXEL, hover, number_after
from unmixcore import model_cube
from unmixcore.report.wording import measurement

WIDE = 1280
MAP = "[data-map=abundance]"


def test_a_clicked_pixel_shows_the_cubes_own_values(visit, line_run):
    page, cube, result = visit(line_run.report, WIDE), line_run.hdu.data, line_run.result
    model, wcs = model_cube(result).compute(), WCS(line_run.hdu.header)
    for figure, across, down in [
        (COMPOSITE, 0.3, 0.2),
        (MAP, 0.4, 0.6),
        ("[data-map=misfit]", 0.6, 0.3),
    ]:
        pointed = hover(page, figure, across, down)
        x, y = reader.click(page, figure, across, down)
        assert reader.pixel_in(pointed) == (x, y)
        place = SkyCoord(
            *re.search(r"RA (\S+), Dec \W(\S+)", pointed).expand(r"\1 -\2").split(), unit="hour,deg"
        )
        assert place.separation(wcs.celestial.pixel_to_world(x, y)).deg < 0.1 * wcs.wcs.cdelt[1]

        box = page.locator(PIXEL).bounding_box()  # it has come into view
        assert 0 <= box["y"] <= 760 - box["height"]
        text = hover(page, PIXEL, 0.5)
        channel = int(number_after("channel", text))
        assert number_after("data", text) == pytest.approx(cube[channel, y, x], rel=1e-6)
        saved = reader.saved_spectrum(page)
        channels = saved["channel"].astype(int)
        assert sorted(channels) == list(range(len(cube)))
        np.testing.assert_array_equal(saved["data"], cube[channels, y, x])
        np.testing.assert_allclose(saved["model"], model.sel(y=y, x=x)[channels], rtol=1e-5)
        page.keyboard.press("Escape")

    for x, why in [
        (4, "has no data"),
        (0, "is outside the chosen box"),
        (26, "is outside the cube"),
    ]:
        page.fill("[data-field=x]", str(x))
        page.fill("[data-field=y]", "9")
        page.keyboard.press("Enter")
        assert f"x = {x}, y = 9, which {why}" in page.inner_text("#inspector")


def test_a_map_is_drawn_where_its_readout_says(visit, line_run):
    page, image = visit(line_run.report, WIDE), line_run.result["abundance"][0]
    drawn = Image.open(urlopen(reader.picture(page, MAP)))  # a data: address
    values, darkness = [], []
    for across, down in np.random.default_rng(0).uniform((0.35, 0.1), (0.55, 0.7), (12, 2)):
        x, y = reader.pixel_in(hover(page, MAP, across, down))
        values.append(float(image.sel(x=x, y=y)))
        darkness.append(-sum(drawn.getpixel((across * drawn.width, down * drawn.height))))
    assert np.corrcoef(values, darkness)[0, 1] > 0.9


def test_the_axis_is_in_km_per_s_and_switches_to_the_files_own(visit, line_run):
    page, result = visit(line_run.report, WIDE), line_run.result
    radio = u.doppler_radio(230.538 * u.GHz)
    for unit in ("km/s", "Hz"):
        position, shown, *_, channel = hover(page, OVERVIEW, 0.4).splitlines()[0].split()
        expected = (result["spectral"].values * u.Hz).to_value(unit, radio)
        width = abs(expected[1] - expected[0])
        assert shown == unit
        assert float(position) == pytest.approx(expected[int(channel)], abs=width / 10, rel=0)

        text = hover(page, MAP, 0.45)
        x, y = reader.pixel_in(text)
        at_source = 230.538 / 229.75 if unit == "km/s" else 1  # over the observed frequency
        integral = float(result["abundance"][0].sel(x=x, y=y)) * width / 1e5 * at_source
        assert number_after("intensity", text) == pytest.approx(integral, rel=1e-3)
        assert text.endswith({"km/s": "Jy beam⁻¹ km s⁻¹", "Hz": "Jy Hz/beam"}[unit])

        peak = expected[result["spectra"].values[0].argmax()]
        shown = page.locator("#groups td[data-label=Peak]").first.inner_text()
        assert float(shown) == pytest.approx(peak, abs=width)
        assert reader.saved(page, "[data-table=groups]")[f"Peak ({unit})"][0] == pytest.approx(
            peak, abs=width
        )
        page.select_option("[name=axis]", label="Hz")


def test_zooming_one_figure_zooms_the_others(visit, line_run):
    page = visit(line_run.report, WIDE)

    def channel_at(figure, across):
        return number_after("channel", hover(page, figure, across))

    wanted = [channel_at(OVERVIEW, across) for across in (0.4, 0.6)]
    reader.drag(page, OVERVIEW, (0.4,), (0.6,))
    for figure in (OVERVIEW, PIXEL, "[data-spectrum=group]"):
        assert [channel_at(figure, across) for across in (0.01, 0.99)] == wanted

    corners = [reader.pixel_in(hover(page, COMPOSITE, *at)) for at in [(0.4, 0.5), (0.6, 0.3)]]
    reader.drag(page, COMPOSITE, (0.4, 0.5), (0.6, 0.3))
    for across, down in [(0.35, 0.7), (0.6, 0.15)]:
        seen = reader.pixel_in(hover(page, MAP, across, down))
        assert (np.less_equal(corners[0], seen) & np.less_equal(seen, corners[1])).all()
    page.click("[name=reset]")
    assert page.evaluate("document.activeElement.name") == "reset"
    assert page.is_disabled("[name=reset]")
    assert [channel_at(PIXEL, across) for across in (0.01, 0.99)] == [0, 89]


def test_switches_redraw_what_they_should(visit, line_run):
    page = visit(line_run.report, WIDE)
    before = {figure: reader.picture(page, figure) for figure in (COMPOSITE, OVERVIEW, PIXEL, MAP)}

    def changed():
        return {figure for figure in before if reader.picture(page, figure) != before[figure]}

    page.get_by_role("checkbox", name="component 1").uncheck()
    assert changed() == {COMPOSITE, OVERVIEW, PIXEL}
    assert "component 1" not in hover(page, OVERVIEW, 0.5)
    page.get_by_label("Show all components").check()
    assert not changed()
    page.select_option("[name=stretch]", "log")
    assert changed() == {COMPOSITE, MAP}


def test_by_keyboard(visit, line_run):
    page = visit(line_run.report, WIDE)
    x, y = reader.chosen(page)
    page.locator("#toolbar :enabled:not(option)").last.focus()
    for key in ("Tab", "ArrowLeft", "ArrowDown"):
        page.keyboard.press(key)
    assert reader.chosen(page) == (x - 1, y - 1)
    for key in ("Tab", "+", "Shift+ArrowRight"):
        page.keyboard.press(key)
        reader.settle(page)
    assert number_after("channel", page.inner_text("#readout")) == 44 + 10
    assert page.is_enabled("[name=reset]")


def test_in_print_and_without_scripts(visit, line_run):
    page = visit(line_run.report)
    reader.click(page, COMPOSITE, 0.45, 0.3)
    assert page.locator(".docked").count()
    assert page.pdf().count(b"/Subtype /Image") >= page.locator("[data-map]").count()
    assert not page.locator(".docked").count()

    text = visit(line_run.report, java_script_enabled=False).inner_text("body")
    for part in line_run.record["results"]["auto"]["components"]:
        assert part["peak_text"] in text
        assert part["verdict"] in text
        assert measurement(part["physical_flux"], part["physical_flux_error"]) in text
    assert "Jy km/s" in text
    assert "Zoom" not in text


def test_the_first_screen_holds_the_answer(visit, line_run):
    page = visit(line_run.report, WIDE)
    for selector in (COMPOSITE, OVERVIEW, "#groups"):
        box = page.locator(selector).bounding_box()
        assert box["y"] + box["height"] <= 760
    assert "component 2" in page.locator(f"{COMPOSITE} + figcaption").inner_text()
    files = [link.get_attribute("href") for link in page.locator("nav a").all()]
    assert files == ["auto.zarr", "auto.fits", "run.json"]
