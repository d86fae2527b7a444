"""Every registration method on the same recordings, and what the learned ones owe to their training."""

import json
import shutil
from pathlib import Path
from statistics import mean
from typing import Any

from measure import DATA, fogline, header, row

EAGLE, OXFORD = DATA / "ntu-eagle", DATA / "oxford-tiny"
# DNOI-4DRO is tuned on this many of ntu-eagle's scans, and all methods are also scored on the rest.
TUNING_SCANS = 200
UP_TO_160_M = "--lengths=20,40,60,80,100,120,140,160"


def registered(recording: Path, out: Path, method: str, weights: Path | None, uses_imu: bool = False) -> float:
    """Leaves the odometry in `out`, and returns the registration stage's milliseconds a scan."""
    settings = [f"--set=registration.method={method}", *[f"--set=registration.weights={weights}"] * bool(weights)]
    fogline("run", recording, "--out", out, "--no-loops", *["--no-imu"] * (not uses_imu), *settings)
    return float(json.loads((out / "summary.json").read_text())["stage_ms"]["registration"])


def score(estimate: Path, recording: Path, *flags: str) -> Any:
    return json.loads(fogline("eval", estimate, recording / "truth.tum", "--json", *flags))


def trained(method: str, weights: Path, *arguments: str | Path) -> Path:
    fogline("train", method, *arguments, "--out", weights)
    return weights


def simulated_row(name: str, drives: list[Path], out: Path, weights: Path | None = None, imu: bool = False) -> None:
    method, drifts, milliseconds = name.split("`")[1], [], []
    flags = "--planar" if method in ("dro", "hero") else UP_TO_160_M
    for drive in drives:
        milliseconds.append(registered(drive, out, method, weights, imu))
        drifts.append(score(out / "odometry.tum", drive, flags)["drift_percent"])
    row(name, f"{mean(drifts):.2f} % ({', '.join(f'{own:.2f}' for own in drifts)})", f"{mean(milliseconds):.1f} ms")


def eagle_row(name: str, out: Path, weights: Path | None = None) -> None:
    milliseconds, end = registered(EAGLE, out, name.split("`")[1], weights), out / "end.tum"
    end.write_text("\n".join((out / "odometry.tum").read_text().splitlines()[TUNING_SCANS:]))
    drift = score(end, EAGLE, "--planar", "--lengths=20,40")["drift_percent"]
    ate_m = score(out / "odometry.tum", EAGLE)["ate_m"]
    row(name, "ntu-eagle", f"ATE {ate_m:.2f} m; {drift:.2f} % at its end", f"{milliseconds:.1f} ms")


def oxford_row(name: str, out: Path, weights: Path | None = None) -> None:
    milliseconds = registered(OXFORD, out, name.split("`")[1], weights)
    own = score(out / "odometry.tum", OXFORD, "--planar")
    row(name, "oxford-tiny", f"{own['rpe_m']:.3f} m and {own['rpe_deg']:.3f}° a step", f"{milliseconds:.1f} ms")


def start_of_eagle(out: Path) -> Path:
    """A folder with its bag, and with the truth of only its first scans."""
    folder = out.with_suffix(".start")
    folder.mkdir()
    shutil.copytree(EAGLE / "bag", folder / "bag")
    end_s = float((out / "odometry.tum").read_text().splitlines()[TUNING_SCANS - 1].split()[0])
    lines = [line for line in (EAGLE / "truth.tum").read_text().splitlines() if not line.startswith("#")]
    (folder / "truth.tum").write_text("\n".join(line for line in lines if float(line.split()[0]) <= end_s))
    return folder


def main(out: Path, towns: list[Path], spinning_towns: list[Path]) -> None:
    untrained = {
        method: trained(method, out.with_suffix(f".{method}"), drives[0], "--from-scratch", "--steps=0")
        for method, drives in [("dnoi", towns), ("hero", spinning_towns)]
    }
    header("Simulated towns", "Drift", "A scan")
    for drives, with_imu, without, learned in [
        (towns, "vgc_rio", "doppler_icp", "dnoi"),
        (spinning_towns, "dro", "dro", "hero"),
    ]:
        simulated_row(f"`{with_imu}`, with an IMU", drives, out, imu=True)
        simulated_row(f"`{without}`", drives, out)
        simulated_row(f"`{learned}`", drives, out)
        simulated_row(f"`{learned}`, untrained", drives, out, untrained[learned])
    if not DATA.is_dir():
        return
    header("Real recordings", "On", "Error", "A scan")
    eagle_row("`doppler_icp`", out)
    eagle_row("`dnoi`", out)
    eagle_row("`dnoi`, tuned", out, trained("dnoi", out.with_suffix(".tuned"), start_of_eagle(out)))
    eagle_row("`dnoi`, untrained", out, untrained["dnoi"])
    oxford_row("`dro`", out)
    oxford_row("`hero`", out)
    for name, recording in [("radiate-foggy", DATA / "radiate-foggy"), ("these scans", OXFORD)]:
        weights = trained("hero", out.with_suffix(".tuned"), recording, "--validation=0.3", "--steps=200")
        oxford_row(f"`hero`, tuned on {name}", out, weights)
    oxford_row("`hero`, untrained", out, untrained["hero"])
