"""What BOLSIG+ reports of a run, from a result of the solver or from a Maxwellian."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..constants import TOWNSEND, Array
from ..gas.maxwellian import maxwellian
from ..results.distribution import Profiles
from ..results.export.bolsig_format import CHARGE_OVER_MASS, DIFFUSION_OF, TRANSPORT, without_gradient
from ..results.result import Result
from .batches import Batch
from .integrals import Integrals
from .runs import GRADIENT_EXPANSION, LINEAR_GRID, PARABOLIC_GRID, SPATIAL, Run

_FLUX = (*DIFFUSION_OF, *DIFFUSION_OF.values())
_EXPANSION = ("longitudinal_diffusion", "bulk_transverse_diffusion", "bulk_longitudinal_diffusion")
_DRIVEN = {"field", "drift_vector", "bulk_drift_velocity"}  # like F_1, they fall as the root of the dilution
_MAXWELLIAN_END = 100  # mean energies: the tail has fallen by 1e-65 there
_WRONG_MEAN_ENERGY = 7.0  # the error code
_ALONG_B = 1e-6  # the sine of an angle under which the drift no longer shows the mobility across B


@dataclass(frozen=True)
class Answer:
    """The outputs of one run.

    Attributes:
        field: E/N in Td, which a series in the mean energy finds.
        transport: a value for each name of `TRANSPORT`. As in BOLSIG+, it is 0 where the run does not define it.
        rates: like `inverse_rates` and `energy_losses`, a value for each title of the run's collisions.
        distribution: rows of energy, F_0 and anisotropy, if any file wants them.
        failure: why the run failed, or nothing. The values that it did not reach are NaN.
    """

    field: float
    transport: dict[str, float]
    rates: Array
    inverse_rates: Array
    energy_losses: Array
    distribution: Array | None
    failure: str = ""


def needed_quantities(batch: Batch) -> list[str]:
    """What `from_result` reads. The rates are among them so that the tolerance covers the tail of F_0."""
    names = ["rates", "ionization_rate", "attachment_rate", "mobility"]
    if batch.shared.magnetized:
        return [*names, "drift_vector"]
    if batch.shared.growth == GRADIENT_EXPANSION:
        names += ["bulk_drift_velocity", *_EXPANSION]
    return list(dict.fromkeys([*names, *_FLUX]))


def from_result(batch: Batch, result: Result) -> list[Answer]:
    """The answers to runs of the Boltzmann equation. Those that share a grid are integrated together, on its knots."""
    record = result._record
    names = ["field", "mean_energy", *set(needed_quantities(batch)) - {"rates"}]
    answers: dict[int, Answer] = {}
    for profiles in record.profiles:
        rows = profiles.cases.tolist()
        solved = {name: getattr(result, name)[rows] for name in names}
        for name in solved.keys() & _DRIVEN:
            solved[name] = solved[name] * np.sqrt(batch.shared.dilution)
        found = _from_grid(batch.take(rows), solved, profiles)
        answers |= {row: one for row, one in zip(rows, found, strict=True) if np.isfinite(result.mean_energy[row])}
    for row, reason in record.failures.items():
        answers[row] = _marked(answers[row], reason) if row in answers else failed(batch.runs[row], reason)
    return [answers[row] for row in range(len(batch.runs))]


def _from_grid(batch: Batch, solved: dict[str, Array], profiles: Profiles) -> list[Answer]:
    """The answers to the runs that share the grid of these `profiles`, from the solver's values for them."""
    field = TOWNSEND * solved["field"]
    energy = solved["mean_energy"]
    integrals = Integrals(batch, lambda at: profiles.evaluate(at, 0, 0), energy, profiles.knots**2)
    columns = integrals.totals | {"power:field": solved["mobility"] * field**2}
    columns["power:growth"] = energy * integrals.growth_rate
    shape = integrals.constant_field_anisotropy
    # This is the part of F_1 along E. In an oscillating field it is the part in phase with E.
    anisotropic = np.sqrt(batch.shared.dilution) * profiles.evaluate(integrals.energies, 1, 0)
    if batch.shared.magnetized:
        columns |= integrals.two_term_transport() | _across_magnetic_field(integrals, solved["drift_vector"], field)
    else:
        columns |= {name: solved[name] for name in _FLUX}
        columns |= _townsend(columns, solved["mobility"] * field)
        shape = np.where(field[:, None] > 0, anisotropic, shape)
    if batch.shared.growth == SPATIAL:
        net_townsend: Array = columns["townsend_ionization"] - columns["townsend_attachment"]
        columns["power:growth"] = net_townsend * energy * solved["energy_mobility"] * field
        for mobility, diffusion in DIFFUSION_OF.items():
            columns[mobility] = without_gradient(columns[mobility], columns[diffusion], net_townsend, field)
    if batch.shared.growth == GRADIENT_EXPANSION:
        columns |= {name: solved[name] for name in _EXPANSION}
        columns["bulk_mobility"] = np.where(field == 0, 0.0, solved["bulk_drift_velocity"] / field)
    columns |= _momentum_frequencies(integrals, columns, shape)
    return _answers(integrals, solved["field"], columns, anisotropic)


def _across_magnetic_field(integrals: Integrals, drift: Array, field: Array) -> dict[str, Array]:
    """The mobilities from the drift W, whose z is along −E and whose x is along E×B.

    With θ between E and B, W_x/E is the Hall mobility times sin θ, and W_y/E is (μ_∥ − μ_⊥) sin θ cos θ.
    """
    cosine = np.abs(integrals.batch["cosine"])
    sine = np.sqrt(1 - cosine**2)
    x, y, z = drift.T / field
    from_drift = z - np.abs(y) * cosine / sine - 1j * x / sine
    mobility = np.where((sine > _ALONG_B) & (field > 0), from_drift, integrals.crossed_mobility())
    return {"perpendicular_mobility": mobility.real, "hall_mobility": mobility.imag}


def from_maxwellian(batch: Batch) -> list[Answer]:
    """The answers to runs with a given Maxwellian, as their version of BOLSIG+ defines them.

    That of 2016 takes the two-term integrals. Later ones let the Maxwellian drift as a whole, that of 2019 except in
    the energy mobility. The Townsend coefficients take the drift of the field that would make up for the losses. That
    of 2016 also reports this field, in place of the script's.
    """
    energy = batch["maxwellian_energy"]
    ends = np.array([0, _MAXWELLIAN_END * energy.max()])
    integrals = Integrals(batch, lambda at: maxwellian(at, energy[:, None]), energy, ends)
    columns = integrals.totals | integrals.two_term_transport()
    shape = integrals.constant_field_anisotropy
    if batch.shared.year == 2016:
        crossed = integrals.crossed_mobility()
        columns["power:growth"] = energy * integrals.growth_rate
    else:
        frequency = integrals.shifted_frequency()
        crossed = CHARGE_OVER_MASS / (frequency + 1j * batch["angular_frequency"])
        shape = np.sqrt(integrals.energies) * integrals.values
        columns["mobility"] = CHARGE_OVER_MASS / frequency
        columns["transverse_diffusion"] = 2 / 3 * energy * columns["mobility"]
        columns["energy_diffusion"] = 5 / 3 * columns["transverse_diffusion"]
        if batch.shared.year == 2024:
            columns["energy_mobility"] = 5 / 3 * columns["mobility"]
    power = np.sum([values for name, values in columns.items() if name.startswith("power:")], axis=0)
    columns["power:field"] = power
    if batch.shared.magnetized:
        columns |= {"perpendicular_mobility": crossed.real, "hall_mobility": crossed.imag}
    else:
        columns |= _townsend(columns, np.sqrt(power.clip(0) * columns["mobility"]))
    columns |= _momentum_frequencies(integrals, columns, shape)
    field = batch["field"]
    if batch.shared.year == 2016:
        field = np.sqrt(power.clip(0) / crossed.real) / TOWNSEND
    anisotropic = TOWNSEND * field[:, None] * integrals.anisotropy_along_field()
    return _answers(integrals, field, columns, anisotropic)


def failed(run: Run, reason: str) -> Answer:
    """The answer to a run for which the solver gave nothing."""
    nothing = np.full(len(run.collisions.titles), np.nan)
    transport = dict.fromkeys(TRANSPORT, np.nan)
    field = np.nan if run.mean_energy else run.field
    return _marked(Answer(field, transport, nothing, nothing, nothing, None), reason)


def out_of_reach(coldest: Answer) -> Answer:
    """The answer to a run whose mean energy is below that of the `coldest` distribution. It has BOLSIG+'s code."""
    return replace(coldest, transport=coldest.transport | {"error_code": _WRONG_MEAN_ENERGY})


def _marked(answer: Answer, failure: str) -> Answer:
    return replace(answer, transport=answer.transport | {"error_code": 1.0}, failure=failure)


def _townsend(columns: dict[str, Array], drift: Array) -> dict[str, Array]:
    """α/N and η/N: each total rate over the drift. As in BOLSIG+, they are 0 where there is no drift."""
    return {
        f"townsend_{kind}": np.where(drift == 0, 0.0, columns[f"{kind}_rate"] / drift)
        for kind in ("ionization", "attachment")
    }


def _momentum_frequencies(integrals: Integrals, columns: dict[str, Array], anisotropy: Array) -> dict[str, Array]:
    """The neutrals' and the ions' parts of the ν in μ = e/(mν).

    With a frequency, ν is the root of Re μ = (e/m) ν/(ν² + ω²) that lies on the same side of ω.
    """
    batch = integrals.batch
    total = CHARGE_OVER_MASS / columns["mobility"]
    if batch.shared.magnetized:
        omega = batch["angular_frequency"]
        half_sum = CHARGE_OVER_MASS / (2 * columns["perpendicular_mobility"])
        larger_root = half_sum + np.sqrt((half_sum**2 - omega**2).clip(0))
        total = np.where(total > omega, larger_root, omega**2 / larger_root)
    if not batch.ions.any():
        return {"momentum_frequency": total}
    ions = integrals.ion_frequency(total, anisotropy)
    return {"momentum_frequency": total - ions, "ion_momentum_frequency": ions}


def _answers(integrals: Integrals, field: Array, columns: dict[str, Array], anisotropic: Array) -> list[Answer]:
    """Split the `columns` by run, and add each run's rates and its distribution. `anisotropic` is F_1."""
    batch = integrals.batch
    populations = batch.shared.populations
    columns = columns | {
        "mean_energy": integrals.mean_energy,
        "coulomb_logarithm": integrals.coulomb_logarithm,
    }
    rates = integrals.by_title(integrals.rates, np.array(populations.lower))
    inverse_rates = integrals.by_title(integrals.inverse_rates, np.array(populations.upper))
    energy_losses = integrals.by_title(integrals.energy_losses)
    answers = []
    for row, run in enumerate(batch.runs):
        end = _end(run, integrals.energies, integrals.values[row])
        transport = dict.fromkeys(TRANSPORT, 0.0) | {name: float(values[row]) for name, values in columns.items()}
        transport |= {"max_energy": end, "iterations": 1.0, "grid_trials": 1.0}
        table = None
        if batch.shared.tail_share is not None:
            table = _tabulated(run, end, integrals.energies, integrals.values[row], anisotropic[row])
        answers.append(Answer(field[row], transport, rates[row], inverse_rates[row], energy_losses[row], table))
    return answers


def _end(run: Run, energies: Array, values: Array) -> float:
    """The end of the written distribution: that of a manual grid, or else where F_0 has fallen to the precision."""
    if run.grid_type in (LINEAR_GRID, PARABOLIC_GRID):
        return run.grid_end
    return float(energies[values >= run.tail_share * values.max()].max(initial=0))


def _tabulated(run: Run, end: float, energies: Array, isotropic: Array, anisotropic: Array) -> Array:
    """F_0 and F_1/F_0 at the centres of as many intervals as the script has grid points."""
    edges = end * np.linspace(0, 1, int(run.grid_points) + 1) ** (1 if run.grid_type == LINEAR_GRID else 2)
    centres = (edges[1:] + edges[:-1]) / 2
    known = isotropic > 0
    if not known.any():  # the run failed
        return np.empty((0, 3))
    logarithm = np.interp(centres, energies[known], np.log(isotropic[known]), right=-np.inf)
    anisotropy = np.interp(centres, energies[known], anisotropic[known] / isotropic[known], right=0.0)
    return np.c_[centres, np.exp(logarithm), anisotropy]
