"""Templates, with all text escaped."""

import base64
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from jinja2.bccache import Bucket
from markupsafe import Markup, escape

from unmixcore.report import wording
from unmixcore.results.typesetting import typeset
from unmixcore.text import verdicts
from unmixcore.text.quantities import headline, plural


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Kept beside Python's own bytecode, if possible. Compiling takes longer than a report."""

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(exist_ok=True)
            super().dump_bytecode(bucket)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("unmixcore.report"),
        bytecode_cache=_CompiledTemplates(str(Path(__file__).parent / "__pycache__")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        plural=plural,
        prose=_prose,
        headline=headline,
        number=wording.number,
        measurement=wording.measurement,
        typeset=typeset,
        after_number=wording.after_number,
        names=verdicts.names,
        counted=verdicts.counted,
        groups_in=verdicts.groups_in,
    )
    return environment


def _prose(text: str) -> Markup:
    """A finding's text, in which names of variables stand between backticks."""
    escaped = str(escape(text))  # as Markup, it would escape the tags that are put into it too
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", escaped))
