import io

import numpy as np
from astropy.io import fits

from unmixcore import unmix
from unmixcore.results.fits_export import write_fits


def test_a_result_stays_as_it_is_while_it_is_written(scene):
    """The report and the zarr store are made from the same arrays at the same time."""
    result = unmix(scene.cube)
    before, intact = result["abundance"].values.copy(), []

    class Watching(io.BytesIO):
        def write(self, content):
            intact.append(np.array_equal(result["abundance"].values, before))
            return super().write(content)

    write_fits(result, Watching())
    assert intact
    assert all(intact)


def test_the_table_of_components_gives_their_groups(galaxy, tmp_path):
    write_fits(galaxy, tmp_path / "moving.fits")
    groups = fits.getdata(tmp_path / "moving.fits", "COMPONENTS")["GROUP"].tolist()
    assert groups == galaxy["group"].values.tolist()
    assert len(set(groups)) < len(groups)
