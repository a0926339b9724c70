"""Tables in HDF5 files: the arrays of their `Layout`, and all else as JSON. Pending regions keep their solves."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..files import PathLike
from ..gas.mixture import Source
from ..results.hdf5 import created, get, opened, put
from . import TABLE
from .box import Axis, Box
from .columns import Column
from .layout import FITTED, HIGHEST_DEGREE, LARGEST_BASIS, PENDING, Layout, flatten
from .tree import DEEPEST, Cut, Effort, Node, Patch, Pending, Setup, Tree

FUNCTION = "a function"  # stands in a file for a scattering law that was one


@dataclass(frozen=True)
class Definition:
    """What a table is of, before any solve. `warnings` are those that its conditions earn."""

    box: Box
    columns: tuple[Column, ...]
    gas_digest: str
    sources: tuple[Source, ...]
    warnings: tuple[str, ...] = ()

    def identity(self) -> dict[str, Any]:
        """All that decides the values, as plain data."""
        results = [asdict(column) for column in self.columns]
        parts = {"the conditions": asdict(self.box), "the gas": self.gas_digest, "the results": results}
        return json.loads(_dumps(parts))


def _dumps(content: Any) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, Mapping):
            return dict(value)
        return FUNCTION if callable(value) else list(value)

    return json.dumps(content, default=plain)


def check_suffix(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"cannot write {path}: a table is saved as .h5")


def write(definition: Definition, tree: Tree, path: PathLike) -> None:
    about = asdict(definition) | {"nodes": [_about(node) for _, node in sorted(tree.items())]}
    with created(path, TABLE) as file:
        file.attrs["gas_sha256"] = definition.gas_digest
        put(file, "about", np.bytes_(_dumps(about)))
        for name, array in flatten(definition.box, definition.columns, tree)._asdict().items():
            put(file, name, array)
        for key, node in tree.items():
            if isinstance(node, Pending) and node.inherited.size:
                put(file, f"inherited/{key}", node.inherited)


def _about(node: Node) -> dict[str, Any]:
    """What the layout leaves out."""
    if isinstance(node, Pending):
        error = node.error if math.isfinite(node.error) else None
        setup = asdict(node.setup) if node.setup else None
        return {"share": node.share, "setup": setup, "error": error, "stalls": node.stalls}
    return asdict(node.effort) | ({"failure": node.failure} if isinstance(node, Patch) else {})


def read(path: PathLike) -> tuple[Definition, Tree]:
    with opened(path, TABLE) as file:
        about = json.loads(get(file, "about").item())
        box = Box(**about["box"] | {"axes": tuple(Axis(**one) for one in about["box"]["axes"])})
        columns = tuple(Column(one["quantity"], one["part"], tuple(one["powers"])) for one in about["columns"])
        sources = tuple(Source(one["name"], one["sha256"], tuple(one["citations"])) for one in about["sources"])
        layout = Layout(*(get(file, name) for name in Layout._fields))
        _check(layout, box, columns)
        tree = _tree(file, layout, about["nodes"], box)
        return Definition(box, columns, about["gas_digest"], sources, tuple(about["warnings"])), tree


def _check(layout: Layout, box: Box, columns: tuple[Column, ...]) -> None:
    """The kernel tests no index, so these must be right."""
    degrees = layout.degrees
    axes = len(box.axes)
    if (
        degrees.shape[1:] != (axes,)
        or not 0 <= degrees.min(initial=0) <= degrees.max(initial=0) <= HIGHEST_DEGREE
        or layout.spans[:, 1].max(initial=0) > LARGEST_BASIS
        or layout.coefficients.shape != (len(degrees) * len(columns),)
        or layout.powers.shape != (len(columns), axes + 1)
        or any(len(column.powers) != axes + 1 for column in columns)
    ):
        raise ValueError("its arrays do not fit together")


def _tree(file: h5py.File, layout: Layout, abouts: list[dict[str, Any]], box: Box) -> Tree:
    """The inverse of `flatten`. The nodes come depth first, so each finds its key and bounds on top of a stack."""
    tree: Tree = {}
    waiting = [("", box.bounds)]
    for (kind, patch), overlap, about in zip(layout.nodes.tolist(), layout.overlaps.tolist(), abouts, strict=True):
        key, bounds = waiting.pop()
        if kind == PENDING:
            rows = get(file, f"inherited/{key}") if key and f"inherited/{key}" in file else np.zeros((0, 0))
            error = math.inf if about["error"] is None else about["error"]
            setup = Setup(**about["setup"]) if about["setup"] else None
            tree[key] = Pending(bounds, about["share"], setup, rows, error, about["stalls"])
            continue
        effort = Effort(about["solves"], tuple(about["warnings"]), tuple(about["notes"]))
        if kind >= 0:
            cut = tree[key] = Cut(kind, overlap[0], overlap[1], effort)
            first, second = cut.halves(bounds)
            waiting += [(key + "1", second), (key + "0", first)]
        elif kind == FITTED:
            fitted = layout.polynomials(patch)
            tree[key] = Patch(layout.bounds[patch], fitted, float(layout.errors[patch]), effort, about["failure"])
        else:
            tree[key] = Patch(bounds, None, math.inf, effort, about["failure"])
    if waiting or max(map(len, tree)) > DEEPEST:
        raise ValueError("its patches do not form a tree")
    return tree
