"""The manual's examples run. Blocks marked `console` or `py` need a cluster or never end.

The tutorials need public cubes, and are run by test_tutorials.py.
"""

import re
import shutil
import subprocess
import sys

import pytest

import unmixcore
from tests import reference
from tests.examples import CUBES, ROOT, TUTORIALS, blocks, pictures, run_page
from unmixcore import metrics, plots

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("unmixcore.survey.plan.SETTLE_SECONDS", 0)
    run_page(page)


def test_each_tutorial_has_its_cubes_and_small_pictures():
    pages = list(TUTORIALS.glob("*.md"))
    assert {page.stem for page in pages} == set(CUBES)
    shown = {TUTORIALS / picture for page in pages for picture in pictures(page)}
    assert shown == set(TUTORIALS.glob("*.png"))
    assert max(path.stat().st_size for path in shown) < 100_000


def test_generated_tables_are_current():
    for path, text in reference.current_pages():
        assert path.read_text() == text, "run python -m tests.reference"


def test_links_lead_somewhere():
    for page in [*PAGES, *TUTORIALS.glob("*.md")]:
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


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: unmixcore\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert set(listed) == set(dir(unmixcore)) - {"__version__"}


def test_every_attribute_is_documented(clean):
    table = (ROOT / "docs/results.md").read_text().partition("| Attribute |")[2].split("\n\n")[0]
    documented = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", table, re.MULTILINE)))
    assert set(clean.attrs) <= set(documented)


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
