"""What only some results have: baselines, variation, detections, fluxes with errors, a limit."""

import numpy as np
import pytest

from tests.report import reader
from unmixcore import model_cube

MAP, MAPS = "[data-map=abundance]", ("component", "y", "x")
LABEL = '</script><img src=x onerror="alert(1)">'


@pytest.fixture(scope="module")
def extended(line_run):
    result = line_run.result
    maps, noise = result["abundance"].values, result["noise_rms"]
    shapes = np.vander(np.linspace(-1, 1, result.sizes["spectral"]), 2).T
    return result.drop_dims("baseline", errors="ignore").assign(
        label=("component", [LABEL, "b", "c"]),
        abundance_denoised=(MAPS, maps / 2),
        detected=(MAPS, maps > 0.3 * np.nanmax(maps)),
        variation=("component", [0.0, 0.052, 0.1]),
        transmission=("spectral", np.linspace(0.5, 1, result.sizes["spectral"])),
        variation_rms=noise * 0 + 2e-8,
        baseline_rms=noise * 0 + 7e-8,
        baseline_shapes=(("baseline", "spectral"), shapes),
        baseline_maps=(
            ("baseline", "y", "x"),
            np.random.default_rng(0).normal(0, 1e-7, (2, *noise.shape)),
        ),
    )


def test_baselines_variation_and_noise_are_shown_apart(visit, line_run, extended, tmp_path):
    page = visit(line_run.rewritten(tmp_path, extended), 1280)
    levels = reader.saved(page, "[data-table=levels]")
    typical = dict(levels["Variable", "RMS, typical pixel (Jy/beam)"].iterrows())
    assert [typical["variation_rms"], typical["baseline_rms"]] == pytest.approx([2e-8, 7e-8])
    assert "absorption lines plus the baseline" in page.inner_text("main")
    assert LABEL in reader.hover(page, reader.OVERVIEW, 0.5)
    assert "5.2%" in page.inner_text("#groups")

    x, y = reader.click(page, reader.COMPOSITE, 0.4, 0.4)
    saved = reader.saved_spectrum(page)
    channels = saved["channel"].astype(int)
    baseline = (
        extended["baseline_maps"].sel(x=x, y=y).values @ extended["baseline_shapes"].values
    )[channels]
    emission = (model_cube(extended) * extended["transmission"]).sel(x=x, y=y).values[channels]
    np.testing.assert_allclose(saved["baseline"], baseline, atol=1e-13)
    np.testing.assert_allclose(saved["model with baseline"], emission + baseline, atol=1e-12)
    expected = model_cube(extended, instrument=True).sel(x=x, y=y).values[channels]
    np.testing.assert_allclose(saved["model with baseline"], expected, atol=1e-12)

    outlined, fitted = reader.picture(page, MAP), reader.hover(page, MAP, 0.4)
    page.get_by_label("Detections").uncheck()
    assert reader.picture(page, MAP) != outlined
    page.get_by_label("Denoised maps").check()
    assert reader.number_after("Denoised intensity", reader.hover(page, MAP, 0.4)) == pytest.approx(
        reader.number_after("intensity", fitted) / 2, rel=2e-3
    )
