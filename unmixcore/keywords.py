"""The settings as keyword arguments, for editors and for `help`. A test holds them to Settings."""

import inspect
import os
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict, TypeVar, get_args

from unmixcore.settings import Settings, group_of

Function = TypeVar("Function", bound=Callable[..., Any])
File = str | os.PathLike[str]
Kind = Literal["sigma", "variance", "ivar", "response"]
Zeros = Literal["auto", "missing", "data"]

OF_THE_COMMAND = ("direct", "write_cubes")  # accepted, but without effect in the library
HELP_WIDTH = 92


class JointKeywords(TypedDict, total=False):
    """A list is for `unmix_jointly`, with a value for each cube. `Any` takes objects too."""

    choose: bool
    spectra: Any
    sample_pixels: int
    baselines: Literal["auto", "on", "off"] | bool
    calibrate: Literal["pixel", "band", "none"]
    write_cubes: bool

    hdu: str | int | list[str | int | None] | None
    stokes: str | int | list[str | int | None] | None
    uncertainty: Any
    uncertainty_kind: Kind | list[Kind | None] | None
    quality: Any
    zeros: Zeros | list[Zeros | None]
    spectral_unit: str | list[str | None] | None
    spectral_range: Any
    box: Any
    mask: Any
    bands: File | Sequence[File]
    beam: float | str | Sequence[float]

    count_eigenvalues: int
    window_sigma: float
    pixel_threshold: float
    negative_floor: float
    nmf_tolerance: float
    nmf_max_iterations: int
    nmf_exact: bool
    kde_points: int
    kde_bandwidth: float
    zone_size: int
    zone_overlap: bool
    zone_threshold: float
    zone_quality: float | None
    mass_tolerance: float

    cache: File | None
    scheduler: str | None
    memory: str
    direct: bool


class Keywords(JointKeywords, total=False):
    redshift: float | None


def spelling_out_settings(function: Function) -> Function:
    """Put the settings in the signature, from which notebooks complete, and in the docstring."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    names = get_args(rest.annotation)[0].__annotations__
    fields = {name: Settings.model_fields[name] for name in names if name not in OF_THE_COMMAND}
    added = [inspect.Parameter(k, rest.KEYWORD_ONLY, default=v.default) for k, v in fields.items()]
    function.__signature__ = signature.replace(parameters=[*own, *added, rest])  # type: ignore[attr-defined]
    lines = [inspect.getdoc(function) or "", "", "Other Parameters", "----------------"]
    for name, field in fields.items():
        meaning = "The paper's methods: " * (group_of(name) == "paper") + str(field.description)
        if name == "cache":  # only the command has an output folder
            meaning = "Folder of cached stages. Without it, nothing is kept."
        lines += [name, *(f"    {line}" for line in textwrap.wrap(meaning, HELP_WIDTH))]
    function.__doc__ = "\n".join(lines)
    return function
