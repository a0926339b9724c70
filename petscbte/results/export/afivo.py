"""afivo-streamer's transport data: titled tables against E/N, between lines of dashes."""

from __future__ import annotations

from ...errors import InputError
from ...files import PathLike, printable
from .bolsig import numbered
from .bolsig_format import TRANSPORT
from .sweep import FieldSweep, write_lines

_COLUMNS = ("mean_energy", "mobility", "transverse_diffusion", "townsend_ionization", "townsend_attachment")
_MOST_ROWS = 1500  # its reader drops the rest
_RULE = "-" * 25


def write(sweep: FieldSweep, path: PathLike) -> None:
    sweep.require_steady()
    sweep.require_two_rows()
    if len(sweep) > _MOST_ROWS:
        raise InputError(f"afivo-streamer reads at most {_MOST_ROWS} fields, and this result has {len(sweep)}")
    lines = [f"# {line}" for line in sweep.about()]
    for name in _COLUMNS:
        lines += ["", TRANSPORT[name], _RULE, *sweep.lines(sweep[name]), _RULE]
    for title, rate in numbered(sweep).items():
        comment = f"COMMENT: {printable(rate.name)}, in m3/s"
        lines += ["", " ".join(title.split()), comment, _RULE, *sweep.lines(sweep[rate.column]), _RULE]
    write_lines(path, lines)
