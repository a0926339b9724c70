"""Which GPU a rank asks Numba for. The GPUs are mocks: no test here runs on one."""

import os
from types import SimpleNamespace

import pytest

import petscbte as bte
from petscbte import local_rank
from petscbte.particles import cuda, hardware


class Chosen(Exception):
    """Ends a run once it has chosen its GPU."""


@pytest.fixture(autouse=True)
def no_launcher(monkeypatch):
    for name in local_rank._VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("variables", "gpu"),
    [({}, 0), ({"SLURM_LOCALID": "6"}, 2), ({"OMPI_COMM_WORLD_LOCAL_RANK": "3", "SLURM_LOCALID": "0"}, 3)],
)
def test_without_comm_a_task_takes_the_gpu_of_its_place_on_the_node(argon, monkeypatch, variables, gpu):
    def select(device):
        raise Chosen(device)

    monkeypatch.setattr(cuda, "cuda", SimpleNamespace(is_available=lambda: True, gpus=range(4), select_device=select))
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(Chosen, match=f"^{gpu}$"):
        bte.dsmc(argon, 100, device="cuda")


def test_ranks_dealt_to_the_nodes_in_turn_are_numbered_within_their_node():
    everyone = [(host, frozenset(range(1024))) for host in [os.uname().nodename, "another node"] * 3]
    ranks = [SimpleNamespace(rank=rank, size=6, gather=lambda _: everyone) for rank in (0, 2, 4)]
    assert [hardware.Node(one).local_rank for one in ranks] == [0, 1, 2]
