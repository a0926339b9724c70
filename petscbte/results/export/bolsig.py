"""A sweep as BOLSIG+'s tables against E/N, with each column in its meaning and sign."""

from __future__ import annotations

import itertools

import numpy as np

from ...constants import TOWNSEND, Array
from ...files import PathLike
from . import bolsig_format as form
from .sweep import FieldSweep, Rate, number, write_lines

_REQUIRED = ("mean_energy", "mobility", "transverse_diffusion")


def write(sweep: FieldSweep, path: PathLike) -> None:
    sweep.require_steady()
    lines = [*sweep.about(), *form.GAP]
    lines += [form.labelled(label, f"  {number(value)}") for label, value in _conditions(sweep).items()]
    lines += form.GAP
    columns = _columns(sweep)
    lines += form.tables_against(
        form.FIELD_AXIS,
        sweep.lines,
        {form.CONDITIONS["field"]: sweep.field},
        [(label, columns[name]) for name, label in form.TRANSPORT.items() if name in columns],
        [(title, form.RATE, sweep[rate.column]) for title, rate in numbered(sweep).items()],
    )
    write_lines(path, lines)


def _conditions(sweep: FieldSweep) -> dict[str, float]:
    degree = sweep.condition("ionization_degree")
    choices = sweep.record.choices
    values = {
        "angular_frequency": 0,
        "cosine": 0,
        "gas_temperature": sweep.condition("gas_temperature"),
        "excitation_temperature": sweep.condition("excitation_temperature"),
        "transition_energy": 0,
        "ionization_degree": degree,
        "density": degree * sweep.condition("gas_density"),
        "ion_charge": sweep.condition("ion_charge"),
        "sharing": form.SHARING_MODELS.get(choices["sharing"]),
        "growth": form.GROWTH_MODELS[choices["growth"]],
    }
    known = {form.CONDITIONS[name]: value for name, value in values.items() if value is not None}
    return known | {form.fraction_label(species): fraction for species, fraction in sweep.fractions.items()}


def _columns(sweep: FieldSweep) -> dict[str, Array]:
    processes = sweep.processes()
    field = TOWNSEND * sweep.field
    absent = {"ionization", "attachment"} - {process.kind for process in processes}
    columns = {
        name: sweep[name]
        for name in form.TRANSPORT
        if name in _REQUIRED or (name in sweep and absent.isdisjoint(name.split("_")))
    }
    for name in columns.keys() & {"power:elastic", "power:inelastic", "power:growth"}:
        columns[name] = -columns[name]
    if len(absent) == 2:
        columns.pop("power:growth", None)
    if sweep.record.choices["growth"] == "spatial":
        net_townsend = sweep["townsend_ionization"] - sweep["townsend_attachment"]
        for mobility, diffusion in form.DIFFUSION_OF.items():
            if mobility in columns:
                columns[mobility] = form.without_gradient(columns[mobility], sweep[diffusion], net_townsend, field)
    if "bulk_drift_velocity" in sweep and field.all():
        columns["bulk_mobility"] = sweep["bulk_drift_velocity"] / field
    # With superelastic collisions the weights of this sum are populations, which a result does not keep.
    if processes and all(process.column in sweep and process.energy_loss >= 0 for process in processes):
        weighted = [sweep.fractions[process.species] * sweep[process.column] for process in processes]
        columns["collision_frequency"] = np.sum(weighted, axis=0)
    if not sweep.condition("ion_charge") and columns["mobility"].all():  # BOLSIG+ leaves out the ions' part
        columns["momentum_frequency"] = form.CHARGE_OVER_MASS / columns["mobility"]
    return columns


def numbered(sweep: FieldSweep) -> dict[str, Rate]:
    """The processes whose rates the result has, by their titles, such as "C25   N2    Ionization    15.60 eV".

    A species' elastic process follows the attachments that lead its list, as in a file from LXCat. The reverses that a
    temperature adds come last, so that they move no other number. Nor does a rate that was not computed.
    """
    processes = sweep.processes()
    reverses = {
        second.name: second
        for first, second in itertools.pairwise(processes)
        if first.species == second.species and first.energy_loss == -second.energy_loss > 0
    }
    ordered: list[Rate] = []
    for species in sweep.fractions:
        of_species = [rate for rate in processes if rate.species == species and rate.name not in reverses]
        leading = list(itertools.takewhile(lambda rate: rate.kind in ("elastic", "attachment"), of_species))
        ordered += sorted(leading, key=lambda rate: rate.kind == "elastic") + of_species[len(leading) :]
    ordered += reverses.values()
    return {_title(index, rate): rate for index, rate in enumerate(ordered, 1) if rate.column in sweep}


def _title(index: int, rate: Rate) -> str:
    kind = "De-excitation" if rate.energy_loss < 0 else rate.kind.capitalize()
    has_energy = rate.kind in ("excitation", "ionization")
    return form.process_title(index, rate.species, kind, abs(rate.energy_loss) if has_energy else None)
