"""The steady solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..adapt.atlas import Atlas, structures
from ..adapt.truncation import ladder
from ..algebra.options import Options
from ..algebra.workspace import Workspace
from ..constants import Array, Indices
from ..errors import InputError
from ..gas.collisions import Collisions, prepare
from ..gas.mixture import Gas
from ..inputs.conditions import Conditions, check_steady
from ..operators.device import device_named
from ..ranks import Progress, Ranks, counter
from ..results.assembly import Findings, build_record, deliver
from ..results.result import Result
from .by_hand import solve_by_hand
from .inverse import check_mean_energy, find_fields
from .refinement import Placed, Refinement

FAINT_FIELD = 1e-9  # Td: too weak to heat, so it gives the mobility's limit at zero field
_ODD_IN_FIELD = ("drift_velocity", "bulk_drift_velocity", "drift_vector")


def steady(
    gas: Gas,
    field: ArrayLike | None = None,
    *,
    mean_energy: ArrayLike | None = None,
    check: bool = True,
    comm: Any = None,
    device: str = "cpu",
    petsc_options: Mapping[str, Any] | None = None,
    options_prefix: str | None = None,
    progress: Progress | None = None,
    **conditions: Any,
) -> Result:
    """Steady distributions with their transport and rate coefficients, to within `tolerance`.

    Args:
        gas: the cross sections and fractions.
        field: E/N in Td. It broadcasts with the other `conditions`, which the reference manual lists.
        mean_energy: in eV, in place of `field`: the field that gives it is found.
        check: raise `ConvergenceError` if a case fails; otherwise `converged` marks it.
        comm: spread the cases over these MPI ranks, which all get the whole result.
        device: "cpu" or "cuda".
        petsc_options: options for SNES, KSP and PC, without dash or prefix.
        options_prefix: the prefix under which PETSc's database sets them; "bte_" by default.
        progress: called with (done, total).

    >>> round(steady(Gas.builtin("Ar"), field=100, terms=2).mean_energy, 2)
    6.82
    """
    ranks = Ranks(comm)
    with ranks.together():
        if (field is None) == (mean_energy is None):
            raise InputError("give either field (E/N in Td) or mean_energy (eV)")
        targets = None if mean_energy is None else check_mean_energy(mean_energy)
        cases, collisions = prepare(gas, conditions | {"field": field if targets is None else np.ones(targets.shape)})
        check_steady(cases)
        options, workplace = Options(petsc_options, options_prefix), device_named(device)

    def solve(own: Indices) -> Findings:
        advance = counter(progress, len(own))
        with options.applied(), Workspace(options, workplace) as workspace:
            sweep = Sweep(collisions, workspace)
            if targets is None:
                return sweep.solve(cases.take(own), advance)[0]
            wanted = np.broadcast_to(targets, cases.shape).reshape(-1)[own]
            return find_fields(sweep, cases.take(own), wanted, advance)

    findings = ranks.spread(len(cases), solve, contiguous=True)
    if targets is not None:
        cases = cases.with_field(findings.values.pop("field"))
    options.warn_unused()
    return deliver(build_record("steady", collisions, cases, findings), check)


class Sweep:
    """Steady solves of one gas. Its grids, and what it knows of earlier cases, serve later calls."""

    def __init__(self, collisions: Collisions, workspace: Workspace) -> None:
        self.collisions, self.workspace = collisions, workspace
        self.atlases: dict[float, Atlas] = {}

    def atlas(self, tolerance: float) -> Atlas:
        if tolerance not in self.atlases:
            estimator = next((atlas.estimator for atlas in self.atlases.values()), None)
            self.atlases[tolerance] = Atlas(self.collisions, tolerance, estimator)
        return self.atlases[tolerance]

    def solve(
        self,
        conditions: Conditions,
        advance: Callable[[int], None] = lambda _: None,
        warm: list[Placed] | None = None,
        errors: Array | None = None,
    ) -> tuple[Findings, list[Placed]]:
        """Solve every case. Those in `warm` start from their states there.

        `errors` may bound their errors on those grids. It becomes NaN wherever the error was measured anew.
        """
        errors = np.full(len(conditions), np.nan) if errors is None else errors
        findings, placed, asked = Findings(len(conditions)), [], conditions["field"]
        conditions = conditions.with_field(np.maximum(asked, FAINT_FIELD))
        for structure, cases in structures(conditions):
            own = conditions.take(cases)
            run = Refinement(self.atlas(own["tolerance"][0]), self.workspace, own, structure, advance)
            position, by_hand = np.full(len(conditions), -1), own.fixed("splines") or own.fixed("max_energy")
            position[cases] = np.arange(len(cases))
            cold, measured = np.ones((2, len(cases)), dtype=bool)
            for known in (one.take(position[one.cases] >= 0) for one in warm or [] if one.space.structure == structure):
                known = replace(known, cases=position[known.cases])
                kept = run.automatic and known.space.terms in ladder(structure)[1:]
                terms = known.space.terms if kept else run.first_terms
                if terms == known.space.terms and not by_hand:
                    measured[run.reuse(known, errors[cases[known.cases]])] = False
                cold[known.cases], rest = False, known.take(measured[known.cases])
                run.start_warm(rest.rung, terms, rest.cases, rest.space, rest.states)
            run.start_cold(np.flatnonzero(cold))
            run.run()
            found, where, errors[cases[measured]] = run.findings, run.placed, np.nan
            if by_hand:
                found, where = solve_by_hand(run)
            findings.absorb(cases, found)
            placed += [replace(one, cases=cases[one.cases]) for one in where]
        _complete(findings, self.collisions, conditions.growth == "spatial")
        _to_asked_field(findings, asked)
        return findings, placed


def _complete(findings: Findings, collisions: Collisions, spatial: bool) -> None:
    """Where every case failed, or there is none, the usual quantities are still there, as NaN."""
    if "mean_energy" in findings.values:
        return
    names = ["mean_energy", "drift_velocity", "mobility", "energy_mobility", "transverse_diffusion", "energy_diffusion"]
    names += ["ionization_rate", "attachment_rate", "townsend_ionization", "townsend_attachment", "error", "max_energy"]
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(names, ()) | {
        "drift_vector": (3,),
        "rates": (len(collisions.all),),
        "power": (4,),
    }
    if not spatial:
        bulk = [
            "longitudinal_diffusion",
            "bulk_drift_velocity",
            "bulk_transverse_diffusion",
            "bulk_longitudinal_diffusion",
        ]
        shapes |= dict.fromkeys(bulk, ()) | {"diffusion_tensor": (3, 3)}
    nothing = np.zeros(0, dtype=np.intp)
    findings.store(
        nothing,
        {name: np.zeros((0, *shape)) for name, shape in shapes.items()} | {"terms": nothing, "splines": nothing},
    )


def _to_asked_field(findings: Findings, asked: Array) -> None:
    """Scale what is linear in a faint field down to the field that was asked for."""
    if (asked >= FAINT_FIELD).all():
        return
    values, ratio = findings.values, np.minimum(asked / FAINT_FIELD, 1.0)
    for name in _ODD_IN_FIELD:
        if name in values:
            values[name] = (values[name].T * ratio).T + 0.0
    values["power"][:, 0] *= ratio**2
    for name in ("townsend_ionization", "townsend_attachment"):  # a rate over no drift is not defined
        values[name] = np.where(ratio > 0, values[name] / ratio, np.nan)
    for profiles in findings.profiles:
        odd = np.array([l % 2 == 1 for l, _ in profiles.harmonics])
        profiles.coefficients[:, :, odd] *= ratio[profiles.cases][:, None, None]
