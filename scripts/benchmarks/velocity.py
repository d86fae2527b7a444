"""The Doppler stage's own speed and yaw rate, by each method, with no IMU."""

import json
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from statistics import mean

import joint_ransac
import numpy as np
from joint_ransac import Table
from measure import DATA, NUSCENES, evaluate, fogline, header, row, velocity_errors, velocity_table

FUSIONS = ("per_radar", "filter", "smoother")
TRAINING_SHARE = 0.7
SCENES = DATA / "radarscenes-108"

Method = Callable[[Path], Table]


def robust(recording: Path) -> Table:
    """`fogline run` would give registration's twist."""
    example = Path(os.environ["FOGLINE"]).with_name("examples") / "doppler_twist"
    return velocity_table(subprocess.run([example, recording], capture_output=True, text=True, check=True).stdout)


def deepego(out: Path, *settings: str) -> Method:
    def method(recording: Path) -> Table:
        flags = [f"--set=doppler.{setting}" for setting in ("method=deepego", *settings)]
        fogline("run", recording, "--no-imu", "--no-loops", "--out", out, *flags)
        return velocity_table((out / "velocity.csv").read_text())

    return method


def drift_percent(own: Table, recording: Path, out: Path) -> float:
    """Of dead reckoning."""
    stamps = own[:, 0]
    steps_m, turns = np.diff(stamps) * 0.5 * (own[1:, 1:] + own[:-1, 1:]).T
    heading = np.cumulative_sum(turns, include_initial=True)
    place = np.cumulative_sum(steps_m * np.exp(1j * (heading[:-1] + turns / 2)), include_initial=True)
    zero, estimate = np.zeros_like(stamps), out.with_suffix(".tum")
    poses = [stamps, place.real, place.imag, zero, zero, zero, np.sin(heading / 2), np.cos(heading / 2)]
    np.savetxt(estimate, np.column_stack(poses), fmt="%.6f")
    return float(evaluate(estimate, recording, True)["drift_percent"])


def describe(errors: tuple[float, float]) -> str:
    return "{:.1f} cm/s, {:.2f} °/s".format(*errors)


def train_on_the_start(out: Path, *flags: str) -> tuple[str, float]:
    """The setting for the weights, and the minutes taken. Only scans that have a truth are learned from."""
    title, *lines = (SCENES / "truth_velocity.csv").read_text().splitlines()
    folder = out.with_suffix(".training")
    if not folder.is_dir():
        folder.mkdir()
        (folder / "bag").symlink_to(SCENES / "bag")
        (folder / "truth_velocity.csv").write_text("\n".join([title, *lines[: int(TRAINING_SHARE * len(lines))]]))
    start = time.perf_counter()
    fogline("train", "deepego", folder, "--out", folder / "weights", *flags)
    return f"weights={folder / 'weights'}", (time.perf_counter() - start) / 60


def main(out: Path) -> None:
    truth = velocity_table((SCENES / "truth_velocity.csv").read_text())
    split_s = truth[int(TRAINING_SHARE * len(truth)), 0]

    def end_errors(own: Table) -> str:
        return describe(velocity_errors(own[own[:, 0] >= split_s], SCENES))

    header("Real recordings", "radarscenes-108", "Its last 30 %", "nuScenes: drift")
    methods: dict[str, Method] = {"joint RANSAC": lambda own: joint_ransac.run(own / "bag"), "`robust`": robust}
    methods |= {f"shipped weights, `{fusion}`": deepego(out, f"fusion={fusion}") for fusion in FUSIONS}
    for name, method in methods.items():
        own, drifts = method(SCENES), [drift_percent(method(drive), drive, out) for drive in NUSCENES]
        each = ", ".join(f"{drift:.1f}" for drift in drifts)
        row(name, describe(velocity_errors(own, SCENES)), end_errors(own), f"{mean(drifts):.1f} % ({each})")
    for name, fusions, flags in [
        ("trained", FUSIONS, []),
        ("trained `--from-scratch`", ("filter",), ["--from-scratch"]),
    ]:
        weights, minutes = train_on_the_start(out, *flags)
        for fusion in fusions:
            row(f"{name}, `{fusion}`", "", end_errors(deepego(out, weights, f"fusion={fusion}")(SCENES)), "")
    milliseconds = json.loads((out / "summary.json").read_text())["stage_ms"]["doppler_velocity"]
    print(f"\nTraining took {minutes:.1f} minutes, and the Doppler stage {milliseconds:.2f} ms a scan.")
