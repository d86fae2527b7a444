"""Simulates short drives of cars whose radars, faults, streets and traffic are drawn at random.

usage: random_cars.py FOGLINE METHOD FOLDER
"""

import json
import math
import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# The drives are many and short, or a network would learn the faults of each car by heart.
DURATION_S = 6
# Above every seed that a test or a benchmark uses.
FIRST_SEED = 10_000


def spread(draw: random.Random, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def mounts(draw: random.Random) -> list[list[float]]:
    """Around a car, with at least one well ahead of the rear axle."""
    nose, tail, side = draw.uniform(3.0, 4.2), -draw.uniform(0.4, 1.1), draw.uniform(0.5, 1.0)
    pairs = [
        (nose - 0.1, side * 0.8, draw.uniform(15, 55)),
        (nose - draw.uniform(0.2, 1.4), side, draw.uniform(60, 100)),
        (tail, side * 0.8, draw.uniform(120, 180)),
    ]
    chosen = [(x, sign * y, sign * yaw) for x, y, yaw in pairs if draw.random() < 0.65 for sign in (1, -1)]
    chosen += [own for own, chance in [((nose, 0.0, 0.0), 0.4), ((tail, 0.0, 180.0), 0.1)] if draw.random() < chance]
    working = [own for own in chosen if draw.random() < 0.85]
    if not any(x > 1.5 for x, _, _ in working):
        return mounts(draw)
    return [[x, y, draw.uniform(0.4, 0.8), 0.0, 0.0, yaw] for x, y, yaw in working]


def with_2d_radars(draw: random.Random) -> dict[str, object]:
    radars, speed, care_deg = mounts(draw), draw.uniform(6, 28), spread(draw, 0.02, 0.3)
    crab_deg = draw.gauss(0, 0.7) if draw.random() < 0.2 else 0.0
    is_jam, before_s = draw.random() < 0.35, draw.uniform(0, 50)
    return {
        "speed": speed,
        "length": speed * (before_s + DURATION_S + 2),
        "starts_after": before_s,
        "max_duration": DURATION_S,
        "block_size": speed * spread(draw, 6, 30),
        "winding": draw.uniform(0, 0.4),
        "mirrored": draw.random() < 0.5,
        "hills": draw.uniform(0, 4),
        "slip": draw.uniform(0.001, 0.006),
        "unrest": draw.uniform(0, 1.5),
        "traffic": draw.uniform(80, 200) if is_jam else spread(draw, 5, 80),
        "buses": draw.uniform(0.05, 0.5) if is_jam else draw.uniform(0, 0.1),
        "lorry": not is_jam and len(radars) >= 3 and draw.random() < 0.1,
        "imu.enabled": False,
        "radar.mounts": radars,
        # Most radars of a car are mounted well, and now and then one is not, or the car does not go where it points.
        "radar.yaw_errors_deg": [crab_deg + draw.gauss(0, 1.5 if draw.random() < 0.08 else care_deg) for _ in radars],
        "radar.latency": draw.uniform(0, 0.1),
        "radar.rate": draw.uniform(10, 20),
        "radar.max_points": round(spread(draw, 40, 260)),
        "radar.max_range": draw.uniform(60, 160),
        "radar.azimuth_fov_deg": draw.uniform(80, 150),
        "radar.elevation_fov_deg": spread(draw, 4, 16),
        "radar.measures_elevation": draw.random() < 0.1,
        "radar.azimuth_noise_deg": spread(draw, 0.15, 1.5),
        "radar.azimuth_warp_deg": spread(draw, 0.02, 0.4),
        "radar.doppler_noise": spread(draw, 0.01, 0.12),
        "radar.doppler_step": draw.choice([0, 0, 0.03, 0.1, 0.25]),
        "radar.rcs_noise_db": draw.uniform(2, 5),
        "radar.ghosts": spread(draw, 0.04, 0.4),
    }


def street(draw: random.Random, duration_s: float) -> dict[str, object]:
    speed, before_s = spread(draw, 3, 22), draw.uniform(0, 40)
    return {
        "speed": speed,
        "length": max(speed * (before_s + duration_s + 2), 60),
        "starts_after": before_s,
        "max_duration": duration_s,
        "block_size": max(speed * spread(draw, 6, 20), 50),
        "winding": draw.uniform(0, 0.4),
        "mirrored": draw.random() < 0.5,
        "stops": False,
        "unrest": draw.uniform(0, 1.5),
        "traffic": spread(draw, 5, 80),
        "imu.enabled": False,
    }


def with_4d_radar(draw: random.Random) -> dict[str, object]:
    return street(draw, DURATION_S) | {
        "radar.rate": draw.uniform(10, 16),
        "radar.max_points": round(spread(draw, 150, 1500)),
        "radar.max_range": draw.uniform(70, 180),
        "radar.azimuth_fov_deg": draw.uniform(90, 130),
        "radar.elevation_fov_deg": draw.uniform(20, 45),
        "radar.range_noise": spread(draw, 0.06, 0.25),
        "radar.azimuth_noise_deg": spread(draw, 0.12, 0.5),
        "radar.elevation_noise_deg": spread(draw, 0.25, 1.2),
        "radar.doppler_noise": spread(draw, 0.02, 0.1),
        "radar.doppler_step": draw.choice([0, 0.05, 0.1]),
        "radar.rcs_noise_db": draw.uniform(2, 5),
        "radar.ghosts": spread(draw, 0.04, 0.3),
    }


def with_spinning_radar(draw: random.Random) -> dict[str, object]:
    resolution = draw.choice([0.0432, 0.0596, 0.1736])
    return street(draw, DURATION_S + 1) | {
        "spinning.mount": [0.5, 0.0, draw.uniform(1.2, 2.4), 0.0, 0.0, 0.0],
        "spinning.range_resolution": resolution,
        "spinning.bins": round(draw.uniform(90, 130) / resolution),
        "spinning.beam_width_deg": draw.uniform(1.6, 2.2),
        "spinning.alternating": draw.random() < 0.15,
    }


# For each method: the scenario, what changes it, and how many drives.
RECIPES = {
    "deepego": ("town-2d", with_2d_radars, 1200),
    "dnoi": ("town", with_4d_radar, 150),
    "hero": ("town-spinning", with_spinning_radar, 80),
}


def main(fogline: str, method: str, folder: str) -> None:
    base, scenario, drives = RECIPES[method]

    def simulate(seed: int) -> None:
        out = Path(folder, f"simulated-{seed}")
        changes = [f"--set={key}={json.dumps(value)}" for key, value in scenario(random.Random(seed)).items()]
        command = [fogline, "simulate", base, f"--seed={seed}", f"--out={out}", *changes]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    print(f"Simulating {drives} drives in {folder}", file=sys.stderr)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(simulate, range(FIRST_SEED, FIRST_SEED + drives)))


if __name__ == "__main__":
    main(*sys.argv[1:])
