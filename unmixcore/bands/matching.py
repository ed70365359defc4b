"""One file on the common grid and beam. Each is cached on its own, so a new one redoes no other."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unmixcore.bands.cube import Band, only_channels
from unmixcore.bands.grids import Cards, moved
from unmixcore.engine.jobs import check_workers
from unmixcore.engine.runner import Artifact, Runner, Workshop, stage
from unmixcore.engine.store import make_key
from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.noise.scatter import curvature, robust_variance
from unmixcore.numerics.regrid import Regridder
from unmixcore.readers.cube import Block, Cube
from unmixcore.readers.voxels.planes import Plane, RawFile, Region
from unmixcore.stages.load import PILOT_STRIPS, pilot_strips

VERSION = 1
COPIES = 3  # times as many arrays as the map fit holds of a chunk, with the padding
FEWEST_CHANNELS = 8  # that are read together, since a fill is told from data along the spectrum
PROBES = 3  # runs of channels in which a footprint is looked at, since it can drift along a band


class Footprint(NamedTuple):
    weight: Floats  # see `Band`
    noise: float


class _Job(NamedTuple):
    cube: Cube
    regridder: Regridder
    files: list[RawFile]


def matched(run: Runner, band: Band, loaded: Artifact[Cube], sky: Cards) -> tuple[Band, str]:
    """The band with its `matched` cube and its footprint, and their key."""
    band, made = replace(band, cube=loaded.value), loaded
    if band.is_regridded:
        made = run.step(
            "regrid", lambda: _regridded(band, loaded.key, sky, run.workshop("regrid")), [loaded]
        )
    given = Artifact(made.key, lambda: (replace(band, matched=made.value), sky))
    weight, noise = run(footprint, given).value
    return replace(band, matched=made.value, weight=weight, noise=noise), made.key


@stage("footprint", version=1)
def footprint(given: tuple[Band, Cards]) -> Footprint:
    band, sky = given
    cube, own = band.matched, band.cube
    assert cube is not None
    starts = np.linspace(0, cube.shape[0], 2 * PROBES + 1)[1::2].astype(int).tolist()
    runs = [slice(max(n - FEWEST_CHANNELS // 2, 0), n + FEWEST_CHANNELS // 2) for n in starts]
    weight = np.any([_with_data(cube, part) for part in runs], axis=0).astype(np.float32)
    if band.is_regridded:
        regridder = Regridder(own.shape[1:], _places(band, sky), band.smoothing)
        for part in runs:
            image = np.where(_with_data(own, part), np.float32(0), np.float32(np.nan))
            share = regridder(image[None], None, slice(part.start, part.start + 1)).weight
            if share.any():  # an interpolation overshoots at an edge, which is no better
                weight = np.minimum(
                    weight, np.maximum(1 - abs(1 - share), 0.01).reshape(weight.shape)
                )
    strips = (cube.read(strip).flux for strip in pilot_strips(cube)[:PILOT_STRIPS])
    spectra = np.hstack([flux.reshape(len(flux), -1) for flux in strips]).T
    noise = np.sqrt(robust_variance(curvature(spectra))) or 1
    return Footprint(weight, float(noise * cube.scale))


def _with_data(cube: Cube, channels: slice) -> Mask:
    return (
        np.count_nonzero(~np.isnan(only_channels(cube, channels).read(_whole(cube)).flux), axis=0)
        > 0
    )


def _whole(cube: Cube) -> Region:
    return tuple(slice(0, length) for length in cube.shape[1:])


def _places(band: Band, sky: Cards) -> Floats:
    """Where the box's pixels lie in the file's own."""
    points = np.mgrid[*band.footing.box].reshape(2, -1).astype(float)
    return points - points[:, :1] if band.footing.aligned else moved(points, sky, band.cube.sky)


def _regridded(band: Band, loaded: str, sky: Cards, work: Workshop) -> Artifact[Cube]:
    cube, store, (rows, columns) = band.cube, work.store, band.footing.box
    shape = (cube.shape[0], rows.stop - rows.start, columns.stop - columns.start)
    corner = {"CRPIX2": sky["CRPIX2"] - rows.start, "CRPIX1": sky["CRPIX1"] - columns.start}
    kernel = [np.round(part, 9).tolist() for part in band.smoothing or () if part is not None]
    key = make_key("regrid", VERSION, loaded, repr(sky | corner), shape, kernel)
    names = ["flux.raw", *["sigma.raw"] * (cube.uncertainty is not None)]

    def files_in(folder: Path) -> list[RawFile]:
        return [RawFile(str(folder / name), 0, shape, np.dtype("f4")) for name in names]

    if not (cached := store.has_folder(f"regrid-{key}")):
        with store.building(f"regrid-{key}") as folder:
            check_workers([str(folder)])
            for name in names:
                (folder / name).touch()
            pixels = max(np.prod(cube.shape[1:]), np.prod(shape[1:]))
            runs = -(-shape[0] // max(work.chunk_voxels // (COPIES * pixels), FEWEST_CHANNELS))
            ends = np.linspace(0, shape[0], runs + 1).astype(int).tolist()
            job = _Job(
                cube,
                Regridder(cube.shape[1:], _places(band, sky), band.smoothing),
                files_in(folder),
            )
            work.map(_write_channels, job, list(map(slice, ends, ends[1:])))
    # The values stay in units of the cube's scale, where float32 holds them.
    flux, *sigma = (Plane(file, (0, 1, 2)) for file in files_in(store.root / f"regrid-{key}"))
    stored = _Stored(
        cube.name, flux, cube.axis, uncertainty=next(iter(sigma), None), scale=cube.scale
    )
    return Artifact(key, lambda: stored, cached)


class _Stored(Cube):
    """Its files hold what `read` gives, ready."""

    def read(self, tile: Region) -> Block:
        flux, *sigma = (plane.copy(self.stored_region(tile)) for plane in self.planes.values())
        return Block(flux, next(iter(sigma), None))


def _write_channels(job: _Job, channels: slice) -> None:
    values, sigma, _ = job.regridder(
        *only_channels(job.cube, channels).read(_whole(job.cube)), channels
    )
    for file, planes in zip(job.files, (values, sigma), strict=False):
        assert planes is not None
        region = (channels, *(slice(0, length) for length in file.shape[1:]))
        with open(file.path, "r+b") as opened:
            file.write_to(opened, region, planes.reshape(-1, *file.shape[1:]))
