"""One case as the particle kernels see it: tables against speed.

Velocities are in √eV, and time is in units of 1/(N γ σ₀) with σ₀ = 1e-20 m². −E is along z, and E×B along x.
Speeds x fall in bins that are even in x/(x + scale), so the tables have no upper end.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..constants import AREA, COULOMB_AREA, GAMMA, HUXLEY, KELVIN, Array, Indices, coulomb_logarithm
from ..gas.collisions import Collisions
from ..gas.sharing import width_of
from ..inputs.conditions import Conditions
from .inline import inline

BINS = 8192
BINS_PER_BAND = 32  # a band has one table of angles, and one value of a histogram of F_l
X, Y, Z = range(3)
# The kinds of process. The last three are ionizations, by how their two electrons share the energy.
ELASTIC, ANISOTROPIC, EXCITATION, ATTACHMENT, EQUAL_SHARES, ONE_TAKES_ALL, SHARED = range(7)
KIND, SPECIES, LOSS, WIDTH = range(4)  # the columns of `Model.processes`
MASS_RATIO = LOSS  # an elastic process uses the last two columns otherwise
THERMAL_SPEED = WIDTH
_SAMPLES_PER_BIN = 4  # over which a cross section is averaged
_QUANTILES = 256  # of the scattering angle
_PARTS = 8  # in which the cross sections are evaluated, to bound the memory
_ENERGIES = (1e-12, 1e5)  # eV: outside these, a cross section is held


class Model(NamedTuple):
    """The gas and the fields, as the kernels read them.

    Attributes:
        scale: the speed under which half of the bins lie.
        cumulative: (bins, processes), the running sum of the processes' frequencies. An elastic one is an upper bound
            over the motion of its target; `elastic` (species, bins) is the true one at the relative speed.
        frequency: the last column of `cumulative`.
        bound: the highest `frequency` within `reach` of each speed.
        cosines: (species, bands, quantiles), equally likely scattering angles.
        gyration_y, gyration_z: the angular velocity of the gyration.
        coulomb, log_offset: Γ = coulomb · lnΛ, with lnΛ = log_offset + 1.5 ln(mean energy).
    """

    scale: float
    cumulative: Array
    frequency: Array
    bound: Array
    elastic: Array
    cosines: Array
    processes: Array
    gyration_y: float
    gyration_z: float
    coulomb: float
    log_offset: float
    ion_charge: float


@inline
def bin_of(speed: float, scale: float) -> Any:
    return np.uint32(min(BINS * speed / (speed + scale), BINS - 1.0))


@inline
def reach(speed: Any, scale: float) -> Any:
    """How much a speed may change before its bound on the collision frequency is looked up again."""
    return 0.12 * speed + 0.01 * scale


def speed_at(position: Array, scale: float) -> Array:
    """The speed at a position that counts bins."""
    share = np.minimum(position / BINS, 1 - 0.25 / BINS)
    return scale * share / (1 - share)


@dataclass(frozen=True)
class CaseTables:
    """A model; and for the host, each collision's σv in every bin, and its weight in the gas."""

    model: Model
    sigma_v: Array
    weights: Array


def build_tables(collisions: Collisions, conditions: Conditions, scale: float, likely: Array) -> CaseTables:
    """The tables of one case. The `likely` collisions come first, since they are searched in order."""
    speeds = speed_at((np.arange(BINS * _SAMPLES_PER_BIN) + 0.5) / _SAMPLES_PER_BIN, scale)
    sigma_v = np.empty((len(collisions.all), BINS))
    for bins, x in zip(np.split(np.arange(BINS), _PARTS), np.split(speeds, _PARTS), strict=True):
        sigma = collisions.cross_sections(np.clip(x**2, *_ENERGIES))[0]
        sigma_v[:, bins] = (sigma * x / AREA).reshape(len(sigma_v), -1, _SAMPLES_PER_BIN).mean(axis=2)
    weights = collisions.weights(conditions)[0, collisions.channel_of]
    frequencies = sigma_v * weights[:, None]
    edges = speed_at(np.arange(BINS + 1.0), scale)
    cosines = _cosines(collisions, scale)
    # The data are for momentum transfer, which is the total cross section times 1 − ⟨cos χ⟩.
    elastic = frequencies[collisions.elastic] / np.repeat(1 - cosines.mean(axis=2), BINS_PER_BAND, axis=1)
    processes = _processes(collisions, conditions)
    for species, index in enumerate(collisions.elastic):
        frequencies[index] = _highest_within(elastic[species], edges, 3 * processes[index, THERMAL_SPEED], scale)
    order: Indices = np.argsort(-likely * weights, kind="stable")
    cumulative = np.ascontiguousarray(np.cumsum(frequencies[order], axis=0).T)
    frequency = cumulative[:, -1].copy()
    gyration = 0.5 * GAMMA * HUXLEY / AREA * conditions["magnetic_field"][0]
    angle = np.radians(conditions["field_angle"][0])
    degree = conditions["ionization_degree"]
    hot = np.array([1e12])  # eV: far above where lnΛ has its floor
    model = Model(
        scale=scale,
        cumulative=cumulative,
        frequency=frequency,
        bound=_highest_within(frequency, edges, reach(edges[1:], scale), scale),
        elastic=elastic,
        cosines=cosines,
        processes=processes[order],
        gyration_y=float(gyration * np.sin(angle)),
        gyration_z=float(-gyration * np.cos(angle)),
        coulomb=float(COULOMB_AREA / AREA * degree[0]),
        log_offset=float((coulomb_logarithm(hot, degree * conditions["gas_density"]) - 1.5 * np.log(hot))[0]),
        ion_charge=float(conditions["ion_charge"][0]),
    )
    return CaseTables(model, sigma_v, weights)


def _processes(collisions: Collisions, conditions: Conditions) -> Array:
    """`Model.processes`, in the order of the collisions."""
    rows = []
    thermal = KELVIN * conditions["gas_temperature"][0]
    ionization = {"equal": EQUAL_SHARES, "one-takes-all": ONE_TAKES_ALL}.get(collisions.sharing, SHARED)
    for index, one in enumerate(collisions.all):
        if one.kind == "elastic":
            kind = ELASTIC if one.scattering.name == "isotropic" else ANISOTROPIC
            species = collisions.elastic.tolist().index(index)
            rows.append((kind, species, one.mass_ratio, np.sqrt(0.5 * one.mass_ratio * thermal)))
        else:
            kind = {"excitation": EXCITATION, "attachment": ATTACHMENT}.get(one.kind, ionization)
            rows.append((kind, 0, one.energy_loss, width_of(collisions.sharing, one.opal_width)))
    return np.array(rows, dtype=float)


def _cosines(collisions: Collisions, scale: float) -> Array:
    """`Model.cosines`, at the middle of each band."""
    energies = speed_at(np.arange(BINS_PER_BAND / 2, BINS, BINS_PER_BAND), scale) ** 2
    laws = [collisions.all[index].scattering for index in collisions.elastic]
    count = 1 if all(law.name == "isotropic" for law in laws) else _QUANTILES
    return np.array([law.quantiles(energies.clip(*_ENERGIES), count) for law in laws])


def _highest_within(values: Array, edges: Array, distance: Array | float, scale: float) -> Array:
    """For each bin, the highest of `values` among the bins within `distance` of it."""
    if not np.any(distance):
        return values
    ends = np.stack([np.maximum(edges[:-1] - distance, 0), edges[1:] + distance], axis=1)
    bins = (BINS * ends / (ends + scale)).astype(np.intp).clip(max=BINS - 1) + np.array([0, 1])
    return np.maximum.reduceat(np.r_[values, 0.0], bins.ravel())[::2].copy()
