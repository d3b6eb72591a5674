"""Guesses at the edge of a zone where runs fail: planes that part the points that worked from those that failed.

Points are steps from a centre that worked, one a row.
"""

from typing import NamedTuple

import numpy as np

from calibrator.arrays import Floats


class Planes(NamedTuple):
    """The steps s with normals @ s ≤ offsets are on the good side. The normals have length 1."""

    normals: Floats
    offsets: Floats


def limits(worked: Floats, failed: Floats, rng: np.random.Generator) -> Planes | None:
    """Limits on a few single variables, midway to the failures; None where a failure is within the ranges that worked.

    Simulators mostly fail that way, and such limits are learnt in far fewer runs than tilted planes are. But a few
    failures fit them by chance too, so every second time, at random, it gives None and leaves the guess to others.
    """
    axes = np.vstack([np.eye(worked.shape[1]), -np.eye(worked.shape[1])])
    last = (worked @ axes.T).max(axis=0, initial=0.0)
    excess = failed @ axes.T - last
    beyond = excess > 0
    if not beyond.any(axis=1).all() or rng.random() >= 0.5:
        return None
    # Take the limit that explains most failures, and among equals the one that they exceed most, until none is left.
    merits = beyond + 0.1 * np.maximum(excess, 0) / excess.max(axis=1, keepdims=True)
    chosen, left = [], np.ones(len(failed), dtype=bool)
    while left.any():
        chosen.append(int(merits[left].sum(axis=0).argmax()))
        left &= ~beyond[:, chosen[-1]]
    excess = excess[:, chosen]
    gaps = np.where(excess == excess.max(axis=1, keepdims=True), excess, np.inf).min(axis=0)
    blamed = np.isfinite(gaps)
    return Planes(axes[chosen][blamed], (last[chosen] + gaps / 2)[blamed])


def widest(worked: Floats, failed: Floats) -> Planes | None:
    """The one plane with the widest margin; None where no plane parts them."""
    worked = np.vstack([worked, np.zeros(failed.shape[1])])
    # The offset is one more coordinate, scaled so that its size hardly counts.
    rows = np.c_[np.vstack([-worked, failed]), np.repeat([10.0, -10.0], [len(worked), len(failed)])]
    if (shares := _support(rows)) is None:
        return None
    normal = shares @ rows[:, :-1]
    if (length := np.linalg.norm(normal)) < 1e-9:
        return None
    normal /= length
    last, first = (worked @ normal).max(), (failed @ normal).min()
    return Planes(normal[None], np.array([(last + first) / 2])) if last < first else None


def parted(worked: Floats, failed: Floats) -> bool:
    """Whether one plane can part them. They should be scaled to about the unit ball."""
    return _separating(np.r_[-_lifted(worked), _lifted(failed)]) is not None


def drawn(worked: Floats, failed: Floats, rng: np.random.Generator) -> Planes:
    """A few planes with `worked` behind them and `failed`, newest last, beyond.

    Each is drawn from all the planes that fit, so that a step along it tests it: the widest-margin plane tends to
    face the failed steps squarely, and then no step ever slides. A failure amid points that worked is ignored.
    """
    groups: list[tuple[Floats, Floats]] = []
    size = np.abs(failed).max()
    behind = -_lifted(worked / size)
    beyond = _lifted(failed[::-1] / size)
    if (plane := _separating(rows := np.vstack([behind, beyond]))) is not None:
        groups.append((rows, plane))
    else:
        for row in beyond:
            for place, (rows, _) in enumerate([*groups, (behind, row)]):
                if (plane := _separating(rows := np.vstack([rows, row]))) is not None:
                    groups[place : place + 1] = [(rows, plane)]
                    break
    planes = np.array([_draw(rows, plane, rng) for rows, plane in groups]).reshape(-1, behind.shape[1])
    planes[:, -1] *= size
    lengths = np.linalg.norm(planes[:, :-1], axis=1)
    return Planes(planes[:, :-1] / lengths[:, None], planes[:, -1] / lengths)


def _lifted(points: Floats) -> Floats:
    """Rows whose product with (normal, offset) is positive beyond the plane."""
    rows = np.c_[points, -np.ones(len(points))]
    lifted: Floats = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return lifted


def _separating(rows: Floats) -> Floats | None:
    """A unit vector whose product with every row is positive."""
    if (shares := _support(rows)) is None:
        return None
    # The rows that count all have the same product with it; solving for that is more exact than summing them.
    support = rows[shares > 0]
    plane = np.asarray(np.linalg.lstsq(support, np.ones(len(support)))[0], dtype=float)
    return plane / np.linalg.norm(plane) if (rows @ plane).min() > 0.1 else None


def _draw(rows: Floats, plane: Floats, rng: np.random.Generator) -> Floats:
    """Near the analytic centre of the planes that fit, within Dikin's ellipsoid, which they all contain."""
    count = len(rows)
    prior = np.sqrt(count) * np.eye(len(plane))
    for _ in range(40):
        system = np.vstack([rows / (rows @ plane)[:, None], prior])
        step = np.linalg.lstsq(system, np.r_[np.ones(count), -np.sqrt(count) * plane])[0]
        length = np.linalg.norm(system @ step)
        plane = plane + step / (1 + length)
        if length < 0.3:
            break
    system = np.vstack([rows / (rows @ plane)[:, None], prior])
    direction = np.linalg.lstsq(system, rng.standard_normal(len(system)))[0]
    moved: Floats = plane + 0.7 * direction / np.abs(system @ direction).max()
    return moved


def _support(rows: Floats) -> Floats | None:
    """Each row's share in the shortest x with rows @ x ≥ 1 (least distance programming: Lawson and Hanson 1974)."""
    from scipy.optimize import nnls

    goal = np.r_[np.zeros(rows.shape[1]), 1.0]
    try:
        shares: Floats = nnls(np.vstack([rows.T, np.ones(len(rows))]), goal, maxiter=30 * len(rows))[0]
    except RuntimeError:
        return None
    return shares
