from unmixcore.report.html import _environment


def test_a_warning_shows_names_as_code_and_escapes_the_rest():
    page = _environment().from_string("{{ warning | prose }}")
    shown = page.render(warning="<b> is fitted as `transmission`, not `<i>`.")
    assert shown == "&lt;b&gt; is fitted as <code>transmission</code>, not <code>&lt;i&gt;</code>."
