"""The speed table: whole processes against their targets, with KISS-ICP and GTSAM in the same run."""

from collections.abc import Iterable
from pathlib import Path
from statistics import median

import graphs
import kiss
from measure import DATA, NUSCENES, Run, evaluate, header, row, run, simulate
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer

TURNS = 7


def repeated(recording: Path, out: Path, turns: int = TURNS, loops: bool = False) -> Run:
    """The run with the median time."""
    runs = [run(recording, out, planar=True, loops=loops) for _ in range(turns)]
    return sorted(runs, key=lambda one: one.seconds)[turns // 2]


def span(values: Iterable[float], digits: int) -> str:
    ordered = sorted(values)
    return f"{ordered[0]:.{digits}f} to {ordered[-1]:.{digits}f}"


def against_kiss_icp(out: Path) -> None:
    eagle, theirs = DATA / "ntu-eagle", out.with_suffix(".kiss")
    # In turns, so that both meet the same load.
    turns = [(run(eagle, out), kiss.run(eagle / "bag", theirs)) for _ in range(TURNS)]
    own_ms, their_ms = median(one.ms_a_scan for one, _ in turns), median(ms for _, ms in turns)
    own = f"{own_ms:.2f} ms a scan, {own_ms / their_ms:.2f} of its time; ATE {turns[0][0].ate_m:.2f} m"
    other = f"KISS-ICP: {their_ms:.2f} ms a scan; ATE {evaluate(theirs, eagle, False)['ate_m']:.2f} m"
    row("ntu-eagle, `--no-loops`", "real", own, other, "≤ 0.5 of its time, at lower error")


def against_real_time(out: Path) -> None:
    speeds = [repeated(drive, out, loops=True).times_real_time for drive in NUSCENES]
    row("five nuScenes drives", "real", f"{span(speeds, 0)} times real time", "", "≥ 100")
    speed = repeated(DATA / "radarscenes-108", out, loops=True).times_real_time
    row("radarscenes-108", "real", f"{speed:.0f} times real time", "", "≥ 100")
    row(
        "oxford-tiny, `--no-loops`",
        "real",
        f"{repeated(DATA / 'oxford-tiny', out).ms_a_scan:.1f} ms a scan",
        "",
        "≤ 15 ms",
    )


def against_gtsam(out: Path) -> None:
    results = [graphs.compare(graph, out.with_suffix(".g2o")) for graph in graphs.ALL]
    own = f"{span((own.seconds / other.seconds for own, other in results), 2)} of its time"
    other = f"GTSAM: {span((1e3 * other.seconds for _, other in results), 0)} ms"
    row("five pose graphs", "three real, two simulated", own, other, "≤ 0.33 of its time")


def copy_start(bag: Path, share: float, folder: Path) -> Path:
    """The first part of a bag, as a recording with the same truth."""
    folder.mkdir()
    (folder / "truth.tum").symlink_to(bag.with_name("truth.tum"))
    with AnyReader([bag]) as reader, Writer(folder / "bag", version=9, storage_plugin=StoragePlugin.MCAP) as writer:
        types = reader.typestore
        topics = {own.id: writer.add_connection(own.topic, own.msgtype, typestore=types) for own in reader.connections}
        for own, stamp, data in reader.messages(stop=reader.start_time + int(share * reader.duration)):
            writer.write(topics[own.id], stamp, data)
    return folder


def ten_times_as_long(out: Path) -> None:
    # The simulator's scenery and traffic grow with the route, so the short drive is the start of the long one.
    [town] = simulate("town", out.with_name("long"), "--set=length=18000", "--set=traffic=2.5", seeds=[101])
    drives = [copy_start(town / "bag", share, out.with_name(f"share-{share}")) for share in (0.1, 1)]
    short, long = (repeated(drive, out, turns=3) for drive in drives)
    own = f"{long.seconds / short.seconds:.1f} times as long for {long.scans / short.scans:.1f} times the scans"
    own += f"; {long.megabytes:.0f} against {short.megabytes:.0f} MB"
    row(
        "18 km of town against its first tenth, `--no-loops`",
        "simulated",
        own,
        "",
        "≤ 11 times as long, in the same memory",
    )


def main(out: Path) -> None:
    header("Work", "Data", "Fogline", "Peer, in the same run", "Target")
    if DATA.is_dir():
        against_kiss_icp(out)
        against_real_time(out)
        against_gtsam(out)
    ten_times_as_long(out)
