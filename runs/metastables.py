"""A glow in argon with metastables, in zero dimensions: SciPy's stiff integrator on a `Table` and its derivatives.

    python runs/metastables.py --plot metastables.png

A supply charges the gap through a resistor. The gas breaks down, and its current pulls the field down. Metastables
then gather; they heat the electrons' tail and are ionized in a second step, so that a far lower field keeps the glow.
The gas is the built-in argon, with all its excitation taken to end in one metastable level. It is a model to show the
coupling, and no prediction.
"""

import argparse

import numpy as np
from scipy.integrate import solve_ivp

import petscbte as bte

DENSITY = 1e23  # 1/m³
SUPPLY, CHARGING = 55.0, 1e-7  # Td without a current, and the circuit's RC in s
LOAD = 3e11  # Td/m: the field falls at this times n_e/N times the drift velocity
POOLING = 6e-16  # m³/s: two metastables give an electron
ELECTRON_LOSS, METASTABLE_LOSS = 3e5, 2e4  # 1/s, to the wall
BINDING = 4.3  # eV, of the metastable
START = (20.0, 1e-12, 0.0)  # the field in Td, n_e/N and the fraction of metastables
EXCITATION, QUENCHING, SECOND_STEP = "Ar -> Ar*", "Ar* -> Ar", "Ar* -> Ar+"
NEEDED = ("drift_velocity", "ionization_rate", EXCITATION, QUENCHING, SECOND_STEP)
AXES = ("field", "fractions:Ar*")


def make_table() -> bte.Table:
    def thomson(energy: np.ndarray) -> np.ndarray:
        return 6.5e-18 * (energy - BINDING) / (BINDING * energy**2)

    processes = [*bte.Gas.builtin("Ar").processes, bte.Ionization(BINDING, thomson, target="Ar*", product="Ar+")]
    gas = bte.Gas(processes, {"Ar": 1.0, "Ar*": 0.0}, superelastic=True, weights={"Ar*": 6})
    return bte.Table(gas, field=(8, 60), fractions={"Ar*": (0, 1e-4)}, terms=2, quantities=NEEDED)


def sources(state: np.ndarray) -> np.ndarray:
    """What each of the `NEEDED` coefficients adds to each rate of change, for one electron per atom."""
    _, _, metastables = state
    excited = DENSITY * metastables
    return np.array([[-LOAD, 0, 0, 0, 0], [0, DENSITY, 0, 0, 0], [0, 0, DENSITY - excited, -excited, -excited]])


def coefficients(table: bte.Table, state: np.ndarray) -> np.ndarray:
    """NaN outside the table, at which the integrator shortens its step."""
    local = table(field=state[0], fractions={"Ar*": state[2]}, check=False)
    return np.array([local.drift_velocity, local.ionization_rate, *(local.rates[key] for key in NEEDED[2:])])


def change(_: float, state: np.ndarray, table: bte.Table) -> np.ndarray:
    field, electrons, metastables = state
    pooled = POOLING * DENSITY * metastables**2
    others = (
        (SUPPLY - field) / CHARGING,
        pooled - ELECTRON_LOSS * electrons,
        -2 * pooled - METASTABLE_LOSS * metastables,
    )
    return electrons * sources(state) @ coefficients(table, state) + others


def jacobian(_: float, state: np.ndarray, table: bte.Table) -> np.ndarray:
    field, electrons, metastables = state
    here = {"field": field, "fractions": {"Ar*": metastables}}
    slopes = np.array([[table.derivative(name, axis, **here) for axis in AXES] for name in NEEDED])
    values, pooling = coefficients(table, state), 2 * POOLING * DENSITY * metastables
    matrix = np.diag([-1 / CHARGING, -ELECTRON_LOSS, -2 * pooling - METASTABLE_LOSS])
    matrix[1, 2] = pooling
    matrix[:, 1] += sources(state) @ values
    matrix[:, [0, 2]] += electrons * sources(state) @ slopes
    matrix[2, 2] -= electrons * DENSITY * values[2:].sum()
    return matrix


def plot(times: np.ndarray, states: np.ndarray, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    upper.semilogx(times, states[0])
    upper.set(ylabel="$E/N$ (Td)", ylim=(0, None))
    lower.loglog(times, DENSITY * states[1:].T, label=["electrons", "metastables"])
    lower.set(xlabel="time (s)", ylabel="density (m$^{-3}$)", xlim=(CHARGING / 10, times[-1]))
    lower.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--time", type=float, default=3e-4, help="in s")
    parser.add_argument("--plot", default="metastables.png")
    arguments = parser.parse_args()
    table = make_table()
    glow = solve_ivp(change, (0, arguments.time), START, "Radau", jac=jacobian, args=(table,), rtol=1e-6, atol=1e-18)
    if not glow.success:
        raise SystemExit(f"{glow.message} The state {glow.y[:, -1]} may be at the edge of {table}")
    plot(glow.t[1:], glow.y[:, 1:], arguments.plot)
    field, electrons, metastables = glow.y[:, -1]
    print(f"The glow ends at {field:.2f} Td, with n_e/N = {electrons:.2e} and {metastables:.2e} of metastables.")
    print(f"{len(glow.t) - 1} steps took {glow.nfev} lookups and {glow.njev} Jacobians.")
    print("The table built {patches} patches from {solves} solves;".format(**table.statistics), "see", arguments.plot)


if __name__ == "__main__":
    main()
