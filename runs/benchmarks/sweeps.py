"""Sweeps of steady states, from reading the file to the coefficients."""

import importlib.util
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import bolsig
import numpy as np

import petscbte as bte

from .bench import Bench
from .measure import cpu_time, speed_up, worst

AIR = {"N2": 0.79, "O2": 0.21}
GASES = {"air": ("air-phelps.txt", AIR)} | {name: ("siglo-2013.txt", {name: 1.0}) for name in ("N2", "CO2", "Ar")}
FOUR = ["mobility", "transverse_diffusion", "ionization_rate", "attachment_rate"]
FIELDS = np.geomspace(1, 1000, 100)
COULOMB_FIELDS = np.geomspace(1, 100, 20)
PEER = "BOLSIG+ on 400 points"
_NITROGEN_FIELDS = np.geomspace(50, 200, 20)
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


def timed_sweep(folder: Path | str, name: str, given: dict[str, Any]) -> float:
    """The gas is read anew, as BOLSIG+ reads it, so nothing that was prepared for it before can serve."""
    return cpu_time(lambda: bte.steady(gas_of(folder, name), FIELDS, **given), 1)[0]


def run(bench: Bench) -> None:
    for name, (file, fractions) in GASES.items():
        peer, default, two_terms = bench.least(
            partial(bench.bolsig_time, file, fractions, FIELDS),
            partial(timed_sweep, bench.folder, name, {}),
            partial(timed_sweep, bench.folder, name, {"terms": 2}),
        )
        required, aim = (3, 10) if name == "air" else (6, 15)
        print(f"{name}, default: {default:.3f} s{speed_up(default, peer, PEER, required, aim)}")
        print(f"{name}, two terms: {two_terms:.3f} s{speed_up(two_terms, peer, PEER, 30, 60)}", flush=True)
    bench.no_slower("air, four quantities", timed_sweep, "air", {"quantities": FOUR})


def print_errors(path: Path, fractions: dict[str, Any], **given: Any) -> None:
    """Of our two terms and of BOLSIG+, against our two terms at a tolerance of 1e-5."""
    gas = bte.Gas.from_lxcat(path, fractions)
    exact = bte.steady(gas, terms=2, tolerance=1e-5, **given)
    print(f"  two terms: {errors(coefficients(bte.steady(gas, terms=2, **given)), exact)}", flush=True)
    for points in (100, 400) if bolsig.available() else ():
        values, seconds = bolsig.solve(path, fractions, points=points, **given)
        print(f"  BOLSIG+ on {points} points, in {seconds:.2f} s: {errors(values, exact)}", flush=True)


def accuracy(bench: Bench) -> None:
    fields = FIELDS[:: bench.size(1, 11)]
    for name, (file, fractions) in GASES.items():
        print(f"{name}, errors at {len(fields)} fields:")
        print_errors(bench.folder / file, fractions, field=fields)
    fields = COULOMB_FIELDS[:: bench.size(1, 9)]
    print(f"argon, n_e/N = 1e-3, errors at {len(fields)} fields:")
    print_errors(bench.folder / "argon-biagi.txt", {"Ar": 1.0}, field=fields, ionization_degree=1e-3)


def _nitrogen(folder: Path | str, **given: Any) -> bte.Result:
    return bte.steady(bte.Gas.from_lxcat(Path(folder) / "air-phelps.txt", "N2"), _NITROGEN_FIELDS, **given)


def timed_nitrogen(folder: str) -> float:
    return cpu_time(lambda: _nitrogen(folder), 1)[0]


def automatic_terms(bench: Bench) -> None:
    seconds = bench.no_slower("N2, 20 fields, default terms", timed_nitrogen)
    if bench.is_quick:
        return
    result = _nitrogen(bench.folder)
    exact = _nitrogen(bench.folder, terms=32, tolerance=1e-4)
    print(f"  {result.terms.min()} to {result.terms.max()} terms; errors {errors(coefficients(result), exact)}")
    if importlib.util.find_spec("boltzpmp") is None:
        print("  boltzpmp is not installed, so there is no comparison")
        return
    peer, values = cpu_time(lambda: _boltzpmp(bench.folder / "air-phelps.txt", _NITROGEN_FIELDS), 1)
    print(f"  boltzpmp, 40 eV in steps of 0.025, 64 angles: {peer:.1f} s; errors {errors(values, exact)}")
    print(f"  times faster: {peer / seconds:.3g}")


def _boltzpmp(path: Path, fields: np.ndarray) -> dict[str, Any]:
    import boltzpmp

    warnings.filterwarnings("ignore", "EEPF at eps_max|.*EFFECTIVE")
    nitrogen = [one for one in boltzpmp.parse_lxcat(path) if one.species.startswith("N2")]
    mixture = boltzpmp.Mixture([boltzpmp.Gas("N2", 1.0, nitrogen)], N=bolsig.DENSITY, T_K=300.0)
    solver = boltzpmp.PMSolver(mixture, 40.0, 0.025, 64, parallel=False, superelastic=False)
    results = [solver.solve_dc(EN_Td=field) for field in fields]
    drifts = np.array([one.drift_velocity for one in results])
    return {"mean_energy": [one.mean_energy for one in results], "mobility": np.abs(drifts) / (fields * 1e-21)}
