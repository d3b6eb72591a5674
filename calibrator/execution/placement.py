"""How the ranks on a host divide its CPUs."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from calibrator.simulation.workspace import usable_cpus


class Seat(NamedTuple):
    """Where a rank finds itself, and what it was asked."""

    host: str
    cpus: frozenset[int]
    """Those that it is pinned to."""
    usable: int
    """Their number, or less under a container's quota."""
    installed: int
    nthreads: int | None


class Share(NamedTuple):
    workers: int
    neighbours: int
    """The workers, its own among them, of all the ranks that may use its CPUs."""


def own_seat(nthreads: int | None) -> Seat:
    installed = os.cpu_count() or 1
    cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(installed)
    return Seat(os.uname().nodename, frozenset(cpus), usable_cpus(), installed, nthreads)


def divide(seats: Sequence[Seat]) -> list[Share]:
    """Each rank's workers: as many as `-t` says, or one for each CPU that falls to it, and at least one."""
    hosts = defaultdict(list)
    for rank, seat in enumerate(seats):
        hosts[seat.host].append(rank)
    shares: dict[int, Share] = {}
    for ranks in hosts.values():
        shares.update(zip(ranks, _divide_host([seats[rank] for rank in ranks]), strict=True))
    return [shares[rank] for rank in range(len(seats))]


def _divide_host(seats: list[Seat]) -> list[Share]:
    claims = defaultdict(list)
    for place, seat in enumerate(seats):
        for cpu in seat.cpus:
            claims[cpu].append(place)
    quota = min((seat.usable for seat in seats if seat.usable < len(seat.cpus)), default=None)
    counts = [0] * len(seats)
    for places in sorted(claims.values(), key=len)[:quota]:
        counts[min(places, key=counts.__getitem__)] += 1
    workers = [seat.nthreads or max(count, 1) for seat, count in zip(seats, counts, strict=True)]
    on: Counter[frozenset[int]] = Counter()
    for seat, count in zip(seats, workers, strict=True):
        on[seat.cpus] += count
    near = {cpus: sum(count for others, count in on.items() if not cpus.isdisjoint(others)) for cpus in on}
    return [Share(count, near[seat.cpus]) for seat, count in zip(seats, workers, strict=True)]


def pinning_warning(seats: Sequence[Seat]) -> str | None:
    for rank, seat in enumerate(seats):
        if len(seat.cpus) < min(seat.nthreads or 0, seat.installed):
            return (
                f"rank {rank} is pinned to {len(seat.cpus)} of the {seat.installed} CPUs of {seat.host}, and its "
                f"{seat.nthreads} workers must share {'them' if len(seat.cpus) > 1 else 'it'}; use mpirun --bind-to "
                f"none, or under Slurm --cpus-per-task={seat.nthreads}"
            )
    return None
