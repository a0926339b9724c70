"""What a person sees: tables on standard output; progress, notes and warnings on standard error.

Text is never read as markup, since names come from users' files. Under MPI only the first rank speaks.
"""

from __future__ import annotations

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import TYPE_CHECKING, TextIO

from ..files import printable
from . import job

if TYPE_CHECKING:
    from ..results.text_table import TextTable

_COLOURS = {"error": "bold red", "failed": "bold red", "warning": "yellow"}
_ASCII_SYMBOLS = {"α": "alpha", "η": "eta", "ε": "e", "−": "-", "⟨": "<", "⟩": ">", "…": "..."}
_ASCII = str.maketrans({"μ": "mu", "τ": "tau", "·": "*", "×": "x", "±": "+-"} | _ASCII_SYMBOLS)
_QUIET = 0.5  # s before progress shows
_LOG_EVERY = 10.0  # s between lines of progress, where standard error is no terminal
_RICH_ROWS = 500  # past these, Rich is slow
_LEAST_SHARE = 1e-6  # of the work, from which the time left is foreseen


speaks = job.is_first()


def _on_terminal(stream: TextIO) -> bool:
    """Open MPI gives its ranks a terminal even where its own output goes to a file."""
    return stream.isatty() and job.launcher_rank() is None


def say(kind: str, message: str) -> None:
    """Print one line such as "warning: ..." on standard error."""
    if not speaks:
        return
    if not _on_terminal(sys.stderr):
        print(f"{kind}: {printable(message)}", file=sys.stderr)
        return
    from rich.console import Console
    from rich.text import Text

    line = Text.assemble((f"{kind}: ", _COLOURS.get(kind, "dim")), printable(message))
    Console(stderr=True).print(line, soft_wrap=True)


def show(table: TextTable) -> None:
    """Print a table. No number is ever cut to fit the terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    console = Console(width=10_000, highlight=False, force_terminal=_on_terminal(sys.stdout))

    def legible(text: str) -> str:
        return printable(text).translate(_ASCII) if console.options.ascii_only else printable(text)

    console.print(Text(legible(table.title), "bold"))
    labels = [(legible(symbol), legible(unit)) for symbol, unit in table.headings]
    headings = ["\n".join(label) for label in labels]
    if not any(unit for _, unit in table.headings):
        headings = [heading.rstrip() for heading in headings]
    rows = [[legible(entry) for entry in row] for row in table.rows]
    if len(rows) > _RICH_ROWS:
        lines = [*zip(*labels, strict=True), *rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        print("\n".join("  ".join(map(str.rjust, line, widths)) for line in lines))
    elif headings:
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, heading in enumerate(headings):
            holds_words = not any(re.match(r"[-<\d]|FAILED$", row[index]) for row in rows)
            grid.add_column(Text(heading), justify="left" if holds_words else "right", no_wrap=True)
        for row in rows:
            grid.add_row(*map(Text, row))
        console.print(grid)
    for remark in table.remarks:
        console.print(Text(legible(remark), "dim"))


@contextlib.contextmanager
def progress(label: str, shows_time_left: bool = True) -> Iterator[Callable[[float, float], None]]:
    """A function of (done, total) that shows a bar, or in a log a line now and then, once the work has lasted."""
    start = shown = time.monotonic()
    with contextlib.ExitStack() as stack:
        show_bar = None

        def report(done: float, total: float) -> None:
            nonlocal shown, show_bar
            now = time.monotonic()
            if not speaks or now - shown < (_QUIET if _on_terminal(sys.stderr) else _LOG_EVERY):
                return
            shown = now
            share = done / total if total else 1.0
            state = f"{share:.0%}"
            if shows_time_left and share > _LEAST_SHARE:
                state += f", about {timedelta(seconds=round((now - start) * (1 / share - 1)))} left"
            if not _on_terminal(sys.stderr):
                say(label, state)
                return
            if show_bar is None:
                show_bar = stack.enter_context(_bar(label, state))
            show_bar(share, state)

        yield report


@contextlib.contextmanager
def _bar(label: str, state: str) -> Iterator[Callable[[float, str], None]]:
    """A bar on standard error that vanishes at the end, and the function that sets its share and its text."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    columns = label, BarColumn(), "{task.description}"
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(state, total=1.0)
        yield lambda share, text: bar.update(task, completed=share, description=text)
