"""Steady states and their transport on one given space. It owns the PETSc objects, and reuses them between batches."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from ..basis.harmonics import Symmetry, X, Y, Z
from ..constants import Array, Mask
from ..inputs.conditions import Conditions
from ..operators.coefficients import Coefficients, Gradients, negative_share, steady_coefficients
from ..operators.device import HOST, Device
from ..operators.equation import Equation
from ..operators.runtime import EVENTS, STAGES
from ..operators.space import GROWTH, Space
from .linear import LinearSolver
from .newton import Newton
from .options import Options
from .survivors import Roots

_BATCH_ENTRIES = 250_000  # matrix entries in one batch: enough to hide Python, and few enough to stay in cache
_CALL_COST = 200_000  # of a batch, in entries times harmonics that a symbolic factorisation does meanwhile
_LINEAR_SHARE = 3e-3  # of the tolerance, left to the linear solves for transport
_KEPT_ENTRIES = 3_000_000
_NEGATIVE_SHARE = 0.02  # of the electrons; a spurious root has far more
_Owned = TypeVar("_Owned")


@dataclass
class Settled:
    """Steady states of a batch. `reasons` says, for the cases that are not `solved`, why."""

    states: Array
    solved: Mask
    error: Array
    reasons: dict[int, str]
    values: Coefficients
    gradients: Gradients


class Workspace:
    """A cache of solvers by space and batch size, from which the least recently used are destroyed."""

    def __init__(self, options: Options, device: Device = HOST) -> None:
        self.options, self.device = options, device
        self._kept: OrderedDict[tuple[Any, Space, int], Any] = OrderedDict()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()

    def destroy(self) -> None:
        while self._kept:
            self._kept.popitem()[1].destroy()

    def solver(
        self, kind: Callable[[Equation, Options], _Owned], space: Space, count: int, evolves: bool = False
    ) -> _Owned:
        key = (kind, space, count)
        if key not in self._kept:
            # The newest few may be in use by the caller.
            while (
                len(self._kept) > 4
                and sum(n * len(s.parts.pattern.keys) + 10_000 for _, s, n in self._kept) > _KEPT_ENTRIES
            ):
                self._kept.popitem(last=False)[1].destroy()
            self._kept[key] = kind(Equation(space, count, self.device, evolves=evolves), self.options)
        self._kept.move_to_end(key)
        return self._kept[key]

    def steady(
        self,
        space: Space,
        conditions: Conditions,
        start: Array,
        tolerance: float,
        cold: bool = False,
        *,
        survivors: bool = False,
    ) -> Settled:
        """Solve from `start`, and compute the coefficients. A case that fails is retried alone, and spoils no other.

        With `survivors`, strong attachment is expected, and each root is made sure to be the one that lasts.
        """
        spatial = conditions.growth == "spatial"
        if spatial and cold:  # continue from the temporal solution: most roots are spurious
            start = self._newton(space, conditions, False).solve(start, 0.01)[0]
            start[:, GROWTH] /= space.dipole_moments(space.radial.flux, start)[:, Z]
        newton = self._newton(space, conditions, spatial)
        states, solved = newton.solve(start, tolerance)
        error, reasons = newton.error, {}
        solved &= is_positive(space, states)
        for case in np.flatnonzero(~solved).tolist():
            reasons[case] = (
                newton.failure() if newton.reason < 0 else "Newton's method found a root that is not positive"
            )
        survivors &= not spatial
        for case in np.flatnonzero(solved).tolist() if survivors else []:
            if not self._roots(space, conditions.take([case]), states[case]).none_beyond(states[case, GROWTH]):
                solved[case], reasons[case] = False, "Newton's method found a root that is not the one to last"
        retried = bool(reasons) and not self.options.has("snes_max_it")
        for case in list(reasons) if retried else []:
            retry = self._retry_survivors if survivors else self._retry
            if (found := retry(space, conditions.take([case]), start[[case]], tolerance)) is not None:
                states[case], error[case], solved[case] = found[0], found[1], True
                del reasons[case]
        if reasons:
            states[~solved] = np.nan
        gradients = self._transport(
            space, conditions, states, solved, tolerance, stale=retried or survivors or bool(reasons)
        )
        with EVENTS["coefficients"]:
            values = steady_coefficients(space, conditions, states, gradients)
        for case in np.flatnonzero(
            solved & ~np.isfinite(sum(response[:, 0] for _, response in gradients.responses.values()))
        ).tolist():
            solved[case], reasons[case] = False, "KSP did not converge for the diffusion coefficients"
        return Settled(states, solved, error, reasons, values, gradients)

    def _newton(self, space: Space, conditions: Conditions, spatial: bool) -> Newton:
        newton = self.solver(Newton, space, len(conditions))
        newton.equation.set_conditions(conditions, spatial)
        return newton

    def _roots(self, space: Space, conditions: Conditions, state: Array) -> Roots:
        return Roots(self._newton(space, conditions, False).equation, state)

    def _retry_survivors(
        self, space: Space, conditions: Conditions, start: Array, tolerance: float
    ) -> tuple[Array, float] | None:
        found = self._retry(space, conditions, self._roots(space, conditions, start[0]).rightmost()[None], tolerance)
        return found if found and self._roots(space, conditions, found[0]).none_beyond(found[0][GROWTH]) else None

    def _retry(
        self, space: Space, conditions: Conditions, start: Array, tolerance: float
    ) -> tuple[Array, float] | None:
        """Newton's method on one case, and failing that, backward Euler steps of growing length."""
        newton = self._newton(space, conditions, conditions.growth == "spatial")
        relaxation = newton.equation.background(self.device.array(start)).relaxation[0]
        states, inertia, setbacks = start, 10 * relaxation, 0
        for step in range(60):
            if step == 0 or inertia < 0.03 * relaxation:
                found, solved = newton.solve(states, tolerance)
                if solved[0] and is_positive(space, found)[0]:
                    return found[0], float(newton.error[0])
            found, solved = newton.solve(states, 0.1, inertia)
            if solved[0] and is_positive(space, found)[0]:
                states, inertia = found, inertia / 3
            else:
                inertia, setbacks = inertia * 6, setbacks + 1
            if setbacks > 5 or inertia < 1e-6 * relaxation:
                break
        return None

    def _transport(
        self, space: Space, conditions: Conditions, states: Array, solved: Mask, tolerance: float, stale: bool
    ) -> Gradients:
        """The gradients of the `solved` cases, and NaN for the others."""
        with STAGES["BTE transport"]:
            if solved.all() and (found := self._gradients(space, conditions, states, tolerance, stale)) is not None:
                return found
            spatial, count = conditions.growth == "spatial", len(states)
            responses = {
                axis: (space.side(axis), np.full((count, space.side(axis).size), np.nan))
                for axis in _axes(space, spatial)
            }
            drift, diffusion = np.full(count, np.nan), {axis: np.full(count, np.nan) for axis in (X, Z)}
            for case in np.flatnonzero(solved):
                if (one := self._gradients(space, conditions.take([case]), states[[case]], tolerance, True)) is None:
                    continue
                for axis, (_, response) in one.responses.items():
                    responses[axis][1][case] = response[0]
                if one.bulk_drift is not None and one.bulk_diffusion is not None:
                    drift[case], diffusion[X][case], diffusion[Z][case] = (
                        one.bulk_drift[0],
                        one.bulk_diffusion[X][0],
                        one.bulk_diffusion[Z][0],
                    )
            return (
                Gradients(responses)
                if spatial or space.radial.collisions.conserves_electrons
                else Gradients(responses, drift, diffusion)
            )

    def _gradients(
        self, space: Space, conditions: Conditions, states: Array, tolerance: float, stale: bool
    ) -> Gradients | None:
        """With K the Jacobian at fixed lnΛ: K [g; w] = V c for flux values, K [h; d] = (V − w M) g for bulk ones."""
        spatial, device = conditions.growth == "spatial", self.device
        newton = self._newton(space, conditions, spatial) if stale else self.solver(Newton, space, len(states))
        background = newton.equation.background(device.array(states))
        newton.equation.linearise(background, follow_logarithm=False)
        if stale:
            newton.equation.assemble()
        worked = []

        def solve(solver: LinearSolver, right: Array, weight: float = 1.0) -> Array:
            accuracy = max(_LINEAR_SHARE * tolerance / weight, 1e-12)
            solution, solved = solver.solve_linear(device.array(np.ascontiguousarray(right)), accuracy)
            worked.append(solved)
            return device.host(solution)

        responses = {}
        for axis in _axes(space, spatial):
            side, solver = space.side(axis), newton
            if side is not space:
                solver = self.solver(LinearSolver, side, len(states))  # type: ignore[assignment]
                solver.equation.set_conditions(conditions, spatial)
                solver.equation.linearise(background)
                solver.equation.assemble()
            responses[axis] = side, solve(solver, (side.velocity(axis, space) @ states.T).T)
        if spatial or space.radial.collisions.conserves_electrons:
            return Gradients(responses) if all(worked) else None
        # The error of a direct solve touches only what a bulk value adds to the flux value.
        flux = space.dipole_moments(space.radial.flux, states)[:, Z]
        added = 10 * np.abs(responses[Z][1][:, GROWTH] / flux - 1).max()
        diffusion, weight = {}, 1.0 if space.structure.coulomb else float(np.clip(np.nan_to_num(added, nan=1), 0.01, 1))
        for axis in (X, Z):
            side, response = responses[axis]
            right = (space.velocity(axis, side) @ response.T).T
            if side is space:
                right = right - response[:, GROWTH, None] * device.host(newton.equation.mass @ device.array(response))
            diffusion[axis] = solve(newton, right, weight)[:, GROWTH]
        return Gradients(responses, responses[Z][1][:, GROWTH], diffusion) if all(worked) else None


def batches(space: Space, count: int, finer: bool = False) -> list[slice]:
    """Cut `count` cases into batches for this space, or for its bisection if they go on to the `finer` grid."""
    if count == 0:
        return []
    entries = len(space.parts.pattern.keys) * (2 if finer else 1)
    sizes = np.arange(1, min(max(_BATCH_ENTRIES // entries, 1), count) + 1)
    # Each batch costs some Python, and each size of batch a symbolic factorisation.
    size = sizes[np.argmin(-(-count // sizes) * _CALL_COST + (sizes + count % sizes) * entries * space.shape[1])]
    return [slice(first, first + size) for first in range(0, count, size)]


def _axes(space: Space, spatial: bool) -> tuple[int, ...]:
    """The gradients to solve for. Spatial growth defines only one across a distribution that is symmetric about z."""
    symmetric = space.structure.symmetry <= Symmetry.PARALLEL
    if spatial:
        return (X,) if symmetric else ()
    return (Z, X) if symmetric else (Z, X, Y)


def is_positive(space: Space, states: Array) -> Mask:
    return negative_share(space, states) < _NEGATIVE_SHARE
