"""What every solver returns.

The writers and plots are imported where they are used, as they are slow to load and a solve needs none of them.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, suggest
from ..files import PathLike
from ..inputs.conditions import check_number
from .distribution import Profiles
from .quantities import QUANTITIES, Quantities
from .record import ENERGIES, Mode, Record, Values, evaluate_profiles
from .sensitivities import Sensitivities

__all__ = ["Mode", "Record", "Result", "Values", "check_suffix", "is_hdf5"]
_HDF5_SUFFIXES = (".h5", ".hdf5")


class Result(Quantities):
    """Coefficients and distributions, with the conditions that gave them. The solvers and `load` make results.

    Each condition and each quantity is an attribute, such as `field` or `mobility`, and `units` gives its unit. It has
    the broadcast shape of the conditions, then an axis of `time` where there is one. Scalar conditions give scalars.
    What a solver does not define is absent, and what a failed case did not reach is NaN.

    Attributes:
        standard_error: of `dsmc`: each quantity's name → its standard error, in the quantity's unit.
        uncertainty: with the option `uncertainty`: each quantity's name → its relative standard deviation.
        cycle: of `periodic`: a result that holds one period, against `time`.
        modes: of `spectrum`: a list of `Mode`; with several cases, such a list for each.

    Examples:
        >>> import petscbte as bte
        >>> result = bte.steady(bte.Gas.builtin("Ar"), field=[10, 100], terms=2)
        >>> result.mean_energy.round(1), result.units["mean_energy"]
        (array([5.3, 6.8]), 'eV')
    """

    growth: str
    sharing: str
    scattering: str
    standard_error: dict[str, Any]
    uncertainty: dict[str, Any]
    cycle: Result
    modes: list[Any]

    def __init__(self, record: Record) -> None:
        self._record = record

    if not TYPE_CHECKING:  # so that a type checker rejects a misspelt name

        def __getattr__(self, name: str) -> Any:
            return self._lookup(name)

    def _lookup(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        record = self._record
        if name in record.choices:
            return record.choices[name]
        if name in record.values or name in record.conditions:
            values = record.values[name] if name in record.values else record.conditions[name]
            labels = QUANTITIES[name].labels
            return self._shaped(np.array(labels)[values] if labels else values)
        if name not in self._optional_names():
            hint = suggest(name, self._names())
            if name in QUANTITIES and QUANTITIES[name].of:
                hint = " Either quantities left it out, or this solver does not define it."
            raise AttributeError(f"this {record.kind} result has no '{name}'.{hint}")
        if name == "standard_error":
            return self._shaped(record.standard_error)
        if name == "uncertainty":
            return self._shaped(self._sensitivities().uncertainty())
        if name == "cycle" and record.cycle is not None:
            return Result(record.cycle)
        if name == "modes":
            modes = [record.modes(case) for case in range(record.cases)]
            return modes if record.shape else modes[0]
        return record.time

    def _optional_names(self) -> list[str]:
        """The attributes that this result has beside its conditions, values and choices."""
        record = self._record
        is_present = {
            "time": record.time is not None,
            "standard_error": record.standard_error is not None,
            "cycle": record.cycle is not None,
            "uncertainty": record.sensitivities is not None and record.sensitivities.deviations is not None,
            "modes": record.has_modes,
        }
        return [name for name in is_present if is_present[name]]

    def _names(self) -> list[str]:
        return [*self._record.conditions, *self._record.values, *self._record.choices, *self._optional_names()]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._names()})

    def _shaped(self, values: Any) -> Any:
        """With the shape of the conditions in place of the axis of cases."""
        if isinstance(values, Mapping):
            return {name: self._shaped(entry) for name, entry in values.items()}
        shaped = values.reshape(self._record.shape + values.shape[1:])
        return shaped.item() if shaped.ndim == 0 else shaped

    @property
    def kind(self) -> str:
        """The solver: steady, transient, periodic, spectrum or dsmc."""
        return self._record.kind

    @property
    def units(self) -> dict[str, str]:
        """The unit of each condition and quantity."""
        return {name: QUANTITIES[name].unit for name in self._names() if name in QUANTITIES}

    @property
    def requested(self) -> dict[str, Any]:
        """`terms`, `splines` and `max_energy` as they were asked for; NaN where the solver chose."""
        return self._shaped(self._record.requested)

    @property
    def statistics(self) -> dict[str, float]:
        """The `factorisations`, `linear_solves` and time `steps` of all the cases, and the `seconds` of the call."""
        return dict(self._record.statistics)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the run assumed."""
        return self._record.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the run warned of."""
        return self._record.warnings

    @property
    def citations(self) -> tuple[str, ...]:
        """The references that the cross sections' files ask you to cite."""
        return tuple(dict.fromkeys(text for source in self._record.sources for text in source.citations))

    @property
    def sources(self) -> dict[str, str]:
        """Each cross-section file's name → its SHA-256."""
        return {source.name: source.sha256 for source in self._record.sources}

    def distribution(self, energies: ArrayLike, l: int = 0, m: int = 0) -> Any:
        """A Legendre component F_l of the distribution. F_0 is the EEDF, with ∫ F_0 √ε dε = 1.

        A steady F_0 is never negative: from where its tail is no longer resolved, every F_l is zero.

        Args:
            energies: in eV.
            l: the degree of the harmonic. A case that was solved with too few terms for it gives NaN.
            m: its order. Only a magnetic field excites any but 0.

        Returns:
            F_l in eV^-3/2, with the axes of the conditions, then of `time`, then of `energies`.

        Examples:
            >>> import petscbte as bte
            >>> result = bte.steady(bte.Gas.builtin("Ar"), field=100, terms=2)
            >>> result.distribution([1, 10]).round(3)
            array([0.052, 0.021])
        """
        return self._evaluate(self._record.profiles, energies, l, m)

    def distribution_error(self, energies: ArrayLike, l: int = 0) -> Any:
        """The standard error of `distribution`, which only a result of `dsmc` has.

        Args:
            energies: in eV.
            l: the degree of the harmonic.

        Returns:
            The standard error in eV^-3/2, with the shape of `distribution`.

        Examples:
            >>> import petscbte as bte
            >>> result = bte.dsmc(bte.Gas.builtin("Ar"), field=500, particles=4000, tolerance=0.1, seed=1)
            >>> print(result.distribution_error(5.0) < result.distribution(5.0) / 5)
            True
        """
        if self.kind != "dsmc":
            raise InputError(f"a {self.kind} result has no standard errors; see its `error`")
        return self._evaluate(self._record.error_profiles, energies, l, 0)

    def _evaluate(self, profiles: list[Profiles], energies: ArrayLike, l: int, m: int) -> Any:
        is_steady = self.kind in ("steady", "spectrum")
        values = evaluate_profiles(profiles, self._record.cases, energies, l, m, is_steady)
        return values.reshape(self._record.shape + values.shape[1:])[()]

    def _sensitivities(self) -> Sensitivities:
        if self._record.sensitivities is None:
            raise InputError("this result has no sensitivities; ask steady for them with sensitivities=True")
        return self._record.sensitivities

    def sensitivity(self, quantity: str) -> dict[str, Any]:
        """d ln(quantity) / d ln(parameter), for a factor on each process's cross section and for each condition.

        Args:
            quantity: a result's name, a key of `rates`, or a component such as "drift_vector:x".

        Returns:
            Each parameter's name → the sensitivity, with the shape of the conditions. It is NaN where the quantity is
                zero, or is a rate under `rate_floor`.

        Examples:
            >>> import petscbte as bte
            >>> result = bte.steady(bte.Gas.builtin("maxwell"), field=1, terms=2, sensitivities=True)
            >>> round(result.sensitivity("mobility")["maxwell elastic"], 2)  # μN ∝ 1/σ in this gas
            -1.0
        """
        return self._shaped(self._sensitivities().of(quantity))

    def sensitivity_density(self, quantity: str, process: str, energies: ArrayLike) -> Any:
        """At which energies a cross section matters: s in δ ln(quantity) = ∫ s(ε) δ ln σ(ε) dε.

        Args:
            quantity: as for `sensitivity`.
            process: a key of `rates`.
            energies: in eV.

        Returns:
            s in 1/eV, with the axes of the conditions and then of `energies`. Its integral is the `sensitivity`.

        Examples:
            >>> import petscbte as bte
            >>> result = bte.steady(bte.Gas.builtin("Ar"), field=100, terms=2, sensitivities=True)
            >>> result.sensitivity_density("mobility", "Ar elastic", 10.0).round(2).item()
            -0.1
        """
        points = check_number("energies", energies, ENERGIES)
        values = self._sensitivities().density(quantity, process, points.ravel())
        return values.reshape(self._record.shape + points.shape)[()]

    def rows(self) -> list[dict[str, Any]]:
        """The conditions and quantities as plain Python values, as a JSON file has them.

        Returns:
            A dictionary for each case, or for each case and time.

        Examples:
            >>> import petscbte as bte
            >>> result = bte.steady(bte.Gas.builtin("Ar"), field=[10, 100], terms=2)
            >>> [row["field"] for row in result.rows()]
            [10.0, 100.0]
        """
        return list(self._record.rows())

    def to_dataframe(self) -> Any:
        """The rows and columns of the CSV file, for pandas.

        Returns:
            A `DataFrame`, whose `attrs["units"]` has the unit of each column.

        Examples:
            >>> import petscbte as bte
            >>> frame = bte.steady(bte.Gas.builtin("Ar"), field=[10, 100], terms=2).to_dataframe()
            >>> len(frame), frame.attrs["units"]["rates:Ar elastic"]
            (2, 'm3/s')
        """
        from .tables import to_dataframe

        return to_dataframe(self._record)

    def save(self, path: PathLike) -> None:
        """Write the result to a file. If that fails, an older file of this name stays as it was.

        Args:
            path: ends in `.h5` for all of the result, which `load` reads back; or in `.csv` or `.json` for a table.

        Examples:
            >>> import petscbte as bte
            >>> bte.steady(bte.Gas.builtin("Ar"), field=[10, 100], terms=2).save("argon.csv")
        """
        from . import hdf5, tables

        if is_hdf5(path):
            hdf5.write(self._record, path)
        elif check_suffix(path) == ".csv":
            tables.write_csv(self._record, path)
        else:
            tables.write_json(self._record, path)

    def plot(self, path: PathLike | None = None, *, over: Result | None = None) -> Any:
        """Draw the result. That needs no display.

        Args:
            path: a file to save the figure in, such as `run.png` or `run.pdf`.
            over: another result of the same kind, to draw as lines under this one's points.

        Returns:
            The Matplotlib `Figure`.

        Examples:
            >>> import petscbte as bte
            >>> figure = bte.steady(bte.Gas.builtin("Ar"), field=100, terms=2).plot("argon.png")
        """
        from .plots.pages import plot

        if not isinstance(over, Result | None):
            raise InputError(f"over must be a result, not {over!r:.60}")
        return plot(self._record, path, None if over is None else over._record)

    def export(self, path: PathLike, format: str, *, against: str = "field", molar: bool = False) -> None:
        """Write the coefficients of a sweep as tables for another code.

        Args:
            path: the file, or for `tables` the folder.
            format: `bolsig`, `afivo` or `tables`.
            against: the first column of `tables`: `field` in Td, or `mean_energy` in eV.
            molar: give the rate and Townsend coefficients of `tables` per mole of gas, and not per molecule.

        Examples:
            >>> import petscbte as bte
            >>> result = bte.steady(bte.Gas.builtin("Ar"), field=[50, 100, 200], terms=2)
            >>> result.export("argon-tables", "tables", against="mean_energy")
        """
        from .export import export

        export(self._record, path, format, against, molar)

    def _repr_html_(self) -> str:
        from .display import as_html

        return as_html(self._record)

    def __repr__(self) -> str:
        from .display import as_text

        return as_text(self._record)


def check_suffix(path: PathLike) -> str:
    """The suffix of a result's file, which chooses its format."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*_HDF5_SUFFIXES, ".csv", ".json"):
        raise InputError(f"cannot tell the format of {path}: its name must end in .h5, .csv or .json")
    return suffix


def is_hdf5(path: PathLike) -> bool:
    return check_suffix(path) in _HDF5_SUFFIXES
