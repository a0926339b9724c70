"""BOLSIG+'s labels, its tables against E/N, and the coefficients that it defines in its own way.

The `bolsig` export and the scripts of `petscbte.bolsig` both write with these.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping

from ...constants import GAMMA, Array

# In the order of a CONDITIONS block. The combined layout numbers them A1, A2, and so on.
CONDITIONS = {
    "field": "Electric field / N (Td)",
    "angular_frequency": "Angular frequency / N (m3/s)",
    "cosine": "Cosine of E-B field angle",
    "gas_temperature": "Gas temperature (K)",
    "excitation_temperature": "Excitation temperature (K)",
    "transition_energy": "Transition energy (eV)",
    "ionization_degree": "Ionization degree",
    "density": "Plasma density (1/m3)",
    "ion_charge": "Ion charge parameter",
    "ion_mass": "Ion/neutral mass ratio",
    "coulomb_model": "Coulomb collision model",
    "sharing": "Energy sharing",
    "growth": "Growth model",
    "maxwellian_energy": "Maxwellian mean energy (eV)",
    "grid_points": "# of grid points",
    "grid_type": "Grid type",
    "grid_end": "Maximum energy",
    "precision": "Precision",
    "convergence": "Convergence",
    "most_iterations": "Maximum # of iterations",
}
# In the order of BOLSIG+'s files, which number these likewise.
TRANSPORT = {
    "mean_energy": "Mean energy (eV)",
    "mobility": "Mobility *N (1/m/V/s)",
    "perpendicular_mobility": "Re/perp mobility *N (1/m/V/s)",
    "hall_mobility": "Im/Hall mobility *N (1/m/V/s)",
    "bulk_mobility": "Bulk mobility *N (1/m/V/s)",
    "transverse_diffusion": "Diffusion coefficient *N (1/m/s)",
    "longitudinal_diffusion": "Longitud. diffusion coef. *N (1/m/s)",
    "bulk_transverse_diffusion": "Bulk T diffusion coef. *N (1/m/s)",
    "bulk_longitudinal_diffusion": "Bulk L diffusion coef. *N (1/m/s)",
    "energy_mobility": "Energy mobility *N (1/m/V/s)",
    "energy_diffusion": "Energy diffusion coef. *N (1/m/s)",
    "collision_frequency": "Total collision freq. /N (m3/s)",
    "momentum_frequency": "Momentum frequency /N (m3/s)",
    "ion_momentum_frequency": "e-i momentum frequency /N (m3/s)",
    "ionization_rate": "Total ionization freq. /N (m3/s)",
    "attachment_rate": "Total attachment freq. /N (m3/s)",
    "townsend_ionization": "Townsend ioniz. coef. alpha/N (m2)",
    "townsend_attachment": "Townsend attach. coef. eta/N (m2)",
    "power:field": "Power /N (eV m3/s)",
    "power:elastic": "Elastic power loss /N (eV m3/s)",
    "power:inelastic": "Inelastic power loss /N (eV m3/s)",
    "power:growth": "Growth power /N (eV m3/s)",
    "power:ions": "e-i power loss /N (eV m3/s)",
    "coulomb_logarithm": "Coulomb logarithm",
    "max_energy": "Maximum energy",
    "iterations": "# of iterations",
    "grid_trials": "# of grid trials",
    "error_code": "Error code",
}
SHARING_MODELS = {"equal": 1, "one-takes-all": 2}
GROWTH_MODELS = {"temporal": 1, "spatial": 2}
# Each mobility, and the diffusion coefficient of the same flux.
DIFFUSION_OF = {"mobility": "transverse_diffusion", "energy_mobility": "energy_diffusion"}
CHARGE_OVER_MASS = GAMMA**2 / 2  # of the electron, in C/kg

# Smaller values are written as zero. They need a third digit in the exponent, for which Fortran drops the E, and some
# readers stop at an underflow.
SMALLEST = 1e-99
FIELD_AXIS = "E/N (Td)"
RATE = "Rate coefficient (m3/s)"
GAP = (" ", " ")  # ends each block; some parsers look for just this space
TITLE_WIDTH = 64
_LABEL_WIDTH = 40
_AXIS_WIDTH = 12


def labelled(label: str, number: str) -> str:
    """A line that gives one value."""
    return f"{label:<{_LABEL_WIDTH}}{number}"


def fraction_label(species: str) -> str:
    return f"Mole fraction {one_word(species)}"


def process_title(index: int, species: str, kind: str, energy: float | None = None) -> str:
    """The title of a process, with its energy in eV to two decimals or two significant digits; to four if negative.

    >>> process_title(5, "N2", "Excitation", 0.02)
    'C5    N2    Excitation    0.020 eV'
    """
    words = [one_word(species), kind]
    if energy is not None:
        decimals = 4 if energy < 0 else 2
        if energy > 0:
            decimals = min(max(2, 1 - math.floor(math.log10(energy))), 9)
        words.append(f"{energy:.{decimals}f} eV")
    return f"C{index:<4} " + "    ".join(words)


def one_word(species: str) -> str:
    """A species as one short word, for readers that split a title at spaces or commas."""
    return re.sub(r"[^!-~]|,", "_", species)[:40]


def tables_against(
    axis: str,
    rows: Callable[[Array], list[str]],
    conditions: Mapping[str, Array],
    transport: Iterable[tuple[str, Array]],
    processes: Iterable[tuple[str, str, Array]],
) -> list[str]:
    """A table of two columns for each condition that varies, each transport coefficient, and each process.

    Args:
        axis: the heading of the first column.
        rows: gives the lines of that column beside another.
        conditions: label → values.
        transport: pairs of label and values.
        processes: the title, the label and the values of each.
    """
    lines = []
    for label, values in conditions.items():
        lines += [f"{axis:<{_AXIS_WIDTH}}\t{label:<{TITLE_WIDTH}}", *rows(values), *GAP]
    for label, values in transport:
        lines += [f"{axis}\t{label}", *rows(values), *GAP]
    for title, label, values in processes:
        lines += [title.ljust(TITLE_WIDTH), f"{axis}\t{label}", *rows(values), *GAP]
    return lines


def without_gradient(mobility: Array, diffusion: Array, net_townsend: Array, field: Array) -> Array:
    """BOLSIG+'s mobility under spatial growth, with `field` in V m².

    Our drift includes the diffusion down the avalanche's gradient, W = μE − (α − η)D. BOLSIG+ reports this μ.
    """
    return mobility + net_townsend * diffusion / field
