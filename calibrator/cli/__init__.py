"""The command line, and the one place where errors become messages and exit statuses."""

import contextlib
import gc
import io
import os
import signal
import sys

import click

from calibrator.cli.commands import calibrate
from calibrator.errors import CalibratorError, InputError
from calibrator.execution.launcher import CutOff, detect


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    launch = detect(os.environ)
    # Almost all that a study allocates lives to its end, so frequent collections, and one at exit, find nothing.
    gc.set_threshold(100_000)
    status = _serve() if launch and launch.rank else _status()
    gc.freeze()
    sys.exit(status)


def _serve() -> int:
    """On an MPI rank other than 0. The messages and the status are rank 0's: a launcher kills all the ranks as soon
    as one of them fails, and rank 0 might not have spoken yet."""
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            calibrate.main(prog_name="calibrate", standalone_mode=False)
    except CutOff as error:
        _say(f"error: {error}")
        return error.exit_status
    except (Exception, KeyboardInterrupt):
        pass  # Rank 0 has the same error.
    return 0


def _status() -> int:
    try:
        return int(calibrate.main(prog_name="calibrate", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt) as error:  # click turns a KeyboardInterrupt into Abort.
        return 128 + getattr(error.__cause__ or error, "signal", signal.SIGINT)
    except CalibratorError as error:
        _say(str(error) if isinstance(error, InputError) else f"error: {error}")
        return error.exit_status
    except Exception as error:
        if {"-v", "--verbose"} & set(sys.argv):
            raise
        if isinstance(error, OSError):
            _say(f"error: {error.filename or 'the system'}: {error.strerror or error}; mend that, and add --resume")
        else:
            _say(f"error: a fault in Calibrator itself ({type(error).__name__}: {error}); -v shows where")
            _say("Every finished evaluation is in the journal, and --resume goes on from there.")
        return 1


def _say(text: str) -> None:
    with contextlib.suppress(OSError):
        click.echo(text, err=True)
