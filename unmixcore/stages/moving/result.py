"""Put the artifacts of `moving` together as a result: all that `auto` has, and the fields."""

from typing import Any

import numpy as np
import xarray as xr

from unmixcore.findings import fitting
from unmixcore.numerics.arrays import Floats
from unmixcore.results import schema
from unmixcore.results.doppler import doppler_coordinate, doppler_grid
from unmixcore.settings import Settings
from unmixcore.stages.assemble import Outcome, assemble
from unmixcore.stages.moving.search import Contest


def assemble_moving(settings: Settings, contest: Contest, outcome: Outcome) -> xr.Dataset:
    """If the `contest` found no motion, the `outcome` is that of `auto`."""
    cube, found, maps = outcome.cube, outcome.spectra, outcome.maps
    used = np.flatnonzero(found.channel_used)
    grid, order = doppler_grid(cube.axis, outcome.sample.index[used])
    still = [fitting.NOTHING_MOVES()] * (found.motion is None and len(found) > 0)
    result = assemble("moving", settings, outcome, still)
    if found.motion is None:
        widths = np.array([grid.line_width(s) for s in found.spectra[:, used[order]]])
        moves = broadens = np.zeros(len(widths), bool)
    else:
        widths, moves, broadens = found.motion.width, found.motion.moves, found.motion.broadens
    fields = (
        0 * maps.abundance if field is None else field
        for field in (maps.shift, maps.shift_error, maps.spread)
    )
    values = _in_units(grid.step, widths, *fields) | {"moves": moves, "broadens": broadens}
    added = schema.build(values, {"shift": doppler_coordinate(cube.axis).unit}, {})
    return result.assign(added).assign_attrs(
        format_version=schema.MOVING_FORMAT_VERSION,
        against_auto={"wins": contest.wins, "misfit_removed": contest.misfit_removed},
    )


def _in_units(
    step: float, widths: Floats, shift: Floats, error: Floats, spread: Floats
) -> dict[str, Any]:
    added = np.expm1(spread)
    broadening = np.sign(added) * np.sqrt(np.abs(added)) * widths[:, None, None]
    return {
        "shift": shift * np.float32(step),
        "shift_error": error * np.float32(step),
        "broadening": (broadening * step).astype(np.float32),
        "line_width": widths * step,
    }
