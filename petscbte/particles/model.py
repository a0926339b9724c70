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
BINS_PER_ROW = 32  # of the table of angles, and of a histogram of F_l
ELASTIC, ANISOTROPIC, EXCITATION, ATTACHMENT, EQUAL_SHARES, ONE_TAKES_ALL, SHARED = range(7)
KIND, SPECIES, LOSS, WIDTH = range(4)  # columns of `Model.processes`
MASS_RATIO, THERMAL_SPEED = LOSS, WIDTH  # the same columns, of an elastic process
_SAMPLES, _QUANTILES = 4, 256
_ENERGIES = (1e-12, 1e5)  # eV: outside these, a cross section is held


class Model(NamedTuple):
    """The gas and the fields, as the kernels read them.

    Attributes:
        cumulative: (bins, processes), the running sum of the processes' frequencies. An elastic one is an upper bound
            over the motion of its target; `elastic` (species, bins) is the true one at the relative speed.
        frequency: the last column of `cumulative`.
        bound: the highest `frequency` within `reach` of each speed.
        cosines: (species, rows, quantiles), equally likely scattering angles.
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
class Tables:
    """A model, and on the host each collision's x σ in every bin, with its weight in the gas."""

    model: Model
    swept: Array
    weights: Array


def build_tables(collisions: Collisions, conditions: Conditions, scale: float, likely: Array) -> Tables:
    """The tables of one case. The `likely` collisions come first, since they are searched in order."""
    speeds = speed_at((np.arange(BINS * _SAMPLES) + 0.5) / _SAMPLES, scale)
    swept = np.empty((len(collisions.all), BINS))
    for bins, x in zip(np.split(np.arange(BINS), 8), np.split(speeds, 8), strict=True):
        sigma = collisions.cross_sections(np.clip(x**2, *_ENERGIES))[0]
        swept[:, bins] = (sigma * x / AREA).reshape(len(swept), -1, _SAMPLES).mean(axis=2)
    weights = collisions.weights(conditions)[0, collisions.channel_of]
    frequencies, edges = swept * weights[:, None], speed_at(np.arange(BINS + 1.0), scale)
    cosines = _cosines(collisions, scale)
    elastic = frequencies[collisions.elastic] / np.repeat(1 - cosines.mean(axis=2), BINS_PER_ROW, axis=1)
    processes = _processes(collisions, conditions)
    for species, index in enumerate(collisions.elastic):
        frequencies[index] = _highest_within(elastic[species], edges, 3 * processes[index, THERMAL_SPEED], scale)
    order: Indices = np.argsort(-likely * weights, kind="stable")
    cumulative = np.ascontiguousarray(np.cumsum(frequencies[order], axis=0).T)
    frequency = cumulative[:, -1].copy()
    gyration = 0.5 * GAMMA * HUXLEY / AREA * conditions["magnetic_field"][0]
    angle, degree = np.radians(conditions["field_angle"][0]), conditions["ionization_degree"]
    hot = np.array([1e12])  # eV: far above where lnΛ has its floor
    model = Model(
        scale,
        cumulative,
        frequency,
        _highest_within(frequency, edges, reach(edges[1:], scale), scale),
        elastic,
        cosines,
        processes[order],
        float(gyration * np.sin(angle)),
        float(-gyration * np.cos(angle)),
        float(COULOMB_AREA / AREA * degree[0]),
        float((coulomb_logarithm(hot, degree * conditions["gas_density"]) - 1.5 * np.log(hot))[0]),
        float(conditions["ion_charge"][0]),
    )
    return Tables(model, swept, weights)


def _processes(collisions: Collisions, conditions: Conditions) -> Array:
    rows, thermal = [], KELVIN * conditions["gas_temperature"][0]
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
    energies = speed_at(np.arange(BINS_PER_ROW / 2, BINS, BINS_PER_ROW), scale) ** 2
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
