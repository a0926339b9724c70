"""Checks two results in time by independent routes.

    python runs/relaxation.py FOLDER [--terms 2]

1. The slowest mode of `spectrum`, against the late decay of a transient that starts hot.
2. The rise of a pulse in air by `transient`, against `dsmc`.

FOLDER holds the files that docs/performance.md names.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from benchmarks.in_time import ATMOSPHERE, PULSE
from benchmarks.sweeps import GASES, gas_of

import petscbte as bte

FIELDS = (1, 10, 100, 300)
_WINDOW = 5.0, 17.0  # in relaxation times of the slowest mode
_SAMPLES, _STEPS = 61, 0.05  # and the length of a step, likewise
_NOISE, _FAINT = 1e-8, 1e-3  # of the largest singular value; of the largest amplitude at the end


def late_decay(gas: bte.Gas, field: float, steady: bte.Result, guess: float, terms: int | str) -> complex:
    """The slowest exponent of the mean energy, by the matrix pencil method. Only the window depends on the `guess`.

    The decay is so faint by then that only one grid and equal steps keep it clean.
    """
    times = guess * np.linspace(*_WINDOW, _SAMPLES)
    steps = {"ts_type": "arkimex", "ts_arkimex_type": 5, "ts_adapt_type": "none", "ts_dt": _STEPS * guess}
    given = {"terms": terms, "splines": 400, "tolerance": 1e-6 if terms == 2 else 1e-4, "quantities": ["mean_energy"]}
    hot = bte.transient(
        gas, field, times, initial=2 * steady.mean_energy + 2, petsc_options=steps, check=False, **given
    )
    changes = np.diff(hot.mean_energy)
    rows = np.lib.stride_tricks.sliding_window_view(changes, _SAMPLES // 2)
    _, sizes, vectors = np.linalg.svd(rows, full_matrices=False)
    basis = vectors[: min(np.sum(sizes > _NOISE * sizes[0]), _SAMPLES // 4)].T
    ratios = np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:]).astype(complex)
    powers = ratios ** np.arange(len(changes))[:, None]
    left = np.abs(np.linalg.lstsq(powers, changes, rcond=None)[0] * powers[-1])
    return np.log(max(ratios[left > _FAINT * left.max()], key=abs)) / (times[1] - times[0])


def slowest_modes(folder: Path, terms: int | str) -> None:
    for name in GASES:
        gas = gas_of(folder, name)
        for field in FIELDS:
            result = bte.spectrum(gas, field, terms=terms, count=6)
            converged = [mode for mode in result.modes if mode.converged]
            said = "".join(f"\n    {message}" for message in result.warnings if "mode" in message)
            if not converged:
                print(f"{name}, {field} Td: no mode to compare{said}", flush=True)
                continue
            slowest = max(converged, key=lambda mode: mode.relaxation_time)
            value, decay = slowest.eigenvalue, late_decay(gas, field, result, slowest.relaxation_time, terms)
            gap = max(abs(decay.real / value.real - 1), abs(abs(decay.imag) - abs(value.imag)) / abs(value))
            print(f"{name}, {field} Td: {value:.4g} 1/s; the transient is {gap:.2%} off{said}", flush=True)


def pulse_rise(folder: Path) -> None:
    air, times = gas_of(folder, "air"), np.linspace(2.5e-10, 1.5e-9, 6)
    given = {"waveform": PULSE, "times": times, "pressure": ATMOSPHERE}
    ours = bte.transient(air, quantities=["drift_velocity"], **given)
    particles = bte.dsmc(air, seed=1, particles=16384, quantities=["drift_velocity"], **given)
    for name in ("mean_energy", "drift_velocity"):
        gaps = getattr(particles, name) - getattr(ours, name)
        print(f"{name}: the particles differ by at most {np.abs(gaps / getattr(ours, name)).max():.1%},", end=" ")
        print(f"and by {np.abs(gaps / particles.standard_error[name]).max():.1f} standard errors")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--terms", default="2")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bte.PhysicsWarning)
    slowest_modes(arguments.folder, arguments.terms if arguments.terms == "auto" else int(arguments.terms))
    pulse_rise(arguments.folder)


if __name__ == "__main__":
    main()
