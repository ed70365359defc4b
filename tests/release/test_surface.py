"""Programs written against release 0.1.0 keep working. `surface-1.json` lists what they use."""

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

RELEASED = json.loads(Path(__file__).with_name("surface-1.json").read_text())


@pytest.mark.parametrize("name", RELEASED["names"])
def test_names_keep_their_parameters_and_new_ones_are_optional(name):
    released, found = RELEASED["names"][name], pkgutil.resolve_name(name)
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


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_commands_keep_their_flags(name, capsys):
    with pytest.raises(SystemExit):
        parse([name, "--help"])
    offered = re.findall(r"(?:^  |, )(--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert set(RELEASED["flags"][name].split()) <= set(offered)


def test_settings_keep_their_defaults():
    now = Settings().model_dump(mode="json")
    assert {name: now[name] for name in RELEASED["settings"]} == RELEASED["settings"]


def test_variables_keep_their_dimensions_and_units():
    now = {name: [" ".join(v.dimensions), v.unit] for name, v in VARIABLES.items()}
    assert {name: now[name] for name in RELEASED["variables"]} == RELEASED["variables"]


def test_the_catalogue_keeps_its_columns():
    now = {name: COLUMNS[name][0].__name__ for name in RELEASED["columns"]}
    assert now == RELEASED["columns"]
