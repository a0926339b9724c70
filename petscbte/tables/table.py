"""`Table`: steady coefficients over a box of conditions, at the price of a lookup."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from ..constants import Array
from ..errors import ConvergenceError, InputError, suggest, topic_of
from ..files import PathLike
from ..gas.mixture import Gas
from ..inputs.conditions import check_scalar
from ..inputs.keywords import Keywords, Number
from ..inputs.slips import slips
from ..ranks import Progress, Ranks, counter
from ..warning import warn
from . import storage
from .box import FRACTION, make_box
from .cells import check_inside, place, why_failed
from .columns import by_quantity, choose, conditions_at, make_columns, shaped
from .layout import Layout, flatten
from .lookup import Lookup
from .messages import Forecast, OnStall, distinct, stall_handler
from .storage import Definition
from .tree import Tree, efforts, merge, new_nodes, patches, pending, plant

_DAY = 86_400.0  # s; a build that will take longer warns first
_TOLERANCE = Number("", "", low=1e-7, high=0.5)  # a patch's solves must be a few times better, and still above rounding


class Table:
    """Steady coefficients over a box of conditions, as smooth fits to true solves that are made when first needed.

    A condition that is a pair (low, high) is an axis, and one that is a number is held. So it is with each species of
    `fractions`; those that are not named fill the rest, in the proportions of the gas. `tolerance` bounds the errors
    of the fit and of the solves together.

    Args:
        gas: the cross sections and fractions.
        field: E/N in Td: a pair for an axis, or a number.
        mean_energy: in eV, in place of `field`, which is then a result.
        **conditions: those of `steady`, in its units, but for `splines` and `max_energy`.

    Raises:
        InputError: if a condition is wrong, or there are not from one to eight axes.

    Examples:
        >>> table = Table(Gas.builtin("Ar"), field=(50, 200), terms=2)
        >>> round(table(field=100).mean_energy, 2)
        6.82
    """

    def __init__(
        self,
        gas: Gas,
        field: ArrayLike | None = None,
        *,
        mean_energy: ArrayLike | None = None,
        **conditions: Unpack[Keywords],
    ) -> None:
        box = make_box({"field": field, "mean_energy": mean_energy, **conditions}, _checked(gas).fractions)
        check_scalar("the tolerance of a table", box.tolerance, _TOLERANCE)
        corners = np.array(list(itertools.product(*((axis.low, axis.high) for axis in box.axes)))).T
        about_units = tuple(slips(conditions_at(gas, box, corners)[0]))
        definition = Definition(box, tuple(make_columns(gas, box)), gas._digest, gas._sources, about_units)
        self._hold(definition, plant(box), gas)
        self._warn()

    def _hold(self, definition: Definition, tree: Tree, gas: Gas | None) -> None:
        self._definition = definition
        self._box = definition.box
        self._columns = definition.columns
        self._tree = tree
        self._gas = gas
        self._layout: Layout | None = None  # of the tree as it is, once a lookup has needed it
        self._warned: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        """The layout is made again, as arrays may come back in read-only buffers, which the kernel refuses."""
        return vars(self) | {"_layout": None}

    def __call__(
        self,
        field: ArrayLike | None = None,
        *,
        mean_energy: ArrayLike | None = None,
        check: bool = True,
        **conditions: Unpack[Keywords],
    ) -> Lookup:
        """Look up the coefficients of some cells. Patches that they need are built first, on this rank.

        Each axis takes a number or an array, and they broadcast. A held condition may be given at its held value.

        Args:
            field: E/N in Td.
            mean_energy: in eV, for a table that has this axis.
            check: whether to raise for a cell that is not `converged`.
            **conditions: the other axes. `quantities` names the only results or keys of `rates` to give, which is
                faster.

        Returns:
            The results of `steady` as attributes, in its units and shapes, with `error`, `converged` and `units`.

        Raises:
            InputError: if an axis is missing or, with `check`, a cell lies outside the box.
            ConvergenceError: with `check`, if a cell's error is above the tolerance. Its `result` has every cell.

        Examples:
            >>> table = Table(Gas.builtin("Ar"), field=(80, 120), terms=2)
            >>> table(field=[100, 500], check=False).converged.tolist()
            [True, False]
        """
        given: dict[str, Any] = {"field": field, "mean_energy": mean_energy, **conditions}
        names = given.pop("quantities", None)
        chosen = range(len(self._columns)) if names is None else choose(self._columns, names)
        return self._look_up(given, chosen, None, check)

    def derivative(
        self,
        quantity: str,
        axis: str,
        /,
        *,
        field: ArrayLike | None = None,
        mean_energy: ArrayLike | None = None,
        check: bool = True,
        **conditions: Unpack[Keywords],
    ) -> Any:
        """The derivative of one result along an axis, with the other axes held. `error` does not cover it.

        Args:
            quantity: the name of a result, or a key of `rates`.
            axis: its name. That of a fraction is like "fractions:O2", and it grows at the expense of the species that
                fill the rest.
            field: E/N in Td, as in a lookup.
            mean_energy: in eV, as in a lookup.
            check: as in a lookup.
            **conditions: the other axes, as in a lookup.

        Returns:
            Values in the form of that result, in its unit per unit of the axis: per Td, per K, and so on.

        Examples:
            >>> table = Table(Gas.builtin("Ar"), field=(80, 120), terms=2)
            >>> round(table.derivative("mean_energy", "field", field=100), 3)
            0.011
        """
        names = self._box.names
        if axis not in names:
            hint = suggest(FRACTION + axis if axis in self._box.species else str(axis), names)
            raise InputError(f"the table has no axis {axis!r:.60}.{hint} Its axes are: {', '.join(names)}")
        chosen = choose(self._columns, [quantity])
        given = {"field": field, "mean_energy": mean_energy, **conditions}
        found = self._look_up(given, chosen, names.index(axis), check)
        return getattr(found, quantity) if self._columns[chosen[0]].quantity == quantity else found.rates[quantity]

    def _look_up(self, given: dict[str, Any], chosen: Sequence[int], along: int | None, check: bool) -> Lookup:
        points, shape = place(self._box, given)
        if check:
            check_inside(self._box, points)
        rows, errors, lacking = self._evaluate(points, chosen, along)
        while lacking:  # a region may be cut, which leaves new ones to grow
            self._grow(lacking)
            rows, errors, lacking = self._evaluate(points, chosen, along)
        converged = errors <= self.tolerance
        values = by_quantity([self._columns[index] for index in chosen], rows, shape)
        found = Lookup({**values, "error": shaped(errors, shape), "converged": shaped(converged, shape)})
        if check and not converged.all():
            raise ConvergenceError(why_failed(self._box, self._tree, points, converged), cast(Any, found))
        return found

    def _evaluate(self, points: Array, chosen: Sequence[int], along: int | None) -> tuple[Array, Array, list[str]]:
        """The values (columns, cells), the errors, and the keys of the pending nodes that the cells need."""
        from .kernel import VALUES, evaluate

        rows = np.empty((len(chosen), points.shape[1]))
        errors = np.empty(points.shape[1])
        lacking = np.zeros(len(self._tree), dtype=np.intp)
        columns = np.array(chosen, dtype=np.intp)
        evaluate(self._flat(), points, columns, VALUES if along is None else along, rows, errors, lacking)
        return rows, errors, list(itertools.compress(sorted(self._tree), lacking)) if lacking.any() else []

    def _flat(self) -> Layout:
        if self._layout is None:
            self._layout = flatten(self._box, self._columns, self._tree)
        return self._layout

    def _solvable(self) -> Gas:
        if self._gas is None:
            raise InputError("this table is partial, and needs its gas to go on: use Table.load(path, gas)")
        return self._gas

    def _grow(self, keys: list[str]) -> None:
        gas = self._solvable()
        regions = pending(self._tree)
        from .patch import grow

        self._layout = None
        for key in keys:
            self._tree |= grow(gas, self._box, self._columns, key, regions[key])
        self._warn()

    def _warn(self) -> None:
        """Issue each warning whose topic is new."""
        for message in self.warnings:
            if topic_of(message) not in self._warned:
                self._warned.add(topic_of(message))
                warn(message)

    def build(self, *, comm: Any = None, progress: Progress | None = None, check: bool = False) -> None:
        """Make every patch that is lacking. Where solves find nothing or a result jumps, `failures` says so.

        Args:
            comm: spread the patches over these MPI ranks. All must call this, and all get the whole table.
            progress: called with (done, total), as shares of the box.
            check: whether to raise if the build stalls, because some result misses the tolerance over a whole range.
                Otherwise it warns, and goes on.

        Raises:
            ConvergenceError: with `check`, at a stall. The message names the place and the results.

        Examples:
            >>> table = Table(Gas.builtin("Ar"), field=(80, 120), terms=2)
            >>> table.build()
            >>> table.finished, table.failures
            (True, ())
        """

        def announce(forecast: Forecast) -> None:
            if forecast.seconds > _DAY:
                remedy = "Narrow it, name fewer quantities, use more ranks, or let lookups build what they need."
                days = f"{forecast.seconds / _DAY:.1f} days"
                message = f"building all of this table will take about {days}. {remedy} {forecast.cause}".rstrip()
                warnings.warn(message, RuntimeWarning, stacklevel=4)

        on_stall = stall_handler(check, warn, "To go on all the same, leave check out.")
        self._build(Ranks(comm), progress, announce, lambda: None, on_stall)
        self._warn()

    def _build(
        self,
        ranks: Ranks,
        progress: Progress | None,
        announce: Callable[[Forecast], None],
        save: Callable[[], None],
        on_stall: OnStall,
    ) -> None:
        """`announce` is called before the first patch, and `save` is called now and then; both on all ranks."""
        ranks.agree("the table", self._definition.identity())
        self._layout = None
        first = ranks.broadcast(self._tree)  # lookups may have built other patches on each rank
        for other in [first, *ranks.gather(new_nodes(first, self._tree))]:
            merge(self._tree, other)
        if self.finished:
            return
        with ranks.together():
            gas = self._solvable()
            advance = counter(progress, 1.0)
        from .build import build
        from .forecast import forecast

        expected = forecast(gas, self._box, self._columns, self._tree, ranks)
        with ranks.together():
            announce(expected)

        try:
            build(gas, self._box, self._columns, self._tree, ranks, advance, save, on_stall)
        finally:
            self._layout = None

    def save(self, path: PathLike) -> None:
        """Write as much as has been built, atomically. One rank should call this.

        Args:
            path: an `.h5` file, which `Table.load` reads.

        Examples:
            >>> import tempfile
            >>> table = Table(Gas.builtin("Ar"), field=(80, 120), terms=2)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     table.save(f"{folder}/argon.h5")
        """
        storage.check_suffix(path)
        self._write(path)

    def _write(self, path: PathLike) -> None:
        storage.write(self._definition, self._tree, path)

    def _continue_from(self, path: PathLike) -> None:
        """Take the patches of a saved table that has the same gas, conditions and results."""
        definition, tree = storage.read(path)
        saved = definition.identity()
        for name, ours in self._definition.identity().items():
            if ours != saved[name]:
                raise InputError(
                    f"cannot resume from {path}: it differs in {name}. Give the same command, or remove it"
                )
        merge(self._tree, tree)
        self._layout = None

    @classmethod
    def load(cls, path: PathLike, gas: Gas | None = None) -> Table:
        """Read a saved table. A finished one needs neither PETSc nor MPI.

        Args:
            path: a file from `save` or from `petscbte table`.
            gas: the gas that it was made with. Only a partial table needs it, to go on building.

        Returns:
            The table, with the patches that it had.

        Raises:
            InputError: if the file is no table or is damaged, or the gas is another.

        Examples:
            >>> import tempfile
            >>> argon = Gas.builtin("Ar")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     Table(argon, field=(80, 120), terms=2).save(f"{folder}/argon.h5")
            ...     Table.load(f"{folder}/argon.h5", argon).axes
            {'field': (80.0, 120.0)}
        """
        definition, tree = storage.read(path)
        if gas is not None:
            if _checked(gas)._digest != definition.gas_digest or set(gas.fractions) != set(definition.box.species):
                raise InputError(f"{path} was made with other cross sections or species than this gas has")
            if pending(tree) and storage.FUNCTION in str(definition.box.held.get("scattering")):
                raise InputError(f"{path} cannot grow further: its scattering is a function, which no file can hold")
        table = cls.__new__(cls)
        table._hold(definition, tree, gas)
        table._warned.update(map(topic_of, table.warnings))
        return table

    def export(self, path: PathLike, format: str) -> None:
        """Write a folder with the data, and with the sources that read it from C, C++ and Fortran.

        Args:
            path: the folder. An earlier export in it is replaced.
            format: "c", the only one.

        Raises:
            InputError: if the table is not finished, or another file has a name that is needed.

        Examples:
            >>> table = Table(Gas.builtin("Ar"), field=(80, 120), terms=2)
            >>> table.build()
            >>> import os, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     table.export(folder, "c")
            ...     sorted(os.listdir(folder))
            ['petscbte_table.c', 'petscbte_table.h', 'petscbte_tables.f90', 'table.dat', 'table.txt']
        """
        from .c_export import export

        if format != "c":
            raise InputError(f"a table is exported in the format c, not {format!r:.60}; the others are for a sweep")
        if not self.finished:
            raise InputError(
                f"the table is partial, with {len(pending(self._tree))} patches to go, and its readers cannot solve. "
                "Finish it first, with build() or `petscbte table --resume`."
            )
        said = {"cite": self.citations, "note": self.notes, "warning": self.warnings, "failed": self.failures}
        remarks = [f"{kind}: {text}" for kind, texts in said.items() for text in texts]
        export(self._definition, self._flat(), remarks, path)

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw slices along the first axis, and their error. What has not been built is left blank.

        Args:
            path: a `.png`, `.pdf` or `.svg` file to save the figure in.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> table = Table(Gas.builtin("Ar"), field=(80, 120), terms=2)
            >>> table.build()
            >>> figure = table.plot()
        """
        from ..results.plots.table import plot
        from .slices import slices_of

        every = range(len(self._columns))
        return plot(slices_of(self._box, self._columns, lambda points: self._evaluate(points, every, None)[:2]), path)

    @property
    def axes(self) -> dict[str, tuple[float, float]]:
        """Each axis's name → its ends. That of a fraction is like "fractions:O2"."""
        return {axis.name: (axis.low, axis.high) for axis in self._box.axes}

    @property
    def tolerance(self) -> float:
        """The relative error that the fit and its solves together are to stay within."""
        return self._box.tolerance

    @property
    def finished(self) -> bool:
        """Whether all of the box has been built."""
        return not pending(self._tree)

    @property
    def statistics(self) -> dict[str, int]:
        """The `solves` that it has taken so far, and its `patches`."""
        return {"solves": sum(one.solves for one in efforts(self._tree)), "patches": len(patches(self._tree))}

    @property
    def failures(self) -> tuple[str, ...]:
        """For each patch that misses the tolerance, where and why."""
        return tuple(patch.failure for patch in patches(self._tree) if patch.failure)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the solves assumed."""
        return tuple(dict.fromkeys(note for one in efforts(self._tree) for note in one.notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the solves warned of: one of each kind."""
        return distinct([*self._definition.warnings, *(text for one in efforts(self._tree) for text in one.warnings)])

    @property
    def citations(self) -> tuple[str, ...]:
        """The references that the cross sections' files ask for."""
        return tuple(dict.fromkeys(text for source in self._definition.sources for text in source.citations))

    def __repr__(self) -> str:
        built = f"{self.statistics['patches']} patches"
        if not self.finished:
            built += ", partial"
        return f"<Table of {'; '.join(map(str, self._box.axes))}: {built}>"


def _checked(gas: Gas) -> Gas:
    if not isinstance(gas, Gas):
        raise InputError(f"expected a Gas, such as Gas.builtin('Ar'), not {gas!r:.60}")
    return gas
