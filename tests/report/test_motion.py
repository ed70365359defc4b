"""The report and the figures of components that move."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.report import reader
from unmixcore import model_cube, plots

VELOCITY = "[data-map=velocity]"


def true_centre(x):
    return (x - 9.5) / 8  # km/s


@pytest.fixture(scope="module")
def drift_run(scene, run_on):
    hdu = scene.to_hdu()
    axis = (np.arange(90) + 1 - hdu.header["CRPIX3"]) * hdu.header["CDELT3"]
    y, x = np.mgrid[:16, :20]
    lines = np.exp(-0.5 * ((axis[:, None, None] - true_centre(x)) / 0.4) ** 2)
    noise = np.random.default_rng(0).normal(0, 0.03, lines.shape)
    hdu.data = ((1 + y / 16) * lines + noise).astype(np.float32)
    return run_on(hdu)


def test_it_leads_says_why_and_shows_each_pixels_own_line(visit, drift_run):
    page, model = visit(drift_run.report, 1280), model_cube(drift_run.results["moving"]).values
    header = page.inner_text("header")
    assert "method moving" in header
    assert drift_run.record["leading_reason"] in page.inner_text("main")
    for across in (0.35, 0.55):
        text = reader.hover(page, VELOCITY, across)
        x, y = reader.click(page, VELOCITY, across)
        assert reader.number_after("Velocity", text) == pytest.approx(true_centre(x), abs=0.03)
        in_panel = page.locator("#inspector td").last.inner_text().split()[0]
        assert float(in_panel) == pytest.approx(reader.number_after("Velocity", text), abs=1e-3)
        saved = reader.saved_spectrum(page)
        np.testing.assert_array_equal(saved["data"], drift_run.hdu.data[:, y, x])
        np.testing.assert_allclose(saved["component 0"], model[:, y, x], atol=1e-4)
        page.keyboard.press("Escape")


def test_an_example_fit_follows_the_line(drift_run):
    for example in range(2):
        ax = plots.example_fit(drift_run.results["moving"], example, Figure().add_subplot())
        data, model = (ax.lines[n].get_ydata() for n in (0, -1))
        assert np.std(data - model) < 0.04
