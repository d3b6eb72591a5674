import shutil
import tempfile

import pytest

from tests.launchers import LAUNCHERS, ONE_HOST
from tests.studies import need


@pytest.fixture
def launchers(folder):
    """`launchers(name, ranks)` is the start of a command line."""
    # Open MPI keeps sockets there, whose paths must be short; and its files are not the study's litter.
    session = tempfile.mkdtemp(dir="/tmp")
    folder.environment |= {**ONE_HOST, "OMPI_MCA_orte_tmpdir_base": session}
    yield lambda name, ranks: [need(LAUNCHERS[name][0]), *LAUNCHERS[name][1:], "-n", str(ranks)]
    folder.close()
    shutil.rmtree(session, ignore_errors=True)


@pytest.fixture(params=LAUNCHERS)
def mpirun(request, launchers):
    return lambda ranks: launchers(request.param, ranks)


@pytest.fixture
def mpich(launchers):
    """For what does not depend on the library."""
    return lambda ranks: launchers("mpich", ranks)
