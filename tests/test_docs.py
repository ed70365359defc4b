"""The manual's examples run. Blocks marked `console` or `py` need a cluster or never end."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import unmixcore
from tests import reference
from unmixcore import metrics, plots
from unmixcore.survey.inputs import read_survey

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, *languages):
    return re.findall(
        rf"^```({'|'.join(languages)})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.name
)
def test_examples_run(page, command, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("unmixcore.survey.plan.SETTLE_SECONDS", 0)
    for language, code in blocks(page, "sh", "python", "toml"):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            Path("example.toml").write_text(code)
            assert read_survey(["example.toml"], {}).overrides
        else:
            for _, *words in (shlex.split(line, comments=True) for line in code.splitlines()):
                outcome = command(*words, *["--direct"] * (words[0] in ("run", "survey")))
                assert outcome.status == 0, outcome.err


def test_generated_tables_are_current():
    for path, text in reference.current_pages():
        assert path.read_text() == text, "run python -m tests.reference"


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
                plain = [re.sub(r"[^\w -]", "", heading.lower()) for heading in headings]
                assert anchor in [heading.replace(" ", "-") for heading in plain]


@pytest.mark.parametrize("module", [unmixcore, plots, metrics], ids=lambda module: module.__name__)
def test_the_public_names_are_the_documented_ones(module):
    row = re.search(
        rf"^\| `{module.__name__}` \|(.*)", (ROOT / "docs/results.md").read_text(), re.MULTILINE
    )
    assert set(re.findall(r"`(\w+)`", row[1])) == set(module.__all__) - {"__version__"}
    assert all(getattr(module, name).__doc__ for name in module.__all__)


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout(tmp_path):
    site = tmp_path / "site"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, ROOT],
        check=True,
    )
    assert (site / "unmixcore/py.typed").exists()
    code = (
        "import sys; sys.path.insert(0, 'site'); import unmixcore; print(unmixcore.__file__);"
        "from unmix_flows.cli import main; main()"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code, "demo", "--direct"], cwd=tmp_path, text=True
    )
    assert "site/unmixcore/__init__.py" in output
    assert "3 components" in output
