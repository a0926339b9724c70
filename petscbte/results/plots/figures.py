"""Matplotlib figures that need no display and change no global state."""

from __future__ import annotations

import contextlib
import io
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ...errors import InputError
from ...files import PathLike, atomic, printable, shortened

PANEL = (4.0, 3.1)  # inches
DPI = 200
_SCREEN_DPI = 80  # sets the size in a notebook; the picture has twice that, for fine screens
_LONGEST_NAME = 100  # characters
_LONGEST_PROCESS = 27  # characters, which leave a panel room beside them
# LXCat's charges, as in O2^-, Ar^++ and Ar^2+. In O^++O, the second plus joins two products.
_CHARGE = re.compile(r"\^(\d?[+-]+)(?!\w)")
_RAISED = str.maketrans("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻")


class _Picture(Figure):
    """A figure that a notebook shows. Jupyter learns to show a plain one only when pyplot first draws."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        stream = io.BytesIO()
        _write(self, stream, "png", 2 * _SCREEN_DPI)
        return stream.getvalue(), {"width": round(self.get_figwidth() * _SCREEN_DPI)}


def new(rows: int, columns: int, panel: tuple[float, float] = PANEL) -> tuple[Figure, np.ndarray]:
    """A figure and its (rows, columns) array of axes."""
    figure = _Picture(figsize=(panel[0] * columns + 0.4, panel[1] * rows + 0.4), layout="constrained")
    FigureCanvasAgg(figure)
    grid = np.asarray(figure.subplots(rows, columns, squeeze=False))
    for axes in grid.flat:
        axes.tick_params(which="both", direction="in", top=True, right=True)
        axes.grid(color="0.92", linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, grid


def even_columns(panels: int, most_columns: int) -> int:
    """The fewest columns that hold the panels in the fewest rows, so that four stand two by two."""
    rows = math.ceil(panels / most_columns)
    return math.ceil(panels / rows)


def plain(text: str, most_characters: int = _LONGEST_NAME) -> str:
    r"""A name from a user's file as Matplotlib text. Arrows and charges are typeset, and nothing else is markup.

    >>> print(plain("O2 -> O^++O^-, $x$"))
    O2 → O⁺+O⁻, \$x\$
    """
    text = _CHARGE.sub(lambda charge: charge[1].translate(_RAISED), text.replace("->", "→"))
    text = printable(shortened(text, most_characters)).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text  # a legend would skip it otherwise


def process_name(key: str) -> str:
    """A key of `rates` as a tick or a legend shows it."""
    return plain(key, _LONGEST_PROCESS)


def check_suffix(path: PathLike) -> str:
    """The picture format that the name of `path` asks for."""
    suffix = Path(path).suffix.lower()[1:]
    if suffix not in FigureCanvasBase.get_supported_filetypes().keys() - {"pgf", "raw", "rgba"}:  # pgf needs LaTeX
        raise InputError(
            f"cannot tell the picture format of {path}: its name must end in .png, .pdf, .svg, .eps, .jpg or .tif"
        )
    return suffix


def save(figure: Figure, path: PathLike) -> None:
    """Write the figure. The write is atomic."""
    suffix = check_suffix(path)
    with atomic(path) as draft, open(draft, "wb") as stream:
        _write(figure, stream, suffix, DPI)


@contextlib.contextmanager
def any_characters() -> Iterator[None]:
    """A user's names may hold characters that the font lacks. They show as boxes, which is warning enough."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def _write(figure: Figure, stream: BinaryIO, suffix: str, dpi: int) -> None:
    with any_characters():
        figure.savefig(stream, format=suffix, dpi=dpi)
