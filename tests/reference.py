"""The docs' tables that follow from the code. Run this module to rewrite them."""

import re
from pathlib import Path

from unmixcore.findings.table import rules_by_topic
from unmixcore.results.schema import PASSING, VARIABLES
from unmixcore.settings import Settings, group_of

DOCS = Path(__file__).parents[1] / "docs"
GENERATED = re.compile(r"(?<=<!-- generated -->\n).*(?=<!-- end -->)", re.DOTALL)


def settings_tables():
    lines = []
    for group in ("analysis", "input", "paper", "execution"):
        lines += [
            "",
            f"## {group.title()}",
            "",
            "| Setting | Default | Meaning |",
            "| --- | --- | --- |",
        ]
        for name, field in Settings.model_fields.items():
            if group_of(name) == group:
                default = field.default[0] if name == "method" else field.default
                shown = (
                    "" if default is None else str(default).lower() if default is False else default
                )
                lines.append(f"| `{name}` | {shown} | {field.description} |")
    return lines


def variables_table():
    rows = [
        f"| `{name}` | {', '.join(v.dimensions)} | {v.meaning} |"
        for name, v in VARIABLES.items()
        if name not in PASSING
    ]
    return ["", "| Variable | Dimensions | Meaning |", "| --- | --- | --- |", *rows]


def findings_tables():
    lines = []
    for topic, rules in rules_by_topic().items():
        lines += ["", f"## {topic.rstrip('.')}", "", "| Code | Severity | Says | Way out |"]
        lines += ["| --- | --- | --- | --- |"]
        for code, severity, *texts in rules:
            says, way_out = (
                re.sub(r"\{(\w+)[^}]*\}", r"*\1*", t).replace("|", r"\|") for t in texts
            )
            lines.append(f"| `{code}` | {severity} | {says} | {way_out} |")
    return lines


def current_pages():
    tables = {
        "settings.md": settings_tables,
        "results.md": variables_table,
        "findings.md": findings_tables,
    }
    for name, table in tables.items():
        text = (DOCS / name).read_text()
        yield DOCS / name, GENERATED.sub(lambda _, table=table: "\n".join(table()) + "\n\n", text)


if __name__ == "__main__":
    for path, text in current_pages():
        path.write_text(text)
