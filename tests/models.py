"""Model gases, and values published for them."""

import numpy as np
from scipy import constants

import petscbte as bte

GAMMA = np.sqrt(2 * constants.e / constants.m_e)
KELVIN = constants.k / constants.e
DENSITY = 3.22e22
MASS_RATIO = constants.m_e / (4 * constants.atomic_mass)  # of the built-in model gases
MAXWELL_RATE = 5e-20 * GAMMA  # the Maxwell gas's collision frequency over N

# Gas, Td: mean energy, drift, N·D_T, N·D_L at 0 K. From Boyle 2016 and Stephens 2018.
PUBLISHED = {
    ("reid-ramp", 1): (0.1015, 1.272e4, 0.975e24, 0.7591e24),
    ("reid-ramp", 12): (0.2688, 6.839e4, 1.134e24, 0.5688e24),
    ("reid-ramp", 24): (0.4080, 8.887e4, 1.1337e24, 0.4606e24),
    ("maxwell", 1): (0.72916, 0.5931e4, 2.8831e24, 2.8831e24),
    ("hard-sphere", 1): (0.72932, 0.57595e4, 3.202e24, 1.573e24),
}
PUBLISHED_NAMES = ("mean_energy", "drift_velocity", "transverse_diffusion", "longitudinal_diffusion")
BULK_NAMES = ("bulk_drift_velocity", "bulk_transverse_diffusion", "bulk_longitudinal_diffusion")


def maxwell_drift(field):
    return GAMMA**2 / 2 * field * 1e-21 / MAXWELL_RATE


def maxwell_energy(field, temperature=0.0):
    return 1.5 * KELVIN * temperature + field * 1e-21 * maxwell_drift(field) / (2 * MASS_RATIO * MAXWELL_RATE)


def lucas_saelee(ionized=0.0, attachment=0.0):
    processes = [bte.Elastic(1e-3, lambda e: 4e-20 / np.sqrt(e))]
    if ionized < 1:
        processes.append(bte.Excitation(15.6, lambda e: 1e-21 * (1 - ionized) * (e - 15.6)))
    if ionized:
        processes.append(bte.Ionization(15.6, lambda e: 1e-21 * ionized * (e - 15.6)))
    if attachment:
        processes.append(bte.Attachment(lambda e: 1e-20 * attachment / e))
    return bte.Gas(processes)


def two_gases():
    """An atom and an attaching molecule, with invented numbers."""
    return bte.Gas(
        [
            bte.Elastic(2e-5, lambda e: 1e-20 * (2 + e) / (1 + e / 8) ** 1.5, target="A"),
            bte.Excitation(9.0, lambda e: 2e-20 * (e - 9) / (e + 20), target="A", product="A*", reversible=True),
            bte.Ionization(14.0, lambda e: 3e-20 * (e - 14) / (e + 40), target="A"),
            bte.Elastic(2e-5, 8e-20, target="B"),
            bte.Excitation(0.3, lambda e: 1e-20 * (e - 0.3) / (1 + e**2), target="B"),
            bte.Excitation(6.0, lambda e: 3e-20 * (e - 6) / (e + 20), target="B"),
            bte.Attachment(([3, 6, 9], [0, 1e-22, 0]), target="B"),
        ],
        {"A": 0.7, "B": 0.3, "A*": 0.0},
    )


def largest_gap(result, reference, names=None):
    """The largest relative difference of the scalar coefficients, and of the rates that `error` covers."""
    names = names or ("mobility", "energy_mobility", "energy_diffusion", *PUBLISHED_NAMES, *BULK_NAMES)
    gaps = [np.abs(getattr(result, name) / getattr(reference, name) - 1) for name in names]
    for name, rate in reference.rates.items():
        assert np.isfinite([rate, result.rates[name]]).all(), name
        gaps.append(np.where(rate > 1e-22, np.abs(result.rates[name] - rate) / np.maximum(rate, 1e-22), 0))
    return np.max(gaps, axis=0)


def ramp(loss, height):
    return [loss, loss + 10, 1e4], [0, height, height]


def attaching_mixture():
    """With every kind of process, by short tables."""
    processes = [
        bte.Elastic(2e-5, 1e-19, target="A"),
        bte.Excitation(0.02, ramp(0.02, 1e-21), target="A", product="A(r)"),
        bte.Excitation(6, ramp(6, 2e-20), target="A", product="A*"),
        bte.Ionization(12, ramp(12, 1e-20), target="A", product="A^+"),
        bte.Elastic(1e-5, 5e-20, target="B"),
        bte.Attachment(([3, 5, 9, 1e4], [0, 1e-22, 0, 0]), target="B"),
    ]
    return bte.Gas(processes, {"A": 0.75, "B": 0.25})
