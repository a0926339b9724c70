"""Measures the true error of steady states against their `error`, from much finer solves.

    python runs/calibration.py FILE GAS... [--terms 2] [--magnetic-field HX] [--ionization-degree X]

Each gas is solved at the default tolerance from 0.01 to 2000 Td, unless other ends are given. The finer solve has a
hundredth of that tolerance; with automatic terms, a tenth.
"""

import argparse
import warnings

import numpy as np

import petscbte as bte

SCALARS = ["mean_energy", "mobility", "energy_mobility", "energy_diffusion", "bulk_drift_velocity"]
SCALARS += [f"{kind}{way}_diffusion" for kind in ("", "bulk_") for way in ("transverse", "longitudinal")]


def true_error(result: bte.Result, finer: bte.Result) -> np.ndarray:
    """Each case's largest relative error, on the scales that docs/reference.md gives."""
    gaps = []
    for name in SCALARS:
        exact, flux = getattr(finer, name), getattr(finer, name.removeprefix("bulk_"))
        least = 0.1 * finer.transverse_diffusion * ("longitudinal" in name)
        gaps.append(np.abs(getattr(result, name) - exact) / np.max([np.abs(exact), np.abs(flux), least], axis=0))
    for name, rate in finer.rates.items():
        gaps.append(np.abs(result.rates[name] - rate) / np.where(rate > 1e-22, rate, np.inf))
    return np.max(gaps, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("gases", nargs="+")
    parser.add_argument("--terms", default="auto")
    parser.add_argument("--fields", type=int, default=48, help="how many")
    parser.add_argument("--ends", type=float, nargs=2, default=(0.01, 2000), help="of the fields, in Td")
    parser.add_argument("--magnetic-field", type=float, default=0.0)
    parser.add_argument("--ionization-degree", type=float, default=0.0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bte.PhysicsWarning)
    terms = arguments.terms if arguments.terms == "auto" else int(arguments.terms)
    fields, errors, ratios = np.geomspace(*arguments.ends, arguments.fields), [], []
    given = {"magnetic_field": arguments.magnetic_field, "ionization_degree": arguments.ionization_degree}
    for name in arguments.gases:
        gas, tolerance = bte.Gas.from_lxcat(arguments.file, name), 1e-4 if terms == "auto" else 1e-5
        result = bte.steady(gas, fields, terms=terms, check=False, **given)
        worthwhile = np.where(result.converged, fields, 10.0)  # what failed would only fail again, and slowly
        finer = bte.steady(gas, worthwhile, terms=terms, tolerance=tolerance, check=False, **given)
        judged = result.converged & (finer.error < 2 * tolerance)
        errors.append(true_error(result, finer)[judged])
        ratios.append(errors[-1] / result.error[judged])
        print(
            f"{name}: true error {errors[-1].max(initial=0):.1e}, {ratios[-1].max(initial=0):.2f} times `error`", end=""
        )
        for label, cases in (("failed", ~result.converged), ("no finer solve", result.converged & ~judged)):
            print(f"; {label} at {', '.join(f'{one:.3g}' for one in fields[cases])} Td" * bool(cases.any()), end="")
        print(flush=True)
    error, ratio = np.concatenate(errors), np.concatenate(ratios)
    print(f"{len(error)} cases: true error at most {error.max():.1e}; over `error`,", end=" ")
    print(f"median {np.median(ratio):.2f}, largest {ratio.max():.2f}, above 1 in {np.mean(ratio > 1):.1%}")


if __name__ == "__main__":
    main()
