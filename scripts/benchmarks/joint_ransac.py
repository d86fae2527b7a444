"""The baseline for Doppler velocity: speed and yaw rate, with no side slip, from all radars' points in each window."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rosbags.highlevel import AnyReader

WINDOW_S = 0.075
GATE_M_S = 0.2
TRIALS = 200

Table = NDArray[np.float64]


def azimuths_and_range_rates(message: Any) -> tuple[Table, Table]:
    """Of a radar_msgs/RadarScan, or of a PointCloud2 that is all float32."""
    if hasattr(message, "returns"):
        azimuth, rate = np.array([[own.azimuth, own.doppler_velocity] for own in message.returns]).reshape(-1, 2).T
        return azimuth, rate
    values = np.frombuffer(message.data, "<f4").reshape(-1, message.point_step // 4).astype(float)
    column = {field.name: values[:, field.offset // 4] for field in message.fields}
    return np.arctan2(column["y"], column["x"]), column["range_rate"]


def equations(bag: Path) -> Iterator[Table]:
    """For each point, its stamp and a, b, c of the equation a v + b ω = c that holds if it is fixed."""
    mounts = {}
    with AnyReader([bag]) as reader:
        for connection, _, raw in reader.messages([own for own in reader.connections if own.topic == "/tf_static"]):
            mounts.update(
                {own.child_frame_id: own.transform for own in reader.deserialize(raw, connection.msgtype).transforms}
            )
        for connection, _, raw in reader.messages([own for own in reader.connections if "radar" in own.topic]):
            scan = reader.deserialize(raw, connection.msgtype)
            mount, (azimuth, rate) = mounts[scan.header.frame_id], azimuths_and_range_rates(scan)
            bearing = azimuth + 2 * np.arctan2(mount.rotation.z, mount.rotation.w)
            lever = mount.translation.x * np.sin(bearing) - mount.translation.y * np.cos(bearing)
            stamps = np.full_like(rate, scan.header.stamp.sec + 1e-9 * scan.header.stamp.nanosec)
            yield np.column_stack([stamps, np.cos(bearing), lever, -rate])


def run(bag: Path) -> Table:
    """Rows of t, vx and wz."""
    points, random, rows = np.concatenate(list(equations(bag))), np.random.default_rng(1), []
    points = points[np.argsort(points[:, 0], kind="stable")]
    for window in np.split(points, 1 + np.flatnonzero(np.diff((points[:, 0] - points[0, 0]) // WINDOW_S))):
        left, right = window[:, 1:3], window[:, 3]
        pairs = random.integers(len(window), size=(TRIALS, 2))
        guesses = np.linalg.pinv(left[pairs]) @ right[pairs, None]
        agree = np.abs(guesses[..., 0] @ left.T - right) < GATE_M_S
        best = agree[agree.sum(axis=1).argmax()]
        rows.append([window[best, 0].mean(), *np.linalg.lstsq(left[best], right[best], rcond=None)[0]])
    return np.array(rows)
