"""Who counts as a rank, and how ranks divide a host. The variables are those of the launchers' manuals."""

import pytest

from calibrator.execution.launcher import detect, without_rank_variables
from calibrator.execution.placement import Seat, divide, pinning_warning

BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "64", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}
STEP = {**BATCH, "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "64", "SLURM_PROCID": "5", "SLURM_LOCALID": "5"}
OPEN_MPI = {"OMPI_COMM_WORLD_RANK": "3", "OMPI_COMM_WORLD_SIZE": "8", "PMIX_RANK": "3"}
HYDRA = {"PMI_RANK": "3", "PMI_SIZE": "8", "MPI_LOCALRANKID": "1"}
SHELL = {**STEP, "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40001", "PMI_RANK": "0", "PMI_SIZE": "64"}


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, None),
        (BATCH, None),
        (SHELL, None),
        ({"PMI_RANK": "", "OMPI_MCA_btl": "tcp"}, None),
        ({**HYDRA, "CALIBRATOR_MPI": "0"}, None),
        (OPEN_MPI, ("Open MPI", 3, 8)),
        (HYDRA, ("MPICH", 3, 8)),
        ({"PMI_ID": "2", "PMI_PORT": "head:4000"}, ("MPICH", 2, None)),
        ({**STEP, **OPEN_MPI}, ("Open MPI", 3, 8)),
        ({**STEP, **HYDRA}, ("MPICH", 3, 8)),
        ({**SHELL, **HYDRA}, ("MPICH", 3, 8)),
        ({**SHELL, **OPEN_MPI}, ("Open MPI", 3, 8)),
        ({**STEP, "PMIX_RANK": "5"}, ("PMIx", 5, 64)),
        (STEP, ("Slurm", 5, 64)),
    ],
)
def test_detection(environment, expected):
    launch = detect(environment)
    assert (launch and launch[:3]) == expected
    assert detect(without_rank_variables(environment)) is None


def test_a_simulator_keeps_the_settings_of_the_user_and_the_job():
    own = {"OMPI_MCA_btl": "tcp", "OMPI_MCA_orte_tmpdir_base": "/x", "PMIX_MCA_gds": "hash", "I_MPI_FABRICS": "shm"}
    own |= {"MPIR_CVAR_NOLOCAL": "1", "SLURM_JOB_ID": "7", "SLURM_NTASKS": "64", "PMI_FANOUT": "8"}
    assert without_rank_variables({**STEP, **OPEN_MPI, **HYDRA, **own}) == own
    assert without_rank_variables(BATCH) == BATCH


def seat(cpus, host="a", usable=None, nthreads=None):
    return Seat(host, frozenset(cpus), usable or len(cpus), 8, nthreads)


@pytest.mark.parametrize(
    ("seats", "workers", "neighbours"),
    [
        ([seat(range(8))] * 3, [3, 3, 2], [8] * 3),
        ([seat(range(2))] * 5, [1] * 5, [5] * 5),
        ([seat(range(8)), seat(range(8), "b"), seat(range(8))], [4, 8, 4], [8] * 3),
        ([seat(range(4)), seat(range(4, 8)), seat(range(4))], [2, 4, 2], [4] * 3),
        ([seat([0]), seat([1])], [1, 1], [1, 1]),
        ([seat(range(8), usable=4)] * 2, [2, 2], [4, 4]),
        ([seat(range(8), nthreads=3)] * 2, [3, 3], [6, 6]),
    ],
    ids=["uneven", "crowded", "two hosts", "sockets", "cores", "quota", "asked"],
)
def test_ranks_share_their_host(seats, workers, neighbours):
    assert divide(seats) == list(zip(workers, neighbours, strict=True))


def test_only_pinning_below_the_workers_asked_for_is_warned_of():
    assert "rank 1 is pinned to 1 of the 8 CPUs" in pinning_warning([seat(range(8)), seat([1], nthreads=2)])
    assert pinning_warning([seat([0]), seat(range(4), nthreads=4), seat(range(8), nthreads=100)]) is None
