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
        documented.docstring.value = _with_known_headings(inspect.getdoc(live) or "")
    if documented.is_class:
        for name, method in documented.functions.items():
            if hasattr(live, name):
                _replace_docstring(method, getattr(live, name))


def _with_known_headings(text: str) -> str:
    """Griffe sets a list of keywords or an example as such only under its own heading for it."""
    text = _CONDITIONS.sub("Other Parameters:", text).replace("\nExample:\n", "\nExamples:\n")
    return _BARE_EXAMPLE.sub(lambda code: "Examples:\n" + textwrap.indent(code[0], "    "), text)
