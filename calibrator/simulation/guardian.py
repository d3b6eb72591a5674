"""The guardian: a small process that outlives a killed calibrator just long enough to clean up after it.

It waits for its standard input to close, ends the simulators and removes their scratch files. It runs as a script,
without `site`, so this file imports only the standard library, and little of it.
"""

import os
import sys
import time

_TERMINATE, _KILL = 15, 9  # Importing `signal` would double the guardian's start-up.


def marked(marker: bytes) -> list[int]:
    """The processes that have the marker in their environment: on Linux, even those that left their run's group."""
    found = []
    for name in os.listdir("/proc") if os.path.isdir("/proc") else ():
        try:
            if name.isdigit():
                with open(f"/proc/{name}/environ", "rb", buffering=0) as environment:
                    if marker in environment.readall():
                        found.append(int(name))
        except OSError:
            pass
    return found


def end_processes(marker: bytes, groups: list[int], grace: float) -> None:
    """Ask the groups and the marked processes to end, and kill those that are left after the grace."""

    def send(targets: list[int], signal: int) -> list[int]:
        reached = []
        for target in targets:
            try:
                os.kill(target, signal)
                reached.append(target)
            except OSError:
                pass
        return reached

    groups = [-group for group in groups if group > 1]
    deadline = time.monotonic() + grace
    alive = send(groups + marked(marker), _TERMINATE)
    if not alive:
        return
    while alive and time.monotonic() < deadline:
        time.sleep(0.01)
        alive = send(alive, 0)
    send([target for target in alive if target < 0], _KILL)
    for _ in range(50):  # A dying process may have started another.
        if not send(marked(marker), _KILL):
            break
        time.sleep(0.01)


def remove_tree(path: bytes) -> bool:
    """Remove a file, or a folder with all in it, following no link. False if something is left."""
    try:
        if os.path.isdir(path) and not os.path.islink(path):
            if not os.access(path, os.R_OK | os.W_OK | os.X_OK):
                os.chmod(path, 0o700)
            for name in os.listdir(path):
                remove_tree(os.path.join(path, name))
            os.rmdir(path)
        else:
            os.unlink(path)
    except (OSError, RecursionError):
        return not os.path.lexists(path)
    return True


def remove_starting(prefix: bytes) -> list[bytes]:
    """Remove all whose path starts with the prefix, and return what could not be removed."""
    folder, start = os.path.split(prefix)
    try:
        paths = [os.path.join(folder, name) for name in os.listdir(folder) if name.startswith(start)]
    except OSError:
        return []
    return [path for path in paths if not remove_tree(path)]


def _guard(marker: bytes, prefix: bytes) -> None:
    """Descriptor 3 is the table of running process groups. A byte on standard input means an orderly end."""
    if not os.read(0, 1):
        time.sleep(0.02)  # A simulator that was being started shows its environment a moment later.
    groups = memoryview(os.pread(3, os.fstat(3).st_size, 0)).cast("i").tolist()
    end_processes(marker, groups, grace=0.3)
    remove_starting(prefix)


if __name__ == "__main__":
    _guard(os.fsencode(sys.argv[1]), os.fsencode(sys.argv[2]))
    os._exit(0)
