"""A Griffe extension that gives the API's page the docstrings that `help` shows."""

from __future__ import annotations

import inspect
import re
import textwrap
from typing import Any

import griffe

import petscbte

_CONDITIONS = re.compile(r"^Conditions, .*:$", re.MULTILINE)  # the heading that `lists_conditions` adds
_BARE_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class PublicDocstrings(griffe.Extension):
    """Griffe reads the source, and so would miss the list of conditions, which a decorator adds."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for name in petscbte.__all__:
            _replace_docstring(pkg[name].final_target, getattr(petscbte, name))


def _replace_docstring(documented: griffe.Object, live: Any) -> None:
    if documented.docstring is not None and not documented.is_attribute:
        text = _CONDITIONS.sub("Other Parameters:", inspect.getdoc(live) or "")
        documented.docstring.value = _BARE_EXAMPLE.sub(
            lambda code: "Examples:\n" + textwrap.indent(code[0], "    "), text
        )
    if documented.is_class:
        for name, method in documented.functions.items():
            if hasattr(live, name):
                _replace_docstring(method, getattr(live, name))
