"""Electrons leave a cathode and relax in a uniform field in argon, as in the Franck–Hertz experiment.

    mpiexec -n 2 python runs/franck_hertz.py --field 15 --plot franck-hertz.png [-ksp_view -log_view ...]

The steady equation V ∂c/∂z = L c, with V = velocity("z") and L = collisions + electric from `Operators`, becomes one
distributed Mat, which KSP solves. Options with one dash go to PETSc. `franck_hertz_matrix.py` has the scheme and
the boundary conditions.
"""

import argparse
import sys
from time import perf_counter

import numpy as np
import petsc4py
from threadpoolctl import threadpool_limits

petsc4py.init(sys.argv)  # before anything imports PETSc, or -log_view comes too late

from franck_hertz_matrix import WORLD, assemble, flux_row  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import petscbte as bte  # noqa: E402

DENSITY = 3.22e22  # 1/m³: 1 Torr at 300 K
TOWNSEND = 1e-21  # V m²
EMITTED_ENERGY, EMITTED_WIDTH = 3.0, 1.0  # eV: narrow beside the 11.5 eV that an excitation takes
MIDDLE = (0.5, 0.75)  # the part of the gap in which growth is measured; the cathode is felt further than the anode
LARGEST_RESIDUAL = 1e-6  # whatever the options, a solution with more is not reported
Profiles = dict[str, np.ndarray]


def emitted(energy: np.ndarray) -> np.ndarray:
    """F_0 of the cathode's electrons, to a factor."""
    return np.exp(-(((energy - EMITTED_ENERGY) / EMITTED_WIDTH) ** 2))


def solve(matrix: PETSc.Mat, source: PETSc.Vec) -> tuple[PETSc.Vec, int]:
    """The solution, and the iterations that it took. Unless options say otherwise, the ranks share one LU."""
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=1e-10, max_it=200)
    options = PETSc.Options()
    if "pc_type" not in options and PETSc.Sys.hasExternalPackage("mumps"):
        ksp.getPC().setType("lu")
        ksp.getPC().setFactorSolverType("mumps")
        # Minimum degree: one rank finds the ordering, and nested dissection takes it longer than it saves.
        options["mat_mumps_icntl_7"] = options.getInt("mat_mumps_icntl_7", 0)
    else:
        ksp.getPC().setType("redundant")  # each rank factors the whole matrix
    ksp.setFromOptions()
    solution = matrix.createVecRight()
    ksp.solve(source, solution)
    reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
    ksp.destroy()
    residual = (matrix * solution - source).norm() / source.norm()
    if reason < 0 or not residual < LARGEST_RESIDUAL:
        sys.exit(f"KSP left a relative residual of {residual:.1e}; see -ksp_converged_reason")
    return solution, iterations


def profiles(ops: bte.Operators, solution: PETSc.Vec) -> tuple[Profiles, np.ndarray]:
    """The moments on every plane, and the flux in every cell. Density and flux are over the density of g."""
    states = solution.array.reshape(-1, ops.state.getSize())

    def moment(row: np.ndarray) -> np.ndarray:
        return np.concatenate(WORLD.allgather(states @ row))

    density = moment(ops.number.array)
    on_planes = {
        "density": density,
        "mean_energy": moment(ops.energy.array) / density,
        "excitation_rate": moment(ops.rates["Ar -> Ar*"].array) / density,
    }
    return on_planes, moment(flux_row(ops))[:-1]


def growth(z: np.ndarray, flux: np.ndarray) -> float:
    """α/N in m²: the slope of the flux's logarithm, fitted over the middle of the gap.

    The density would serve less well, as it keeps oscillating even at 100 Td.
    """
    centres = (z[1:] + z[:-1]) / 2
    is_inside = (centres > MIDDLE[0] * z[-1]) & (centres < MIDDLE[1] * z[-1])
    return np.polyfit(centres[is_inside], np.log(flux[is_inside]), 1)[0] / DENSITY


def plot(z: np.ndarray, found: Profiles, uniform: bte.Result, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 6.5), layout="constrained")
    labels = {
        "mean_energy": "mean energy (eV)",
        "excitation_rate": "excitation rate (m$^3$/s)",
        "density": "density over that emitted",
    }
    panels = figure.subplots(3, sharex=True)
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        axes.plot(1e3 * z, found[name])
        axes.set_ylabel(label)
    for axes, value in zip(panels, (uniform.mean_energy, uniform.rates["Ar -> Ar*"]), strict=False):
        axes.axhline(value, color="gray", linestyle="--", label='steady(growth="spatial")')
    volts_per_mm = 1e-3 * uniform.field * TOWNSEND * DENSITY
    potential = panels[0].secondary_xaxis("top", (lambda mm: mm * volts_per_mm, lambda volts: volts / volts_per_mm))
    potential.set_xlabel(f"potential (V), in argon at {uniform.field:g} Td and 1 Torr")
    panels[0].legend(frameon=False)
    panels[-1].set(xlabel="distance from the cathode (mm)", xlim=(0, 1e3 * z[-1]))
    figure.savefig(path, dpi=110)


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--field", type=float, default=15.0, help="E/N in Td")
    parser.add_argument("--voltage", type=float, default=80.0, help="across the gap, in V")
    parser.add_argument("--cells", type=int, default=800)
    parser.add_argument("--terms", type=int, default=4)
    parser.add_argument("--splines", type=int)
    parser.add_argument("--max-energy", type=float, help="in eV")
    parser.add_argument("--plot", help="draw the profiles in this file")
    parser.add_argument("--output", help="write the profiles to this CSV file")
    arguments, others = parser.parse_known_args()
    if unknown := [one for one in others if one.startswith("--")]:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if not (0 < arguments.field < np.inf and 0 < arguments.voltage < np.inf):
        parser.error("--field and --voltage must be positive")
    if arguments.cells < max(arguments.voltage, 10, WORLD.size):
        parser.error("--cells must be at least 10, one for each volt, and one for each rank")
    return arguments


def main() -> None:
    arguments = read_arguments()
    argon = bte.Gas.builtin("Ar")
    uniform = bte.steady(argon, arguments.field, gas_density=DENSITY, growth="spatial")
    z = np.linspace(0, arguments.voltage / (arguments.field * TOWNSEND * DENSITY), arguments.cells + 1)
    space = {name: getattr(arguments, name) for name in ("terms", "splines", "max_energy")}
    with bte.Operators(argon, arguments.field, gas_density=DENSITY, **space) as ops:
        start = perf_counter()
        matrix, source = assemble(ops, z, emitted)
        assembled = perf_counter()
        solution, iterations = solve(matrix, source)
        solved = perf_counter()
        found, flux = profiles(ops, solution)
    if WORLD.rank > 0:
        return
    print(f"{matrix.getSize()[0]:,} unknowns, assembled in {assembled - start:.2f} s")
    print(f"KSP took {solved - assembled:.2f} s; iterations: {iterations}")
    print(f"α/N is {growth(z, flux):.5e} m² here, and {uniform.townsend_ionization:.5e} m² by steady")
    if arguments.output:
        table = np.column_stack([z, *found.values()])
        np.savetxt(arguments.output, table, delimiter=",", header=",".join(["z", *found]), comments="")
    if arguments.plot:
        plot(z, found, uniform, arguments.plot)


if __name__ == "__main__":
    with threadpool_limits(1):  # the ranks take the cores, so BLAS must not
        main()
