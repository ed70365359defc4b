"""Lines, ratios and objects in the report, against the maps that the cube was made from."""

import numpy as np
import pytest
from astropy.io import fits

from tests.report import reader
from unmixcore import show

WIDE = 1280
Y, X = np.mgrid[:14, :16]
DISC = np.exp(-np.hypot(Y - 6, X - 10) / 9)
LINES = {  # air wavelengths at rest, and maps in 1e-17 erg/(s cm2)
    "H beta": (4861.33, 35 * DISC),
    "[O III] 5007": (5006.84, 35 * DISC * 10 ** (0.1 * Y - 0.5)),
    "H alpha": (6562.8, 100 * DISC),
    "[N II] 6583": (6583.45, 100 * DISC * 10 ** (0.07 * X - 1)),
    "[S II] 6716": (6716.44, 20 * DISC),
}


@pytest.fixture(scope="module")
def nebula(run_on):
    """In Jy, so that one unit of a map is another energy at each line."""
    waves = 4900 + 2.5 * np.arange(820)[:, None, None]
    light = sum(
        image * np.exp(-0.5 * ((waves - 1.02 * rest) / 3) ** 2) / (3 * np.sqrt(2 * np.pi))
        for rest, image in LINES.values()
    )
    light = light + np.random.default_rng(0).normal(0, 0.01, light.shape)
    cards = {"CTYPE3": "AWAV", "CUNIT3": "Angstrom", "CRVAL3": 4900, "CDELT3": 2.5, "CRPIX3": 1}
    jansky = light * 1e-17 * waves**2 / 2.99792458e18 / 1e-23
    return run_on(fits.PrimaryHDU(jansky, fits.Header(cards | {"BUNIT": "Jy"})), method="auto")


def ratio(top, bottom):
    return LINES[top][1] / LINES[bottom][1]


def test_a_line_has_its_flux_its_map_and_its_peak(visit, nebula):
    page = visit(nebula.report, WIDE)
    assert "redshift of 0.0200" in page.inner_text("#opening")
    table = reader.saved(page, "[data-table=lines]")
    fluxes = dict(table["Name", "Total flux, this line alone (W/m2)"].iterrows())
    for name, (_, image) in LINES.items():
        assert fluxes[name] / 1e-20 == pytest.approx(image.sum(), rel=0.02)

    page.get_by_role("button", name="H alpha", exact=True).click()
    assert reader.pixel_in(page.inner_text("#line-peak")) == (10, 6)
    text = reader.hover(page, "[data-map=line]", 0.5)
    x, y = reader.pixel_in(text)
    in_jansky = 1e6 * (1.02 * 6562.8) ** 2 / 2.99792458e18
    assert reader.number_after("H alpha", text) == pytest.approx(
        100 * DISC[y, x] * in_jansky, rel=0.02
    )


def test_ratios_are_of_energy_and_the_bpt_diagram_has_every_pixel(visit, nebula):
    page = visit(nebula.report, WIDE)
    page.select_option("[name=numerator]", label="H alpha")
    page.select_option("[name=denominator]", label="H beta")
    for text, name in [
        (page.inner_text("#total-ratio"), "totals"),
        (reader.hover(page, "[data-map=ratio]", 0.5), "H beta"),
    ]:
        assert reader.number_after(name, text) == pytest.approx(100 / 35, rel=0.02)

    points = reader.saved(page, "[data-diagram=bpt] + figcaption .save")
    at = points["y"], points["x"]
    assert len(points) == DISC.size
    for pair in [("[N II] 6583", "H alpha"), ("[O III] 5007", "H beta")]:
        np.testing.assert_allclose(
            points["log {} / {}".format(*pair)], np.log10(ratio(*pair)[at]), atol=0.05
        )
    classes = {(x, y): kind for x, y, kind in points["x", "y", "class"].iterrows()}
    assert [classes[at] for at in [(0, 0), (12, 1), (15, 13)]] == [
        "star formation",
        "composite",
        "AGN or LINER",
    ]
    x, _ = reader.click(page, "[data-diagram=bpt]", 0.6, 0.4)
    shown = reader.number_after("H alpha", page.inner_text("#readout"))
    assert shown == pytest.approx(0.07 * x - 1, abs=0.03)


def test_an_object_leads_to_its_pixel_in_a_notebook_too(visit, nebula, tmp_path):
    part = nebula.result.isel(x=slice(3, None))
    (tmp_path / "cell.html").write_text(f"<meta charset=utf-8>{show(part)._repr_html_()}")
    frame = visit(tmp_path / "cell.html", WIDE).frames[1]
    frame.get_by_role("button", name="object 0").click()
    assert reader.chosen(frame) == tuple(round(float(part[f"object_{a}"][0])) for a in "xy")


def test_lines_without_names_are_numbered(nebula):
    nameless = nebula.result.assign(line_name=nebula.result["line_name"].str[:0])
    text = show(nameless.assign_attrs(redshift=None)).text
    assert "The lines have no names." in text
    assert ">line 4</button>" in text
