"""Linear solves with a steady Jacobian in array code alone, for a GPU: batched inverses, and a Krylov method."""

from __future__ import annotations

from typing import cast

import numpy as np

from ...constants import Mask
from ...operators.dense_terms import DenseTerms, by_blocks
from ...operators.device import DeviceArray
from ...operators.equation import Equation
from ...operators.space import GROWTH

_MOST_ITERATIONS = 40  # Coulomb collisions take about ten, and a stale inverse two or three
_MARGIN = 10.0  # by which a preconditioned residual may understate the error


class DenseInverse:
    """The inverse of the Jacobian at the equation's last `linearise`, in the notation of `operators.dense_terms`.

    H is inverted cell by cell, and then the dense S = K − B H⁻¹ C with the border of the growth rate. Of the Coulomb
    term, S has the part that `Equation.frozen` has.
    """

    def __init__(self, equation: Equation) -> None:
        terms = cast(DenseTerms, equation.terms)
        self.equation = equation
        self._at = equation.at
        self.device = device = equation.device
        self.parts = parts = terms.parts
        xp = device.xp
        of_parts = terms.of_parts(equation.jacobian_weights)
        count, size = of_parts.shape[0], parts.kept.shape[0]
        self._field = of_parts[:, 1:2]
        self._odd_inverse = xp.linalg.inv(terms.odd_blocks(of_parts))
        matrices = xp.reshape(of_parts @ parts.of_kept, (count, size, size))
        matrices -= parts.from_combs(self._through_odd() if equation.coulomb is None else self._frozen_coulomb())
        self._odd_column = None
        if equation.border.column is not None:
            matrices = self._with_border(matrices)
        self._inverse = xp.linalg.inv(matrices)
        self._slow_modes = None if equation.coulomb is None else self._find_slow_modes()

    def _through_odd(self) -> DeviceArray:
        """B H⁻¹ C times the combs."""
        parts = self.parts
        odd = by_blocks(self.device, (parts.combs @ parts.into_odd)[None, ...], self._odd_inverse)
        return self._field[:, :, None] ** 2 * (odd @ parts.into_kept)

    def _frozen_coulomb(self) -> DeviceArray:
        """The Coulomb term with its isotropic potentials held, times the combs."""
        equation, parts, xp = self.equation, self.parts, self.device.xp
        assert equation.coulomb is not None
        combs = parts.joined(parts.combs, parts.combs[:, :0])
        images = []
        for row in range(combs.shape[0]):
            image = equation.coulomb.apply_frozen(equation.linearised, combs[row : row + 1, :])
            images.append(parts.split(image)[0])
        return equation.at.strength[:, None, None] * xp.stack(images, axis=1)

    def _with_border(self, matrices: DeviceArray) -> DeviceArray:
        """With the column of the growth rate, and the row that counts the electrons."""
        equation, parts, xp = self.equation, self.parts, self.device.xp
        count, size = matrices.shape[:2]
        column, self._odd_column = parts.split(equation.border.column)
        row = np.zeros((1, equation.space.size))
        row[:, equation.space.isotropic] = equation.space.radial.number
        bordered = xp.zeros((count, size + 1, size + 1), dtype=xp.float64)
        bordered[:, :size, :size] = matrices
        bordered[:, size, :size] = self._reduced(column, self._odd_column)
        bordered[:, :size, size] = parts.split(self.device.array(row))[0]
        return bordered

    def _reduced(self, kept: DeviceArray, odd: DeviceArray) -> DeviceArray:
        """A right side of S."""
        return kept - self._field * (by_blocks(self.device, odd, self._odd_inverse) @ self.parts.into_kept)

    def _apply_inverses(self, right: DeviceArray) -> DeviceArray:
        parts, xp = self.parts, self.device.xp
        kept, odd = parts.split(right)
        reduced = self._reduced(kept, odd)
        if self._odd_column is not None:
            reduced = xp.concat([reduced, right[:, GROWTH][:, None]], axis=1)
        solved = (reduced[:, None, :] @ self._inverse)[:, 0, :]
        kept = solved[:, : kept.shape[1]]
        odd = odd - self._field * (kept @ parts.into_odd)
        if self._odd_column is not None:
            odd = odd - self._odd_column * solved[:, -1:]
        solution = parts.joined(kept, by_blocks(self.device, odd, self._odd_inverse))
        if self._odd_column is not None:
            solution[:, GROWTH] = solved[:, -1]
        return solution

    def _find_slow_modes(self) -> tuple[DeviceArray, DeviceArray]:
        """The test functions T and the matrices Z (TᵀJZ)⁻¹, as in `Inverse.find_slow_modes`."""
        equation, device, xp = self.equation, self.device, self.device.xp
        assert equation.coulomb is not None
        invariants = equation.coulomb.invariants
        is_active = ~np.isin(np.arange(equation.space.size), equation.space.idle)
        tests = device.array((invariants.tests * is_active).T.copy())
        guesses = map(device.array, invariants.modes(equation.at.isotropic))
        modes = [guess - self._apply_inverses(equation.apply(guess)) for guess in guesses]
        coarse = xp.stack([equation.apply(mode) @ tests for mode in modes], axis=1)
        return tests, xp.linalg.inv(coarse) @ xp.stack(modes, axis=1)

    def apply(self, right: DeviceArray) -> DeviceArray:
        solution = self._apply_inverses(right)
        if self._slow_modes is None:
            return solution
        tests, modes = self._slow_modes
        missing = (right - self.equation.apply(solution)) @ tests
        return solution + (missing[:, None, :] @ modes)[:, 0, :]

    def solve(self, right: DeviceArray, accuracy: float) -> tuple[DeviceArray, Mask, int]:
        """Solve with the equation's present Jacobian. Return also which cases met the `accuracy`, and the iterations.

        It is the method of generalised conjugate residuals, preconditioned from the left, for each case by itself.
        """
        xp = self.device.xp

        def dot(first: DeviceArray, second: DeviceArray) -> DeviceArray:
            return xp.sum(first * second, axis=1)[:, None]

        residual = self.apply(right)
        if self.equation.coulomb is None and self.equation.at is self._at:  # the inverse is exact
            return residual, np.ones(right.shape[0], dtype=bool), 0
        allowed = (accuracy / _MARGIN) ** 2 * dot(residual, residual)
        solution = xp.zeros_like(residual)
        earlier: list[tuple[DeviceArray, DeviceArray]] = []  # the directions, and their orthonormal images
        while True:
            direction, image = residual, self.apply(self.equation.apply(residual))
            for old_direction, old_image in earlier:
                share = dot(image, old_image)
                direction, image = direction - share * old_direction, image - share * old_image
            size = xp.sqrt(dot(image, image)) + 1e-300
            earlier.append((direction / size, image / size))
            step = dot(residual, earlier[-1][1])
            solution += step * earlier[-1][0]
            residual = residual - step * earlier[-1][1]
            excess = self.device.host(dot(residual, residual) - allowed)[:, 0]
            if not (excess > 0).any() or len(earlier) == _MOST_ITERATIONS:
                return solution, excess <= 0, len(earlier)
