"""A nanosecond pulse in methane and air at 1 atm, with two terms and with as many as converge.

    python runs/pulse.py [-o pulse.png] [--tolerance 1e-3]

The mechanism is that of Pavan (2023), which Cantera ships. It needs the extra `cantera`.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import cantera as ct
import numpy as np
from matplotlib.figure import Figure

import petscbte as bte

TIMES = np.linspace(0, 90e-9, 181)
_LAST_SHOWN = 45.0  # ns: nothing moves after this


def pulse(t: Any) -> Any:
    """E/N in Td at t in s."""
    return 190 * np.exp(-0.5 * ((t - 24e-9) / 3e-9) ** 2)


def methane_and_air() -> Any:
    phase = ct.Solution("example_data/methane-plasma-pavan-2023.yaml")
    phase.TPX = 300, ct.one_atm, "CH4:0.095, O2:0.19, N2:0.715, e:1e-11"
    return phase


def run(**conditions: Any) -> Any:
    """The states at `TIMES`."""
    return bte.Plasma(methane_and_air(), **conditions).run(field=pulse, times=TIMES)


def electron_density(states: Any) -> np.ndarray:
    """In 1/m³. Cantera's concentrations are in kmol/m³."""
    return ct.avogadro * states.concentrations[:, states.species_index("e")]


def plot(runs: dict[str, Any], path: Path) -> None:
    figure = Figure(figsize=(6.4, 6.4), layout="constrained")
    field, rate, electrons = figure.subplots(3, sharex=True, height_ratios=(1, 2, 2))
    field.plot(1e9 * TIMES, pulse(TIMES), color="0.3")
    for (label, states), style in zip(runs.items(), ("--", "-"), strict=True):
        rate.plot(1e9 * states.t, 1e16 * states.ionization_rate, style, label=label)
        electrons.semilogy(1e9 * states.t, electron_density(states), style)
    field.set(ylabel="E/N (Td)", title="A pulse in methane and air at 300 K and 1 atm")
    rate.set(ylabel="ionization rate (10⁻¹⁶ m³/s)")
    electrons.set(xlabel="time (ns)", ylabel="electrons (m⁻³)", xlim=(10, _LAST_SHOWN))
    rate.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, default=Path("pulse.png"))
    parser.add_argument("--tolerance", type=float, default=1e-3)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*states no threshold", bte.PhysicsWarning)  # docs/chemistry.md explains it
    runs = {}
    for label, terms in (("two terms", 2), ("converged", "auto")):
        start = time.process_time()
        runs[label] = states = run(terms=terms, tolerance=arguments.tolerance)
        print(
            f"{label}: at the peaks, an ionization rate of {states.ionization_rate.max():.4g} m3/s and "
            f"{electron_density(states).max():.5g} electrons/m3; {time.process_time() - start:.0f} s",
            flush=True,
        )
    plot(runs, arguments.output)


if __name__ == "__main__":
    main()
