import pytest

from unmixcore.readers.units import parse_unit, product
from unmixcore.results.typesetting import typeset

SAMI = "10**(-16) erg /s /cm**2 /A /pixel"


@pytest.mark.parametrize(
    ("unit", "times", "text"),
    [
        (SAMI, "", "10⁻¹⁶ erg s⁻¹ cm⁻² Å⁻¹ pix⁻¹"),
        (SAMI, "Angstrom", "10⁻¹⁶ erg s⁻¹ cm⁻² pix⁻¹"),
        ("Jy/beam", "km/s", "Jy beam⁻¹ km s⁻¹"),
        ("MJy/sr", "um", "MJy µm/sr"),
        ("Jy km/s", "", "Jy km/s"),
        ("K km/s arcsec2", "", "K km s⁻¹ arcsec²"),
        ("W/m2", "", "W/m²"),
        ("2.5e-3 Jy", "", "0.0025 Jy"),
        ("mag(AB)", "", "mag(AB)"),
        ("furlongs of light", "um", "furlongs of light µm"),
        ("", "km/s", "km/s"),
        ("", "", ""),
    ],
)
def test_units_are_simplified_and_typeset(unit, times, text):
    assert typeset(unit, times) == text


@pytest.mark.parametrize("scale", ["Ta*", "mK Ta", "K (Tb)"])
def test_a_temperature_scale_never_becomes_terayears_or_terabarns(scale):
    total = product(product(scale, "km/s"), "pix")
    assert (total, parse_unit(total)) == (f"{scale} km/s pix", None)
