"""How a cube is laid out in its file moves no flux by half of its error."""

from dataclasses import replace

import numpy as np
import pytest

from unmixcore import unmix
from unmixcore.results.groups import by_group

LAYOUTS = {
    "padded": lambda cube: np.pad(cube, ((0, 0), (5, 11), (8, 3)), constant_values=np.nan),
    "reversed": lambda cube: cube[::-1],
    "transposed": lambda cube: cube.swapaxes(1, 2),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_layout_does_not_matter(clouds, followed, layout):
    hdu = replace(clouds, cube=LAYOUTS[layout](clouds.cube)).to_hdu()
    if layout == "reversed":
        hdu.header["CDELT3"] *= -1
    first, second = by_group(followed), by_group(unmix(hdu, "best"))
    assert second.sizes["component"] == first.sizes["component"]
    assert (abs(second["flux"] - first["flux"]) / first["flux_error"]).max().item() < 0.5
