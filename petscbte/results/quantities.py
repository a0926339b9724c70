"""The one registry of the results. A name serves as attribute, JSON key, column and HDF5 dataset."""

from dataclasses import dataclass
from typing import Annotated, Any, get_type_hints

from ..constants import Array
from ..inputs.keywords import OPAL_WIDTH

Values = Array | Any  # an array with the shape of the conditions; a plain number where they are scalars
Table = dict[str, Values]

STEADY, TIME, BOTH = ("steady",), ("time",), ("steady", "time")
MODE_STATUS = ("unresolved", "converged", "continuous", "truncated")


@dataclass(frozen=True)
class Quantity:
    """How a result is shown, and what it takes to compute it.

    Attributes:
        symbol: heads a table's column.
        rank: counts the axes of one case's value.
        of: whether it is a coefficient of a steady state, or in time. Only those can be chosen by `quantities`.
        gradients: the axes along which it, or the scale of its error, needs the response to a gradient of the density.
            A "2" after an axis asks for the second order.
        signed: it changes sign with the field.
        labels: the words that its values stand for, if it is a whole number.
    """

    unit: str
    symbol: str = ""
    rank: int = 0
    of: tuple[str, ...] = ()
    gradients: str = ""
    signed: bool = False
    labels: tuple[str, ...] = ()


class Quantities:
    """Every quantity that a result may have. Coefficients are reduced by the gas density N."""

    field: Annotated[Values, Quantity("Td", "E/N", signed=True)]
    gas_temperature: Annotated[Values, Quantity("K", "T")]
    gas_density: Annotated[Values, Quantity("1/m3", "N")]
    ionization_degree: Annotated[Values, Quantity("", "ne/N")]
    ion_charge: Annotated[Values, Quantity("", "Z")]
    magnetic_field: Annotated[Values, Quantity("Hx", "B/N")]
    field_angle: Annotated[Values, Quantity("deg", "angle")]
    frequency: Annotated[Values, Quantity("Hz", "f")]
    excitation_temperature: Annotated[Values, Quantity("K", "T_exc")]
    vibrational_temperature: Annotated[Values, Quantity("K", "T_vib")]
    terms: Annotated[Values, Quantity("", "terms")]
    tolerance: Annotated[Values, Quantity("", "tolerance")]
    rate_floor: Annotated[Values, Quantity("m3/s", "rate_floor")]
    splines: Annotated[Values, Quantity("", "splines")]
    max_energy: Annotated[Values, Quantity("eV", "max_energy")]
    opal_width: Annotated[Values, Quantity(OPAL_WIDTH.unit)]
    fractions: Annotated[Table, Quantity("")]
    time: Annotated[Array, Quantity("s", "time")]
    mean_energy: Annotated[Values, Quantity("eV", "energy", of=BOTH)]
    drift_velocity: Annotated[Values, Quantity("m/s", "drift", of=BOTH, signed=True)]
    bulk_drift_velocity: Annotated[Values, Quantity("m/s", "bulk drift", of=STEADY, gradients="z", signed=True)]
    mobility: Annotated[Values, Quantity("1/(V m s)", "μN", of=BOTH)]
    complex_mobility: Annotated[Values, Quantity("1/(V m s)", "complex μN", of=("periodic",))]
    transverse_diffusion: Annotated[Values, Quantity("1/(m s)", "N·D_T", of=BOTH, gradients="x")]
    longitudinal_diffusion: Annotated[Values, Quantity("1/(m s)", "N·D_L", of=STEADY, gradients="z x")]
    bulk_transverse_diffusion: Annotated[Values, Quantity("1/(m s)", "bulk N·D_T", of=STEADY, gradients="x2")]
    bulk_longitudinal_diffusion: Annotated[Values, Quantity("1/(m s)", "bulk N·D_L", of=STEADY, gradients="z2 x")]
    energy_mobility: Annotated[Values, Quantity("1/(V m s)", "μ_ε N", of=STEADY)]
    energy_diffusion: Annotated[Values, Quantity("1/(m s)", "N·D_ε", of=STEADY, gradients="x")]
    ionization_rate: Annotated[Values, Quantity("m3/s", "k_ion", of=BOTH)]
    attachment_rate: Annotated[Values, Quantity("m3/s", "k_att", of=BOTH)]
    townsend_ionization: Annotated[Values, Quantity("m2", "α/N", of=STEADY)]
    townsend_attachment: Annotated[Values, Quantity("m2", "η/N", of=STEADY)]
    density_ratio: Annotated[Values, Quantity("", "n/n0", of=TIME)]
    log_density_ratio: Annotated[Values, Quantity("", "ln(n/n0)", of=TIME)]
    rates: Annotated[Table, Quantity("m3/s", of=BOTH)]
    maxwellian_rates: Annotated[Table, Quantity("m3/s")]
    power: Annotated[Table, Quantity("eV m3/s", of=BOTH)]
    process_power: Annotated[Table, Quantity("eV m3/s", of=BOTH)]
    drift_vector: Annotated[Array, Quantity("m/s", rank=1, of=BOTH, signed=True)]
    diffusion_tensor: Annotated[Array, Quantity("1/(m s)", rank=2, of=STEADY, gradients="xyz")]
    eigenvalues: Annotated[Array, Quantity("1/s", rank=1)]
    relaxation_times: Annotated[Array, Quantity("s", rank=1)]
    mode_shares: Annotated[Array, Quantity("", rank=2)]
    mode_converged: Annotated[Array, Quantity("", rank=1)]
    mode_status: Annotated[Array, Quantity("", rank=1, labels=MODE_STATUS)]
    mode_energies: Annotated[Array, Quantity("eV", rank=2)]
    mode_excitation: Annotated[Array, Quantity("", rank=1)]
    perturbed_mode: Annotated[Values, Quantity("", "l")]
    perturbation_time: Annotated[Values, Quantity("s", "τ")]
    particles: Annotated[Values, Quantity("", "particles")]
    sampled_time: Annotated[Values, Quantity("s", "sampled")]
    time_step: Annotated[Values, Quantity("s", "step")]
    lag: Annotated[Values, Quantity("s", "lag")]
    regridded: Annotated[Values, Quantity("", "regridded")]
    error: Annotated[Values, Quantity("", "error")]
    sensitivity_error: Annotated[Values, Quantity("", "sensitivity error")]
    converged: Annotated[Values, Quantity("", "converged")]


QUANTITIES: dict[str, Quantity] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Quantities, include_extras=True).items()
}
ORDER = {name: index for index, name in enumerate(QUANTITIES)}
# The kinds of result whose transport is by two-term integrals. A "state" is one that a user gave to `Operators`.
IN_TIME = ("transient", "periodic", "cycle", "advance", "state")
POWERS = ("field", "elastic", "inelastic", "growth")
KEYED = ("rates", "power", "process_power")  # the coefficients that are tables of several numbers
WORK = ("factorisations", "linear_solves", "steps")  # what `statistics` counts
BY_NAME = ("fractions", "rates", "maxwellian_rates", "process_power")  # tables whose keys come from a user's file
MODE_TABLES = (
    "eigenvalues",
    "relaxation_times",
    "mode_shares",
    "mode_converged",
    "mode_excitation",
    "mode_status",
    "mode_energies",
)
