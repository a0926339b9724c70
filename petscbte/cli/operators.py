"""The `operators` command: the matrices and vectors of one case, as files in PETSc's binary format."""

from __future__ import annotations

import contextlib
import json
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..errors import ConvergenceError, InputError, PhysicsWarning
from ..files import atomic, check_writable
from ..ranks import Ranks
from . import launch, terminal
from .options import GROUPS
from .settings import gas_of, product

if TYPE_CHECKING:
    from ..solvers.operators import Operators

FORMAT_VERSION = 1
INDEX = "operators.json"
_EQUATION = "mass dc/dt + sum of velocity_i dc/dx_i = (collisions + electric + magnetic) c, in s and m"


def run(settings: dict[str, Any], petsc: list[str], case_file: str | None) -> int:
    """Solve the case, and write its folder. Under `mpiexec` the first rank does both."""
    if len(settings.get("output", [])) != 1:
        raise InputError("operators needs one folder to write to: -o FOLDER")
    folder = Path(settings["output"][0])
    inputs = [*settings.get("cross_sections", []), *filter(None, [case_file])]
    launch.check_files(petsc, inputs)
    ranks = Ranks(launch.start(petsc, settings.get("device") == "cuda"))
    untyped = launch.untyped(petsc)
    status = 0
    with ranks.together():
        if ranks.rank == 0:
            _check_folder(folder, inputs)
            status = _solve_and_write(settings, folder)
    if not (status := ranks.broadcast(status)):
        launch.check_options_were_read(petsc, untyped, ranks)
    return status


def _check_folder(folder: Path, inputs: list[str]) -> None:
    if not folder.exists():
        check_writable(folder, inputs)
    elif not folder.is_dir():
        raise InputError(f"cannot write {folder}: it is a file, and operators needs a folder")
    elif any(folder.glob("*.bin")) and not (folder / INDEX).exists():
        raise InputError(f"will not write to {folder}: it holds .bin files that operators did not write")


def _solve_and_write(settings: dict[str, Any], folder: Path) -> int:
    from ..solvers.operators import Operators

    gas = gas_of(settings)
    given = {name: value for name, value in settings.items() if name not in GROUPS["gas"] | GROUPS["output"]}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PhysicsWarning)
            warnings.showwarning = lambda message, *_, **__: terminal.say("warning", str(message))
            operators = Operators(gas, options_prefix="", **product(given))
    except ConvergenceError as failure:
        terminal.say("failed", str(failure))
        return 3
    with operators:
        _write(operators, folder)
        for note in operators._steady.notes:
            terminal.say("note", note)
        if operators._steady.ionization_degree > 0:
            terminal.say("warning", "the files leave out the Coulomb term, which is not linear; state includes it.")
    terminal.say("wrote", str(folder))
    return 0


def _write(operators: Operators, folder: Path) -> None:
    """Draft every file before the first is replaced. The index is replaced last."""
    names = "mass", "collisions", "electric", "magnetic", "state", "number", "energy"
    objects = {name: [getattr(operators, name)] for name in names}
    objects |= {f"velocity_{axis}": [operators.velocity(axis)] for axis in operators._axes()}
    objects["rates"] = list(operators.rates.values())
    objects["harmonics"] = list(operators.harmonics.values())
    steady = operators._steady.rows()[0]
    index = {
        "format": "petscbte operators",
        "format_version": FORMAT_VERSION,
        "petscbte": __version__,
        "equation": _EQUATION,
        "unknowns": operators.state.getSize(),
        "files": [f"{name}.bin" for name in objects],
        "rates": list(operators.rates),
        "harmonics": list(operators.harmonics),
        "steady": {name: value for name, value in steady.items() if value == value},  # JSON has no NaN
    }
    contents = {INDEX: json.dumps(index, indent=1).encode()}
    contents |= {f"{name}.bin": _binary(several) for name, several in objects.items()}
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from None
    with contextlib.ExitStack() as drafts:
        for name, content in contents.items():
            drafts.enter_context(atomic(folder / name)).write_bytes(content)
    for axis in "xy":  # an earlier case may have had less symmetry
        if f"velocity_{axis}.bin" not in contents:
            (folder / f"velocity_{axis}.bin").unlink(missing_ok=True)


def _binary(objects: list[Any]) -> bytes:
    """Some of PETSc's objects, one after another, in its binary format."""
    from ..operators.runtime import PETSc

    with tempfile.TemporaryDirectory() as scratch:  # PETSc leaves a file of options beside the one that it writes
        path = Path(scratch, "objects.bin")
        viewer = PETSc.Viewer().createBinary(str(path), "w", comm=PETSc.COMM_SELF)
        for one in objects:
            one.view(viewer)
        viewer.destroy()
        return path.read_bytes()
