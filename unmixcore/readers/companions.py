"""Tell a cube's data, uncertainties and quality flags apart by their names."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from unmixcore.exceptions import InputError

_WORDS = {
    "data": {"SCI", "DATA", "FLUX", "SCIENCE", "PRIMARY", "CUBE", "IMAGE", "INTENSITY"},
    "sigma": {"ERR", "ERRS", "ERROR", "ERRORS", "NOISE", "SIGMA", "SIG", "RMS", "STD", "STDDEV",
              "STDDEVUNCERTAINTY", "UNC", "UNCERT", "UNCERTAINTY", "UNCERTAINTIES", "RMSE",
              "STDERR", "STDEV"},
    "variance": {"VAR", "VARIANCE", "STAT", "MSE", "VARIANCEUNCERTAINTY"},
    "ivar": {"IVAR", "INVVAR", "INVMSE", "INVERSEVARIANCE"},
    "inverse sigma": {"INVRMSE", "INVSIG", "INVSIGMA", "ISIG"},
    "quality": {"DQ", "MASK", "QUAL", "QUALITY", "FLAG", "FLAGS", "BADPIX", "BPM"},
    "other": {"WMAP", "WHT", "WEIGHT", "WEIGHTS", "EXP", "EXPMAP", "EXPTIME", "COVERAGE", "PSF",
              "DISP", "PREDISP", "LSFPRE", "LSFPOST", "CON", "TRUE"},
}  # fmt: skip
# The last is what a header calls its errors, without saying of which kind they are.
UNCERTAINTY_KINDS = ("sigma", "variance", "ivar", "inverse sigma", "response", "error")


class Entry(NamedTuple):
    """An array in a file: a FITS extension or a dataset's variable."""

    key: int | str
    name: str
    shape: tuple[int, ...]
    declared: str = ""  # what its header says that it holds
    group: int | str = 1  # its EXTVER, or the HDF5 or zarr group that holds it
    implied: str = ""  # its role if neither its header nor its name is more exact

    @property
    def role(self) -> str:
        return role_of(self.declared) or role_of(self.name) or self.implied

    def __str__(self) -> str:
        label = self.key if isinstance(self.key, str) else f"{self.key} {self.name}".strip()
        return f"{label} ({' x '.join(map(str, self.shape))})"


def role_of(name: str) -> str:
    words = set(_words(name))
    if words & {"INV", "INVERSE"} and words & _WORDS["variance"]:
        return "ivar"
    if words & {"INV", "INVERSE"} and words & _WORDS["sigma"]:
        return "inverse sigma"
    order = ("quality", "ivar", "inverse sigma", "variance", "sigma", "other", "data")
    return next((role for role in order if words & _WORDS[role]), "")


def choose_data(entries: list[Entry], wanted: str | None) -> Entry:
    """The entry that the user named, or else the only one that can be the science cube."""
    cubes = [entry for entry in entries if len(entry.shape) >= 3]
    if wanted is not None:
        chosen = find(entries, wanted)
        if chosen is None or chosen not in cubes:
            choices = "; ".join(map(str, cubes)) or "none"
            raise InputError(f"{wanted!r} is not a cube in it. Its cubes, for --hdu: {choices}")
        return chosen
    if not cubes:
        held = (
            f"only {len(entries[0].shape)}-D data: {entries[0]}"
            if entries
            else "no image data, only tables or headers"
        )
        raise InputError(f"it holds {held}. Give a cube, with two sky axes and a spectral one")
    named = [entry for entry in cubes if entry.role == "data"]
    named = [entry for entry in named if not _stem(entry.name)] or named  # FLUX over RAW_FLUX
    likely = named or [entry for entry in cubes if not entry.role] or cubes
    if len(likely) > 1:
        raise InputError(
            f"it holds several cubes. Choose with --hdu: {'; '.join(map(str, likely))}"
        )
    return likely[0]


def find(entries: list[Entry], wanted: str) -> Entry | None:
    matches = [e for e in entries if wanted.upper().lstrip("/") == str(e.key).upper()]
    matches = matches or [e for e in entries if wanted.upper() == e.name.upper()]
    if len(matches) > 1:
        raise InputError(f"{wanted!r} names several. Choose one of {'; '.join(map(str, matches))}")
    return matches[0] if matches else None


def find_companions(
    entries: list[Entry],
    data: Entry,
    roles: tuple[str, ...],
    pointers: Mapping[str, str],
    shape: tuple[int, ...],
) -> list[Entry]:
    """Entries with one of `roles` that belong to `data`, as `018.NOISE` does to `018.DATA`.

    Flags may also be an image or a spectrum, of the cube's (spectral, y, x) `shape`.
    """

    def is_flag_image(entry: Entry) -> bool:
        image = (1,) * (len(entry.shape) - 2) + shape[1:]
        return entry.role == "quality" and entry.shape in (image, shape[:1])

    fitting = [
        e
        for e in entries
        if e != data and e.role in roles and (e.shape == data.shape or is_flag_image(e))
    ]
    pointed = [e for e in fitting if e.name.upper() in map(str.upper, pointers.values())]
    pointed = [e for e in pointed if e.group == data.group] or pointed
    same = [e for e in fitting if _stem(e.name) == _stem(data.name) and e.group == data.group]
    sole_cube = not any(
        e != data and e.shape == data.shape and e.role in ("data", "") for e in entries
    )
    # Every flag counts, but a variance may be one term of several, such as JWST's VAR_POISSON.
    others = fitting if sole_cube and (len(fitting) == 1 or roles == ("quality",)) else []
    return list(dict.fromkeys(pointed + same + others))


def _words(name: str) -> list[str]:
    return re.findall("[A-Z]+|[0-9]+", name.upper())


def _stem(name: str) -> list[str]:
    return [word for word in _words(name) if not role_of(word)]
