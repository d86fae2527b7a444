"""Scores the loops of a run against a simulated drive's truth."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def matrix(pose: Array, planar: bool) -> Array:
    """From x y z qx qy qz qw."""
    x, y, z, w = pose[3:] / np.linalg.norm(pose[3:])
    if planar:
        half = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)) / 2
        x, y, z, w = 0.0, 0.0, np.sin(half), np.cos(half)
    cross, whole = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), np.eye(4)
    whole[:3, :3] += 2 * w * cross + 2 * cross @ cross
    whole[:3, 3] = pose[:3] * [1, 1, not planar]
    return whole


def judge(out: Path, drive: Path, planar: bool) -> tuple[int, int, int]:
    """How many loops were kept, how many of those are within 1 m and 2 degrees, and how many were rejected."""
    loops, truth = np.loadtxt(out / "loops.csv", delimiter=",", skiprows=1, ndmin=2), np.loadtxt(drive / "truth.tum")

    def true_pose(stamp: float) -> Array:
        position = [np.interp(stamp, truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)]
        return matrix(np.r_[position, truth[np.abs(truth[:, 0] - stamp).argmin(), 4:]], planar)

    def is_right(loop: Array) -> bool:
        error = np.linalg.solve(true_pose(loop[0]) @ matrix(loop[2:9], planar), true_pose(loop[1]))
        return bool(np.linalg.norm(error[:3, 3]) < 1 and np.trace(error[:3, :3]) > 1 + 2 * np.cos(np.radians(2)))

    kept = loops[loops[:, 10] == 1]
    return len(kept), sum(map(is_right, kept)), len(loops) - len(kept)
