import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

from tests.grouped import galaxy_result
from unmix_flows.cli import execute
from unmixcore import simulate, unmix

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def own_prefect_home(tmp_path_factory):
    """Tests never touch the Prefect server or database of whoever runs them."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PREFECT_")]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("TMPDIR", str(tmp_path_factory.mktemp("tmp")))  # embedded servers live there
        patch.setenv("MPLBACKEND", "agg")
        yield


@pytest.fixture(scope="session")
def scene():
    """Small, not square, and easy: three sources on 90 channels by 30 rows by 26 columns."""
    whole = simulate(sources=3, distance=4, snr=25, side=30, channels=90)
    cube = np.ascontiguousarray(whole.cube[:, :, 2:28], np.float32)
    return type(whole)(cube, whole.spectra, whole.maps[:, :, 2:28], whole.noise)


@pytest.fixture(scope="session")
def clean(scene):
    return unmix(scene.to_hdu())


@pytest.fixture
def cube_file(scene, tmp_path):
    path = tmp_path / "cube.fits"
    scene.to_hdu().writeto(path)
    return path


@pytest.fixture(scope="session")
def real_cubes():
    folder = os.environ.get("UNMIX_TEST_CUBES")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set UNMIX_TEST_CUBES to the folder of public cubes")
    return Path(folder)


@pytest.fixture(scope="session")
def chromium():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    return path


@pytest.fixture
def command(capsys):
    """Run the command in this process, which spares its start-up."""

    def run(*words):
        status = execute([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def galaxy(clean):
    return galaxy_result(clean)
