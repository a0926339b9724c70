"""Measures the true error of steady states against their `error`, from much finer solves.

    python runs/calibration.py FILE GAS... [--terms 2] [--dense N] [--magnetic-field HX] [--ionization-degree X]

Each gas is solved at the default tolerance from 0.01 to 2000 Td, unless other ends are given. The finer solve has a
hundredth of that tolerance; with automatic terms, a tenth.

Those fields lie so far apart that the solver checks most of them itself. In a dense sweep it checks only a few, and the
others inherit their errors. So each gas also gets a sweep of `--dense` fields, of which an even sample is judged.
"""

import argparse
import warnings
from typing import Any

import numpy as np

import petscbte as bte

SCALARS = ["mean_energy", "mobility", "energy_mobility", "energy_diffusion", "bulk_drift_velocity"]
SCALARS += [f"{kind}{way}_diffusion" for kind in ("", "bulk_") for way in ("transverse", "longitudinal")]


def true_error(result: bte.Result, cases: np.ndarray, finer: bte.Result) -> np.ndarray:
    """The largest relative error of each of these cases, on the scales that docs/reference.md gives."""
    gaps = []
    for name in SCALARS:
        exact, flux = getattr(finer, name), getattr(finer, name.removeprefix("bulk_"))
        least = 0.1 * finer.transverse_diffusion * ("longitudinal" in name)
        scale = np.max([np.abs(exact), np.abs(flux), least], axis=0)
        gaps.append(np.abs(getattr(result, name)[cases] - exact) / scale)
    for name, rate in finer.rates.items():
        gaps.append(np.abs(result.rates[name][cases] - rate) / np.where(rate > 1e-22, rate, np.inf))
    return np.max(gaps, axis=0)


def judge(label: str, gas: bte.Gas, fields: np.ndarray, cases: np.ndarray, **given: Any) -> np.ndarray:
    """Solve all the fields in one sweep. Print and return the true errors and the `error`s of some `cases` of it."""
    tolerance = 1e-4 if given["terms"] == "auto" else 1e-5
    result = bte.steady(gas, fields, check=False, **given)
    converged = result.converged[cases]
    worthwhile = np.where(converged, fields[cases], 10.0)  # what failed would only fail again, and slowly
    finer = bte.steady(gas, worthwhile, tolerance=tolerance, check=False, **given)
    judged = converged & (finer.error < 2 * tolerance)
    true = true_error(result, cases, finer)[judged]
    stated = result.error[cases][judged]
    line = f"{label}: true error {true.max(initial=0):.1e}, {(true / stated).max(initial=0):.2f} times `error`"
    if judged.any():
        line += f" at {fields[cases][judged][np.argmax(true / stated)]:.3g} Td"
    for words, some in (("failed", fields[~result.converged]), ("no finer solve", fields[cases][converged & ~judged])):
        if len(some):
            line += f"; {words} at {', '.join(f'{one:.3g}' for one in some)} Td"
    print(line, flush=True)
    return np.array([true, stated])


def summarise(label: str, found: list[np.ndarray]) -> None:
    true, stated = np.concatenate(found, axis=1)
    if not len(true):
        print(f"no {label} could be judged")
        return
    ratio = true / stated
    print(f"{len(true)} {label}: true error at most {true.max():.1e}; over `error`,", end=" ")
    print(f"median {np.median(ratio):.2f}, largest {ratio.max():.2f}, above 1 in {np.mean(ratio > 1):.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("gases", nargs="+")
    parser.add_argument("--terms", default="auto")
    parser.add_argument("--fields", type=int, default=48, help="how many are judged in each sweep")
    parser.add_argument("--dense", type=int, default=1000, help="how many fields the dense sweep has; 0 for none")
    parser.add_argument("--ends", type=float, nargs=2, default=(0.01, 2000), help="of the fields, in Td")
    parser.add_argument("--magnetic-field", type=float, default=0.0)
    parser.add_argument("--ionization-degree", type=float, default=0.0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bte.PhysicsWarning)
    terms = arguments.terms if arguments.terms == "auto" else int(arguments.terms)
    given = {"magnetic_field": arguments.magnetic_field, "ionization_degree": arguments.ionization_degree}
    sweeps = {"cases": (np.geomspace(*arguments.ends, arguments.fields), np.arange(arguments.fields))}
    if arguments.dense:
        # Multiples of the golden ratio spread evenly, and cannot keep step with the cases that the solver checks.
        shares = np.arange(1, arguments.fields + 1) * (np.sqrt(5) - 1) / 2 % 1
        sample = np.unique((shares * arguments.dense).astype(int))
        sweeps["cases within a dense sweep"] = np.geomspace(*arguments.ends, arguments.dense), sample
    found: dict[str, list[np.ndarray]] = {label: [] for label in sweeps}
    for name in arguments.gases:
        gas = bte.Gas.from_lxcat(arguments.file, name)
        for label, (fields, cases) in sweeps.items():
            found[label].append(judge(f"{name}, {len(fields)} fields", gas, fields, cases, terms=terms, **given))
    for label, errors in found.items():
        summarise(label, errors)


if __name__ == "__main__":
    main()
