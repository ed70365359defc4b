"""The flags of each command."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from unmixcore.exceptions import InputError
from unmixcore.text.quantities import parse_duration, parse_size
from unmixcore.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="unmix", description="Find the pure components of spectral cubes.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"unmixcore {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for declare in (_run, _survey, _serve, _status, _info, _simulate, _demo, _cache):
        name = declare.__name__[1:]
        command = commands.add_parser(
            name, help=declare.__doc__, description=declare.__doc__, allow_abbrev=False
        )
        if arguments[:1] == [name]:  # the settings take a moment to import
            declare(command)
    if not arguments:
        parser.print_help()
        raise SystemExit(2)
    # argparse would take a range that starts with a minus sign for a flag.
    if "--spectral-range" in arguments[:-1]:
        at = arguments.index("--spectral-range")
        arguments[at : at + 2] = ["=".join(arguments[at : at + 2])]
    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        from unmixcore.settings import suggest

        command = commands.choices[options.command]
        flags = [word.split("=")[0] for word in unknown if word.startswith("--")]
        hint = (
            suggest(flags[0], command._option_string_actions)
            if flags
            else f"See `{command.prog} --help`."
        )
        raise InputError(f"{(flags or unknown)[0]} is not expected. {hint}")
    return options


def _run(parser: argparse.ArgumentParser) -> None:
    """Unmix one cube, or the bands or lines of one object. Run it again to resume."""
    _add_cubes(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
    _add_settings(parser)


def _add_cubes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cube", help="a FITS, CASA, zarr, NetCDF, HDF5 or .npy cube")
    parser.add_argument(
        "bands",
        nargs="*",
        default=argparse.SUPPRESS,
        metavar="band",
        help="further files of the same object: its other bands or lines",
    )


def _survey(parser: argparse.ArgumentParser) -> None:
    """Unmix the cubes that are new, changed or unfinished."""
    parser.add_argument(
        "--refit", action="store_true", help="find the shared spectra anew, and map all cubes again"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="show what would become of each file, and stop"
    )
    _add_rounds(parser)


def _add_rounds(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="cubes, folders, globs or a survey file"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
    parser.add_argument(
        "--parallel",
        type=_checked(_positive),
        default=2,
        metavar="N",
        help="cubes at a time in this process; a cluster takes small ones besides (default: 2)",
    )
    parser.add_argument("--joint", action="store_true", help="one set of spectra for all cubes")
    parser.add_argument(
        "--objects",
        metavar="PATTERN",
        help="unmix the bands or lines of each object together: a pattern such as "
        "'{object}_*.fits', a CSV table with the columns file and object, or none",
    )
    parser.add_argument(
        "--exclude",
        action="append",
        default=[],
        metavar="GLOB",
        help="leave out the files or folders of such a name; may be repeated",
    )
    _add_settings(parser)


def _serve(parser: argparse.ArgumentParser) -> None:
    """Run a survey on a schedule, as a Prefect deployment."""
    when = parser.add_mutually_exclusive_group(required=True)
    when.add_argument(
        "--interval",
        type=_checked(parse_duration),
        help="time between rounds, such as 600, 10m or 6h",
    )
    when.add_argument("--cron", help='times of the rounds in UTC, such as "0 2 * * *"')
    parser.add_argument("--name", help="of the deployment (default: from the output folder)")
    _add_rounds(parser)


def _status(parser: argparse.ArgumentParser) -> None:
    """Show what is done, running, failed or waiting."""
    parser.add_argument("out", metavar="DIR", help="the output folder of a run or a survey")


def _info(parser: argparse.ArgumentParser) -> None:
    """Show how a cube is understood."""
    _add_cubes(parser)
    _add_settings(parser, ("input",))


def _simulate(parser: argparse.ArgumentParser) -> None:
    """Write a simulated cube, with its true spectra and maps, as FITS."""
    parser.add_argument("path", help="the file to write")
    parser.add_argument(
        "--kind",
        choices=(
            *("regular", "shrunk", "displaced", "cloud", "drifting", "disc", "optical"),
            *("layers", "absorbing", "galaxy"),
        ),
        default="regular",
        help="the paper's scene, its two asymmetric ones, filaments, four kinds of moving gas, "
        "a disc with absorbers, or stars and gas (default: regular)",
    )
    for name, default, meaning in (
        ("sources", 4, "number of sources"),
        ("distance", 2.0, "between neighbouring blobs, in blob widths, or layers, in line widths"),
        ("snr", 20.0, "signal to noise, in dB"),
        ("seed", 0, "of the noise"),
        ("side", 100, "pixels along each side"),
        ("channels", 300, "number of channels"),
        ("drift", 1.0, "scatter of a moving source's velocities, in line widths"),
        ("broadening", 0.0, "scatter of its line widths, as a share"),
        ("gas", 1.0, "strength of a galaxy's emission lines"),
        ("continuum", 0.0, "share of the absorbed sources' continuum that is left in"),
    ):
        parser.add_argument(
            f"--{name}", type=type(default), default=default, help=f"{meaning} (default: {default})"
        )


def _demo(parser: argparse.ArgumentParser) -> None:
    """Simulate a cloud, unmix it, and compare with the truth."""
    parser.add_argument(
        "--out", default="demo", metavar="DIR", help="folder for the results (default: demo)"
    )
    _add_settings(parser, ("execution",))


def _cache(parser: argparse.ArgumentParser) -> None:
    """Show a cache's size, prune it, and clear what killed runs left."""
    parser.add_argument(
        "folder", metavar="DIR", help="a cache, or the output folder that holds one"
    )
    parser.add_argument(
        "--older-than",
        type=_checked(_age),
        metavar="AGE",
        help="remove what was last used longer ago, such as 30d",
    )
    parser.add_argument(
        "--max-size",
        type=_checked(parse_size),
        metavar="SIZE",
        help="remove the least recently used down to this, such as 50GB",
    )


def _add_settings(
    parser: argparse.ArgumentParser,
    groups: Sequence[str] = ("analysis", "input", "execution", "paper"),
) -> None:
    from unmixcore.settings import Settings, group_of

    parser.usage = (
        parser.format_usage().removeprefix("usage: ").rstrip().replace("[-h] ", "") + " [options]"
    )
    parser.add_argument("--config", metavar="FILE", help="TOML file of settings; flags win over it")
    for title in groups:
        group = parser.add_argument_group("the paper's constants" if title == "paper" else title)
        for name, field in Settings.model_fields.items():
            if group_of(name) != title or name == "bands":  # those follow the cube
                continue
            how: dict[str, Any] = {"help": field.description, "default": argparse.SUPPRESS}
            if field.annotation is bool:
                how["action"] = argparse.BooleanOptionalAction
            else:
                how |= {
                    "action": "append" if name in ("method", "spectral_range") else "store",
                    "metavar": name.split("_")[-1].upper(),
                }
                if field.default not in (None, ()):
                    how["help"] += (
                        f" Default: {field.default[0] if name == 'method' else field.default}."
                    )
            group.add_argument("--" + name.replace("_", "-"), **how)


def _checked(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text!r} {error}") from None

    return convert


def _positive(text: str) -> int:
    if not text.isdigit() or not 1 <= int(text) <= 256:
        raise ValueError("should be a number from 1 to 256")
    return int(text)


def _age(text: str) -> float:
    if text.strip()[-1:].isdigit() and parse_duration(text):
        raise ValueError(f"needs a unit, such as {text}d or {text}h")
    return parse_duration(text)
