"""The arguments of scripts/ros-demo. Run by itself it only checks them, which needs no ROS."""

import argparse
import sys
from pathlib import Path


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/ros-demo", description="Play a bag through Fogline's ROS 2 nodes.")
    street = Path(__file__).parents[2] / "bags/street/bag"
    parser.add_argument("recording", nargs="?", type=Path, default=street, help="a ROS 2 bag (default: bags/street)")
    parser.add_argument("--out", type=Path, required=True, help="folder for odometry.tum and trajectory.tum")
    parser.add_argument("--config", type=Path, help="a parameter file")
    parser.add_argument("--rate", type=float, default=1.0, help="times real time (default: 1)")
    arguments = parser.parse_args()
    for path in (arguments.recording, arguments.config):
        if path and not path.exists():
            sys.exit(f"error: {path} does not exist; check the path")
    return arguments


if __name__ == "__main__":
    parse()
