"""The command line, and the one place where errors become messages and exit statuses."""

import contextlib
import io
import signal
import sys

import click

from calibrator.cli.commands import calibrate
from calibrator.errors import CalibratorError, InputError


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(_status())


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
