"""The equation V ∂c/∂z = L c between two electrodes, as one distributed Mat; for `franck_hertz.py`.

V couples the harmonics of even l, e, only to those of odd l, o. So e is linear between planes, o is constant in the
cells between them, and each is tested with its own functions. This Galerkin scheme conserves electrons, and is of
second order. The characteristics that enter the gap carry an isotropic distribution g at the cathode, and nothing at
the anode. Those that leave are absorbed. With |V| the matrix of their speeds, that is

    V o = |V| (g − e) at the cathode,        V o = |V| e at the anode.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

import petscbte as bte

WORLD = PETSc.COMM_WORLD.tompi4py()


def to_scipy(mat: PETSc.Mat) -> sparse.csr_array:
    return sparse.csr_array(mat.getValuesCSR()[::-1], shape=mat.getSize())


def selectors(ops: bte.Operators) -> tuple[sparse.dia_array, sparse.dia_array]:
    """The diagonal matrices that keep the unknowns of even l, and those of odd l."""
    is_odd = np.zeros(ops.state.getSize())
    for (l, _), unknowns in ops.harmonics.items():
        is_odd[unknowns.array] = l % 2
    return sparse.diags_array(1 - is_odd), sparse.diags_array(is_odd)


def absolute_velocity(ops: bte.Operators) -> sparse.csr_array:
    """|V| = M X |Λ| Xᵀ M on the even unknowns, where V X = M X Λ.

    The speeds come in pairs ±λ, so the smaller problem V M⁻¹ V X = M X Λ² on the even unknowns gives them all.
    """
    even, _ = selectors(ops)
    pick = even.tocsr()[np.flatnonzero(even.diagonal())]
    mass, velocity = to_scipy(ops.mass), to_scipy(ops.velocity("z"))
    squared = pick @ velocity @ spsolve(mass.tocsc(), (velocity @ pick.T).toarray())
    even_mass = (pick @ mass @ pick.T).toarray()
    squares, modes = linalg.eigh(squared, even_mass)
    weighted = even_mass @ modes
    speeds = np.sqrt(squares.clip(min=0))
    return pick.T @ sparse.csr_array((weighted * speeds) @ weighted.T) @ pick


def assemble(ops: bte.Operators, z: np.ndarray, emitted: Callable) -> tuple[PETSc.Mat, PETSc.Vec]:
    """The matrix and the right-hand side on the planes `z`. `emitted` is g, as a function of eV.

    Each rank builds the rows of its own planes. Block j of the unknowns is laid out as a state of `ops`, and holds
    e on plane j and o in the cell after it.
    """
    planes, size = len(z), ops.state.getSize()
    own = np.array_split(np.arange(planes), WORLD.size)[WORLD.rank]
    even, odd = selectors(ops)
    velocity, collisions, electric = map(to_scipy, (ops.velocity("z"), ops.collisions, ops.electric))
    absolute = absolute_velocity(ops)

    # The integrals over z. A row of `difference` or `integral` is a cell, and a column is a plane.
    widths = np.append(np.diff(z), 0.0)
    is_cell = widths > 0
    difference = sparse.diags_array([-1.0 * is_cell, 1.0 * is_cell[:-1]], offsets=[0, 1])
    integral = sparse.diags_array([widths / 2, widths[:-1] / 2], offsets=[0, 1])
    terms = [
        (difference, odd @ velocity),
        (-difference.T, even @ velocity),
        (-integral, odd @ electric),
        (-integral.T, even @ electric),
        (-sparse.diags_array(widths), odd @ collisions),
        (-sparse.diags_array(integral.sum(axis=0)), even @ collisions),  # by the trapezoidal rule
        (sparse.diags_array(1.0 * np.isin(z, z[[0, -1]])), absolute),
        (sparse.diags_array(1.0 * ~is_cell), odd),  # no cell follows the anode, so o = 0 there
    ]
    rows = sum(sparse.kron(in_z.tocsr()[own], in_velocity, format="csr") for in_z, in_velocity in terms)

    sizes = (len(own) * size, planes * size)
    matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=(rows.indptr, rows.indices, rows.data))
    if mat_type := PETSc.Options().getString("mat_type", ""):
        matrix.convert(mat_type)
    source = matrix.createVecLeft()
    entries = np.zeros(source.getLocalSize())
    if WORLD.rank == 0:
        entries[:size] = absolute @ ops.vector(emitted).array
    source.setArray(entries)  # on every rank, or the others would keep a cached norm of zero
    return matrix, source


def flux_row(ops: bte.Operators) -> np.ndarray:
    """The row whose product with a state is its flux along z, in m/s."""
    constant = spsolve(to_scipy(ops.mass), ops.number.array)  # the coefficients of the function 1
    return to_scipy(ops.velocity("z")) @ constant
