"""`fogline graph` and GTSAM's Levenberg-Marquardt on one g2o file. Both times leave out reading and writing."""

import re
import time
from pathlib import Path
from typing import NamedTuple

import gtsam
from measure import DATA, fogline

ALL = sorted((DATA / "graphs").glob("*.g2o"))


class Solved(NamedTuple):
    chi_squared: float
    seconds: float


def own(graph: Path, out: Path) -> Solved:
    figures = dict(re.findall(r"^(chi2|Solved) +([\d.]+)", fogline("graph", graph, "--out", out), re.MULTILINE))
    return Solved(float(figures["chi2"]), float(figures["Solved"]))


def with_gtsam(graph: Path) -> Solved:
    """From the file's vertices, with the first one held."""
    is_3d = "SE3" in graph.read_text()
    factors, guess = gtsam.readG2o(str(graph), is_3d)
    if is_3d:
        factors.addPriorPose3(0, guess.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-4))
    else:
        factors.addPriorPose2(0, guess.atPose2(0), gtsam.noiseModel.Isotropic.Sigma(3, 1e-4))
    start = time.perf_counter()
    solution = gtsam.LevenbergMarquardtOptimizer(factors, guess).optimize()
    seconds = time.perf_counter() - start
    return Solved(2 * factors.error(solution), seconds)


def compare(graph: Path, out: Path) -> tuple[Solved, Solved]:
    """Fogline's and GTSAM's solves with the median time, of five in turns."""
    turns = [(own(graph, out), with_gtsam(graph)) for _ in range(5)]
    ours, theirs = (sorted(side, key=lambda solved: solved.seconds)[2] for side in zip(*turns, strict=True))
    return ours, theirs
