"""One entry for every form of cube: find its data and companions, and apply the selection."""

import errno
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from unmixcore.exceptions import InputError
from unmixcore.findings import reading
from unmixcore.given import Held
from unmixcore.readers import beams, casa, companions
from unmixcore.readers.alignment import align
from unmixcore.readers.brightness import read_unit
from unmixcore.readers.companions import UNCERTAINTY_KINDS, Entry
from unmixcore.readers.container import Container, Overlay
from unmixcore.readers.cube import POWERS, Cube
from unmixcore.readers.fits.hdus import FitsContainer, looks_like_fits, open_fits
from unmixcore.readers.fits.sky import pixel_side
from unmixcore.readers.fits.spectral import MissingTableError
from unmixcore.readers.labelled import stores
from unmixcore.readers.labelled.datasets import DatasetContainer
from unmixcore.readers.plain import ArrayContainer, SpectralCubeContainer, npy_container
from unmixcore.readers.selection import within_box, within_range, within_region
from unmixcore.readers.sky_regions import names_region
from unmixcore.readers.voxels.planes import IN_MEMORY, Plane
from unmixcore.settings import Settings

LARGEST_TABLE = 1 << 24  # bytes; a larger one is a list of events, not an axis


def describe(given: Any, settings: Settings) -> Cube:
    """What `given` holds, from its headers alone."""
    path = Path(given).expanduser() if isinstance(given, str | os.PathLike) else None
    name = type(given).__name__ if path is None else str(path)
    with _container(given if path is None else path, name) as container:
        entry = companions.choose_data(container.entries, settings.hdu)
        cube = container.cube(entry, name, settings)
        files = () if path is None else (str(path.absolute()),)
        cube = replace(cube, zeros=settings.zeros, is_file=bool(files), files=files)
        cube = within_range(cube, settings.spectral_range)
        if cube.beams is not None:
            beam, findings = beams.typical_beam(cube.beams, cube.window[0])
            cube = replace(cube, beam=beam, findings=(*cube.findings, *findings))
        cube = _with_unit(_with_plausible_beam(cube))
        cube = within_box(cube, settings.box)
        if settings.mask and names_region(settings.mask):
            cube = within_region(cube, settings.mask)
        for role, kinds in (("uncertainty", UNCERTAINTY_KINDS), ("quality", ("quality",))):
            cube = _with_companion(cube, container, entry, role, kinds, settings)
    if settings.mask and not names_region(settings.mask):
        cube = _with_file(cube, "mask", (), settings.mask, settings)
    return cube


def opened(path: Path) -> AbstractContextManager[Container]:
    """The arrays in a file of any form. Errors within it name the file."""
    return _container(path, str(path))


@contextmanager
def _container(given: Any, name: str) -> Iterator[Container]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what matters in them becomes a warning or an error
            if isinstance(given, Path):
                with _open_path(given) as container:
                    yield container
            else:
                yield _in_memory(given, name)
    except InputError as error:
        raise error.naming(name) from None
    except (fits.VerifyError, KeyError, TypeError, ValueError, EOFError, OverflowError) as error:
        damaged = InputError(f"its header is damaged ({error}). Repair or copy it again")
        raise damaged.naming(name) from None


@contextmanager
def _open_path(path: Path) -> Iterator[Container]:
    start = b"folder"
    try:
        if path.exists() and not path.is_dir() and not path.is_file():
            raise InputError("it is a pipe or a device. Give a file")
        if not path.is_dir():
            with path.open("rb") as file:
                start = file.read(8)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("there is no such file. Check the path") from None
    except PermissionError:
        raise InputError("it may not be read. Check its permissions") from None
    except OSError as error:
        if error.errno != errno.ELOOP:
            raise
        raise InputError("it is a link that leads back to itself. Repair it") from None
    if not start:
        raise InputError("it is empty. Copy it again")
    if looks_like_fits(start):
        with open_fits(path) as container:
            yield container
    elif start.startswith(b"\x93NUMPY"):
        yield npy_container(path)
    elif casa.is_image(path):
        yield casa.CasaContainer(path)
    else:
        with stores.open_arrays(path, start) as arrays:
            yield DatasetContainer(arrays)


def _in_memory(given: Any, name: str) -> Container:
    xarray = sys.modules.get("xarray")
    if isinstance(given, fits.HDUList):
        return FitsContainer(given)
    if isinstance(given, fits.hdu.base._BaseHDU):
        return FitsContainer(_with_tables(given))
    if xarray and isinstance(given, xarray.DataArray):
        given = given.to_dataset(name="data")
    if xarray and isinstance(given, xarray.Dataset):
        return DatasetContainer(stores.arrays_of(given, name))
    if hasattr(given, "spectral_axis") and hasattr(given, "filled_data"):
        return SpectralCubeContainer(given)
    if xarray and hasattr(given, "dask"):
        dimensions = ("spectral", "y", "x")[-given.ndim :]
        return _in_memory(xarray.DataArray(given, dims=dimensions), name)
    array = given if np.ma.isMaskedArray(given) else np.asarray(given)
    return ArrayContainer(array, str(getattr(given, "unit", "")))


def _with_tables(hdu: Any) -> fits.HDUList:
    """A lone HDU, with the tables and lists of its file, which may hold its axis or its beams."""
    hdus = fits.HDUList()
    list.append(hdus, hdu)  # HDUList.append would turn an extension into a primary HDU
    place = hdu.fileinfo()
    if place and os.path.isfile(place["file"].name or ""):
        with fits.open(place["file"].name) as others:
            lists = [other for other in others[1:] if not other.is_image or len(other.shape) == 1]
            list.extend(hdus, [other.copy() for other in lists if other.size < LARGEST_TABLE])
    return hdus


def _with_unit(cube: Cube) -> Cube:
    findings = list(cube.findings)
    unit = read_unit(cube.unit, findings)
    is_told = any(finding["code"] in reading.BEAM_LOST for finding in findings)
    if "beam" in unit and not cube.beam and not is_told:
        findings.append(reading.BEAM_MISSING(unit=unit))
    return replace(cube, unit=unit, findings=tuple(findings))


def _with_plausible_beam(cube: Cube) -> Cube:
    """The cube without a beam, or a pixel size, that can only be a mistake of units."""
    if cube.beam and (minor := cube.beam["BMIN"]) > (major := cube.beam["BMAJ"]):
        turned = {"BMAJ": minor, "BMIN": major, "BPA": (cube.beam["BPA"] + 180) % 180 - 90}
        cube = replace(cube, beam=turned)
        if minor > (1 + beams.NOTICEABLE) * major:
            cube = cube.with_finding(reading.BEAM_AXES_SWAPPED())
    if not cube.beam or not (pixel := pixel_side(cube.sky)):
        return cube
    across = cube.beam["BMAJ"] / pixel
    sizes: dict[str, Any] = {"arcsec": 3600 * cube.beam["BMAJ"], "pixels": across}
    if across > np.clip(max(cube.flux.shape[1:]), *beams.WIDEST):
        return cube.with_finding(reading.BEAM_TOO_WIDE(**sizes), beam={}, beams=None)
    if across < beams.NARROWEST:  # either may be the wrong one
        return cube.with_finding(reading.BEAM_TOO_NARROW(**sizes), beam={}, beams=None, sky={})
    return cube


def _with_companion(
    cube: Cube,
    container: Container,
    data: Entry,
    role: str,
    kinds: tuple[str, ...],
    settings: Settings,
) -> Cube:
    wanted = getattr(settings, role)
    if wanted is None:
        pointers = container.pointers(data)
        entries = companions.find_companions(
            container.entries, data, kinds, pointers, cube.flux.shape
        )
    elif isinstance(wanted, Held):
        return _with_file(cube, role, kinds, wanted, settings)
    elif wanted.lower() == "none":
        return cube
    elif entry := companions.find(container.entries, wanted):
        entries = [entry]
    elif Path(wanted).expanduser().exists():
        return _with_file(cube, role, kinds, wanted, settings)
    else:
        raise InputError(f"{wanted!r} is neither in it nor a file. Check --{role}")
    for entry in entries if role == "quality" else entries[:1]:
        plane = _fitted(container, entry, cube)
        if wanted is None and None in plane.axes and "MASK" in entry.name.upper():
            cube = cube.with_finding(reading.MASK_TAKEN_AS_FLAGS(label=plane.label))
        cube = _attach(cube, role, plane, entry.role, settings)
    return cube


def _with_file(
    cube: Cube, role: str, kinds: tuple[str, ...], given: str, settings: Settings
) -> Cube:
    """With a companion from another file, or from an object in memory."""
    path = Path(given).expanduser()
    source, name = (given.value, f"{role} = {given}") if isinstance(given, Held) else (path, given)
    with _container(source, name) as container:
        if not container.entries:
            raise InputError(f"it holds no image. Check --{role}")
        entry = max(container.entries, key=lambda e: (e.role in kinds, len(e.shape) > 1))
        side = _overlay(container, entry, cube, settings)
        plane = _fitted(container, entry, cube) if side is None else align(side, cube)
    kind = entry.role if entry.role in kinds else companions.role_of(path.name.rsplit(".", 1)[0])
    if isinstance(given, Held):
        return _attach(cube, role, replace(plane, label=str(given), file=IN_MEMORY), kind, settings)
    plane = replace(plane, label=path.name, file=len(cube.files) + (not cube.is_file))
    cube = replace(cube, files=(*cube.files, str(path.absolute())))
    return _attach(cube, role, plane, kind, settings)


def _overlay(container: Container, entry: Entry, cube: Cube, settings: Settings) -> Overlay | None:
    """A side file's entry with its own coordinates, or None if only its shape can place it."""
    long_axes = sum(length > 1 for length in entry.shape)
    if long_axes < 3:
        return container.overlay(entry)
    try:
        own = container.cube(entry, "", Settings(stokes=settings.stokes if long_axes > 3 else None))
    except MissingTableError:  # written under a copy of the cube's header
        return None
    placed = own.sky or own.axis.unit or any(labels is not None for labels in own.grid)
    if not placed and entry.shape == cube.flux.source.shape:
        return None
    return Overlay(own.flux, own.axis, own.sky, own.grid)


def _fitted(container: Container, entry: Entry, cube: Cube) -> Plane:
    """An entry laid over the cube: voxel by voxel, as an image, or as a spectrum."""
    if entry.shape == cube.flux.source.shape:
        return container.plane(entry, cube.flux.axes, cube.flux.index)
    extra = len(entry.shape) - 2
    if (axes := container.axes_by_name(entry)) is not None:
        return container.plane(entry, axes)
    if entry.shape == (1,) * extra + cube.flux.shape[1:]:
        return container.plane(entry, (None, extra, extra + 1))
    if entry.shape == cube.flux.shape[:1]:
        return container.plane(entry, (0, None, None))
    raise InputError(f"the shape of {entry} does not fit the cube's, {cube.flux.shape}. Regrid it")


def _attach(cube: Cube, role: str, plane: Plane, kind: str, settings: Settings) -> Cube:
    changes: dict[str, Any] = (
        {"flags": (*cube.flags, plane)} if role == "quality" else {role: plane}
    )
    if role == "uncertainty":
        kind = settings.uncertainty_kind or kind
        if kind not in POWERS:
            return cube.with_finding(reading.UNCERTAINTY_KIND_ASSUMED(label=plane.label), **changes)
        changes["uncertainty_kind"] = kind
    return replace(cube, **changes)
