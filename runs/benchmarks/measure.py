"""Clocks, memory and PETSc's log."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

ENVIRONMENT = dict(os.environ)  # before MPI starts: its variables would make a child take itself for a rank
RUNS = Path(__file__).parents[1]


def cpu_time(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The least CPU time of some runs, and what the last returned."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        returned = work()
        times.append(time.process_time() - start)
    return min(times), returned


def memory(kind: str = "VmHWM") -> float:
    """This process's peak resident bytes, or with VmRSS its present ones."""
    return 1024 * float(Path("/proc/self/status").read_text().partition(f"{kind}:")[2].split()[0])


def in_child(function: Callable[..., Any], *arguments: Any, ranks: int = 0) -> Any:
    """Call a function in a fresh process, or on MPI ranks, and return what the first prints as JSON."""
    call = f"{function.__name__}(*{json.dumps(arguments, default=str)})"
    code = f"import json; from {function.__module__} import *; print(json.dumps({call}))"
    launcher = [shutil.which("mpiexec") or "mpiexec", "-n", str(ranks)] if ranks else []
    environment = ENVIRONMENT | dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1")
    command = [*launcher, sys.executable, "-W", "ignore", "-c", code]
    done = subprocess.run(command, cwd=RUNS, env=environment, stdout=subprocess.PIPE, check=True)
    return json.JSONDecoder().raw_decode(done.stdout.decode())[0]


def logged(work: Callable[[], Any], *events: str) -> dict[str, np.ndarray]:
    """The count and the seconds of these PETSc events during `work`."""
    from petsc4py import PETSc

    def totals(name: str) -> np.ndarray:
        stages = [PETSc.Log.Stage(stage).id for stage in ("BTE solve", "BTE transport")]
        infos = [PETSc.Log.Event(name).getPerfInfo(stage) for stage in stages]
        return np.sum([(info["count"], info["time"]) for info in infos], axis=0)

    PETSc.Log.begin()
    before = {name: totals(name) for name in events}
    work()
    return {name: totals(name) - before[name] for name in events}


def worst(values: Any, exact: Any, floor: float = 0.0) -> float:
    """The largest relative error among the exact values above `floor`."""
    counted = np.abs(exact) > floor
    return float(np.abs(np.asarray(values)[counted] / exact[counted] - 1).max(initial=0.0))


def against(figure: float, target: float, at_most: bool = False) -> str:
    met = figure <= target if at_most else figure >= target
    return f"{figure:.3g} (target {'≤' if at_most else '≥'} {target:g}: {'met' if met else 'MISSED'})"


def speed_up(ours: float, theirs: float, whose: str, required: float, aim: float | None = None) -> str:
    """The end of a line that compares our time with another, in the same unit. It is empty if that is NaN."""
    if np.isnan(theirs):
        return ""
    ratio = theirs / ours
    verdicts = [f"required {required:g}: {'met' if ratio >= required else 'MISSED'}"]
    if aim is not None:
        verdicts.append(f"aim {aim:g}: {'met' if ratio >= aim else 'not met'}")
    return f"; {whose} {theirs:.4g}; faster by {ratio:.3g} ({'; '.join(verdicts)})"
