"""Runs and scores Fogline through its command line."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared/data"
NUSCENES = [DATA / f"nuscenes-{scene}" for scene in ("0061", "0655", "0757", "0916", "1077")]
SEEDS = range(101, 106)


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def fogline(*arguments: str | Path, prefix: tuple[str | Path, ...] = ()) -> str:
    outcome = subprocess.run([*prefix, os.environ["FOGLINE"], *arguments], capture_output=True, text=True, check=False)
    if outcome.returncode:
        raise RuntimeError(outcome.stderr)
    return outcome.stdout


def simulate(scenario: str | Path, folder: Path, *flags: str, seeds: Sequence[int] = SEEDS) -> list[Path]:
    for seed in seeds:
        fogline("simulate", scenario, "--seed", str(seed), "--out", folder / str(seed), *flags)
    return [folder / str(seed) for seed in seeds]


def evaluate(estimate: Path, recording: Path, planar: bool) -> Any:
    return json.loads(fogline("eval", estimate, recording / "truth.tum", "--json", *["--planar"] * planar))


@dataclass
class Run:
    ate_m: float
    drift_percent: float
    step_m: float
    step_deg: float
    seconds: float
    scans: int
    times_real_time: float
    megabytes: float

    @property
    def ms_a_scan(self) -> float:
        return 1e3 * self.seconds / self.scans


def run(recording: Path, out: Path, *flags: str, planar: bool = False, loops: bool = False) -> Run:
    """The errors are the odometry's. The time is the whole process's, from start to report."""
    usage, flags = out.with_suffix(".usage"), flags if loops else (*flags, "--no-loops")
    shutil.rmtree(out, ignore_errors=True)
    start = time.perf_counter()
    fogline("run", recording, "--out", out, *flags, prefix=("time", "-f", "%M", "-o", usage))
    seconds, kilobytes = time.perf_counter() - start, float(usage.read_text())
    summary = json.loads((out / "summary.json").read_text())
    score = evaluate(out / "odometry.tum", recording, planar)
    speed = summary["duration_s"] / seconds
    errors = (score["ate_m"], score["drift_percent"], score["rpe_m"], score["rpe_deg"])
    return Run(*errors, seconds, summary["scans"], speed, kilobytes / 1024)


def velocity_table(csv: str) -> NDArray[np.float64]:
    """Rows of t, vx and wz."""
    return np.loadtxt(csv.splitlines(), delimiter=",", skiprows=1)[:, [0, 1, -1]]


def velocity_errors(own: NDArray[np.float64], recording: Path) -> tuple[float, float]:
    """RMS speed error in cm/s, and yaw-rate error in degrees a second."""
    truth = velocity_table((recording / "truth_velocity.csv").read_text())
    speed, yaw_rate = (own[:, part] - np.interp(own[:, 0], truth[:, 0], truth[:, part]) for part in (1, 2))
    return 100 * float(np.sqrt(np.mean(speed**2))), float(np.degrees(np.sqrt(np.mean(yaw_rate**2))))
