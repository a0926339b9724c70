"""Fixtures for all tests."""

import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import petscbte as bte

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def lxcat():
    """The folder of real cross-section files. They may not be redistributed, so tests that need them can skip."""
    if not (SHARED / "lxcat").is_dir():
        (pytest.fail if os.environ.get("PETSCBTE_REQUIRE_LXCAT") else pytest.skip)("../shared/lxcat is absent")
    return SHARED / "lxcat"


@pytest.fixture(scope="session")
def real_gas(lxcat):
    """real_gas("air-phelps.txt", N2=0.79, O2=0.21)"""
    return cache(lambda file, **fractions: bte.Gas.from_lxcat(lxcat / file, fractions or None))


@pytest.fixture(scope="session")
def argon():
    return bte.Gas.builtin("Ar")
