"""Sweeps of steady states, from reading the file to the coefficients."""

import importlib.util
import warnings
from pathlib import Path
from typing import Any

import bolsig
import numpy as np

import petscbte as bte

from .measure import against, cpu_time, in_child, memory, petsc_share, worst

AIR = {"N2": 0.79, "O2": 0.21}
GASES = {"N2": ("siglo-2013.txt", {"N2": 1}), "CO2": ("siglo-2013.txt", {"CO2": 1}), "air": ("air-phelps.txt", AIR)}
FIELDS = np.geomspace(1, 1000, 100)
_FLOORS = {"mean_energy": 0.0, "mobility": 0.0, "ionization_rate": 1e-22}


def errors(values: dict[str, Any], exact: bte.Result) -> str:
    found = {
        name: worst(values[name], getattr(exact, name), floor) for name, floor in _FLOORS.items() if name in values
    }
    return ", ".join(f"{name} {error:.0e}" for name, error in found.items())


def coefficients(result: bte.Result) -> dict[str, Any]:
    return {name: getattr(result, name) for name in _FLOORS}


def beside_bolsig(label: str, path: Path, fractions: dict[str, float], target: float, **given: Any) -> None:
    """Time one two-term sweep in both programs. Errors are against our solve at a tolerance of 1e-5."""

    def sweep(**more: Any) -> bte.Result:
        return bte.steady(bte.Gas.from_lxcat(path, fractions), terms=2, **given, **more)

    exact = sweep(tolerance=1e-5)
    seconds, result = cpu_time(sweep, 9)
    print(f"{label}: {seconds:.3f} s, {petsc_share(sweep):.0%} in PETSc; errors {errors(coefficients(result), exact)}")
    if not bolsig.available():
        print("  BOLSIG is not set, so there is no comparison")
        return
    for points in (100, 400):
        values, peer = min(
            (bolsig.solve(path, fractions, points=points, **given) for _ in range(2)), key=lambda r: r[1]
        )
        print(f"  BOLSIG+, {points} points: {peer:.2f} s; errors {errors(values, exact)}")
    print(f"  times faster than on 400 points: {against(peer / seconds, target)}")


def peak_of_sweeps(folder: str) -> float:
    for file, fractions in GASES.values():
        bte.steady(bte.Gas.from_lxcat(Path(folder) / file, fractions), FIELDS, terms=2)
    bte.steady(bte.Gas.from_lxcat(Path(folder) / "air-phelps.txt", "N2"), np.geomspace(50, 200, 20))
    return memory()


def two_terms(folder: Path) -> None:
    for name, (file, fractions) in GASES.items():
        beside_bolsig(f"{name}, 100 fields", folder / file, fractions, 10, field=FIELDS)
    print(f"peak MB: {against(in_child(peak_of_sweeps, folder) / 1e6, 400, at_most=True)}")


def automatic_terms(folder: Path) -> None:
    path, fields = folder / "air-phelps.txt", np.geomspace(50, 200, 20)

    def sweep(**more: Any) -> bte.Result:
        return bte.steady(bte.Gas.from_lxcat(path, "N2"), fields, **more)

    exact = sweep(terms=32, tolerance=1e-4)
    seconds, result = cpu_time(sweep)
    print(f"N2, 20 fields, {result.terms.min()} to {result.terms.max()} terms: {seconds:.3f} s,", end=" ")
    print(f"{petsc_share(sweep):.0%} in PETSc; errors {errors(coefficients(result), exact)}")
    if importlib.util.find_spec("boltzpmp") is None:
        print("  boltzpmp is not installed, so there is no comparison")
        return
    peer, values = cpu_time(lambda: _boltzpmp(path, fields), 1)
    print(f"  boltzpmp, 40 eV in steps of 0.025, 64 angles: {peer:.1f} s; errors {errors(values, exact)}")
    print(f"  times faster: {against(peer / seconds, 20)}")


def _boltzpmp(path: Path, fields: np.ndarray) -> dict[str, Any]:
    import boltzpmp

    warnings.filterwarnings("ignore", "EEPF at eps_max|.*EFFECTIVE")
    nitrogen = [one for one in boltzpmp.parse_lxcat(path) if one.species.startswith("N2")]
    mixture = boltzpmp.Mixture([boltzpmp.Gas("N2", 1.0, nitrogen)], N=bolsig.DENSITY, T_K=300.0)
    solver = boltzpmp.PMSolver(mixture, 40.0, 0.025, 64, parallel=False, superelastic=False)
    results = [solver.solve_dc(EN_Td=field) for field in fields]
    drifts = np.array([one.drift_velocity for one in results])
    return {"mean_energy": [one.mean_energy for one in results], "mobility": np.abs(drifts) / (fields * 1e-21)}
