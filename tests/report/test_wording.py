import pytest

from unmixcore.report import wording


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12.3456, 0.0234, "12.346 ± 0.023"),
        (124727, 1530, "124700 ± 1500"),
        (-0.1, 0.5, "-0.10 ± 0.50"),
        (3.21e-17, 4e-19, "(3.210 ± 0.040) \N{MULTIPLICATION SIGN} 10⁻¹⁷"),
        (124727.0, None, "124700"),
        (0.5, float("nan"), "0.5000"),
        (None, None, "\N{EN DASH}"),
    ],
)
def test_a_measurement_is_rounded_by_its_error(value, error, text):
    assert wording.measurement(value, error) == text
