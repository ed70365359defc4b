"""A report stays small and quick for any cube, and says what that cost."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.report import reader
from unmixcore.readers.cube import Cube
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.readers.voxels.planes import Plane
from unmixcore.report import payload, selection
from unmixcore.report.page import write_report
from unmixcore.results.pictures import binned
from unmixcore.results.summary import summarise


def enlarged(run, components, channels, rows, columns):
    """A result of any size, from repeats of a small one, and a cube that takes no memory."""
    sizes = {"component": components, "spectral": channels, "y": rows, "x": columns}
    result = run.result.isel({d: np.arange(n) % run.result.sizes[d] for d, n in sizes.items()})
    for name, length in sizes.items():
        result[name] = (name, np.arange(length), result[name].attrs)
    for name in ("y", "x"):
        result[f"example_{name}"] = (result[f"example_{name}"] - 2) % sizes[name]
    voxels = np.broadcast_to(np.float32(1), (channels, rows, columns))
    axis = SpectralAxis(result["spectral"].values)
    return result, Cube("large", Plane(voxels, (0, 1, 2)), axis)


@pytest.mark.parametrize(
    ("shape", "said"),
    [
        ((3, 1000, 1000, 1000), "Maps are binned"),
        ((64, 30_000, 40, 40), "Spectra are binned"),
        ((2, 8, 1, 400_000), "thinned"),
    ],
)
def test_any_report_is_under_10_mb_and_reads_little(line_run, tmp_path, monkeypatch, shape, said):
    result, cube = enlarged(line_run, *shape)
    read, voxels = Cube.read, []

    def counted(self, tile):
        block = read(self, tile)
        voxels.append(block.flux.size)
        return block

    monkeypatch.setattr(Cube, "read", counted)
    record = line_run.record | {"results": {"auto": summarise(result)}}
    write_report({"auto": result}, record, tmp_path, cube)
    page = (tmp_path / "report.html").read_bytes()
    assert len(page) < 10_000_000
    assert said in page.decode()
    assert sum(voxels) < max(0.07 * np.prod(cube.shape), 5e7)


def test_a_thinned_report_still_shows_the_cubes_own_values(visit, line_run, tmp_path, monkeypatch):
    monkeypatch.setattr(payload, "MOST_BYTES", 80_000)
    page = visit(line_run.rewritten(tmp_path), 1280)
    assert "thinned" in page.inner_text("#reductions")
    notes = set()
    for across in (0.3, 0.4, 0.5, 0.6):
        asked = reader.pixel_in(reader.hover(page, reader.COMPOSITE, across, 0.1))
        x, y = reader.click(page, reader.COMPOSITE, across, 0.1)
        notes.add(note := page.inner_text("[data-field=instead]"))
        assert (reader.pixel_in(note) if note else (x, y)) == asked
        assert np.hypot(x - asked[0], y - asked[1]) < 5
        saved = reader.saved_spectrum(page)
        expected = line_run.hdu.data[saved["channel"].astype(int), y, x]
        np.testing.assert_array_equal(saved["data"], expected)
    assert any("is not in this page" in note for note in notes)

    held = selection.select(line_run.result, line_run.cube, 30)
    for image in line_run.result["abundance"].values:
        assert image[held.y, held.x].max() == np.nanmax(image)


def test_binned_maps_and_channels_are_means(visit, line_run, tmp_path, monkeypatch):
    monkeypatch.setattr(payload, "MOST_BYTES", 22_000)
    page = visit(line_run.rewritten(tmp_path), 1280)
    said = page.inner_text("#reductions")
    side, step = (int(reader.number_after(words, said)) for words in ("are binned", "binned by"))
    (x, y), saved = reader.chosen(page), reader.saved_spectrum(page)
    ascending = line_run.hdu.data[::-1, y, x]
    means = [ascending[first : first + step].mean() for first in range(0, len(ascending), step)]
    np.testing.assert_allclose(saved["data"], means, atol=1e-6 * ascending.max())

    page.select_option("[name=axis]", label="Hz")
    text = reader.hover(page, "[data-map=abundance]", 0.4)
    left, bottom = (np.subtract(reader.pixel_in(text), (1, 2))) // side * side
    block = line_run.result["abundance"].values[0, bottom : bottom + side, left : left + side]
    assert reader.number_after("intensity", text) == pytest.approx(np.nanmean(block), rel=1e-3)


@given(st.integers(1, 20), st.integers(1, 20), st.integers(1, 7))
def test_bins_are_means_of_what_is_known(rows, columns, step):
    image = np.random.default_rng(rows).normal(size=(rows, columns))
    image[image > 0.5] = np.nan
    means = binned(image, step)
    assert means.shape == (-(-rows // step), -(-columns // step))
    for (y, x), mean in np.ndenumerate(means):
        block = np.ma.masked_invalid(image[y * step : (y + 1) * step, x * step : (x + 1) * step])
        np.testing.assert_allclose(mean, block.mean() if block.count() else np.nan)


@pytest.mark.slow
def test_a_run_imports_no_matplotlib(cube_file, tmp_path):
    words = ["run", str(cube_file), "--out", str(tmp_path / "out"), "--direct"]
    program = (
        "import sys; from unmix_flows.cli import execute\n"
        f"assert execute({words}) == 0 and 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
