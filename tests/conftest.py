"""Settings and fixtures for all tests."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import calibrator_core
from tests.studies import Folder

NO_DATA = "CALIBRATOR_TEST_DATA is not set"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Programs of this environment, like `calibrate`, `mpiexec` and `python3`, come first, activated or not.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def pytest_configure(config):
    if os.environ.get("CALIBRATOR_CHECKED") and "checked" not in Path(calibrator_core.__file__).parts:
        raise pytest.UsageError("CALIBRATOR_CHECKED is set, but the kernels in use are not the checked ones")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """With CALIBRATOR_NO_SKIPS, a skip is a failure, unless it is for outside data that is not there."""
    report = yield
    if report.skipped and os.environ.get("CALIBRATOR_NO_SKIPS"):
        reason = str(report.longrepr)
        if "CALIBRATOR_TEST_DATA" not in reason or os.environ.get("CALIBRATOR_TEST_DATA"):
            report.outcome, report.longrepr = "failed", f"a skip that could have been prevented: {reason}"
    return report


@pytest.fixture
def outside_data():
    if not os.environ.get("CALIBRATOR_TEST_DATA"):
        pytest.skip(NO_DATA)
    return Path(os.environ["CALIBRATOR_TEST_DATA"])


@pytest.fixture
def folder(tmp_path):
    """An empty folder for a study. Whatever it started is ended after the test."""
    made = Folder(tmp_path / "study")
    yield made
    made.close()
