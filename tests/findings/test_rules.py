import re

from unmixcore.findings import fitting
from unmixcore.findings.table import rules_by_topic
from unmixcore.findings.verdict import verdict_on


def test_each_rule_has_a_code_of_its_own():
    codes = [rule.code for rules in rules_by_topic().values() for rule in rules]
    assert len(set(codes)) == len(codes) > 50
    assert all(re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", code) for code in codes)


def test_a_verdict_is_the_worst_of_its_own_grounds():
    findings = [
        fitting.GIVEN_AND_DETECTED(0),
        fitting.GIVEN_AND_DETECTED(1),
        fitting.LINES_BLEND(1),
        fitting.GIVEN_NOT_DETECTED(1),
        fitting.MISSING_PIXELS(0, name="it", share=0.1),
    ]
    assert verdict_on(0, findings) == ("trust", fitting.GIVEN_AND_DETECTED.sentence)
    assert verdict_on(1, findings) == (
        "distrust",
        "Its spectrum was given, but is not detected. Treat its flux as a limit. "
        + fitting.LINES_BLEND.sentence,
    )


def test_a_result_has_the_grounds_of_each_verdict(clean):
    grounds = [(f["component"], f["code"]) for f in clean.attrs["findings"]]
    assert sorted(grounds) == [(k, "pure-and-precise") for k in range(3)]
    assert list(clean["verdict"].values) == ["trust"] * 3
