"""The two MPI launchers that the tests and benchmarks use."""

import sys
from pathlib import Path

LAUNCHERS = {
    "mpich": [str(Path(sys.executable).with_name("mpiexec"))],
    "openmpi": ["mpirun.openmpi", "--oversubscribe"],
}
LIBRARIES = {"mpich": f"{sys.prefix}/lib", "openmpi": "libmpi.so.40"}
"""As MPI4PY_LIBMPI names them."""

ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
ONE_HOST = {**ROOT, "OMPI_MCA_btl": "self,vader", "OMPI_MCA_oob_tcp_if_include": "lo", "UCX_TLS": "self,sm"}
"""Keeps a job's messages in shared memory, whatever networks the machine has."""
