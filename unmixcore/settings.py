"""Every setting, declared once. Flags, TOML keys and keyword arguments all come from here."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    field_validator,
)

from unmixcore.exceptions import InputError
from unmixcore.given import box_text, range_text, text_or_held
from unmixcore.text.decoding import read_text
from unmixcore.text.quantities import parse_size

PAPER_METHODS = (
    "mc-nmf", "spacecorr", "mass", "sc-nmf-spec", "sc-nmf-map", "mass-nmf-spec", "mass-nmf-map",
)  # fmt: skip
METHODS = ("auto", "moving", *PAPER_METHODS)
MAX_SOURCES = 64
MAX_MOVING_SOURCES = 12  # each pixel's Gram matrix has three rows for each
MAX_RUNS = 10_000
MAX_CHANNELS = 262_144
LONGEST_SHOWN = 80  # characters of a refused value, so that its message stays one line

# Settings that say how to compute, and so cannot change a result.
EXECUTION = ("cache", "scheduler", "memory", "direct")
# Settings that may name a file. In a settings file, they are relative to it.
PATHS = ("cache", "spectra", "mask", "uncertainty", "quality", "box")


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _text(value: Any) -> Any:
    return str(value).strip() if isinstance(value, os.PathLike | int | str) else value


def _switch(value: Any) -> Any:
    return {True: "on", False: "off"}[value] if isinstance(value, bool) else value


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _several(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _numbers(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else _several(value)


Word = BeforeValidator(_word)
Text = Annotated[str, BeforeValidator(_text)]
# Plain validators, since pydantic's own for text would turn a `Held` into its words alone.
Source = Annotated[str, PlainValidator(text_or_held)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Real = Annotated[float, BeforeValidator(_not_a_switch)]


def _setting(default: Any, group: str, description: str, **limits: Any) -> Any:
    return Field(default, description=description, json_schema_extra={"group": group}, **limits)


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: tuple[str, ...] = _setting(
        ("auto",),
        "analysis",
        f"One or more of {', '.join(METHODS)}; `all` is the paper's seven, and `best` "
        "lets the data choose.",
    )
    choose: bool = _setting(
        True,
        "analysis",
        "Follow auto with moving if the data call for it. Off if a method is named.",
    )
    sources: Whole | None = _setting(
        None, "analysis", "Number of components. Counted if not given.", ge=1, le=MAX_SOURCES
    )
    runs: Whole = _setting(
        100, "analysis", "Monte-Carlo runs of the NMF methods.", ge=1, le=MAX_RUNS
    )
    seed: Whole = _setting(0, "analysis", "Seed of every random choice.", ge=0, lt=2**63)
    spectra: Source | None = _setting(
        None, "analysis", "Known spectra to map: a result, or a CSV, ECSV or FITS table."
    )
    sample_pixels: Whole = _setting(
        20_000, "analysis", "Most pixels that spectra are estimated from.", ge=400, le=1_000_000
    )
    baselines: Annotated[Literal["auto", "on", "off"], BeforeValidator(_switch), Word] = _setting(
        "auto",
        "analysis",
        "Allow each pixel a smooth baseline: on, off, or auto (if some go below zero).",
    )
    redshift: Real | None = _setting(
        None, "analysis", "Redshift at which lines are named. Found if not given.", gt=-1, le=30
    )
    calibrate: Annotated[Literal["pixel", "band", "none"], Word] = _setting(
        "pixel",
        "analysis",
        "Scale overlapping bands to meet: band (a factor each), pixel (more if needed), or none.",
    )
    write_cubes: bool = _setting(False, "analysis", "Also write the model and residual cubes.")

    hdu: Text | None = _setting(
        None, "input", "FITS extension (name or number), or zarr, NetCDF or HDF5 array, to unmix."
    )
    stokes: Text | None = _setting(
        None, "input", "Stokes plane, by name or by number from 0. I if not given."
    )
    uncertainty: Source | None = _setting(
        None, "input", "Extension or file of uncertainties, or `none`. Found if not given."
    )
    uncertainty_kind: Annotated[Literal["sigma", "variance", "ivar", "response"] | None, Word] = (
        _setting(
            None,
            "input",
            "What the uncertainties are: sigma, variance, ivar (1/variance) or response.",
        )
    )
    quality: Source | None = _setting(
        None, "input", "Extension or file that flags bad voxels, or `none`. Found if not given."
    )
    zeros: Annotated[Literal["auto", "missing", "data"], Word] = _setting(
        "auto", "input", "What exact zeros are: missing, data, or auto (missing if used as fill)."
    )
    spectral_unit: Text | None = _setting(
        None, "input", "Unit of the spectral axis, where the file has none or a wrong one."
    )
    spectral_range: Annotated[str, PlainValidator(range_text)] | None = _setting(
        None, "input", "Parts of the axis to use, such as `5.5:12 um` or `-20:-5, 5:40 km/s`."
    )
    box: Annotated[str, PlainValidator(box_text)] | None = _setting(
        None, "input", "Pixels to map: `X0:X1,Y0:Y1`, from 0 and without the ends, or a region."
    )
    mask: Source | None = _setting(
        None, "input", "Image or cube that is non-zero where data are to be used, or a region."
    )
    bands: Annotated[tuple[Text, ...], BeforeValidator(_several)] = _setting(
        (), "input", "Further files of the same object: its other bands or lines."
    )
    beam: Annotated[tuple[Annotated[Real, Field(gt=0)], ...], BeforeValidator(_numbers)] = _setting(
        (), "input", "Full width of the beam in arcsec, or of each file's, as `2.5,3.6,5`."
    )

    count_eigenvalues: Whole = _setting(
        20, "paper", "Eigenvalues that the gradient count looks at.", ge=3, le=200
    )
    window_sigma: Real = _setting(
        5.0, "paper", "Significance that bounds the spectral window; 0 keeps all channels.", ge=0
    )
    pixel_threshold: Real = _setting(
        0.2, "paper", "Share of the largest norm that a pixel needs.", ge=0, lt=1
    )
    negative_floor: Real = _setting(
        1e-16, "paper", "What negatives are reset to, relative to the peak.", ge=1e-18, le=1e-3
    )
    nmf_tolerance: Real = _setting(
        1e-4, "paper", "NMF stops when its loss falls by less than this share.", gt=0, lt=1
    )
    nmf_max_iterations: Whole = _setting(
        5000, "paper", "NMF stops here at the latest.", ge=1, le=1_000_000
    )
    nmf_exact: bool = _setting(False, "paper", "Run NMF on the data, not on their leading terms.")
    kde_points: Whole = _setting(
        100, "paper", "Points at which the Parzen density is evaluated.", ge=20, le=2000
    )
    kde_bandwidth: Real = _setting(
        1.06, "paper", "Factor in Silverman's rule for the Parzen kernel.", ge=0.1, le=10
    )
    zone_size: Whole = _setting(5, "paper", "Side of a SpaceCorr zone, in pixels.", ge=2, le=50)
    zone_overlap: bool = _setting(False, "paper", "Put a zone at every pixel, not side by side.")
    zone_threshold: Real = _setting(
        0.2, "paper", "Share of the largest norm that a zone needs.", ge=0, lt=1
    )
    zone_quality: Real | None = _setting(
        None, "paper", "Quality that a zone needs. If not given, each source's median.", ge=0, le=1
    )
    mass_tolerance: Real = _setting(
        0.99, "paper", "Cosine above which MASS averages a pixel with a pure one.", gt=0, le=1
    )

    cache: Text | None = _setting(
        None, "execution", "Folder of cached stages. `.unmix-cache` in the output if not given."
    )
    scheduler: Text | None = _setting(
        None, "execution", "`threads` (the default), `processes` or a dask scheduler's address."
    )
    memory: Text = _setting("256MB", "execution", "Working memory of each thread's chunk.")
    direct: bool = _setting(False, "execution", "Run the stages without Prefect.")

    @field_validator("method", mode="before")
    @classmethod
    def _known_methods(cls, value: Any) -> Any:
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list | tuple) or not names:
            raise ValueError("should be a method's name, or a list of them")
        chosen: list[str] = []
        for name in (_word(part) for text in names for part in str(text).split(",")):
            if name == "best":
                raise ValueError("best chooses a method by itself, and goes with no other")
            if name not in (*METHODS, "all"):
                raise ValueError(
                    f"no method is called {name!r}. {suggest(name, (*METHODS, 'all'))}"
                )
            chosen += PAPER_METHODS if name == "all" else [name]
        return tuple(dict.fromkeys(chosen))

    @field_validator("scheduler")
    @classmethod
    def _known_scheduler(cls, value: str | None) -> str | None:
        if value is None or value.lower() in ("threads", "processes"):
            return value and value.lower()
        if not re.fullmatch(r"((tcp|tls)://)?\S+:\d{1,5}", value):
            raise ValueError("should be threads, processes or tcp://HOST:PORT")
        return value

    @field_validator("memory")
    @classmethod
    def _enough_memory(cls, value: str) -> str:
        if parse_size(value) < 1e6:
            raise ValueError("should be at least 1MB")
        return value

    @property
    def chunk_voxels(self) -> int:
        """Voxels in a chunk, which the map fit holds about six times over as float32."""
        return parse_size(self.memory) // 24

    @property
    def chooses(self) -> bool:
        """Whether the data decide between `auto` and `moving`."""
        return self.choose and self.method == ("auto",)

    @property
    def possible_methods(self) -> tuple[str, ...]:
        return ("auto", "moving") if self.chooses else self.method

    def of_result(self) -> dict[str, Any]:
        """The settings that shape a result, as JSON values."""
        # Release 0.1.0 refuses settings that it does not know, in its `residual_cube`.
        later = ("baselines", "redshift", "calibrate", "bands", "beam")
        implied = [
            name for name in later if getattr(self, name) == Settings.model_fields[name].default
        ]
        return self.model_dump(mode="json", exclude={*EXECUTION, "choose", *implied})


def is_best(method: Any) -> bool:
    """Whether a value of the setting `method` leaves the choice to the data."""
    names = method if isinstance(method, list | tuple) else [method]
    return [_word(name) for name in names] == ["best"]


def make_settings(values: Mapping[str, Any], origin: str = "") -> Settings:
    """Validate `values`. `origin` names the file that they came from, for messages."""
    prefix = f"{origin}: " if origin else ""
    if is_best(values.get("method")):
        values = {**values, "method": "auto", "choose": True}
    for key in values:
        if key not in Settings.model_fields:
            raise InputError(
                f"{prefix}unknown setting {key!r}. {suggest(key, Settings.model_fields)}"
            )
    try:
        settings = Settings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        key, cause = str(first["loc"][0]), re.sub("^(Value error, |Input )", "", first["msg"])
        ending = "" if cause.endswith("?") else "."
        raise InputError(f"{prefix}{key} = {_brief(values[key])}: {cause}{ending}") from None
    if settings.spectra and set(settings.method) & set(PAPER_METHODS):
        raise InputError(
            f"{prefix}known spectra work with the methods auto and moving only. Leave out --method."
        )
    if "method" in values and "choose" not in values:
        return settings.model_copy(update={"choose": False})
    return settings


def _brief(value: Any) -> str:
    """A value for a message. An array or a Dataset would fill the screen, and gives its type."""
    text = repr(value)
    is_short = len(text) <= LONGEST_SHOWN and "\n" not in text
    return text if is_short or isinstance(value, str) else f"<{type(value).__name__}>"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path}: not valid TOML: {error}. Write lines such as runs = 100 or method = "mass"; '
            "put Windows paths in single quotes."
        ) from None


def from_table(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Checked settings from a TOML table, with keys in any case and paths relative to the file."""
    values = plain_keys(table, path)
    make_settings(values, str(path))
    return with_full_paths(values, path.absolute().parent)


def with_full_paths(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Files as seen from `folder`. What is no file there may be something else, and stays."""
    paths = {key: folder / Path(str(values[key])).expanduser() for key in PATHS if values.get(key)}
    if "bands" in values:
        bands = [str(folder / Path(str(band)).expanduser()) for band in _several(values["bands"])]
        values = {**values, "bands": bands}
    return dict(values) | {
        key: str(path)
        for key, path in paths.items()
        if os.path.exists(path) or not _may_be_no_file(key, str(values[key]))
    }


def _may_be_no_file(key: str, text: str) -> bool:
    """As the name of an extension is, or a range of pixels, or a region that is written out."""
    return key in ("uncertainty", "quality") or (
        key in ("box", "mask") and bool(set(text) & {*",:"})
    )


def plain_keys(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name in values:
            raise InputError(f"{path}: {name} is set twice. Remove one.")
        values[name] = value
    return values


def suggest(word: str, known: Iterable[str]) -> str:
    return f"Did you mean {difflib.get_close_matches(word, list(known), 1, 0)[0]!r}?"


def group_of(name: str) -> str:
    extra: Any = Settings.model_fields[name].json_schema_extra
    return str(extra["group"])
