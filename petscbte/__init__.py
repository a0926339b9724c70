"""petscbte solves the electron Boltzmann equation for low-temperature plasmas.

The names in `__all__` are the public interface; every submodule is private. Names load when first used, so importing
the package initialises neither PETSc nor MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

_MODULES = {
    "Attachment": "gas.processes",
    "ConvergenceError": "errors",
    "Elastic": "gas.processes",
    "Excitation": "gas.processes",
    "Gas": "gas.mixture",
    "InputError": "errors",
    "Interrupted": "errors",
    "Ionization": "gas.processes",
    "Operators": "solvers.operators",
    "PhysicsWarning": "errors",
    "Plasma": "chemistry.plasma",
    "Points": "coupling.points",
    "Result": "results.result",
    "Table": "tables.table",
    "dsmc": "particles.dsmc",
    "load": "results.hdf5",
    "periodic": "solvers.periodic",
    "run_bolsig": "bolsig.execute",
    "spectrum": "solvers.spectrum",
    "steady": "solvers.steady",
    "transient": "solvers.transient",
}
__all__ = [
    "Attachment",
    "ConvergenceError",
    "Elastic",
    "Excitation",
    "Gas",
    "InputError",
    "Interrupted",
    "Ionization",
    "Operators",
    "PhysicsWarning",
    "Plasma",
    "Points",
    "Result",
    "Table",
    "dsmc",
    "load",
    "periodic",
    "run_bolsig",
    "spectrum",
    "steady",
    "transient",
]

if TYPE_CHECKING:
    from .bolsig.execute import run_bolsig
    from .chemistry.plasma import Plasma
    from .coupling.points import Points
    from .errors import ConvergenceError, InputError, Interrupted, PhysicsWarning
    from .gas.mixture import Gas
    from .gas.processes import Attachment, Elastic, Excitation, Ionization
    from .particles.dsmc import dsmc
    from .results.hdf5 import load
    from .results.result import Result
    from .solvers.operators import Operators
    from .solvers.periodic import periodic
    from .solvers.spectrum import spectrum
    from .solvers.steady import steady
    from .solvers.transient import transient
    from .tables.table import Table


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'petscbte' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f".{_MODULES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
