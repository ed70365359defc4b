import pytest

from unmixcore.report import wording


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12.3456, 0.0234, "12.346 ± 0.023"),
        (124727, 1530, "124700 ± 1500"),
        (-0.1, 0.5, "-0.10 ± 0.50"),
        (3.21e-17, 4e-19, "(3.210 ± 0.040)e-17"),
        (124727.0, None, "124700"),
        (0.5, float("nan"), "0.5000"),
        (None, None, "\N{EN DASH}"),
    ],
)
def test_a_measurement_is_rounded_by_its_error(value, error, text):
    assert wording.measurement(value, error) == text


def test_what_all_reasons_share_is_said_once():
    reasons = ["It is 0.5 rad off. Use more. Bin it.", "Use more. It is faint."]
    assert wording.split_reasons(reasons) == (
        "Use more.",
        ["It is 0.5 rad off. Bin it.", "It is faint."],
    )
    assert wording.split_reasons(reasons[:1]) == ("", reasons[:1])


def test_components_are_named_briefly():
    parts = [{"component": n, "label": f"component {n}"} for n in (0, 2, 3)]
    assert wording.names(parts) == "components 0, 2 and 3"
    assert wording.names([parts[0], {"component": 1, "label": "PAH"}]) == "component 0 and PAH"


def test_a_shared_sentence_has_the_range_of_its_figures():
    reasons = [f"It is {n}% pure in 3 zones, so beware. Widen the field." for n in ("9.5", 80, 12)]
    shared, own = wording.split_reasons(reasons)
    assert shared == "It is 9.5 to 80% pure in 3 zones, so beware. Widen the field."
    assert own[1] == "It is 80% pure in 3 zones."
