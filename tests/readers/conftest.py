import numpy as np
import pytest

from unmixcore.readers.describe import describe
from unmixcore.readers.voxels.planes import Packed
from unmixcore.settings import make_settings
from unmixcore.stages.load import probe, probed


@pytest.fixture
def loaded(tmp_path):
    """A cube as the stages get it, and its voxels in its own unit."""

    def load(given, **settings):
        cube = describe(given, make_settings(settings))
        for role, plane in cube.planes.items():
            if isinstance(plane.source, Packed):
                plane.source.unpack(path := tmp_path / f"{role}.raw")
                cube = cube.with_planes({role: plane.with_source(plane.source.unpacked(path))})
        cube = probed(cube, probe(cube))
        block = cube.read(tuple(slice(0, length) for length in cube.shape[1:]))
        return cube, block.flux * np.float64(cube.scale)

    return load
