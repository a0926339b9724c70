"""What three ranks do in `test_exchanges.py`. Each function asserts on every rank."""

import numpy as np
import pytest
from mpi4py import MPI

import petscbte as bte
from petscbte import ranks
from petscbte.inputs.conditions import check_conditions
from petscbte.results.assembly import Findings

WORLD = MPI.COMM_WORLD
LAST = WORLD.rank == WORLD.size - 1


class Measured(MPI.Intracomm):
    """The world, which notes the bytes of each message that it receives, and refuses pickled collections."""

    received = [0]  # noqa: RUF012
    allgather = gather = None

    def Allgatherv(self, sent, arriving):
        self.received.append(sum(arriving[1]))
        super().Allgatherv(sent, arriving)

    def Gatherv(self, sent, arriving):
        self.received.append(sum(arriving[1]) if arriving else 0)
        super().Gatherv(sent, arriving)


def conditions(**given):
    return check_conditions(given, {"Ar": 1.0})


def equal_values_agree():
    names = ["field", "terms", "tolerance"]
    ranks.Ranks(WORLD).agree(
        "the input",
        conditions(field=[1, 2], terms=2, scattering={"Ar": lambda _: [0.1]}),
        [1, 2] if LAST else np.array([1.0, 2.0], dtype=np.float32),
        np.array([-0.0, -np.nan] if LAST else [0.0, np.nan]),
        dict.fromkeys(names[::-1] if LAST else names),
        ([0.0, 1.0], [2.0]),
        bte.Gas.builtin("Ar"),
        None,
    )


def any_difference_reaches_every_rank():
    for usual, other, place in [
        (conditions(field=[1, 2]), conditions(field=[1, 3]), " in field"),
        (conditions(field=1), conditions(field=1, sharing="uniform"), " in sharing"),
        (bte.Gas.builtin("Ar"), bte.Gas.builtin("maxwell"), " in the cross sections"),
        ({"seed": 2**60}, {"seed": 2**60 + 1}, " in seed"),
        (np.zeros((2, 3)), np.zeros((3, 2)), ""),
        (np.arange(5000.0), np.where(np.arange(5000) == 2500, 0, np.arange(5000.0)), ""),
        (([0.0, 1.0], [2.0]), ([0.0, 1.0], [3.0]), ""),
        (None, 0, ""),
        (None, abs, ""),
        ("steady", "a.h5", ""),
    ]:
        with pytest.raises(bte.InputError, match=rf"the input must be .* rank 2 differs from rank 0{place}\."):
            ranks.Ranks(WORLD).agree("the input", 1, other if LAST else usual)


def dsmc_refuses_input_that_differs():
    for name, given in [("field", {"field": 100 + LAST}), ("seed", {"field": 100, "seed": WORLD.rank})]:
        with pytest.raises(bte.InputError, match=f"differs from rank 0 in {name}"):
            bte.dsmc(bte.Gas.builtin("Ar"), comm=WORLD, **given)


def squares(cases):
    return Findings(len(cases), {"square": np.outer(cases**2.0, np.ones(100)), "case": cases})


def findings_pass_in_bounded_messages():
    ranks.MESSAGE_BYTES = 1000
    for count in (2, 50):
        found = ranks.Ranks(Measured(WORLD)).spread(count, squares)
        np.testing.assert_array_equal(found.values["square"], squares(np.arange(count)).values["square"])
    assert max(Measured.received) == 1000


def only_the_first_rank_gets_findings():
    for count in (2, 50):
        Measured.received[:] = [0]
        found = ranks.Ranks(ranks.FirstRankOnly(Measured(WORLD))).spread(count, squares, contiguous=True)
        expected = np.arange(count) ** 2 if WORLD.rank == 0 else np.full(count, np.nan)
        np.testing.assert_array_equal(found.values["square"][:, -1], expected)
        assert (max(Measured.received) > 0) == (WORLD.rank == 0)


if __name__ == "__main__":
    equal_values_agree()
    any_difference_reaches_every_rank()
    dsmc_refuses_input_that_differs()
    findings_pass_in_bounded_messages()
    only_the_first_rank_gets_findings()
    print("passed")
