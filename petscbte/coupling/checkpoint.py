"""The checkpoint of `Points`: one HDF5 file with a group for each rank, which loads on any number of ranks.

The first rank writes the groups one after another, so ordinary h5py serves and no rank holds more than two ranks'
cells.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from .. import limits
from ..adapt.grids import Grids
from ..basis.distributions import Distributions
from ..basis.splines import Grid
from ..constants import RATE, Array, Indices
from ..errors import InputError
from ..files import PathLike
from ..gas.mixture import Gas
from ..inputs.conditions import check_scalar, overridden
from ..inputs.keywords import ACCURACY, NUMBERS, Number
from ..inputs.species import by_known_names
from ..ranks import Ranks
from ..results import hdf5
from ..results.distribution import Profiles
from ..solvers.reporting import profiles_of

NOTES = ("error", "lag")  # of each cell's state. A file may lack them
_PER_CELL = tuple(name for name in NUMBERS if name not in ACCURACY)
_FUNCTION = "<function>"


@dataclass(frozen=True)
class Snapshot:
    """The states of cells that share a pair of grids, in a form that needs no operator."""

    knots: Array  # of the coarse grid
    profiles: Profiles
    growth: Array  # m³/s

    @staticmethod
    def of(cells: Indices, held: Distributions, grids: Grids) -> Snapshot:
        pair = grids.pair_of(held.grid)
        return Snapshot(pair.coarse.knots if pair else held.grid.knots, profiles_of(held, cells), RATE * held.growth)

    def restored(self, grids: Grids) -> Distributions:
        """On the fine grid of its pair, which is added to `grids`."""
        fine, profiles = grids.add(self.knots).fine.grid, self.profiles
        grid = fine if np.array_equal(fine.knots, profiles.knots) else Grid(profiles.knots)
        held = Distributions(grid, profiles.harmonics, profiles.coefficients.swapaxes(1, 2), self.growth / RATE)
        return held.on(fine, profiles.harmonics)


@dataclass(frozen=True)
class Cells:
    """What one rank keeps."""

    count: int
    given: dict[str, Any]
    initial: Array | None
    solved_at: Array
    snapshots: list[Snapshot]
    notes: dict[str, Array]


def write(path: PathLike, gas: Gas, own: Cells, ranks: Ranks) -> None:
    arriving = ranks.funnel(replace(own, given=_storable(own.given)))
    with ranks.together():
        try:
            if ranks.rank == 0:
                with hdf5.created(path, hdf5.CHECKPOINT) as file:
                    file.attrs["gas_sha256"] = gas._digest
                    counts = [
                        _write_cells(file.create_group(f"ranks/{rank}"), one, gas) for rank, one in enumerate(arriving)
                    ]
                    file["counts"], file["species"] = counts, json.dumps(list(gas.fractions))
        finally:
            for _ in arriving:  # the other ranks must send, whatever happens here
                pass


def _storable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _storable(entry) for name, entry in value.items()}
    return _FUNCTION if callable(value) else value


def _write_cells(group: h5py.Group, cells: Cells, gas: Gas) -> int:
    given, count = dict(cells.given), cells.count
    if densities := given.pop("densities", None):  # they take the place of the fractions below
        group["density_names"] = json.dumps(list(densities))
        group["densities"] = np.stack([np.broadcast_to(one, count) for one in densities.values()], axis=1)
    fractions = gas.fractions | by_known_names(given.pop("fractions", {}), gas.fractions)
    group["fractions"] = np.stack([np.broadcast_to(share, count) for share in fractions.values()], axis=1)
    columns = {name: given.pop(name) for name in _PER_CELL if name in given and not isinstance(given[name], str)}
    columns |= {"solved_at": cells.solved_at} | ({} if cells.initial is None else {"initial": cells.initial})
    group.create_group("columns").update({name: np.broadcast_to(value, count) for name, value in columns.items()})
    group.create_group("notes").update(cells.notes)
    group["settings"] = json.dumps(given, default=lambda value: np.asarray(value).tolist())
    states = group.create_group("states")
    for index, one in enumerate(cells.snapshots):
        own = states.create_group(str(index))
        hdf5.write_profiles(own, one.profiles)
        own.update({"coarse_knots": one.knots, "growth": one.growth})
    return count


def read(path: PathLike, gas: Gas, count: int | None, ranks: Ranks, settings: dict[str, Any]) -> Cells:
    """This rank's cells, with `settings` laid over the saved conditions."""
    with ranks.together(), hdf5.opened(path, hdf5.CHECKPOINT) as file:
        if not isinstance(gas, Gas) or file.attrs["gas_sha256"] != gas._digest:
            raise InputError(f"{path} was saved with other cross sections than those of {gas!r:.80}")
        saved, species = file["counts"][()], json.loads(file["species"][()])
        if sorted(species) != sorted(gas.fractions):
            raise InputError(f"{path} was saved with the species {', '.join(species)}, not those of {gas!r:.80}")
        total = int(saved.sum())
        if count is None:
            even = total // ranks.size + (ranks.rank < total % ranks.size)
            count = saved[ranks.rank] if len(saved) == ranks.size else even
        count = int(check_scalar("count", count, Number("", "", high=limits.POINTS, whole=True)))
    counts = ranks.gather(count)
    if sum(counts) != total:
        raise InputError(f"{path} holds {total} cells, but the ranks' counts sum to {sum(counts)}")
    with ranks.together(), hdf5.opened(path, hdf5.CHECKPOINT) as file:
        shifts = np.cumsum(saved) - saved - sum(counts[: ranks.rank])  # from a saved rank's numbering to ours
        holders = np.flatnonzero((shifts < count) & (shifts + saved > 0) & (saved > 0)).tolist() or [0]
        cells = _read_cells([(file[f"ranks/{rank}"], int(shifts[rank])) for rank in holders], count, species)
        given = overridden(cells.given, settings)
        if _FUNCTION in repr(given.get("scattering")):
            raise InputError(f"{path} was saved with a function as scattering, which no file can hold; give it again")
    return replace(cells, given=given)


def _read_cells(groups: list[tuple[h5py.Group, int]], count: int, species: list[str]) -> Cells:
    columns: dict[str, Array] = {}
    notes = {name: np.zeros(count) for name in NOTES}
    densities: dict[str, Array] = {}
    fractions, snapshots = np.zeros((count, len(species))), []
    for group, shift in groups:
        first = max(shift, 0)
        last = max(min(shift + len(group["fractions"]), count), first)
        ours, theirs = slice(first, last), slice(first - shift, last - shift)
        fractions[ours] = group["fractions"][theirs]
        if "densities" in group:
            for name, values in zip(json.loads(group["density_names"][()]), group["densities"][theirs].T, strict=True):
                densities.setdefault(name, np.zeros(count))[ours] = values
        for name, data in group["columns"].items():
            columns.setdefault(name, np.full(count, NUMBERS[name].default if name in NUMBERS else np.nan))
            columns[name][ours] = data[theirs]
        for name, data in group.get("notes", {}).items():
            notes[name][ours] = data[theirs]
        for own in group["states"].values():
            profiles = hdf5.read_profiles(own)
            if (inside := (profiles.cases + shift >= 0) & (profiles.cases + shift < count)).any():
                profiles = replace(
                    profiles, cases=profiles.cases[inside] + shift, coefficients=profiles.coefficients[inside]
                )
                snapshots.append(Snapshot(own["coarse_knots"][()], profiles, own["growth"][()][inside]))
    initial, solved_at = columns.pop("initial", None), columns.pop("solved_at")
    composition = {"densities": densities} if densities else {"fractions": dict(zip(species, fractions.T, strict=True))}
    given = json.loads(groups[0][0]["settings"][()]) | columns | composition
    return Cells(count, given, initial, solved_at, snapshots, notes)
