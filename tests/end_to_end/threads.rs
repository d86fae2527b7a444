//! The stages overlapped on threads: the same results for any number, and a run that is interrupted.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use fogline::{Pipeline, Recording, Step};

use crate::support::*;

const RESULTS: [&str; 8] = [
    "odometry.tum",
    "trajectory.tum",
    "velocity.csv",
    "loops.csv",
    "map/keyframes.jsonl",
    "map/cells.zst",
    "map/map.pcd",
    "map/map.pgm",
];

fn assert_same_results(a: &Path, b: &Path) {
    for name in RESULTS {
        assert!(std::fs::read(a.join(name)).unwrap() == std::fs::read(b.join(name)).unwrap(), "{name} differs");
    }
}

#[test]
fn the_same_bytes_on_every_run_and_thread_count() {
    for (scenario, changes, flags) in [
        ("town-2d", "length=40", &[][..]),
        ("town-2d", "length=40", &["--no-imu"]),
        ("town-spinning", "length=30", &[]),
        ("demo", "", &[]),
    ] {
        let bag = write_bag(simulate(scenario, changes, 1).events());
        let [one, five] =
            ["--threads=1", "--threads=5"].map(|threads| run(bag.path(), &[flags, &[threads]].concat()).0);
        assert_same_results(one.path(), five.path());
        assert_eq!(text(&one, "loops.csv").contains(",1\n"), scenario == "demo");
    }
}

#[test]
fn local_maps_that_wait_on_the_disk_give_the_same_map_and_leave_no_file() {
    let bag = write_bag(simulate("town", "length=60", 1).events());
    let (in_memory, on_disk) = (run(bag.path(), &[]).0, run(bag.path(), &["--no-loops"]).0);
    assert_same_results(in_memory.path(), on_disk.path());
    assert!(fogline::load_map(on_disk.path()).unwrap().keyframes.iter().all(|own| !own.keyframe.cells.is_empty()));
    assert_eq!(std::fs::read_dir(&on_disk).unwrap().count(), std::fs::read_dir(&in_memory).unwrap().count());
}

#[test]
fn playing_gives_the_steps_of_pushing_and_ends_early_when_told_to() {
    let bag = write_bag(simulate("town", "length=700", 3).events());
    let pose = |step: Step| (step.odometry.stamp, step.odometry.odom_from_base);
    let pushed: Vec<_> = pipeline_after(inputs(bag.path()), "").1.into_iter().map(pose).collect();
    let recording = Recording::open(bag.path(), &config("")).unwrap();
    let play = |stops_at: usize, fails_at: usize| {
        let (mut pipeline, mut poses, stop) = (Pipeline::new(&config("")).unwrap(), Vec::new(), AtomicBool::new(false));
        let outcome = pipeline.play(&recording, &stop, |step| {
            poses.push(pose(step));
            stop.fetch_or(poses.len() == stops_at, Ordering::Relaxed);
            if poses.len() == fails_at { Err(fogline::Error::msg("full")) } else { Ok(()) }
        });
        (poses, outcome.is_ok(), pipeline.warnings().iter().any(|own| own.contains("interrupted")))
    };
    assert!(play(0, 0) == (pushed.clone(), true, false));
    assert!(play(0, 30) == (pushed[..30].to_vec(), false, false));
    let (poses, is_ok, is_warned) = play(30, 0);
    assert!(is_ok && is_warned && (30..pushed.len()).contains(&poses.len()), "{} poses", poses.len());
    // The last scan may lack the IMU sample that would have followed it.
    assert!(pushed.starts_with(&poses[..poses.len() - 1]));
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_what_was_computed() {
    use std::io::Read;
    use std::process::{Command, Stdio};

    let (bag, out) = (write_bag(simulate("town-2d", "length=500", 1).events()), tempfile::tempdir().unwrap());
    // The run waits while this pipe is full, so the signal comes in its middle however fast it is.
    let pipe = out.path().join("odometry.tum");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let mut command = Command::new(env!("CARGO_BIN_EXE_fogline"));
    command.arg("run").arg(bag.path()).arg("--out").arg(out.path()).arg("--threads=1");
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut pipe, mut odometry) = (std::fs::File::open(pipe).unwrap(), vec![0]);
    pipe.read_exact(&mut odometry).unwrap();
    assert!(Command::new("sh").arg("-c").arg(format!("kill -INT {}", child.id())).status().unwrap().success());
    pipe.read_to_end(&mut odometry).unwrap();

    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(130));
    assert!(String::from_utf8_lossy(&output.stdout).contains("report.html"));
    assert!(["summary.json", "report.html"].iter().all(|name| text(&out, name).contains("was interrupted")));
    let poses = String::from_utf8(odometry).unwrap().lines().count();
    assert!((50..1500).contains(&poses) && text(&out, "trajectory.tum").lines().count() == poses, "{poses} poses");
    assert!(!fogline::load_map(out.path()).unwrap().keyframes.is_empty());
}
