"""MkDocs hooks that make a site of pages which are written to be read in the repository."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

_README = Path(__file__).parents[2] / "README.md"
_EQUATION = re.compile(r"^```math\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_NOT_RUN = re.compile(r"^( *```\w+) no-run", re.MULTILINE)  # a mark for tests/test_docs.py


def on_files(files: Files, config: Any) -> Files:
    """The README is the home page. Its links then start in docs/, and those to other files become plain text."""
    text = _README.read_text(encoding="utf-8")
    text = re.sub(r"\[([^\]]+)\]\((?!docs/|https?:)[^)]+\)", r"\1", text)
    files.append(File.generated(config, "index.md", content=text.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Typeset each `math` block as MathML, which browsers show with no script and no web font."""
    return _EQUATION.sub(_typeset, _NOT_RUN.sub(r"\1", markdown))


def _typeset(block: re.Match[str]) -> str:
    mathml = convert(block[1], display="block")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):  # the converter passes such a command through
        raise PluginError(f"cannot typeset {unknown[0]} in {block[1]}")
    return f'<div class="equation">{mathml}</div>'
