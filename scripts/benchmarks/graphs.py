"""`fogline graph` and GTSAM's Levenberg-Marquardt on one g2o file. Both times leave out reading and writing."""

import re
import time
from pathlib import Path

import gtsam
from measure import fogline


def own(graph: Path, out: Path) -> tuple[float, float]:
    """The final chi-squared, and the seconds."""
    figures = dict(re.findall(r"^(chi2|Solved) +([\d.]+)", fogline("graph", graph, "--out", out), re.MULTILINE))
    return float(figures["chi2"]), float(figures["Solved"])


def with_gtsam(graph: Path) -> tuple[float, float]:
    """The same, from the file's vertices, with the first one held."""
    is_3d = "SE3" in graph.read_text()
    factors, guess = gtsam.readG2o(str(graph), is_3d)
    if is_3d:
        factors.addPriorPose3(0, guess.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-4))
    else:
        factors.addPriorPose2(0, guess.atPose2(0), gtsam.noiseModel.Isotropic.Sigma(3, 1e-4))
    start = time.perf_counter()
    solution = gtsam.LevenbergMarquardtOptimizer(factors, guess).optimize()
    seconds = time.perf_counter() - start
    return 2 * factors.error(solution), seconds
