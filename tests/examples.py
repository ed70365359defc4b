"""Run a page of the manual. `python -m tests.examples` redraws the tutorials' pictures.

It needs UNMIX_TEST_CUBES, and Chromium for the pictures of pages.
"""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from unmix_flows.cli import execute
from unmixcore.survey.inputs import read_survey

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs/tutorials"
CUBES = {
    "pah": ["pyPAHdb/sample_data_NGC7023.fits"],
    "radio": ["pyFAT-astro/NGC_2903.fits"],
    "galaxy": ["spaxelsleuth/209807_A_sectors_blue.fits.gz"],
    "survey": [
        "nestfit/ammonia_11_cutout.fits",
        "nestfit/ammonia_22_cutout.fits",
        "gausspyplus/grs-test_field_10x10.fits",
    ],
}
# Pictures that no example draws: the page that each shows, and its height in pixels.
SCREENSHOTS = {
    "pah-report.png": ("pah/report.html", 820),
    "survey-index.png": ("survey/index.html", 400),
}


def blocks(page, *languages):
    return re.findall(
        rf"^```({'|'.join(languages)})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


def pictures(page):
    return re.findall(r"!\[[^]]*\]\((.*?)\)", page.read_text())


def run_page(page):
    """Run its blocks in the current folder, as one session, and return that session's names."""
    names = {}
    for language, code in blocks(page, "sh", "python", "toml"):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("example.toml").write_text(code)
            assert read_survey(["example.toml"], {}).overrides
        else:
            for line in code.splitlines():
                program, *words = shlex.split(line, comments=True)
                if program == "unmix":
                    assert not execute(words + ["--direct"] * (words[0] in ("run", "survey"))), line
                else:
                    subprocess.run([program, *words], check=True)
    return names


def run_tutorial(name, cubes):
    for path in CUBES[name]:
        shutil.copyfile(cubes / path, Path(path).name)
    return run_page(TUTORIALS / f"{name}.md")


def redraw(name, cubes):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_tutorial(name, cubes)
        for picture in pictures(TUTORIALS / f"{name}.md"):
            if picture in SCREENSHOTS:
                page, height = SCREENSHOTS[picture]
                browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars"]
                view = [f"--window-size=1200,{height}", "--virtual-time-budget=5000"]
                shot = [f"--screenshot={picture}", Path(page).absolute().as_uri()]
                subprocess.run(browser + view + shot, check=True, capture_output=True)
            # A palette takes a third of the bytes.
            small = Image.open(picture).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
            small.save(TUTORIALS / picture, optimize=True)


if __name__ == "__main__":
    for tutorial in sys.argv[1:] or CUBES:
        redraw(tutorial, Path(os.environ["UNMIX_TEST_CUBES"]).absolute())
