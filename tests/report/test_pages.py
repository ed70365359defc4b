"""A survey's pages in a real browser, for cubes with awkward names and contents."""

import numpy as np
import pytest
from astropy.io import fits

from tests.report import reader
from unmixcore import simulate

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.mark.slow
def test_index_and_reports(visit, command, scene, tmp_path):
    cubes = tmp_path / "cubes"
    cubes.mkdir()
    hdu = scene.to_hdu()
    hdu.header.update(OBJECT=HOSTILE, BUNIT="</script></style><!--$\\bad$")
    hdu.writeto(cubes / f"{HOSTILE}.fits")
    simulate("cloud", sources=10, side=60, snr=35).to_hdu().writeto(cubes / "many.fits")
    fits.writeto(cubes / "noise.fits", np.random.default_rng(0).normal(size=(40, 8, 9)))
    (cubes / "broken.fits").write_text(HOSTILE)
    (cubes / "s.toml").write_text(
        'inputs = ["."]\nmethod = "auto"\n[cubes."<*"]\nmethod = ["auto", "mass"]'
    )
    assert command("survey", cubes / "s.toml", "--out", tmp_path / "out", "--direct").status == 1

    page = visit(tmp_path / "out/index.html")
    column = page.locator("thead th").all_inner_texts().index("Found") + 1
    counts = ["no source", "3 components", "10 components"]
    for expected in ([*counts, ""], [*counts[::-1], ""]):
        page.get_by_role("button", name="Found").click()
        assert page.locator(f"tbody td:nth-child({column})").all_inner_texts() == expected
    assert "not FITS" in page.inner_text("tbody")
    assert page.evaluate(reader.CUT_OFF) == []
    warnings = page.locator("tbody tr", has_text="noise").locator("summary").inner_text()
    page.get_by_role("link", name="noise").click()
    assert page.inner_text("h1") == "noise"
    assert page.inner_text("[href='#warnings']") == warnings
    assert "finds no source" in page.inner_text("#opening")
    assert 5 < reader.number_after("peak of", page.inner_text("#opening")) < 10  # the noise is one
    page.get_by_role("link", name="Survey index").click()
    assert page.inner_text("h1") == "Survey of 4 cubes"

    for report in tmp_path.glob("out/*/report.html"):
        text = visit(report).inner_text("body")
        if "img" in report.parent.name:
            assert HOSTILE in text
            assert "Methods compared" in text
