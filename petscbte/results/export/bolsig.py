"""The layout of BOLSIG+'s tables against E/N, with each column in its meaning and sign."""

from __future__ import annotations

import itertools
import math
import re

import numpy as np

from ...constants import GAMMA, TOWNSEND, Array
from ...files import PathLike
from .sweep import Rate, Sweep, number, write_lines

TITLES = {
    "mean_energy": "Mean energy (eV)",
    "mobility": "Mobility *N (1/m/V/s)",
    "bulk_mobility": "Bulk mobility *N (1/m/V/s)",
    "transverse_diffusion": "Diffusion coefficient *N (1/m/s)",
    "longitudinal_diffusion": "Longitud. diffusion coef. *N (1/m/s)",
    "bulk_transverse_diffusion": "Bulk T diffusion coef. *N (1/m/s)",
    "bulk_longitudinal_diffusion": "Bulk L diffusion coef. *N (1/m/s)",
    "energy_mobility": "Energy mobility *N (1/m/V/s)",
    "energy_diffusion": "Energy diffusion coef. *N (1/m/s)",
    "collision_frequency": "Total collision freq. /N (m3/s)",
    "momentum_frequency": "Momentum frequency /N (m3/s)",
    "ionization_rate": "Total ionization freq. /N (m3/s)",
    "attachment_rate": "Total attachment freq. /N (m3/s)",
    "townsend_ionization": "Townsend ioniz. coef. alpha/N (m2)",
    "townsend_attachment": "Townsend attach. coef. eta/N (m2)",
    "power:field": "Power /N (eV m3/s)",
    "power:elastic": "Elastic power loss /N (eV m3/s)",
    "power:inelastic": "Inelastic power loss /N (eV m3/s)",
    "power:growth": "Growth power /N (eV m3/s)",
    "max_energy": "Maximum energy",
}
_REQUIRED = ("mean_energy", "mobility", "transverse_diffusion")
_GAP = [" ", " "]


def write(sweep: Sweep, path: PathLike) -> None:
    sweep.require_steady()
    lines = [*sweep.about(), *_GAP]
    lines += [f"{label:<40}  {value}" for label, value in _conditions(sweep).items()] + _GAP
    lines += ["E/N (Td)    \tElectric field / N (Td)", *sweep.lines(sweep.field), *_GAP]
    columns = _columns(sweep)
    for name, title in TITLES.items():
        if name in columns:
            lines += [f"E/N (Td)\t{title}", *sweep.lines(columns[name]), *_GAP]
    for title, rate in numbered(sweep).items():
        lines += [title.ljust(64), "E/N (Td)\tRate coefficient (m3/s)", *sweep.lines(rate.values), *_GAP]
    write_lines(path, lines)


def _conditions(sweep: Sweep) -> dict[str, str]:
    degree, choices = sweep.condition("ionization_degree"), sweep.record.choices
    values = {
        "Angular frequency / N (m3/s)": 0,
        "Cosine of E-B field angle": 0,
        "Gas temperature (K)": sweep.condition("gas_temperature"),
        "Excitation temperature (K)": sweep.condition("excitation_temperature"),
        "Transition energy (eV)": 0,
        "Ionization degree": degree,
        "Plasma density (1/m3)": degree * sweep.condition("gas_density"),
        "Ion charge parameter": sweep.condition("ion_charge"),
        "Energy sharing": {"equal": 1, "one-takes-all": 2}.get(choices["sharing"]),
        "Growth model": {"temporal": 1, "spatial": 2}[choices["growth"]],
    } | {f"Mole fraction {_word(species)}": fraction for species, fraction in sweep.fractions.items()}
    return {label: number(value) for label, value in values.items() if value is not None}


def _columns(sweep: Sweep) -> dict[str, Array]:
    rates, field = sweep.rates(), TOWNSEND * sweep.field
    absent = {"ionization", "attachment"} - {rate.kind for rate in rates}
    columns = {
        name: sweep[name]
        for name in TITLES
        if name in _REQUIRED or (name.partition(":")[0] in sweep and absent.isdisjoint(name.split("_")))
    }
    for name in columns.keys() & {"power:elastic", "power:inelastic", "power:growth"}:
        columns[name] = -columns[name]
    if len(absent) == 2:
        columns.pop("power:growth", None)
    if sweep.record.choices["growth"] == "spatial":
        # Our drift includes the diffusion down the avalanche's gradient, W = μE − (α − η)D. BOLSIG+ reports this μ.
        gradient = sweep["townsend_ionization"] - sweep["townsend_attachment"]
        for mobility, diffusion in (("mobility", "transverse_diffusion"), ("energy_mobility", "energy_diffusion")):
            if mobility in columns:
                columns[mobility] = columns[mobility] + gradient * sweep[diffusion] / field
    if "bulk_drift_velocity" in sweep and field.all():
        columns["bulk_mobility"] = sweep["bulk_drift_velocity"] / field
    if rates and all(rate.energy_loss >= 0 for rate in rates):  # else the weights are populations, which are not kept
        fractions = sweep.fractions
        columns["collision_frequency"] = np.sum([fractions[rate.species] * rate.values for rate in rates], axis=0)
    if not sweep.condition("ion_charge") and columns["mobility"].all():  # BOLSIG+ leaves out the ions' part
        columns["momentum_frequency"] = GAMMA**2 / 2 / columns["mobility"]
    return columns


def numbered(sweep: Sweep) -> dict[str, Rate]:
    """The processes by their titles, such as "C25   N2    Ionization    15.60 eV".

    A species' elastic process follows the attachments that lead its list, as in a file from LXCat. The reverses that a
    temperature adds come last, so that they move no other number.
    """
    rates = sweep.rates()
    reverses = {
        second.name: second
        for first, second in itertools.pairwise(rates)
        if first.species == second.species and first.energy_loss == -second.energy_loss > 0
    }
    ordered: list[Rate] = []
    for species in sweep.fractions:
        own = [rate for rate in rates if rate.species == species and rate.name not in reverses]
        leading = list(itertools.takewhile(lambda rate: rate.kind in ("elastic", "attachment"), own))
        ordered += sorted(leading, key=lambda rate: rate.kind == "elastic") + own[len(leading) :]
    return {_title(index, rate): rate for index, rate in enumerate([*ordered, *reverses.values()], 1)}


def _title(index: int, rate: Rate) -> str:
    loss = abs(rate.energy_loss)
    words = [_word(rate.species), "De-excitation" if rate.energy_loss < 0 else rate.kind.capitalize()]
    if rate.kind in ("excitation", "ionization"):
        decimals = min(max(2, 1 - math.floor(math.log10(loss))), 9) if loss else 2
        words.append(f"{loss:.{decimals}f} eV")
    return f"C{index:<4} " + "    ".join(words)


def _word(species: str) -> str:
    """A species as one short word, for readers that split a title at spaces or commas."""
    return re.sub(r"[^!-~]|,", "_", species)[:40]
