"""`python -m petscbte.compiled.ahead` compiles every kernel that the cache lacks, so that no solve has to."""

import compileall
import importlib
import re
from pathlib import Path
from typing import Any

from . import KERNELS, cache, loading, native

_PACKAGE = Path(__file__).parents[1]


def import_kernels() -> None:
    """Fill `KERNELS`. This starts PETSc, as some of their modules need it."""
    for file in sorted(_PACKAGE.rglob("*.py")):
        if re.search(rb"^@kernel$", file.read_bytes(), re.MULTILINE):
            importlib.import_module(".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts))


def survey() -> dict[str, Any]:
    """The state of the cache, for `petscbte doctor`."""
    import_kernels()
    folder = cache.check()
    return {
        "is_tested": native.is_tested(),
        "kernels": len(KERNELS),
        "missing": sum(cache.read(loading.file_of(function)) is None for function in KERNELS),
        "folder": None if folder is None else str(folder),
    }


if __name__ == "__main__":
    loading.always_reports = True
    import_kernels()
    for load in KERNELS.values():
        load()
    compileall.compile_dir(
        _PACKAGE, quiet=2
    )  # pip makes no bytecode for a checkout, and a later run may not be able to
