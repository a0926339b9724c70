"""Sizes past which input is refused at once, before memory is taken."""

from .errors import InputError

FILE_BYTES = 256 * 2**20
PROCESSES = 10_000  # of one gas
BLOCKS = 100_000  # in one file
ZIP_MEMBERS = 1000
NESTING = 64  # of JSON and XML; LXCat's reach 12
SPLINES = 4096
TERMS = 128  # of the expansion in angle; fewer with Coulomb collisions or a magnetic field across E
TERMS_COULOMB = 48
TERMS_MAGNETIC = 32
TERMS_MAGNETIC_COULOMB = 8
UNKNOWNS = 150_000  # splines times harmonics of one case
CASES = 1_000_000  # in one sweep, and output times of one transient
POINTS = 100_000_000
PARTICLES = 100_000_000
MODES = 200  # of one spectrum


def check(what: str, size: float, limit: int) -> None:
    """Refuse `size` of `what` if it passes `limit`."""
    if size > limit:
        raise InputError(f"{size:,.0f} {what} pass the limit of {limit:,}")
