import pytest
from playwright.sync_api import sync_playwright

from unmixcore import publish
from unmixcore.recipe import analyse, checked_cube
from unmixcore.report.page import write_report
from unmixcore.results.summary import summarise
from unmixcore.settings import make_settings

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open a file. Any console message, request or sideways scrolling fails the test."""
    events, pages = [], []

    def go(path, width=380, **options):
        page = browser.new_page(viewport={"width": width, "height": 760}, **options)
        pages.append(page)
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on(
            "request",
            lambda r: r.url.startswith("data:") or r.is_navigation_request() or events.append(r),
        )
        page.goto(path.as_uri())
        if options.get("java_script_enabled", True):
            page.evaluate("new Promise((r) => requestAnimationFrame(() => setTimeout(r)))")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every(i => i.naturalWidth && i.alt)")
        return page

    yield go
    for page in pages:
        page.close()
    assert not events


class Run:
    """A finished run, whose report can be written again for an altered result."""

    def __init__(self, hdu, folder, **options):
        hdu.writeto(folder / "cube.fits")
        settings = make_settings(options)

        def keep(described, runner):
            self.cube, self.results = analyse(described, runner)
            return self.cube, self.results

        described = checked_cube(str(folder / "cube.fits"), settings)
        self.record = publish.run_into(folder / "out", described, settings, keep)
        self.report, self.hdu, self.result = folder / "out/report.html", hdu, self.results["auto"]

    def rewritten(self, folder, result=None, **changes):
        result = self.result if result is None else result
        results = self.results | {result.attrs["method"]: result}
        summaries = {method: summarise(each) for method, each in results.items()}
        write_report(results, self.record | {"results": summaries} | changes, folder, self.cube)
        return folder / "report.html"


@pytest.fixture(scope="session")
def run_on(tmp_path_factory):
    return lambda hdu, **options: Run(hdu, tmp_path_factory.mktemp("run"), **options)


@pytest.fixture(scope="session")
def line_run(scene, run_on):
    """The scene as a frequency cube on a turned grid, cut to a selection, with a blank pixel."""
    hdu = scene.to_hdu()
    hdu.data = hdu.data * 3e-7
    hdu.data[:, 9, 4] = float("nan")
    hdu.header.update(CTYPE3="FREQ", CUNIT3="Hz", CRVAL3=229.75e9, CDELT3=-1e5, CRPIX3=45)
    hdu.header.update(RESTFRQ=230.538e9, BUNIT="Jy/beam", CROTA2=20.0, CRVAL1=359.999, CRVAL2=-61.0)
    hdu.header.update(BMAJ=3 * hdu.header["CDELT2"], BMIN=2 * hdu.header["CDELT2"], BPA=30.0)
    return run_on(hdu, box="1:26,2:30")


@pytest.fixture(scope="session")
def galaxy_report(galaxy, line_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("galaxy")
    record = {"results": {"auto": summarise(galaxy)}, "input": galaxy.attrs["input"]}
    write_report({"auto": galaxy}, line_run.record | record, folder)
    return folder / "report.html"
