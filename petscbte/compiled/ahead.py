"""`python -m petscbte.compiled.ahead` compiles every kernel that the cache lacks, so that no solve has to."""

import importlib
import re
from pathlib import Path

from . import KERNELS, loading

_PACKAGE = Path(__file__).parents[1]


def import_kernels() -> None:
    """Fill `KERNELS`. This starts PETSc, as some of their modules need it."""
    for file in sorted(_PACKAGE.rglob("*.py")):
        if re.search(rb"^@kernel$", file.read_bytes(), re.MULTILINE):
            importlib.import_module(".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts))


if __name__ == "__main__":
    loading.always_reports = True
    import_kernels()
    for load in KERNELS.values():
        load()
