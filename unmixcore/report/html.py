"""Templates, with all text escaped."""

import base64
from functools import cache
from typing import Any

import jinja2

from unmixcore.report import wording
from unmixcore.text.quantities import headline, plural


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("unmixcore.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        plural=plural,
        headline=headline,
        g=lambda value, digits=4: f"{value:.{digits}g}",
        number=wording.number,
        measurement=wording.measurement,
        typeset=wording.typeset,
        names=wording.names,
    )
    return environment
