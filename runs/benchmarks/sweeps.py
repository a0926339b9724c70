"""Sweeps of steady states, from reading the file to the coefficients."""

import importlib.util
import warnings
from pathlib import Path
from typing import Any

import bolsig
import numpy as np

import petscbte as bte

from .measure import against, cpu_time, in_child, memory, worst

AIR = {"N2": 0.79, "O2": 0.21}
GASES = {"air": ("air-phelps.txt", AIR)} | {name: ("siglo-2013.txt", {name: 1.0}) for name in ("N2", "CO2", "Ar")}
FOUR = ["mobility", "transverse_diffusion", "ionization_rate", "attachment_rate"]
FIELDS = np.geomspace(1, 1000, 100)
_FLOORS = {"mean_energy": 0.0, "mobility": 0.0, "ionization_rate": 1e-22}


def errors(values: dict[str, Any], exact: bte.Result) -> str:
    found = {
        name: worst(values[name], getattr(exact, name), floor) for name, floor in _FLOORS.items() if name in values
    }
    return ", ".join(f"{name} {error:.0e}" for name, error in found.items())


def coefficients(result: bte.Result) -> dict[str, Any]:
    return {name: getattr(result, name) for name in _FLOORS}


def gas_of(folder: Path | str, name: str) -> bte.Gas:
    file, fractions = GASES[name]
    return bte.Gas.from_lxcat(Path(folder) / file, fractions)


def peak_of_sweeps(folder: str) -> float:
    for name in ("air", "N2"):
        bte.steady(gas_of(folder, name), FIELDS)
    return memory()


def run(folder: Path) -> None:
    """Errors are against our two-term solve at a tolerance of 1e-5."""
    for name, (file, fractions) in GASES.items():
        exact, peer = bte.steady(gas_of(folder, name), FIELDS, terms=2, tolerance=1e-5), np.nan
        for points in (100, 400) if bolsig.available() else ():
            values, peer = bolsig.solve(folder / file, fractions, FIELDS, points=points)
            print(f"{name}, BOLSIG+ on {points} points: {peer:.2f} s; errors {errors(values, exact)}")
        runs: list[tuple[str, dict[str, Any], float]] = [("default", {}, 2 if name == "air" else 4)]
        runs += [("four quantities", {"quantities": FOUR}, 10)] * (name == "air") + [("two terms", {"terms": 2}, 20)]
        for label, given, target in runs:
            seconds, result = cpu_time(
                lambda name=name, given=given: bte.steady(gas_of(folder, name), FIELDS, **given), 3
            )
            print(f"{name}, {label}: {seconds:.3f} s, up to {result.terms.max()} terms;", end=" ")
            print(f"faster than on 400 points by {against(peer / seconds, target)}", flush=True)
        print(f"  errors with two terms: {errors(coefficients(result), exact)}")
    print(f"peak MB: {against(in_child(peak_of_sweeps, folder) / 1e6, 400, at_most=True)}")


def automatic_terms(folder: Path) -> None:
    path, fields = folder / "air-phelps.txt", np.geomspace(50, 200, 20)

    def sweep(**more: Any) -> bte.Result:
        return bte.steady(bte.Gas.from_lxcat(path, "N2"), fields, **more)

    exact = sweep(terms=32, tolerance=1e-4)
    seconds, result = cpu_time(sweep)
    print(f"N2, 20 fields, {result.terms.min()} to {result.terms.max()} terms: {seconds:.3f} s,", end=" ")
    print(f"errors {errors(coefficients(result), exact)}")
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
