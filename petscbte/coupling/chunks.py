"""Steady states at many points, solved in chunks that are checkpointed one by one.

The chunks depend on the input alone, and each makes its own grids. So the result is the same on any number of ranks,
and whether or not the run was interrupted.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ..algebra.options import Options
from ..errors import InputError
from ..files import sync_folder
from ..gas.collisions import Collisions
from ..inputs.conditions import Conditions
from ..operators.device import Device
from ..ranks import Progress, Ranks, counter
from ..results import hdf5
from ..results.assembly import Findings, build_record
from ..results.result import Record
from ..solvers.sweep import Sweep

_CHUNK = "petscbte chunk"
# Points in a chunk. Each chunk assembles its own operators: that doubles the cost of the smallest, and is lost in the
# largest, which still lose little to a kill.
_SIZES = (32, 1000)
_ENOUGH_CHUNKS = 4096  # chunks stay smallest until there is one for each of so many ranks; more files burden a folder
_FIRST_RELEASE_CHUNKS = 24  # the same in version 0.1.0, whose folders still resume
_FIRST_RELEASE_NUMBERS = (  # the conditions that version 0.1.0 put into the name of a run
    "field",
    "gas_temperature",
    "gas_density",
    "ionization_degree",
    "ion_charge",
    "magnetic_field",
    "field_angle",
    "frequency",
    "excitation_temperature",
    "terms",
    "tolerance",
    "splines",
    "max_energy",
)


class ChunkedRun:
    """The steady states of all these `conditions`, with the chunks dealt to the `ranks`.

    `folder`, which all ranks must see, gets a file for each finished chunk. Without one there is no checkpoint.

    Attributes:
        chunks: the numbers of the points in each chunk.
    """

    def __init__(self, collisions: Collisions, conditions: Conditions, folder: str | None, ranks: Ranks) -> None:
        self.collisions = collisions
        self.conditions = conditions
        self.ranks = ranks
        self.folder = None if folder is None else Path(folder)
        self._done = set[int]()
        self._cut(_ENOUGH_CHUNKS)

    def _cut(self, enough: int) -> None:
        """Make the chunks. Points of like cost are neighbours, so dealing the chunks in turn balances the load."""
        conditions = self.conditions
        order = np.lexsort((conditions["field"], conditions["magnetic_field"] > 0, conditions["ionization_degree"] > 0))
        size = int(np.clip(len(order) // enough, *_SIZES))
        self.chunks = np.array_split(order, math.ceil(len(order) / size))
        self._name = _name_of_run(self.collisions, conditions, size)

    def _path(self, chunk: int) -> Path:
        assert self.folder is not None
        return self.folder / f"chunk-{self._name}-{chunk}.h5"

    def recover(self) -> int:
        """Take over the chunks of an earlier run of the same input, and return how many points they hold."""
        present = set[str]()
        with self.ranks.together():
            if self.ranks.rank == 0 and self.folder is not None:
                present = {path.name for path in self.folder.glob("chunk-*.h5")}
        present = self.ranks.broadcast(present)
        if not present:
            return 0
        for enough in (_ENOUGH_CHUNKS, _FIRST_RELEASE_CHUNKS):
            self._cut(enough)
            self._done = {chunk for chunk in range(len(self.chunks)) if self._path(chunk).name in present}
            if self._done:
                return sum(len(self.chunks[chunk]) for chunk in self._done)
        raise InputError(f"{self.folder} is of a run with another gas or other conditions; drop --resume")

    def solve(self, options: Options, device: Device, outputs: list[str], progress: Progress | None) -> Record | None:
        """Solve what is left, and write the HDF5 `outputs`. The first rank gets the record, without distributions."""
        started = time.perf_counter()
        left = [chunk for chunk in range(len(self.chunks)) if chunk not in self._done]
        own = left[self.ranks.rank :: self.ranks.size]
        found: dict[int, Findings] = {}  # the chunks that have no file
        advance = counter(progress, sum(len(self.chunks[chunk]) for chunk in own))
        with self.ranks.together(), options.applied():
            for chunk in own:
                sweep = Sweep(self.collisions, options, device)
                findings = sweep.solve(self.conditions.take(self.chunks[chunk]), advance)
                findings.work = sweep.workspace.work
                if self.folder is None:
                    found[chunk] = replace(findings, profiles=[])
                else:
                    self._save(chunk, findings)
        for part in self.ranks.funnel(found):
            found |= part
        record = None
        with self.ranks.together():
            if self.ranks.rank == 0:
                record = self._join(found, outputs, time.perf_counter() - started)
        return record

    def _save(self, chunk: int, findings: Findings) -> None:
        """Write a chunk's file. Its distributions are numbered as in the whole run, so that `_join` can copy them."""
        folder = self._path(chunk).parent
        if not folder.is_dir():
            try:
                folder.mkdir(exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot make the checkpoint folder {folder}: {error.strerror}") from None
            sync_folder(folder.parent)
        with hdf5.created(self._path(chunk), _CHUNK) as file:
            about = {"failures": findings.failures, "doubts": findings.doubts, "work": findings.work}
            file["about"] = json.dumps(about, default=float)
            file.create_group("values", track_order=True).update(findings.values)
            distributions = file.create_group("distributions", track_order=True)
            for index, one in enumerate(findings.profiles):
                renumbered = replace(one, cases=self.chunks[chunk][one.cases])
                hdf5.write_profiles(distributions.create_group(str(index)), renumbered)

    def _load(self, chunk: int) -> Findings:
        with hdf5.opened(self._path(chunk), _CHUNK) as file:
            about = json.loads(file["about"][()])
            values = {name: data[()] for name, data in file["values"].items()}
        failures = {int(case): reason for case, reason in about["failures"].items()}
        work = Counter(about.get("work", {}))
        return Findings(len(self.chunks[chunk]), values, failures=failures, doubts=about["doubts"], work=work)

    def _distributions(self) -> Iterator[h5py.Group]:
        for chunk in range(len(self.chunks)):
            with hdf5.opened(self._path(chunk), _CHUNK) as file:
                yield from file["distributions"].values()

    def _join(self, found: dict[int, Findings], outputs: list[str], seconds: float) -> Record:
        """The record of all the chunks. Their distributions go from file to file, as they may not fit into memory."""
        findings = Findings(len(self.conditions), seconds=seconds)
        for chunk, points in enumerate(self.chunks):
            findings.absorb(points, found.pop(chunk) if chunk in found else self._load(chunk))
        record = build_record("steady", self.collisions, self.conditions, findings)
        for path in outputs:
            with hdf5.created(path, hdf5.RESULT) as file:
                hdf5.write_record(file, record)
                for index, group in enumerate(self._distributions()):
                    file.copy(group, f"distributions/{index}")
        return record


def _name_of_run(collisions: Collisions, conditions: Conditions, size: int) -> str:
    """A hash of all that decides a chunk. A later condition counts only where it is given, so that old names stand."""
    choices = conditions.growth, conditions.sharing, conditions.opal_width, conditions.scattering
    digest = hashlib.sha256(f"{collisions.gas._digest}{conditions.species}{choices}{size}".encode())
    for name, values in conditions.numbers.items():
        if name in _FIRST_RELEASE_NUMBERS or name in conditions.given:
            digest.update(np.ascontiguousarray(values).data)
    digest.update(np.ascontiguousarray(conditions.fractions).data)
    if conditions.quantities is not None:
        digest.update(repr(sorted(conditions.quantities)).encode())
    return digest.hexdigest()[:16]


def clear_checkpoint(folder: str) -> None:
    """Remove the chunks, once every output is written."""
    for path in (*Path(folder).glob("chunk-*.h5"), *Path(folder).glob(".chunk-*.part")):
        path.unlink()
    with contextlib.suppress(OSError):
        Path(folder).rmdir()
