"""Programs written against earlier releases keep working. `surface-N.json` lists what they use."""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import pytest

from unmix_flows.cli.arguments import parse
from unmixcore.results.schema import VARIABLES
from unmixcore.settings import Settings
from unmixcore.survey.catalogue import COLUMNS

RELEASES = [
    json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("surface-*"))
]


def released(part):
    return [pytest.param(*pair, id=pair[0]) for one in RELEASES for pair in one[part].items()]


@pytest.mark.parametrize(("name", "released"), released("names"))
def test_names_keep_their_parameters_and_new_ones_are_optional(name, released):
    found = pkgutil.resolve_name(name)
    if isinstance(found, type) and issubclass(found, Exception):
        assert issubclass(found, ValueError if name.endswith("InputError") else RuntimeError)
        return
    now = [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
        for p in inspect.signature(getattr(found, "fn", found)).parameters.values()
    ]
    positional = [parameter for parameter in released if "POSITIONAL" in parameter]
    assert now[: len(positional)] == positional
    assert set(released) <= set(now)
    assert not [added for added in set(now) - set(released) if added.endswith(" required")]


@pytest.mark.parametrize(("name", "flags"), released("flags"))
def test_commands_keep_their_flags(name, flags, capsys):
    with pytest.raises(SystemExit):
        parse([name, "--help"])
    offered = re.findall(r"(?:^  |, )(--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert set(flags.split()) <= set(offered)


@pytest.mark.parametrize("release", RELEASES)
def test_settings_keep_their_defaults(release):
    now = Settings().model_dump(mode="json")
    assert {name: now[name] for name in release["settings"]} == release["settings"]


@pytest.mark.parametrize("release", RELEASES)
def test_variables_keep_their_dimensions_and_units(release):
    now = {name: [" ".join(v.dimensions), v.unit] for name, v in VARIABLES.items()}
    assert {name: now[name] for name in release["variables"]} == release["variables"]


@pytest.mark.parametrize("release", RELEASES)
def test_the_catalogue_keeps_its_columns(release):
    now = {name: COLUMNS[name][0].__name__ for name in release["columns"]}
    assert now == release["columns"]
