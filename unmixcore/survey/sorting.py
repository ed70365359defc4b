"""Sort an archive's files into science cubes, their side files, and the rest.

A name alone proves little: `sigma_ori.fits` is a cube. So a telling word counts where the cube
that it refers to lies beside it, or where it ends the name, and only if the values bear it out.
The exception is an imager's way of naming its products, which is proof by itself.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

from unmixcore.survey.contents import Contents
from unmixcore.survey.search import Found, stem_of
from unmixcore.survey.twins import is_corrected_from, is_normalised_from


class Role(NamedTuple):
    noun: str
    words: str
    setting: str = ""  # through which its cube uses it
    kind: str = ""  # of uncertainty
    looks_so: Callable[[Contents], bool] = lambda seen: seen.look != "signed"
    derived: bool = False  # made from a cube, and so like science that only that cube tells


def _derived(noun: str, words: str, looks_so: Callable[[Contents], bool] = lambda _: True) -> Role:
    return Role(noun, words, looks_so=looks_so, derived=True)


# Of two side files for one setting, the earlier is used.
ROLES = {
    "sigma": Role(
        "uncertainty",
        "unc uncert uncertainty err errs error errors sigma sig std stddev rms noise",
        "uncertainty",
        "sigma",
    ),
    "variance": Role("variance", "var variance stat", "uncertainty", "variance"),
    "ivar": Role("inverse variance", "ivar invvar", "uncertainty", "ivar"),
    "weight": Role("weight map", "weight weights wht wgt wt wmap", "uncertainty", "ivar"),
    "response": Role("primary beam", "pb pbeam primarybeam pbcoverage", "uncertainty", "response"),
    "flags": Role("flag map", "dq flag flags qual quality bpm badpix", "quality"),
    # It marks the emission. Applied to the cube, it would hide the noise.
    "mask": Role("mask", "mask masks"),
    "coverage": Role("coverage map", "sumwt cov coverage exp expmap exposure exptime hits"),
    "moment": _derived("moment map", "mom0 mom1 mom2 moment0 moment1 moment2 moments"),
    "snr": _derived("signal-to-noise cube", "snr s2n"),
    "dirty": _derived("dirty image", "dirty"),
    "psf": _derived("point spread function", "psf beam", lambda seen: seen.centred),
    "model": _derived("model", "model", lambda seen: seen.look != "signed" or seen.sparse),
    "residual": _derived("residual", "residual residuals resid", lambda s: s.look == "signed"),
}
_ROLE_OF_WORD = {word: name for name, role in ROLES.items() for word in role.words.split()}
# Also a surface density, a significance, a standard star, an exponential disc, and so on.
_AMBIGUOUS = {"sigma", "sig", "std", "stat", "var", "wt", "exp", "cov", "hits"}
_CASA_ENDINGS = (".psf", ".model", ".residual")
_DECLARED = {"sigma": "sigma", "variance": "variance", "ivar": "ivar", "quality": "flags"}
_CORRECTION = re.compile(r"(?<![a-z])(im)?(pb|primary[._-]?beam)[._-]?cor(r|rected)?(?![a-z])")
_NEUTRAL = {"image", "img", "im", "restored", "cube", "sci", "data", "flux", "pbcor"}
_BY_NAME = {
    "It is an ALMA calibrator.": re.compile(
        r"uid___.*_(bp|ph|chk|amp|flux|pol_leak)\.spw", re.IGNORECASE
    ),
    "It is a JWST exposure, from before a cube is built.": re.compile(
        r"^jw\d{5}.*_(uncal|ramp|fitopt|trapsfilled|(rate|cal|crf|bsub)(ints)?|stream)$"
    ),
}


class Aside(NamedTuple):
    """A file that is not unmixed."""

    path: str
    status: str  # skipped or paired
    cause: str


class Sorted(NamedTuple):
    cubes: dict[Path, dict[str, str]]  # with the settings that bring in their side files
    aside: list[Aside]


class _SideFile(NamedTuple):
    path: Path
    role: str
    cube: Path | None


def sort_files(
    files: Sequence[Found],
    contents_of: Callable[[Path], Contents],
    is_set: Callable[[Path, str], bool],
) -> Sorted:
    """`is_set` says whether the user has given a cube a setting, which then stands."""
    reasons = {file.path: reason for file in files if (reason := _ruled_out(file))}
    files = [file for file in files if file.path not in reasons]
    neighbours = defaultdict(list)
    for file in files:
        neighbours[_key(file.path, _words(file.path))].append(file.path)

    cubes: dict[Path, dict[str, str]] = {}
    sides = []
    for path, named, _ in files:
        if named:
            cubes[path] = {}
        elif side := _as_side_file(path, neighbours, contents_of):
            sides.append(side)
        elif held := contents_of(path).no_cube:
            reasons[path] = f"It holds {held}, not a spectral cube."
        else:
            cubes[path] = {}
    lesser, corrected = _twins(list(cubes), contents_of)
    reasons |= {
        file.path: lesser[file.path] for file in files if file.path in lesser and not file.named
    }
    cubes = {cube: settings for cube, settings in cubes.items() if cube not in reasons}
    sides = [  # a primary beam serves the cube that was divided by it
        side._replace(cube=corrected.get(side.cube, side.cube)) if side.role == "response" else side
        for side in sides
    ]

    aside = [Aside(str(path), "skipped", reason) for path, reason in reasons.items()]
    for side in sorted(sides, key=lambda side: list(ROLES).index(side.role)):
        role = ROLES[side.role]
        what = f"the {role.noun} of {side.cube.name}" if side.cube else f"some cube's {role.noun}"
        if side.cube not in cubes or not role.setting:
            aside.append(Aside(str(side.path), "skipped", f"It is {what}."))
        elif role.setting in cubes[side.cube] or is_set(side.cube, role.setting):
            aside.append(Aside(str(side.path), "skipped", f"It is {what}, which has another."))
        elif _is_significance(side, contents_of(side.path)):
            cause = f"It scatters like noise, as a signal-to-noise cube of {side.cube.name} would."
            aside.append(Aside(str(side.path), "skipped", cause))
        elif hindrance := _hindrance(side, side.cube, contents_of, side.cube in corrected.values()):
            aside.append(Aside(str(side.path), "skipped", f"It is {what}, but {hindrance}."))
        else:
            # The user may know better what an "error" file holds, but a beam is a beam.
            stands = side.role in _DECLARED and is_set(side.cube, "uncertainty_kind")
            kind = {"uncertainty_kind": role.kind} if role.kind and not stands else {}
            cubes[side.cube] |= {role.setting: str(side.path)} | kind
            aside.append(Aside(str(side.path), "paired", f"It is used as {what}."))
    return Sorted(cubes, sorted(aside))


def _ruled_out(file: Found) -> str:
    if file.excluded_by:
        return f"It is excluded by {file.excluded_by[0]!r}."
    stem = stem_of(file.path)
    return next((why for why, name in _BY_NAME.items() if not file.named and name.search(stem)), "")


def _words(path: Path) -> list[str]:
    return re.findall(r"[^._ -]+", _CORRECTION.sub("pbcor", stem_of(path).lower()))


def _key(path: Path, words: Sequence[str]) -> tuple[str, ...]:
    """What a cube and its side files have in common, once their telling word is gone."""
    return (str(path.parent), *(word for word in words if word not in _NEUTRAL))


_Neighbours = dict[tuple[str, ...], list[Path]]


def _as_side_file(
    path: Path, neighbours: _Neighbours, contents_of: Callable[[Path], Contents]
) -> _SideFile | None:
    words = _words(path)

    def cube_called(rest: list[str]) -> Path | None:
        cubes = [
            cube
            for cube in neighbours.get(_key(path, rest), [])
            if cube != path and not contents_of(cube).no_cube and not _evident(contents_of(cube))
        ]
        return max(
            cubes,
            key=lambda c: (_is_corrected(c), "restored" in _words(c), _words(c) == rest),
            default=None,
        )

    for at, word in reversed(list(enumerate(words))):
        role = _ROLE_OF_WORD.get(word, "mask" if word.endswith("mask") else "")
        if not role:
            continue
        rest, seen = words[:at] + words[at + 1 :], contents_of(path)
        # ASKAP's weights serve the cube from which the continuum was taken, too.
        cube = cube_called(rest) or cube_called([*rest, "contsub"])
        if ROLES[role].derived:
            fits = _is_imagers(path, word, cube) or (bool(cube) and ROLES[role].looks_so(seen))
        else:
            is_last = set(words[at + 1 :]) <= _NEUTRAL and bool(seen.shape)
            is_plain = word not in _AMBIGUOUS or seen.featureless or seen.look != "positive"
            fits = ROLES[role].looks_so(seen) and (bool(cube) or (is_last and is_plain))
        if fits:
            return _SideFile(path, role, cube)
    role = _evident(contents_of(path))
    return _SideFile(path, role, cube_called(words)) if role else None


def _is_imagers(path: Path, word: str, cube: Path | None) -> bool:
    """CASA, WSClean and ASKAPsoft put the word where the cube's name has `image`."""
    replaces = cube is not None and "image" in set(_words(cube)) - set(_words(path))
    is_casas = f".{word}" in _CASA_ENDINGS and stem_of(path).lower().endswith(f".{word}")
    return (replaces and word != "beam") or is_casas


def _evident(contents: Contents) -> str:
    """The role that a file's contents give it, whatever it is called."""
    if contents.look in ("mask", "response"):
        return contents.look
    return _DECLARED.get(contents.declared, "") if contents.look != "signed" else ""


def _is_corrected(path: Path) -> bool:
    return "pbcor" in _words(path)


def _twins(
    cubes: Sequence[Path], contents_of: Callable[[Path], Contents]
) -> tuple[dict[Path, str], dict[Path | None, Path]]:
    """Why each lesser version of a cube is skipped, and which version is the corrected one."""
    reasons, corrected = {}, dict[Path | None, Path]()
    for cube, other in _namesakes(cubes):
        ours, theirs = contents_of(cube), contents_of(other)
        if not ours.shape or ours.shape != theirs.shape:
            continue
        is_alike = _key(cube, _words(cube)) == _key(other, _words(other))
        is_named = is_alike and _is_corrected(other) and not _is_corrected(cube)
        may_be_ratio = len(cube.name) > len(other.name) and ours.unit in ("", theirs.unit)
        if is_alike and _is_unrestored(cube, other, ours):
            reasons[cube] = f"It is the model of {other.name}."
        elif may_be_ratio and not is_alike and is_normalised_from(ours.spots, theirs.spots):
            reasons[cube] = f"It is {other.name}, divided by its noise."
        elif is_named or is_corrected_from(theirs.spots, ours.spots):
            reasons[cube] = f"{other.name} is the same cube, corrected for the primary beam."
            corrected[cube] = other
    return reasons, corrected


def _namesakes(cubes: Sequence[Path]) -> Iterator[tuple[Path, Path]]:
    """Pairs, both ways round, whose names differ by no more than two words in a row."""
    called = defaultdict(list)
    for cube in cubes:
        called[_key(cube, _words(cube))].append(cube)
    for key, own in called.items():
        cuts = (key[:at] + key[at + n :] for at in range(1, len(key)) for n in (1, 2))
        for shorter in dict.fromkeys((key, *cuts)):
            for cube, other in product(own, called.get(shorter, ())):
                yield from ((cube, other), (other, cube)) if cube != other else ()


def _is_unrestored(cube: Path, other: Path, seen: Contents) -> bool:
    """ASKAPsoft calls its model `image`, and adds `restored` for the cube."""
    ours, theirs = _words(cube), _words(other)
    is_askaps = ours[:1] == ["image"] and theirs[:2] == ["image", "restored"]
    is_model = is_askaps or ROLES["model"].looks_so(seen)
    return is_model and "restored" in theirs and "restored" not in ours


def _is_significance(side: _SideFile, seen: Contents) -> bool:
    is_ambiguous = side.role in ("sigma", "variance") and _AMBIGUOUS & set(_words(side.path))
    return bool(is_ambiguous) and seen.rough


def _hindrance(
    side: _SideFile, cube: Path, contents_of: Callable[[Path], Contents], is_corrected: bool
) -> str:
    """Why a side file is of no use to its cube, if so."""
    ours, theirs = contents_of(side.path), contents_of(cube)
    own = {"quality"} if side.role == "flags" else {"sigma", "variance", "ivar", "inverse sigma"}
    # CASA's plain image has even noise, whatever the beam and the weights.
    is_even = side.role == "response" or (side.role == "weight" and _words(cube)[-1:] == ["image"])
    if own & set(theirs.companions):
        return "that file holds its own"
    if is_even and not (is_corrected or _is_corrected(cube)):
        return "that cube is not divided by it"
    if not ours.shape:
        return "it cannot be read"
    if ours.shape != theirs.shape and (side.role, ours.shape) != ("response", theirs.shape[1:]):
        return "their shapes differ"
    return ""
