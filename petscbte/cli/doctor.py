"""`petscbte doctor`: what is installed, whether it fits together, and how to mend it.

PETSc, MPI and CUDA are each loaded in a child process, because a broken one may abort or hang instead of raising.
"""

import importlib
import json
import os
import platform
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from typing import Any

import petscbte

OLDEST_PETSC = (3, 18)
TIMEOUT = 120  # seconds for one child process

_PETSC = """
import ctypes, numpy, petsc4py
petsc4py.init([])
from petsc4py import PETSc
facts["version"] = PETSc.Sys.getVersion()
facts["scalar"] = numpy.dtype(PETSc.ScalarType).name
facts["index_bits"] = 8 * numpy.dtype(PETSc.IntType).itemsize
facts["cuda"] = PETSc.Sys.hasExternalPackage("cuda")
facts["mpi"] = None
library = ctypes.CDLL(PETSc.__file__)  # its symbols include those of the MPI that it is linked to
if hasattr(library, "MPI_Get_library_version"):
    text = ctypes.create_string_buffer(1 << 16)
    library.MPI_Get_library_version(text, ctypes.byref(ctypes.c_int()))
    facts["mpi"] = text.value.decode()
"""
_SLEPC = """
import slepc4py
slepc4py.init([])
from slepc4py import SLEPc
facts["version"] = SLEPc.Sys.getVersion()
"""
_MPI4PY = """
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
facts["version"] = mpi4py.__version__
facts["mpi"] = MPI.Get_library_version()
"""
_CUPY = """
import cupy
facts["text"] = f"{cupy.__version__}, {cupy.cuda.runtime.getDeviceCount()} device(s)"
"""
_NUMBA_CUDA = """
from numba import cuda
facts["text"] = "available" if cuda.is_available() else "no usable device"
"""
_KERNELS = """
from petscbte.compiled.ahead import survey
facts.update(survey())
"""

_GET_PETSC = "run install.sh from the petscbte sources, or `conda install -c conda-forge petsc4py slepc4py`"
_GET_CUDA = "install.sh --extras cuda"

Facts = dict[str, Any]


@dataclass(frozen=True)
class Finding:
    """One line of the report. A `remedy` marks something required that is missing or wrong."""

    name: str
    text: str
    remedy: str | None = None


def probe(code: str) -> Facts:
    """Run `code` in a new interpreter; return the dictionary `facts` that it fills, or `{"error": why}`."""
    script = f"import json\nfacts = {{}}\n{code}\nprint('\\nFACTS', json.dumps(facts), flush=True)"
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", script], capture_output=True, text=True, errors="replace", timeout=TIMEOUT
        )
    except subprocess.TimeoutExpired:
        return {"error": f"no answer in {TIMEOUT} s"}
    if child.returncode == 0 and (match := re.search(r"^FACTS (.*)$", child.stdout, re.MULTILINE)):
        return json.loads(match[1])
    exceptions = re.findall(r"^[\w.]*Error\b.*", child.stderr, re.MULTILINE)
    return {"error": exceptions[-1] if exceptions else f"crashed on loading, with status {child.returncode}"}


def check_package(name: str) -> Finding:
    """Report the version of a required package that is safe to import here."""
    module = name.lower()
    try:
        imported = importlib.import_module(module)
    except Exception as error:  # a binary mismatch may raise anything
        return Finding(name, f"{type(error).__name__}: {error}", f"{sys.executable} -m pip install {module}")
    return Finding(name, getattr(imported, "__version__", "installed"))


def check_library(name: str, facts: Facts) -> Finding:
    """Report the version of PETSc or SLEPc."""
    if "error" in facts:
        if re.search(r"numpy\.(dtype size|_?core)", facts["error"]):
            return Finding(name, facts["error"], f"it was built for NumPy 1: {sys.executable} -m pip install 'numpy<2'")
        return Finding(name, facts["error"], _GET_PETSC)
    version = ".".join(map(str, facts["version"]))
    if tuple(facts["version"]) < OLDEST_PETSC:
        return Finding(name, version, f"version {OLDEST_PETSC[0]}.{OLDEST_PETSC[1]} or newer is needed; {_GET_PETSC}")
    return Finding(name, version)


def check_build(petsc: Facts) -> list[Finding]:
    """Report how PETSc was configured."""
    if "error" in petsc:
        return []
    if petsc["scalar"] == "float64":
        scalar = Finding("Scalar type", "real double")
    else:
        remedy = "use a PETSc configured with --with-scalar-type=real --with-precision=double"
        scalar = Finding("Scalar type", petsc["scalar"], remedy)
    return [
        scalar,
        Finding("Index size", f"{petsc['index_bits']} bits"),
        Finding("PETSc CUDA", "yes" if petsc["cuda"] else "no (optional)"),
    ]


def _mpi_name(banner: str) -> str:
    """Cut the text of `MPI_Get_library_version` down to its name and version."""
    return " ".join(re.split(r"[,\n\0]", banner)[0].split())


def check_mpi(petsc: Facts, mpi4py: Facts) -> list[Finding]:
    """Report mpi4py, and whether it loads the same MPI as PETSc."""
    rebuild = (
        "set MPI4PY_LIBMPI to PETSc's MPI library, or with PETSc's mpicc on the PATH run "
        f"{sys.executable} -m pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py"
    )
    if "error" in mpi4py:
        absent = "No module named 'mpi4py'" in mpi4py["error"]
        return [Finding("mpi4py", mpi4py["error"], f"{sys.executable} -m pip install mpi4py" if absent else rebuild)]
    theirs = _mpi_name(mpi4py["mpi"])
    if "error" in petsc:
        mpi = Finding("MPI", f"{theirs} in mpi4py")
    elif petsc["mpi"] is None:
        mpi = Finding("MPI", f"none in PETSc, {theirs} in mpi4py", "use a PETSc configured with MPI")
    elif (ours := _mpi_name(petsc["mpi"])) != theirs:
        mpi = Finding("MPI", f"{ours} in PETSc, but {theirs} in mpi4py", rebuild)
    else:
        mpi = Finding("MPI", f"{ours}, the same in PETSc and mpi4py")
    return [Finding("mpi4py", mpi4py["version"]), mpi]


def check_mpiexec() -> Finding:
    """Report the launcher, which only parallel runs need."""
    path = shutil.which("mpiexec")
    if path is None:
        return Finding("mpiexec", "not on the PATH (optional; parallel runs need the one of PETSc's MPI)")
    return Finding("mpiexec", f"{path} ({os.path.basename(os.path.realpath(path))})")


def check_gpu(name: str, facts: Facts) -> Finding:
    """Report an optional GPU package."""
    if "error" not in facts:
        return Finding(name, facts["text"])
    if facts["error"].startswith("ModuleNotFoundError"):
        return Finding(name, f"not installed (optional; {_GET_CUDA})")
    return Finding(name, f"unusable (optional): {facts['error']}")


def check_kernels(facts: Facts) -> Finding:
    """Report whether the solver's loops are compiled, and whether those that are not can be kept."""
    name = "Compiled loops"
    if "error" in facts:
        return Finding(
            name, facts["error"], f"mend any other fault, then run {sys.executable} -m petscbte.compiled.ahead"
        )
    if not facts["is_tested"]:
        return Finding(name, "left to Numba's own cache, as this version of Numba is untested; each start is slower")
    if not facts["missing"]:
        return Finding(name, f"all {facts['kernels']} are ready for this processor")
    missing = f"{facts['missing']} of {facts['kernels']} are missing or damaged"
    if facts["folder"] is None:
        remedy = "each run compiles them again; free some disk space, or set NUMBA_CACHE_DIR to a writable folder"
        return Finding(name, f"{missing}, and no folder takes them", remedy)
    return Finding(name, f"{missing}; a solve compiles those that it needs into {facts['folder']}")


def examine() -> list[Finding]:
    """Make every check."""
    petsc = probe(_PETSC)
    return [
        Finding("Python", f"{platform.python_version()} ({sys.executable})"),
        Finding("petscbte", petscbte.__version__),
        *map(check_package, ["NumPy", "SciPy", "h5py", "Numba", "Matplotlib", "Rich", "threadpoolctl"]),
        check_library("PETSc", petsc),
        check_library("SLEPc", probe(_SLEPC)),
        *check_mpi(petsc, probe(_MPI4PY)),
        check_mpiexec(),
        *check_build(petsc),
        check_kernels(probe(_KERNELS)),
        check_gpu("CuPy", probe(_CUPY)),
        check_gpu("Numba CUDA", probe(_NUMBA_CUDA)),
    ]


def run() -> int:
    """Print the report; return 0 if all that is required is there, else 1."""
    findings = examine()
    width = max(len(finding.name) for finding in findings)
    for finding in findings:
        print(f"{finding.name:<{width}}  {finding.text}")
    problems = [finding for finding in findings if finding.remedy]
    print("\nTo mend:" if problems else "\nAll that is required is in place.")
    for problem in problems:
        print(f"  {problem.name}: {problem.remedy}")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(run())
