"""Fits a momentum-transfer cross section to swarm data, with SciPy's `least_squares` and an exact Jacobian.

    python runs/fit.py [--noise 0.01] [--seed 1] [--trials 1] [--plot fit.png]

The data are drift velocities and D/μ at 77 and 293 K. They are computed from a known cross section like helium's, and
given noise, so that the fit can be judged. To fit real data, put them into `Swarm` in place of `synthetic`'s.

The unknowns are ln σ at a few energies, with a cubic spline between them. A change δ ln σ(ε) changes a result y by
δ ln y = ∫ s(ε) δ ln σ(ε) dε, where s is `sensitivity_density`. So one solve gives the whole Jacobian.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

import petscbte as bte

MASS_RATIO = 1.371e-4  # of an electron to a helium atom
TOWNSEND = 1e-21  # V m²
FIELDS = np.geomspace(0.003, 3.0, 30)  # Td: the electrons stay well under helium's first excitation
TEMPERATURES = np.array([77.0, 293.0])  # K
UNKNOWNS = 7
HIGHEST = 12.0  # eV: the energy of the last unknown, above which σ is constant
KNEE = 0.25  # eV: the unknowns lie evenly in √ε below this, as σ is linear in √ε near zero, and in ln ε above
ENERGIES = np.geomspace(1e-5, 200.0, 600)  # eV: the points of the integrals over energy
WIDTHS = ENERGIES * np.log(ENERGIES[1] / ENERGIES[0])  # eV: their weights
START = 3e-20  # m² at every energy
BEND = 0.1  # the second difference of ln σ that costs as much as one standard deviation of a datum
SENSITIVE = 0.2  # the data count as sensitive where they have this share of their largest sensitivity per ln ε

CrossSection = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Swarm:
    """Drift velocities in m/s and D/μ in eV, at these fields and gas temperatures, with one relative `noise`."""

    field: np.ndarray
    gas_temperature: np.ndarray
    drift: np.ndarray
    characteristic_energy: np.ndarray
    noise: float


def helium_like(energy: np.ndarray) -> np.ndarray:
    """An invented formula in m², with the size and the shape of helium's momentum transfer."""
    return 1e-20 * (5 + 3 * np.sqrt(energy)) / (1 + energy / 7 + (energy / 14) ** 2)


def solve(cross_section: CrossSection, field: np.ndarray, gas_temperature: np.ndarray, **options: object) -> bte.Result:
    """No electron is made or lost, so the flux coefficients are the bulk ones that experiments measure."""
    gas = bte.Gas([bte.Elastic(MASS_RATIO, cross_section, target="He")])
    wanted = ["drift_velocity", "transverse_diffusion"]
    return bte.steady(gas, field, gas_temperature=gas_temperature, quantities=wanted, **options)


def observed(result: bte.Result) -> np.ndarray:
    """The drift velocities and the D/μ, as two rows."""
    drift = result.drift_velocity
    return np.array([drift, result.transverse_diffusion * TOWNSEND * result.field / drift])


def synthetic(noise: float, seed: int) -> Swarm:
    """Data from `helium_like`. They have automatic terms, while the fit has two."""
    field, temperature = (one.ravel() for one in np.meshgrid(FIELDS, TEMPERATURES))
    exact = observed(solve(helium_like, field, temperature))
    drift, energy = exact * (1 + noise * np.random.default_rng(seed).standard_normal(exact.shape))
    return Swarm(field, temperature, drift, energy, noise)


def basis(energy: np.ndarray) -> np.ndarray:
    """∂ ln σ(ε) / ∂ unknown, with the unknowns along the last axis."""
    position = np.arcsinh(np.sqrt(energy / KNEE)) / np.arcsinh(np.sqrt(HIGHEST / KNEE))
    spline = CubicSpline(np.linspace(0, 1, UNKNOWNS), np.eye(UNKNOWNS), bc_type="natural")
    return spline(np.minimum(position, 1.0))


def cross_section_of(unknowns: np.ndarray) -> CrossSection:
    return lambda energy: START * np.exp(basis(energy) @ unknowns)


def densities(result: bte.Result) -> np.ndarray:
    """The sensitivity per eV of each datum, with a row for each drift velocity and then for each D/μ."""
    drift = result.sensitivity_density("drift_velocity", "He elastic", ENERGIES)
    diffusion = result.sensitivity_density("transverse_diffusion", "He elastic", ENERGIES)
    return np.vstack([drift, diffusion - drift])


class Problem:
    """The residuals in standard deviations, followed by those that keep σ smooth where the data say little."""

    def __init__(self, swarm: Swarm) -> None:
        self.swarm = swarm
        self.bends = np.diff(np.eye(UNKNOWNS), 2, axis=0) / BEND
        self.solved = lru_cache(maxsize=1)(self._solve)  # the residuals and the Jacobian share a solve

    def _solve(self, unknowns: tuple[float, ...]) -> bte.Result:
        cross_section = cross_section_of(np.array(unknowns))
        return solve(cross_section, self.swarm.field, self.swarm.gas_temperature, terms=2, sensitivities=True)

    def residuals(self, unknowns: np.ndarray) -> np.ndarray:
        ratios = observed(self.solved(tuple(unknowns))) / [self.swarm.drift, self.swarm.characteristic_energy]
        return np.concatenate([np.log(ratios).ravel() / self.swarm.noise, self.bends @ unknowns])

    def jacobian(self, unknowns: np.ndarray) -> np.ndarray:
        slopes = (densities(self.solved(tuple(unknowns))) * WIDTHS) @ basis(ENERGIES)
        return np.vstack([slopes / self.swarm.noise, self.bends])


@dataclass(frozen=True)
class Fit:
    """`cross_section` in m², its relative standard `deviation`, and whether the data are `sensitive`, at `ENERGIES`."""

    cross_section: np.ndarray
    deviation: np.ndarray
    sensitive: np.ndarray
    misfit: float  # the root mean square of the data's residuals, in standard deviations
    solves: int


def fit(swarm: Swarm) -> Fit:
    problem = Problem(swarm)
    # Steps smaller than the solver's own tolerance of 1e-3 would chase its errors.
    found = least_squares(problem.residuals, np.zeros(UNKNOWNS), problem.jacobian, xtol=1e-3, ftol=1e-3)
    if not found.success:
        raise SystemExit(f"The fit failed: {found.message}")
    shapes = basis(ENERGIES)
    variance = np.sum((shapes @ np.linalg.inv(found.jac.T @ found.jac)) * shapes, axis=1)
    weight = np.abs(densities(problem.solved(tuple(found.x)))).sum(axis=0) * ENERGIES
    misfit = np.sqrt(np.mean(found.fun[: -len(problem.bends)] ** 2))
    sensitive = weight > SENSITIVE * weight.max()
    return Fit(cross_section_of(found.x)(ENERGIES), np.sqrt(variance), sensitive, misfit, found.nfev)


def plot(found: Fit, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    fitted = 1e20 * found.cross_section
    axes.axvspan(*ENERGIES[found.sensitive][[0, -1]], color="0.94", label="the data are sensitive")
    axes.plot(ENERGIES, 1e20 * helium_like(ENERGIES), "k--", label="true")
    axes.plot(ENERGIES, fitted, label="fit, ± one standard deviation")
    axes.fill_between(ENERGIES, fitted * np.exp(-found.deviation), fitted * np.exp(found.deviation), alpha=0.25)
    axes.axhline(1e20 * START, color="0.5", linestyle=":", label="start")
    axes.set(xscale="log", xlim=(1e-3, HIGHEST), ylim=(0, 8), xlabel="Energy (eV)")
    axes.set_ylabel("Momentum transfer ($10^{-20}$ m$^2$)")
    axes.legend(loc="lower center", ncols=2, framealpha=1.0)
    figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--noise", type=float, default=0.01, help="the data's relative standard deviation")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--trials", type=int, default=1, help="how many seeds, from the given one up")
    parser.add_argument("--plot", metavar="FILE", help="draw the last fit")
    arguments = parser.parse_args()
    if arguments.trials < 1 or not 0 < arguments.noise <= 0.2:  # more could turn a datum negative
        parser.error("give one or more --trials, and a --noise above 0 and at most 0.2")
    for seed in range(arguments.seed, arguments.seed + arguments.trials):
        found = fit(synthetic(arguments.noise, seed))
        errors = np.abs(found.cross_section / helium_like(ENERGIES) - 1)[found.sensitive]
        low, high = ENERGIES[found.sensitive][[0, -1]]
        print(f"Seed {seed}: {found.solves} solves, residuals of {found.misfit:.2f} standard deviations,", end=" ")
        print(f"σ within {errors.max():.2%} from {low:.2g} to {high:.2g} eV, where the data are sensitive.")
    if arguments.plot:
        plot(found, arguments.plot)


if __name__ == "__main__":
    main()
