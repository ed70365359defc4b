"""A survey's pages in a real browser, for cubes with awkward names and contents."""

import numpy as np
from astropy.io import fits

from unmixcore import simulate

HOSTILE = "<img src=x onerror=alert(1)>"


def test_index_and_reports(visit, command, scene, tmp_path):
    cubes = tmp_path / "cubes"
    cubes.mkdir()
    hdu = scene.to_hdu()
    hdu.header.update(OBJECT=HOSTILE, BUNIT="</script></style><!--$\\bad$")
    hdu.writeto(cubes / f"{HOSTILE}.fits")
    simulate("cloud", sources=10, side=60, snr=35).to_hdu().writeto(cubes / "many.fits")
    fits.writeto(cubes / "noise.fits", np.random.default_rng(0).normal(size=(40, 8, 9)))
    (cubes / "broken.fits").write_text(HOSTILE)
    (cubes / "s.toml").write_text('inputs = ["."]\n[cubes."<*"]\nmethod = ["auto", "mass"]')
    assert command("survey", cubes / "s.toml", "--out", tmp_path / "out", "--direct").status == 1

    page = visit(tmp_path / "out/index.html")
    column = page.locator("thead th").all_inner_texts().index("Components") + 1
    for expected in (["0", "3", "10", ""], ["10", "3", "0", ""]):
        page.get_by_role("button", name="Components").click()
        assert page.locator(f"tbody td:nth-child({column})").all_inner_texts() == expected
    assert "not FITS" in page.inner_text("tbody")
    page.get_by_role("link", name="noise").click()
    assert page.inner_text("h1") == "No source found"
    assert 5 < float(page.inner_text(".limit b")) < 10  # the noise is one

    for report in tmp_path.glob("out/*/report.html"):
        text = visit(report).inner_text("body")
        if "img" in report.parent.name:
            assert HOSTILE in text
            assert "Methods compared" in text
