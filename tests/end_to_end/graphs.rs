//! `fogline graph`.

use std::path::Path;

use fogline::{Score, ScoreOptions, Trajectory};
use fogline_io::g2o::G2oFile;

use crate::support::*;

/// The final and the initial χ².
fn solve(input: &Path, out: &Path) -> [f64; 2] {
    let printed = fogline(&[&"graph", &input, &"--out", &out]).ok().stdout;
    let (last, first) = printed.lines().find_map(|line| line.strip_prefix("chi2")?.split_once(", from")).unwrap();
    [last, first].map(|number| number.trim().parse().unwrap())
}

#[test]
fn the_standard_graphs_reach_the_best_known_chi_squared() {
    let Some(folder) = real("graphs") else { return };
    let out = tempfile::tempdir().unwrap();
    let [once, twice] = ["once.g2o", "twice.g2o"].map(|name| out.path().join(name));
    for (name, initial, best) in [
        ("intel", 553.996, 45.004),
        ("MIT", 7.0973e9, 41.207),
        ("city10000", 7.1846e8, 511.987),
        ("parking-garage", 16_727.204, 1.268),
        ("sphere2500", 2_611_315.424, 1351.402),
    ] {
        let [last, first] = solve(&folder.join(format!("{name}.g2o")), &once);
        assert!((first / initial - 1.0f64).abs() < 1e-4, "{name} starts at {first}");
        at_most(name, last, best + 1e-3);
        assert!((solve(&once, &twice)[1] - last).abs() < 2e-3, "{name} was not written as solved");
    }
}

#[test]
fn real_false_loops_are_rejected() {
    let Some(folder) = real("tbv-loops") else { return };
    let out = tempfile::NamedTempFile::new().unwrap();
    let printed =
        fogline(&[&"graph", &folder.join("kaist01-with-false-loops.g2o"), &"--out", &out.path(), &"--robust"])
            .ok()
            .stdout;
    assert!(printed.contains("998, of which 100 rejected"), "{printed}");
    let own = Trajectory { stamps: None, poses: G2oFile::read(out.path()).unwrap().graph.poses };
    let truth = Trajectory::read(&folder.join("kaist01-truth.tum")).unwrap();
    at_most("ATE", Score::of(&own, &truth, &ScoreOptions::default()).unwrap().ate_m, 1.70);
}

#[test]
fn a_graph_without_vertices_is_solved_and_a_broken_one_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (input, out) = (folder.path().join("in.g2o"), folder.path().join("new/out.g2o"));
    let graph = |text: &str| {
        std::fs::write(&input, text).unwrap();
        fogline(&[&"graph", &input, &"--out", &out])
    };
    let square: String =
        (0..4).map(|k| format!("EDGE_SE2 {k} {} 2 0 1.5707963 1 0 0 1 0 1\r\n", (k + 1) % 4)).collect();
    assert!(graph(&square).ok().stderr.contains("4 poses have no vertex line"));
    let corner = G2oFile::read(&out).unwrap().graph.poses[2].translation.vector;
    assert!((corner.x - 2.0).abs() < 1e-5 && (corner.y - 2.0).abs() < 1e-5);
    graph(&format!("{square}EDGE_SE2 8 9 1 0 0 1 0 0 1 0 1")).fails_with(&[
        "in.g2o",
        "line 5",
        "disconnected",
        "vertex 8",
    ]);
    graph(&format!("{square}EDGE_SE2 3 4 1 0")).fails_with(&["in.g2o", "line 5", "needs 11 numbers"]);
}
