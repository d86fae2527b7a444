"""The body of scripts/benchmark."""

import sys
import tempfile
from pathlib import Path
from statistics import mean

import graphs
import kiss
import loops
import methods
import speed
import velocity
from measure import (
    DATA,
    NUSCENES,
    ROOT,
    SEEDS,
    Run,
    evaluate,
    header,
    row,
    run,
    simulate,
    velocity_errors,
    velocity_table,
)

ABLATIONS = {
    "Everything": "",
    "Doppler and IMU, unweighted (the paper's D-IMU)": "landmarks cell_weights",
    "Doppler and IMU, weighted (WD-IMU)": "landmarks",
    "Landmarks and IMU (P2P-IMU)": "doppler",
    "No cell weights": "cell_weights",
    "No random-point removal": "remove_random",
    "No dynamic-point removal": "remove_dynamic",
    "No LGC histograms": "histograms",
    "No RCS pre-screen": "rcs_gate_db=1000",
    "No RANSAC": "ransac",
    "Every point a key point": "key_points_per_cell=1000",
    "Three key points a cell": "key_points_per_cell=3",
    "Three key points a cell, and no other points": "key_points_per_cell=3 non_key_points",
    "No marginalisation": "marginalise",
}


def spread(values: list[float], unit: str) -> str:
    return f"{mean(values):.2f} {unit} ({', '.join(f'{value:.2f}' for value in values)})"


def cost(runs: list[Run]) -> str:
    """Of the slowest and the largest."""
    return f"{min(one.times_real_time for one in runs):.0f}×, {max(one.megabytes for one in runs):.0f} MB"


def eagle_row(out: Path) -> None:
    eagle, theirs = DATA / "ntu-eagle", out.with_suffix(".kiss")
    one = run(eagle, out)
    kiss.run(eagle / "bag", theirs)

    def describe(estimate: Path) -> str:
        ate, drift = evaluate(estimate, eagle, False)["ate_m"], evaluate(estimate, eagle, True)["drift_percent"]
        return f"ATE {ate:.2f} m, drift {drift:.2f} %"

    own, other = describe(out / "odometry.tum"), "KISS-ICP: " + describe(theirs)
    row("ntu-eagle", "real", own, "≤ 0.30 m, ≤ 1.1 %", other, cost([one]))


def real_rows(out: Path) -> None:
    eagle_row(out)
    for name, flags, target, other in [
        ("five nuScenes drives, with IMU", [], "≤ 0.7 %", "Doppler RANSAC and gyro: 0.96 % (quoted)"),
        ("the same, `--no-imu`", ["--no-imu"], "≤ 2 %", "Doppler RANSAC: 4.4 % (quoted)"),
    ]:
        runs = [run(drive, out, *flags, planar=True) for drive in NUSCENES]
        row(name, "real", "drift " + spread([one.drift_percent for one in runs], "%"), target, other, cost(runs))
    scenes, other = DATA / "radarscenes-108", "Doppler RANSAC: 6.3 %, 57 m, 9.1 cm/s, 0.53 °/s (quoted)"
    for name, flags, target, against in [
        ("radarscenes-108", [], "≤ 2 %, ≤ 15 m, ≤ 6 cm/s, ≤ 0.45 °/s", other),
        ("the same, `radar.time_offset=-0.1` (not a default)", ["--set", "radar.time_offset=-0.1"], "", ""),
    ]:
        one = run(scenes, out, *flags, planar=True)
        speed_error, yaw_rate = velocity_errors(velocity_table((out / "velocity.csv").read_text()), scenes)
        own = f"drift {one.drift_percent:.2f} %, ATE {one.ate_m:.1f} m, {speed_error:.1f} cm/s, {yaw_rate:.2f} °/s"
        row(name, "real", own, target, against, cost([one]))


def accuracy(out: Path, towns: list[Path], flights: list[Path]) -> None:
    header("Recording", "Data", "Fogline", "Target", "Alternative", "Times real time, memory")
    if flights:
        real_rows(out)
        runs = [run(flight, out) for flight in flights]
        own = "ATE " + spread([one.ate_m for one in runs], "m")
        row("along euroc-v1-02", "simulated radar, real IMU", own, "≤ 0.15 m", "", cost(runs))
    for name, flags, target in [("town, 1.8 km", [], "≤ 0.6 %"), ("the same, `--no-imu`", ["--no-imu"], "")]:
        runs = [run(town, out, *flags) for town in towns]
        row(name, "simulated", "3D drift " + spread([one.drift_percent for one in runs], "%"), target, "", cost(runs))


def spinning(out: Path) -> None:
    header("Spinning radar", "Data", "Fogline", "Target", "Times real time, memory")
    if DATA.is_dir():
        one = run(DATA / "oxford-tiny", out, planar=True)
        own = f"{one.step_m:.3f} m and {one.step_deg:.3f}° a step"
        row("oxford-tiny, no gyro, cold start", "real", own, "≤ 0.07 m, ≤ 0.10°", cost([one]))
    for scenario, name, targets in [("town-spinning", "town, 1.8 km", (0.3, 1)), ("tunnel", "smooth tunnel", (1, 1))]:
        drives = simulate(scenario, out.with_name("sweeps"))
        for label, flags, target in zip(("with a gyro", "without"), ([], ["--no-imu"]), targets, strict=True):
            runs = [run(drive, out, *flags, planar=True) for drive in drives]
            own = "drift " + spread([one.drift_percent for one in runs], "%")
            row(f"{name}, {label}", "simulated", own, f"≤ {target} %", cost(runs))


def slam_row(name: str, drives: list[Path], out: Path, *flags: str, planar: bool = False) -> None:
    runs, after, counts = [], [], []
    for drive in drives:
        runs.append(run(drive, out, *flags, planar=planar, loops=True))
        after.append(evaluate(out / "trajectory.tum", drive, planar)["ate_m"])
        counts.append(loops.judge(out, drive, planar))
    kept, right, rejected = (sum(column) for column in zip(*counts, strict=True))
    errors = spread(after, "m"), spread([one.ate_m for one in runs], "m")
    row(name, *errors, f"{right} of {kept}; {rejected}", f"{mean(one.ms_a_scan for one in runs):.1f} ms, {cost(runs)}")


def slam(out: Path, towns: list[Path]) -> None:
    folder = out.with_name("drives")
    header("Simulated drive", "ATE", "Odometry's ATE", "Right of kept loops; rejected", "A scan, real time, memory")
    slam_row("town, 1.8 km, 4D radar", towns, out)
    slam_row("the same, `--no-imu`", towns, out, "--no-imu")
    slam_row("the same, 18 km", simulate("town", folder, "--set=length=18000", seeds=SEEDS[:1]), out)
    slam_row("identical blocks, 4D radar", simulate("identical-blocks", folder), out)
    slam_row("town, 1.8 km, spinning radar", simulate("town-spinning", folder), out, planar=True)


def pose_graphs(out: Path) -> None:
    header("Graph", "Data", "Fogline: chi², time", "GTSAM: chi², time", "Share of GTSAM's time")
    for graph in graphs.ALL:
        own, other = graphs.compare(graph, out.with_suffix(".g2o"))
        cells = [f"{side.chi_squared:.3f}, {1e3 * side.seconds:.0f} ms" for side in (own, other)]
        kind = "simulated" if graph.stem in ("city10000", "sphere2500") else "real"
        row(graph.stem, kind, *cells, f"{own.seconds / other.seconds:.2f}")


def ablation(out: Path, towns: list[Path], flights: list[Path]) -> None:
    header("VGC-RIO with", "Town: drift, %", "EuRoC: ATE, m")
    for name, changes in ABLATIONS.items():
        flags = [f"--set=vgc.{change if '=' in change else change + '=false'}" for change in changes.split()]
        drift = mean(run(town, out, *flags).drift_percent for town in towns)
        row(name, f"{drift:.2f}", f"{mean(run(one, out, *flags).ate_m for one in flights):.2f}" if flights else "")


def main() -> None:
    known = ["speed", "accuracy", "spinning", "slam", "graphs", "ablation", "velocity", "methods"]
    wanted = sys.argv[1:] or known
    if not set(wanted) <= set(known):
        print("usage: scripts/benchmark", *(f"[{own}]" for own in known), file=sys.stderr)
        sys.exit(2)
    if not DATA.is_dir():
        print("The real recordings and EuRoC are skipped: they need ../shared/data", file=sys.stderr)
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        if "speed" in wanted:
            speed.main(out)
        towns = simulate("town", Path(scratch, "town")) if {"accuracy", "slam", "ablation"} & set(wanted) else []
        euroc = ROOT / "scripts/benchmarks/euroc.yaml"
        flights = simulate(euroc, Path(scratch, "euroc")) if towns and DATA.is_dir() else []
        if "accuracy" in wanted:
            accuracy(out, towns, flights)
        if "spinning" in wanted:
            spinning(out)
        if "slam" in wanted:
            slam(out, towns)
        if "graphs" in wanted:
            pose_graphs(out)
        if "ablation" in wanted:
            ablation(out, towns, flights)
        if "velocity" in wanted and DATA.is_dir():
            velocity.main(out)
        if "methods" in wanted:
            short = ("town", "town-spinning")
            drives = [
                simulate(own, Path(scratch, f"short-{own}"), "--set=length=850", seeds=SEEDS[:3]) for own in short
            ]
            methods.main(out, *drives)


if __name__ == "__main__":
    main()
