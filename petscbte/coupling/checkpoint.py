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
from ..adapt.atlas import Atlas
from ..adapt.knots import merge
from ..basis.harmonics import Symmetry
from ..basis.splines import Grid
from ..constants import Array
from ..errors import InputError
from ..files import PathLike, atomic
from ..gas.mixture import Gas
from ..inputs.conditions import check_scalar, overridden
from ..inputs.keywords import NUMBERS, RESOLUTION, Number
from ..operators.coefficients import RATE, profiles_of
from ..operators.space import GROWTH, Structure
from ..ranks import Ranks
from ..results import hdf5
from ..results.distribution import Profiles
from ..solvers.refinement import Placed

_PER_CELL = tuple(name for name in NUMBERS if name not in (*RESOLUTION, "tolerance"))
_FUNCTION = "<function>"


@dataclass(frozen=True)
class Snapshot:
    """The states of cells that share a rung, in a form that needs no operator."""

    place: tuple[int, int]  # the rung's span and height
    knots: Array  # of its coarse grid
    structure: Structure
    profiles: Profiles
    growth: Array  # m³/s

    @staticmethod
    def of(placed: Placed) -> Snapshot:
        rung, profiles = placed.rung, profiles_of(placed.space, placed.cases, placed.states)
        growth = RATE * placed.states[:, GROWTH]
        return Snapshot((rung.span, rung.height), rung.coarse.knots, placed.space.structure, profiles, growth)


@dataclass(frozen=True)
class Cells:
    """What one rank keeps."""

    count: int
    given: dict[str, Any]
    initial: Array | None
    solved_at: Array
    snapshots: list[Snapshot]


def restore(snapshots: list[Snapshot], atlas: Atlas) -> list[Placed]:
    """Put snapshots on the rungs of a new atlas. Where ranks had made a rung differently, it gets the knots of all."""
    placed = []
    for place in sorted({one.place for one in snapshots}):
        own = [one for one in snapshots if one.place == place]
        grids = list({one.knots.tobytes(): one.knots for one in own}.values())
        rung = atlas.add(*place, grids[0] if len(grids) == 1 else merge(*grids))
        for one in own:
            profiles, degrees = one.profiles, np.array([l for l, _ in one.profiles.harmonics])
            space = rung.fine.space(int(degrees.max()) + 1, one.structure)
            grid = space.grid if np.array_equal(space.grid.knots, profiles.knots) else Grid(profiles.knots)
            scale = grid.scale[degrees % 2].T
            coefficients = profiles.coefficients / np.where(scale > 0, scale, 1.0)
            states = space.adopt(grid, profiles.harmonics, coefficients, one.growth / RATE)
            placed.append(Placed(rung, space, profiles.cases, states))
    return Placed.joined(placed)


def write(path: PathLike, gas: Gas, own: Cells, ranks: Ranks) -> None:
    arriving = ranks.funnel(replace(own, given=_storable(own.given)))
    with ranks.together():
        try:
            if ranks.rank == 0:
                with atomic(path) as draft, h5py.File(draft, "w") as file:
                    hdf5.stamp(file, hdf5.CHECKPOINT)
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
    fractions = gas.fractions | given.pop("fractions", {})
    group["fractions"] = np.stack([np.broadcast_to(share, count) for share in fractions.values()], axis=1)
    columns = {name: given.pop(name) for name in _PER_CELL if name in given}
    columns |= {"solved_at": cells.solved_at} | ({} if cells.initial is None else {"initial": cells.initial})
    group.create_group("columns").update({name: np.broadcast_to(value, count) for name, value in columns.items()})
    group["settings"] = json.dumps(given, default=lambda value: np.asarray(value).tolist())
    states = group.create_group("states")
    for index, one in enumerate(cells.snapshots):
        own, structure = states.create_group(str(index)), one.structure
        hdf5.write_profiles(own, one.profiles)
        own.update({"coarse_knots": one.knots, "growth": one.growth})
        own.attrs.update({"place": one.place, "structure": (structure.symmetry, structure.coulomb, structure.ions)})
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
    fractions, snapshots = np.zeros((count, len(species))), []
    for group, shift in groups:
        first = max(shift, 0)
        last = max(min(shift + len(group["fractions"]), count), first)
        ours, theirs = slice(first, last), slice(first - shift, last - shift)
        fractions[ours] = group["fractions"][theirs]
        for name, data in group["columns"].items():
            columns.setdefault(name, np.full(count, NUMBERS[name].default if name in NUMBERS else np.nan))
            columns[name][ours] = data[theirs]
        for own in group["states"].values():
            profiles = hdf5.read_profiles(own)
            if (inside := (profiles.cases + shift >= 0) & (profiles.cases + shift < count)).any():
                profiles = replace(
                    profiles, cases=profiles.cases[inside] + shift, coefficients=profiles.coefficients[inside]
                )
                (span, height), (symmetry, coulomb, ions) = own.attrs["place"].tolist(), own.attrs["structure"].tolist()
                structure = Structure(Symmetry(symmetry), bool(coulomb), bool(ions))
                snapshots.append(
                    Snapshot((span, height), own["coarse_knots"][()], structure, profiles, own["growth"][()][inside])
                )
    initial, solved_at = columns.pop("initial", None), columns.pop("solved_at")
    given = (
        json.loads(groups[0][0]["settings"][()]) | columns | {"fractions": dict(zip(species, fractions.T, strict=True))}
    )
    return Cells(count, given, initial, solved_at, snapshots)
