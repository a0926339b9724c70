"""The linear terms of a batch as dense arrays, for a GPU. All that runs for a case is array code.

Every case is a weighted sum of the same few *parts*: the mass, the field, and each part of the collisions. So one
product of the weights with the stacked parts assembles a whole batch. With the unknowns that are *kept* first, and the
broken odd ones last, the matrix is [[K, B], [C, H]]. B and C hold only the field, and H has a 3 × 3 block a cell.

Vectors are rows, so every matrix here is stored transposed: x @ matrix is its product with x.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..basis.splines import BAND, BROKEN
from ..constants import Array, Indices
from .device import Device, DeviceArray
from .forms import Term
from .linear import LinearTerms, weights_of
from .mixed import MixedCollisions
from .on_device import OnDevice
from .space import Space


def kept_unknowns(space: Space) -> Indices:
    """Those of splines, but for the idle ones."""
    is_spline = space.families[space.harmonic_of] != BROKEN
    is_spline[space.idle] = False
    return np.flatnonzero(is_spline)


class DenseParts(OnDevice):
    """The parts on one space, which are uploaded once.

    Attributes:
        kept, odd: the places in a state of the two kinds of unknowns. `odd` has the three of each cell together.
        of_kept: (parts, kept × kept), those of K.
        of_odd: (parts, cells × 9), those of H.
        into_kept, into_odd: B and C, for a field of unit weight.
    """

    def __init__(self, space: Space, device: Device) -> None:
        self.device = device
        kept = kept_unknowns(space)
        odd = (space.layout[space.families == BROKEN, None, :3] + np.arange(space.grid.cells)[:, None]).ravel()
        count = len(kept)
        parts = _sparse_parts(space, np.concatenate([kept, odd]))
        self.of_kept = device.array(np.array([part[:count, :count].toarray().ravel() for part in parts]))
        blocks = count + np.arange(len(odd)).reshape(-1, 3)
        rows, columns = blocks.repeat(3, axis=1).ravel(), np.tile(blocks, 3).ravel()
        of_odd = [np.asarray(part[rows, columns]).ravel() if len(odd) else np.zeros(0) for part in parts]
        self.of_odd = device.array(np.array(of_odd))
        self.into_kept = device.array(parts[1][count:, :count].toarray())
        self.into_odd = device.array(parts[1][:count, count:].toarray())
        self.kept, self.odd = device.array(kept), device.array(odd)
        places = np.full(space.size, count + len(odd))  # of each unknown in `joined`; the others take a zero
        places[np.concatenate([kept, odd])] = np.arange(count + len(odd))
        self._places = device.array(places)

        # A banded matrix is found from its products with a few *combs*, whose teeth are too far apart to meet in a row.
        spline, harmonic = space.spline_of[kept], space.harmonic_of[kept]
        is_in_band = np.abs(spline[:, None] - spline) <= BAND // 2
        comb = spline % BAND
        if space.is_broken:  # B H⁻¹ C links the harmonics, whereas the frozen Coulomb term keeps each to itself
            comb = comb + BAND * np.unique(harmonic, return_inverse=True)[1]
        else:
            is_in_band &= harmonic[:, None] == harmonic
        self.combs = device.array((np.arange(comb.max(initial=0) + 1)[:, None] == comb).astype(float))
        self._comb_of, self._band = device.array(comb), device.array(is_in_band.astype(float))

    def split(self, vectors: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """The kept and the odd unknowns of rows in the layout of the space."""
        xp = self.device.xp
        return xp.take(vectors, self.kept, axis=1), xp.take(vectors, self.odd, axis=1)

    def joined(self, kept: DeviceArray, odd: DeviceArray) -> DeviceArray:
        """The reverse of `split`."""
        xp = self.device.xp
        return xp.take(
            xp.concat([kept, odd, xp.zeros((kept.shape[0], 1), dtype=xp.float64)], axis=1), self._places, axis=1
        )

    def from_combs(self, images: DeviceArray) -> DeviceArray:
        """The banded matrices (cases, kept, kept) that take the `combs` to these `images` (cases, combs, kept)."""
        return self.device.xp.take(images, self._comb_of, axis=1) * self._band


def _sparse_parts(space: Space, order: Indices) -> list[sparse.csr_matrix]:
    """The mass, the field, and minus each part of the collisions; transposed, with the unknowns in this order."""
    count, size = space.radial.parts, len(order)
    terms = LinearTerms(space, MixedCollisions(space.radial, np.eye(count)), count, Device())
    blocks = [weights_of(count, mass=1.0), weights_of(count, field=1.0), weights_of(count, collisions=-1.0)]
    mass, field, collisions = (terms.system(weights).matrix(order).T.tocsr() for weights in blocks)
    own = [collisions[at : at + size, at : at + size] for at in range(0, count * size, size)]
    return [mass[:size, :size], field[:size, :size], *own]


def by_blocks(device: Device, vectors: DeviceArray, blocks: DeviceArray) -> DeviceArray:
    """Odd unknowns (cases, [rows], 3 × cells) times the block-diagonal matrices (cases, cells, 3, 3)."""
    xp = device.xp
    count, cells = blocks.shape[:2]
    rows = vectors.shape[1] if vectors.ndim == 3 else 1
    by_cell = xp.permute_dims(xp.reshape(vectors, (vectors.shape[0], rows, cells, 3)), (0, 2, 1, 3))
    return xp.reshape(xp.permute_dims(by_cell @ blocks, (0, 2, 1, 3)), (count, *vectors.shape[1:]))


class DenseTerms:
    """Like `LinearTerms`, for the mass, the field and the collisions."""

    def __init__(self, space: Space, collisions: MixedCollisions, count: int, device: Device) -> None:
        self.device = device
        self.parts = DenseParts.of(space, device)
        self._shares = device.array(collisions.weights)

    def of_parts(self, weights: Array) -> DeviceArray:
        """The weights (cases, parts) that go with these `weights` of `Term`."""
        on_device = self.device.array(weights)
        collisions = -on_device[:, Term.COLLISIONS.value][:, None] * self._shares
        return self.device.xp.concat([on_device[:, : Term.FIELD + 1], collisions], axis=1)

    def odd_blocks(self, of_parts: DeviceArray) -> DeviceArray:
        """H, with shape (cases, cells, 3, 3)."""
        shape = of_parts.shape[0], self.parts.odd.shape[0] // 3, 3, 3
        return self.device.xp.reshape(of_parts @ self.parts.of_odd, shape)

    def apply(self, weights: Array, vectors: DeviceArray) -> DeviceArray:
        """The combination with these weights (cases, terms), times `vectors`."""
        xp, parts = self.device.xp, self.parts
        of_parts = self.of_parts(weights)
        kept, odd = parts.split(vectors)
        count, size = kept.shape
        weighted = xp.reshape(of_parts[:, :, None] * kept[:, None, :], (count, of_parts.shape[1] * size))
        field = of_parts[:, 1:2]
        on_kept = weighted @ xp.reshape(parts.of_kept, (weighted.shape[1], size)) + field * (odd @ parts.into_kept)
        on_odd = by_blocks(self.device, odd, self.odd_blocks(of_parts)) + field * (kept @ parts.into_odd)
        return parts.joined(on_kept, on_odd)

    def destroy(self) -> None:
        """The parts stay with their space."""
