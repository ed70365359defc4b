"""What a caller of the library is told, and what an editor or `help` knows."""

import inspect
import io
import sys
import threading
import warnings
from types import SimpleNamespace
from typing import get_args, get_type_hints

import pytest

import unmixcore
from unmixcore import UnmixWarning, feedback, metrics, plots, unmix, unmix_jointly
from unmixcore.findings import fitting
from unmixcore.keywords import OF_THE_COMMAND
from unmixcore.settings import Settings


def test_findings_are_warnings_at_the_callers_line_and_filter_by_code(scene):
    hdu = scene.to_hdu()
    del hdu.header["CUNIT3"]
    hdu.header["BUNIT"] = "Jy/beam"
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("error", RuntimeWarning)  # as a careful program may have it
        warnings.filterwarnings("ignore", "beam-missing")
        result = unmix(hdu)
    assert {"beam-missing", "axis-unit-assumed"} <= {f["code"] for f in result.attrs["findings"]}
    (heard,) = caught
    assert (heard.category, heard.filename) == (UnmixWarning, __file__)
    assert heard.message.code == "axis-unit-assumed"
    assert str(heard.message).partition(": ")[2] in result.attrs["warnings"]


def test_distrust_warns_and_caution_does_not(clean):
    findings = [fitting.LINES_BLEND(0), fitting.GIVEN_NOT_DETECTED(2)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        feedback.warn_of_findings(clean, clean.assign_attrs(findings=findings))
    (heard,) = caught
    assert heard.message.code == "given-not-detected"
    assert "component 2" in str(heard.message)


@pytest.fixture
def drawn(monkeypatch):
    """What is sent to a notebook's display, and an event that its first line sets."""
    shown, seen = [], threading.Event()
    output = SimpleNamespace(update=lambda bundle, raw: (shown.append(bundle), seen.set()))
    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    display = SimpleNamespace(display=lambda *_, **__: output)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    return shown, seen


def test_a_long_run_shows_a_line_in_a_notebook_and_clears_it_on_failure(drawn, monkeypatch):
    def fail():
        with feedback.shown_progress() as progress:
            progress("maps", 5, 20)
            drawn[1].clear()
            while "maps" not in str(drawn[0]):
                assert drawn[1].wait(30)
            raise KeyboardInterrupt

    monkeypatch.setattr(feedback, "QUIET_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert drawn[0][-2]["text/plain"].endswith("maps [#####               ] 5/20")
    assert drawn[0][-1] == {"text/plain": ""}


def test_a_short_run_shows_nothing(drawn, monkeypatch):
    monkeypatch.setattr(feedback, "QUIET_SECONDS", 1000)
    with feedback.shown_progress() as progress:
        progress("maps", 5, 20)
    assert not drawn[0]


@pytest.mark.parametrize(
    ("is_terminal", "wish", "shows"), [(True, "", True), (True, "0", False), (False, "", False)]
)
def test_only_a_terminal_gets_progress(scene, monkeypatch, is_terminal, wish, shows):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("UNMIX_PROGRESS", wish)
    monkeypatch.setattr(feedback, "QUIET_SECONDS", 0)
    monkeypatch.setattr(feedback, "TICK_SECONDS", 0.001)
    unmix(scene.cube[::3, :12, :12], "mass")
    stages = {line.split()[2] for line in screen.getvalue().split("\r\x1b[K") if line}
    assert len(stages) > 1 if shows else not screen.getvalue()


@pytest.mark.parametrize(
    ("function", "others"), [(unmix, {"cube"}), (unmix_jointly, {"cubes", "velocity"})]
)
def test_every_setting_completes_in_an_editor(function, others):
    hints = get_type_hints(function)
    (keywords,) = get_args(hints.pop("settings"))
    lacking = {"method", "runs"} if function is unmix_jointly else set()  # it is always auto
    offered = {*hints, *keywords.__annotations__} - {"return", *others}
    assert offered == set(Settings.model_fields) - lacking
    assert offered - inspect.signature(function).parameters.keys() == set(OF_THE_COMMAND)


def test_help_names_every_argument_and_setting():
    for module in (unmixcore, plots, metrics):
        for function in filter(inspect.isfunction, (getattr(module, n) for n in module.__all__)):
            text = inspect.getdoc(function)
            for name in inspect.signature(function).parameters.keys() - {"result"}:
                assert f"`{name}`" in text or f"{name}\n    " in text, (function, name)


def test_a_table_keeps_a_unit_that_astropy_does_not_know(clean):
    result = clean.assign(flux=clean["flux"].assign_attrs(units="K(Tmb) km/s pix"))
    flux = unmixcore.table(result, "components")["flux"]
    assert (str(flux.unit), list(flux.value)) == ("K(Tmb) km/s pix", list(clean["flux"].values))
