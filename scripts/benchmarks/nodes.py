"""Latency and memory of the six nodes as separate processes. It runs in a shell that scripts/ros/setup.sh prepared."""

import json
import re
import struct
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import launch_xml
import numpy as np
from measure import DATA, fogline, header, row
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from session import Session

FRONT_END = ["preprocess", "imu_preintegration", "doppler_velocity", "registration"]
# Until then, scans are held in case other radars or an IMU appear.
START_UP_SCANS = 20


def replay(recording: Path, rate: float) -> list[launch_xml.Node]:
    return launch_xml.read(
        launch_xml.installed("replay.launch.xml"), {"bag": json.dumps(str(recording)), "rate": str(rate)}
    )


def time_into(times_ns: dict[tuple[int, ...], int], key: str) -> Callable[[bytes, Any], None]:
    """By the message's stamp, and with the times that DDS gives it, so that this client's own delay does not count."""
    return lambda data, info: times_ns.update({struct.unpack_from("<iI", data, 4): info[key]})


def latency_row(name: str, kind: str, recording: Path) -> None:
    topics = json.loads(fogline("check", recording, "--json"))["topics"]
    (radar,) = (topic for topic, own in topics.items() if own["type"].endswith("PointCloud2"))
    sent: dict[tuple[int, ...], int] = {}
    received: dict[tuple[int, ...], int] = {}
    with Session() as session:
        subscribe = session.client.create_subscription
        subscribe(Odometry, "/fogline/odometry", time_into(received, "received_timestamp"), 100, raw=True)
        session.start(replay(recording, 1))
        session.spin_until(lambda: session.client.count_subscribers(radar) > 0)
        subscribe(PointCloud2, radar, time_into(sent, "source_timestamp"), 100, raw=True)
        session.play_to_end()
    delays_ms = [1e-6 * (received[stamp] - sent[stamp]) for stamp in sorted(sent)[START_UP_SCANS:]]
    row(name, kind, str(len(delays_ms)), *(f"{own:.1f} ms" for own in np.percentile(delays_ms, [50, 99, 100])))


def megabytes(pid: int) -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def memory_rows(recording: Path) -> None:
    header("Minutes of data", *FRONT_END)
    with Session() as session:
        session.listen("/fogline/odometry", Odometry, keeps_all=False)
        session.start([node for node in replay(recording, 8) if node.executable in [*FRONT_END, "play"]])
        heard = session.heard["/fogline/odometry"]
        session.spin_until(lambda: bool(heard))
        start_s = heard[-1].header.stamp.sec
        for minutes in (1, 10, 20, 40, 60):
            while heard[-1].header.stamp.sec < start_s + 60 * minutes:
                session.spin_until(lambda: False, 0.2)
            row(str(minutes), *(f"{megabytes(session.processes[stage].pid):.1f} MB" for stage in FRONT_END))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        town, hour = Path(scratch, "town"), Path(scratch, "hour")
        fogline("simulate", "town", "--seed=101", "--out", town)
        header("Scan to odometry", "Data", "Scans", "Median", "99th percentile", "Longest")
        latency_row("town, 4D radar and IMU", "simulated", town)
        if DATA.is_dir():
            latency_row("ntu-eagle, no IMU", "real", DATA / "ntu-eagle")
        # Traffic is counted along the route, which passes each street some thirty times.
        changes = ("length=45000", "max_duration=3620", "traffic=1")
        fogline("simulate", "town", "--seed=101", *(f"--set={own}" for own in changes), "--out", hour)
        memory_rows(hour)


if __name__ == "__main__":
    main()
