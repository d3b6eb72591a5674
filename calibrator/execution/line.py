"""The line between rank 0 and the others: the messages, and a way to pass them that never blocks.

MPI's blocking calls spin on a core, so both ends ask whether something has come, and sleep in between.
"""

import math
import os
import pickle
import time
from collections.abc import Iterator
from typing import Any, TypeAlias

from calibrator.errors import InputError
from calibrator.execution import library
from calibrator.execution.launcher import SWITCH, Launch

Message: TypeAlias = tuple[Any, ...]
"""One of these kinds, and then what it carries."""

# From rank 0:
START = "start"  # The pickled Briefing, and the rank's Share.
TASKS = "tasks"  # Pairs of a ticket and an Island or the fields of a Run.
STOP = "stop"
VERDICT = "verdict"  # The pickled result or error. Rank 0's last message.
# To rank 0:
HELLO = "hello"  # The rank's Seat.
READY = "ready"
DONE = "done"  # Pairs of a ticket and an island's Evaluation or the fields of a RunResult.
RETURNED = "returned"  # The tickets of runs that it will not make after all.
WARNING = "warning"
FAULT = "fault"
SIGNAL = "signal"
STOPPED = "stopped"  # No more results will follow.
BYE = "bye"  # The rank's last message.
# Both ways:
PULSE = "pulse"

PATIENCE = "CALIBRATOR_MPI_PATIENCE"
LONGEST_PAUSE = 0.02
"""Seconds between two looks at the line, where a message may come but is not expected soon."""
_TRANSFER_PAUSE = 0.0003


class Line:
    """Only one thread at a time may use it. Messages from one rank arrive in the order in which they were sent."""

    def __init__(self, launch: Launch) -> None:
        self.patience = _patience()
        """The seconds of silence after which the other end counts as dead."""
        library.start(launch, math.ceil(5 * self.patience))
        from mpi4py import MPI

        # Our own copy, so that a script's messages and ours never meet.
        self._world, copied = MPI.COMM_WORLD.Idup()
        self.rank, self.size = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
        waited = 0.0
        while not copied.Test():
            time.sleep(pause := min(0.001 + waited / 50, LONGEST_PAUSE))
            waited += pause
            if self.rank == 0 and waited > 5 * self.patience:
                self.abandon()
                raise InputError(
                    f"rank 0 has waited {waited:.0f} s for the others; call calibrator.run on every rank, or set "
                    f"{SWITCH}=0 for a local study"
                )
        self._status = MPI.Status()
        self._sending: list[MPI.Request] = []
        self._arriving: list[tuple[int, MPI.Request, bytearray]] = []
        self._moved = self._ticked = time.monotonic()
        self._ticks = 0
        self._heard = dict.fromkeys([0] if self.rank else range(1, self.size), 0)

    def send(self, rank: int, *message: Any) -> None:
        request = self._world.Isend(pickle.dumps(message, pickle.HIGHEST_PROTOCOL), rank)
        if not request.Test():
            self._sending.append(request)
            self._moved = time.monotonic()

    def receive(self) -> Iterator[tuple[int, Message]]:
        """Each message that has arrived whole, and its sender."""
        if self._sending:
            self._sending = [request for request in self._sending if not request.Test()]
        status, probe = self._status, self._world.Improbe
        # Open MPI reads the network only after it has answered a probe, so a first "nothing" is out of date.
        while found := probe(status=status) or probe(status=status):
            buffer = bytearray(status.Get_count())
            self._arriving.append((status.source, found.Irecv(buffer), buffer))
            self._moved = time.monotonic()
        if self._arriving:
            arriving, self._arriving = self._arriving, []
            behind = set()
            for rank, request, buffer in arriving:
                if rank in behind or not request.Test():
                    behind.add(rank)
                    self._arriving.append((rank, request, buffer))
                    continue
                if rank in self._heard:
                    self._heard[rank] = self._ticks
                yield rank, pickle.loads(buffer)

    def pause(self, wanted: float) -> float:
        """How long to sleep. A long message moves only while both its ends ask after it."""
        if self._sending or self._arriving:
            return min(wanted, max(_TRANSFER_PAUSE, (time.monotonic() - self._moved) / 50))
        return wanted

    def tick(self) -> bool:
        """Whether it is time to send a pulse. Silence is counted in these, so a job may be suspended at any length."""
        if (now := time.monotonic()) < self._ticked + self.patience / 10:
            return False
        self._ticked = now
        self._ticks += 1
        return True

    def silent(self) -> list[int]:
        return [rank for rank, heard in self._heard.items() if self._ticks - heard > 10]

    def close(self) -> None:
        """After the last message in each direction."""
        while self._sending:
            time.sleep(self.pause(LONGEST_PAUSE))
            self._sending = [request for request in self._sending if not request.Test()]
        self._world.Free()

    def abandon(self) -> None:
        """A rank is lost. End the whole job when this process exits, instead of waiting for that rank."""
        from mpi4py.run import set_abort_status

        set_abort_status(1)


def _patience() -> float:
    text = os.environ.get(PATIENCE, "120")
    try:
        if 1 <= float(text) <= 1e6:
            return float(text)
    except ValueError:
        pass
    raise InputError(f'{PATIENCE} is "{text}"; give a number of seconds from 1 to 1000000')
