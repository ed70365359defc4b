"""The pages in a real browser, and the figures on a user's axes."""

import numpy as np
import pytest
from astropy.io import fits
from matplotlib import pyplot
from playwright.sync_api import sync_playwright

from unmixcore import plots, simulate, unmix

HOSTILE = "<img src=x onerror=alert(1)>"
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture
def visit(chromium):
    """Open a file on a narrow screen. Any console message or outside request fails the test."""
    events = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": 380, "height": 700})
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on(
            "request",
            lambda r: r.url.startswith("data:") or r.is_navigation_request() or events.append(r),
        )

        def go(path):
            page.goto(path.as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= 380
            assert page.evaluate("[...document.images].every(i => i.naturalWidth && i.alt)")
            return page

        yield go
        browser.close()
    assert not events


def test_index_and_reports(visit, command, scene, tmp_path):
    cubes = tmp_path / "cubes"
    cubes.mkdir()
    hdu = scene.to_hdu()
    hdu.header.update(OBJECT=HOSTILE, BUNIT="</style>$\\bad$")
    hdu.writeto(cubes / f"{HOSTILE}.fits")
    simulate("cloud", sources=10, side=60, snr=35).to_hdu().writeto(cubes / "many.fits")
    fits.writeto(cubes / "noise.fits", np.random.default_rng(0).normal(size=(40, 8, 9)))
    (cubes / "broken.fits").write_text(HOSTILE)
    (cubes / "s.toml").write_text('inputs = ["."]\n[cubes."<*"]\nmethod = ["auto", "mass"]')
    assert command("survey", cubes / "s.toml", "--out", tmp_path / "out", "--direct").status == 1

    page = visit(tmp_path / "out/index.html")
    for expected in (["0", "3", "10", ""], ["10", "3", "0", ""]):
        page.get_by_role("button", name="Components").click()
        assert page.locator("tbody td:nth-child(4)").all_inner_texts() == expected
    assert "not FITS" in page.inner_text("tbody")
    page.get_by_role("link", name="noise").click()
    assert page.inner_text("h1") == "No source found"

    for report in tmp_path.glob("out/*/report.html"):
        text = visit(report).inner_text("body")
        if "img" in report.parent.name:
            assert HOSTILE in text
            assert "Methods compared" in text


def test_figures_draw_on_given_axes_and_save_as_pdf(clean, scene, tmp_path):
    figure, (left, right) = pyplot.subplots(1, 2)
    assert plots.spectra(clean, ax=left) is left
    np.testing.assert_array_equal(
        left.lines[1].get_xydata(), np.c_[clean["spectral"], clean["spectra"][1]]
    )
    assert left.get_xlabel() == "Radio velocity (km/s)"
    np.testing.assert_array_equal(
        plots.abundance(clean, 2, right).images[0].get_array(), clean["abundance"][2]
    )
    figure.savefig(tmp_path / "figure.pdf")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")

    assert len(plots.overlay([clean, unmix(scene.to_hdu(), "mass")]).lines) == 6
    for draw in (plots.composite, plots.pixels_used, plots.residuals):
        assert draw(clean).coords[0].get_axislabel() == "Right ascension"
    for draw in (plots.eigenvalues, plots.channels_used, plots.example_fit):
        assert draw(clean).get_ylabel()
    pyplot.close("all")
