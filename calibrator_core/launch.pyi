from typing import Final

EXITED: Final[int]
SIGNALLED: Final[int]
TIMED_OUT: Final[int]
STOPPED: Final[int]

class Ending:
    state: int
    code: int
    """The exit status, or the signal."""
    messages: bytes
    """The end of what it printed, less any captured standard output."""
    output: bytes | None
    """The start of the file that was to be read (None if it is not a file), or else of standard output."""
    size: int
    """The whole size of that output."""
    tidied: bool

class Launcher:
    """One worker's launcher. Only one thread at a time may use it."""

    def __init__(self, environment: list[bytes], stop: int, group: memoryview, *, portable: bool = False) -> None:
        """A run ends when the descriptor `stop` is readable. The running process group is kept in `group[0]`.

        `portable` does without the newer system calls, as it must on old systems.
        """

    def run(
        self,
        argv: list[bytes],
        folder: bytes,
        files: list[tuple[bytes, bytes, int]] = ...,
        create: bool = False,
        stdin: bytes = b"/dev/null",
        timeout: float = 0.0,
        read: bytes | None = None,
        most: int = 0,
        whole: bool = False,
        tidy: list[bytes] | None = None,
    ) -> Ending:
        """Make the folder, write the files (path, content, mode), run the program, end its group, read its output.

        Up to `most` bytes are read: of the file `read`, or else of standard output. With `whole`, a longer file is
        not read at all. After status 0 and some output, the files `tidy` are removed, and the folder if it was
        created. Raises OSError where a file cannot be written or the program cannot start.
        """
