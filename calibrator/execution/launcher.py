"""What `mpirun` or `srun` says of this process. It is read from the environment, so MPI need not be loaded."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from calibrator.errors import CalibratorError

SWITCH = "CALIBRATOR_MPI"
"""Set to 0, it makes each process that a launcher started a local study of its own."""

OPEN_MPI, MPICH, PMIX, SLURM = "Open MPI", "MPICH", "PMIx", "Slurm"

_CONVENTIONS = (
    # The innermost launcher first: an mpirun inside a Slurm job passes Slurm's variables on.
    (OPEN_MPI, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
    (MPICH, "PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID"),  # Also its relatives, and srun --mpi=pmi2.
    (MPICH, "PMI_ID", "PMI_SIZE", "MPI_LOCALRANKID"),
    (PMIX, "PMIX_RANK", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID"),
    (SLURM, "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID"),
)

_RANK_VARIABLES = r"""
    PMI_(RANK|SIZE|FD|ID|PORT|HOSTNAME|JOBID|SPAWNED|LOCAL_.*|UNIVERSE_SIZE) | PMIX_(?!MCA_|INSTALL_PREFIX|DEBUG).*
    | HYDI_.* | MPI_LOCAL(NRANKS|RANKID) | MPIR_CVAR_CH3_INTERFACE_HOSTNAME | (OMPI|MV2)_COMM_WORLD_.* | PRTE_LAUNCHED
    | OMPI_(APP_CTX_NUM_PROCS|ARGV|COMMAND|FILE_LOCATION|FIRST_RANKS|NUM_APP_CTX|UNIVERSE_SIZE|WORLD_.*SIZE)
    | OMPI_MCA_(ess|ess_base_(jobid|vpid|num_procs)|pmix|initial_wdir|num_procs|mpi_oversubscribe
        | shmem_RUNTIME_QUERY_hint)
    | OMPI_MCA_orte_(app_num|bound_at_launch|ess_.*|.*_uri|.*_session_dir|launch|num_nodes|node_regex
        | precondition_transports|base_applied_binding)
    | SLURM_(PROCID|LOCALID|GTIDS|TASK_PID|STEPID|STEP_(?!GPUS).*|SRUN_COMM_.*|PMIX_MAPPING_SERV|CPU_BIND.*)
"""


class Launch(NamedTuple):
    kind: str
    """The launcher's family, which an MPI library must match."""
    rank: int
    size: int | None
    """None where only MPI can tell."""
    first_on_host: bool


class CutOff(CalibratorError):
    """A fault that rank 0 may never hear of, so the rank that raises it tells the user itself."""


def detect(environment: Mapping[str, str]) -> Launch | None:
    """None for a process that no launcher started, or that was told to ignore it."""
    # `srun --pty bash` leaves a rank's variables in an interactive shell, and what is typed there runs alone.
    typed = "SLURM_PTY_PORT" in environment and not {"OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID"} & environment.keys()
    return None if typed or environment.get(SWITCH) == "0" else _read(environment)


def _read(environment: Mapping[str, str]) -> Launch | None:
    def number(name: str) -> int | None:
        text = environment.get(name, "")
        return int(text) if text.isdecimal() else None

    for kind, *names in _CONVENTIONS:
        rank, size, local = map(number, names)
        # A batch script has SLURM_PROCID and SLURM_NTASKS too. Only the tasks of an srun have a step's size.
        if rank is not None and (size or kind != SLURM):
            return Launch(kind, rank, size, (rank if local is None else local) == 0)
    return None


def without_rank_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment for a simulator, which would otherwise take itself for one of our ranks."""
    if _read(environment) is None:
        return dict(environment)
    ours = re.compile(_RANK_VARIABLES, re.VERBOSE).fullmatch
    return {name: value for name, value in environment.items() if not ours(name)}
