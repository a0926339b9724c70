"""The masked vectors and the small dense algebra, at every size at which a loop can end."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from petscbte.compiled.dense import inner, invert_negated, subtract_image, subtract_product

STEP = 24  # between the rows of each matrix
SIZES = range(1, 20)


@numba.njit
def _all_three(values, rows, depth, columns):
    subtract_product(values, (0, STEP), (500, STEP, 1), (1000, STEP), (rows, depth, columns))
    subtract_image(values, 1500, values, 500, STEP, values, 1600, rows, depth)
    return inner(values, 500, values, 1600, depth)


@numba.njit
def _inverted(values, size):
    return invert_negated(values, 0, STEP, size, np.zeros(size, dtype=np.intp))


def matrix(values, at, rows, columns):
    return values[at : at + rows * STEP].reshape(rows, STEP)[:, :columns]


def test_products_are_right_and_touch_nothing_else():
    generator = np.random.default_rng(0)
    for rows, depth, columns in generator.choice(SIZES, (300, 3)):
        values = generator.normal(size=2000)
        expected, left, vector = values.copy(), matrix(values, 500, rows, depth), values[1600 : 1600 + depth]
        matrix(expected, 0, rows, columns)[:] -= left @ matrix(values, 1000, depth, columns)
        expected[1500 : 1500 + rows] -= left @ vector
        assert _all_three(values, rows, depth, columns) == pytest.approx(left[0] @ vector, abs=1e-12)
        assert np.abs(values - expected).max() < 1e-12


def test_an_inverse_pivots_and_gives_the_sign():
    for size in SIZES:
        values = np.random.default_rng(size).normal(size=500)
        values[0] *= size == 1
        given = matrix(values, 0, size, size).copy()
        assert _inverted(values, size) == np.sign(np.linalg.det(given))
        assert matrix(values, 0, size, size) @ given == pytest.approx(-np.eye(size), abs=1e-9)


def test_the_same_on_a_processor_without_masks():
    command = [sys.executable, "-c", "import test_compiled as t; t.test_products_are_right_and_touch_nothing_else()"]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    subprocess.run(command, cwd=os.path.dirname(__file__), env=environment, check=True)
