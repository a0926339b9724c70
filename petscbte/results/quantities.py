"""The names of results, with their units. One name serves as attribute, JSON key, column and HDF5 dataset."""

from __future__ import annotations

from dataclasses import dataclass

from ..conditions import NUMBERS, OPAL_WIDTH


@dataclass(frozen=True)
class Quantity:
    """`symbol` heads a table's column. `rank` counts the axes of one case's value."""

    unit: str
    symbol: str = ""
    rank: int = 0


QUANTITIES = {name: Quantity(number.unit, name) for name, number in NUMBERS.items()} | {
    "field": Quantity("Td", "E/N"),
    "gas_temperature": Quantity("K", "T"),
    "gas_density": Quantity("1/m3", "N"),
    "ionization_degree": Quantity("", "ne/N"),
    "ion_charge": Quantity("", "Z"),
    "magnetic_field": Quantity("Hx", "B/N"),
    "field_angle": Quantity("deg", "angle"),
    "frequency": Quantity("Hz", "f"),
    "excitation_temperature": Quantity("K", "T_exc"),
    "opal_width": Quantity(OPAL_WIDTH.unit),
    "fractions": Quantity(""),
    "time": Quantity("s", "time"),
    "mean_energy": Quantity("eV", "energy"),
    "drift_velocity": Quantity("m/s", "drift"),
    "bulk_drift_velocity": Quantity("m/s", "bulk drift"),
    "mobility": Quantity("1/(V m s)", "μN"),
    "transverse_diffusion": Quantity("1/(m s)", "N·D_T"),
    "longitudinal_diffusion": Quantity("1/(m s)", "N·D_L"),
    "bulk_transverse_diffusion": Quantity("1/(m s)", "bulk N·D_T"),
    "bulk_longitudinal_diffusion": Quantity("1/(m s)", "bulk N·D_L"),
    "energy_mobility": Quantity("1/(V m s)", "μ_ε N"),
    "energy_diffusion": Quantity("1/(m s)", "N·D_ε"),
    "ionization_rate": Quantity("m3/s", "k_ion"),
    "attachment_rate": Quantity("m3/s", "k_att"),
    "townsend_ionization": Quantity("m2", "α/N"),
    "townsend_attachment": Quantity("m2", "η/N"),
    "density_ratio": Quantity("", "n/n0"),
    "log_density_ratio": Quantity("", "ln(n/n0)"),
    "rates": Quantity("m3/s"),
    "maxwellian_rates": Quantity("m3/s"),
    "power": Quantity("eV m3/s"),
    "drift_vector": Quantity("m/s", rank=1),
    "diffusion_tensor": Quantity("1/(m s)", rank=2),
    "eigenvalues": Quantity("1/s", rank=1),
    "relaxation_times": Quantity("s", rank=1),
    "mode_shares": Quantity("", rank=2),
    "mode_converged": Quantity("", rank=1),
    "mode_excitation": Quantity("", rank=1),
    "perturbed_mode": Quantity("", "l"),
    "perturbation_time": Quantity("s", "τ"),
    "particles": Quantity("", "particles"),
    "sampled_time": Quantity("s", "sampled"),
    "time_step": Quantity("s", "step"),
    "error": Quantity("", "error"),
    "converged": Quantity("", "converged"),
}
ORDER = {name: index for index, name in enumerate(QUANTITIES)}
IN_TIME = ("transient", "periodic", "advance")  # the kinds of result whose transport is by two-term integrals
POWERS = ("field", "elastic", "inelastic", "growth")
BY_NAME = ("fractions", "rates", "maxwellian_rates")  # tables whose keys come from a user's file
MODE_TABLES = ("eigenvalues", "relaxation_times", "mode_shares", "mode_converged", "mode_excitation")
