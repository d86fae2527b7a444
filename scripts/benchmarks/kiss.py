"""KISS-ICP on a bag's clouds: 1 m voxels, no deskewing, all cores."""

import time
from pathlib import Path

import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP
from rosbags.highlevel import AnyReader


def run(bag: Path, estimate: Path) -> float:
    """Writes the trajectory, and returns the milliseconds a scan of its registration loop, with the scans in memory.

    The clouds must be all float32, and start with x, y and z.
    """
    stamps, scans = [], []
    with AnyReader([bag]) as reader:
        for connection, _, raw in reader.messages():
            cloud = reader.deserialize(raw, connection.msgtype)
            stamps.append(f"{cloud.header.stamp.sec}.{cloud.header.stamp.nanosec:09}")
            scans.append(np.frombuffer(cloud.data, "<f4").reshape(-1, cloud.point_step // 4)[:, :3].astype(float))

    config = KISSConfig()
    config.data.deskew = False
    config.mapping.voxel_size = 1.0
    odometry, poses = KissICP(config), []
    start = time.perf_counter()
    for scan in scans:
        odometry.register_frame(scan, np.array([]))
        poses.append(odometry.last_pose)
    seconds = time.perf_counter() - start

    rows = (" ".join([stamp, *map(str, pose[:3].ravel())]) for stamp, pose in zip(stamps, poses, strict=True))
    estimate.write_text("\n".join(rows))
    return 1e3 * seconds / len(scans)
