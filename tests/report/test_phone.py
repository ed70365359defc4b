"""The pages on a phone 390 pixels wide, by touch."""

import shutil

import pytest

from tests.report import firefox, reader
from tests.report.reader import COMPOSITE, CUT_OFF, OVERVIEW, PIXEL

PHONE = 390
MAP = "[data-map=abundance]"


def tap(page, selector, across=0.5, down=0.5):
    page.touchscreen.tap(*reader.point(page, selector, across, down))
    reader.settle(page)
    return page.inner_text("#readout") if page.is_visible("#readout") else ""


def apart(a, b):
    return any(
        first[at] + first[size] <= second[at]
        for first, second in [(a, b), (b, a)]
        for at, size in [("x", "width"), ("y", "height")]
    )


def test_no_number_is_cut_off_and_each_has_its_name_and_unit(visit, line_run, galaxy_report):
    for report in (galaxy_report, line_run.report):
        page = visit(report, PHONE)
        page.evaluate("document.querySelectorAll('details').forEach((one) => (one.open = true))")
        assert page.evaluate(CUT_OFF) == []
    flux = page.locator("#groups td").first
    assert flux.get_attribute("data-label") == "Total flux, whole band"
    assert flux.inner_text().endswith("Jy km/s")


def test_each_first_tap_reads_a_value_and_leaves_close_clear(visit, line_run):
    page = visit(line_run.report, PHONE, has_touch=True)
    assert "channel" in tap(page, OVERVIEW)
    text = tap(page, COMPOSITE, 0.6, 0.75)
    assert reader.pixel_in(text) == reader.chosen(page)
    close, readout = page.locator("[data-field=close]"), page.locator("#readout")
    assert apart(close.bounding_box(), readout.bounding_box())
    legend = page.inner_text(".docked figcaption")
    assert all(name in legend for name in ("data", "model", "noise", "component 2"))

    assert "data:" in tap(page, PIXEL, 0.6, 0.2)
    assert apart(close.bounding_box(), readout.bounding_box())
    close.tap()
    assert "intensity" in tap(page, MAP)


@pytest.mark.slow
def test_in_firefox(line_run, galaxy_report, tmp_path):
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("Firefox is not on PATH")
    with firefox.running(program, tmp_path) as browser:
        for report in (galaxy_report, line_run.report):
            browser.visit(report, PHONE)
            assert browser.evaluate(CUT_OFF) == []
        browser.tap(COMPOSITE, 0.45, 0.3)
        x, y = reader.pixel_in(browser.text("#readout"))
        assert reader.pixel_in(browser.text("[data-field=where]")) == (x, y)
        browser.tap(PIXEL)
        text = browser.text("#readout")
        true = line_run.hdu.data[int(reader.number_after("channel", text)), y, x]
        assert reader.number_after("data", text) == pytest.approx(true, rel=1e-6)
        assert not browser.logged
