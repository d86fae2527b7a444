//! `fogline train`, and the files that it writes.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::*;

const CAR: &str = "max_duration=12 unrest=1 traffic=80 radar.latency=0.06 imu.enabled=false";

fn recording(seed: u64) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let words: Vec<String> =
        CAR.split(' ').map(|own| format!("--set={own}")).chain([format!("--seed={seed}")]).collect();
    let (out, words) = (folder.path(), words.iter().map(|word| word as &dyn AsRef<OsStr>));
    fogline(
        &[&"simulate" as &dyn AsRef<OsStr>, &"town-2d", &"--out", &out].into_iter().chain(words).collect::<Vec<_>>(),
    )
    .ok();
    folder
}

fn train(recording: &Path, out: &Path, flags: &[&str]) -> Outcome {
    let mut arguments: Vec<&dyn AsRef<OsStr>> = vec![&"train", &"deepego", &recording, &"--out", &out];
    arguments.extend(flags.iter().map(|flag| flag as &dyn AsRef<OsStr>));
    fogline(&arguments)
}

fn unseen_errors(weights: &Path) -> [f64; 2] {
    let drive = simulate("town-2d", CAR, 2);
    let (steps, _) = estimate(drive.events(), &format!("doppler.method=deepego doppler.weights={}", weights.display()));
    doppler_errors(&steps, planar_twist(&drive))
}

#[test]
fn a_brief_training_beats_the_untrained_network_on_another_drive() {
    let drive = recording(1);
    let [before, after] = ["--steps=0", "--steps=300"].map(|steps| {
        let weights = drive.path().join("weights");
        train(drive.path(), &weights, &["--from-scratch", steps]).ok();
        unseen_errors(&weights)
    });
    println!("untrained {before:.2?}, trained {after:.2?}");
    assert!(after[0] < 0.7 * before[0] && after[1] < before[1]);
    let plot = text(&drive, "weights.loss.svg");
    assert!(plot.contains("validation") && plot.matches("<polyline").count() == 4 && !plot.contains("NaN"));
    let name = drive.path().file_name().unwrap().to_str().unwrap();
    assert!(String::from_utf8_lossy(&std::fs::read(drive.path().join("weights")).unwrap()).contains(name));
}

#[test]
fn a_killed_training_resumes_to_the_same_bytes() {
    let drive = recording(1);
    let [whole, cut] = ["whole", "cut"].map(|name| drive.path().join(name));
    train(drive.path(), &whole, &["--steps=100"]).ok();
    train(drive.path(), &cut, &["--steps=100", "--resume"]).fails_with(&["cut.checkpoint", "leave out --resume"]);

    let mut command = Command::new(env!("CARGO_BIN_EXE_fogline"));
    command.args(["train", "deepego", "--steps=100", "--out"]).args([&cut, drive.path()]);
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(said.any(|line| line.unwrap().starts_with("step 50,")));
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success() && !cut.exists());

    train(drive.path(), &cut, &["--steps=100", "--resume", "--seed=2"]).fails_with(&["other recordings or flags"]);
    assert!(!train(drive.path(), &cut, &["--steps=100", "--resume"]).ok().stderr.contains("step 25,"));
    assert!(std::fs::read(whole).unwrap() == std::fs::read(cut).unwrap());
}

#[test]
fn poses_serve_as_truth_and_a_truth_that_cannot_is_named() {
    let drive = recording(1);
    let (velocities, poses) = (drive.path().join("truth_velocity.csv"), drive.path().join("truth.tum"));
    let attempt = || train(&drive.path().join("bag"), &drive.path().join("weights"), &["--steps=0"]);
    let rows =
        |start_s: f64| (0..200).map(|row| format!("{},-30,0\n", start_s + 0.1 * f64::from(row))).collect::<String>();
    std::fs::write(&velocities, rows(5.0)).unwrap();
    attempt().fails_with(&["truth_velocity.csv", "covers none of the scans"]);
    std::fs::write(&velocities, rows(fogline_sim::START.seconds_since(fogline_core::Stamp(0)))).unwrap();
    attempt().fails_with(&["truth_velocity.csv", "agree with the truth"]);
    std::fs::remove_file(velocities).unwrap();
    attempt().ok();
    std::fs::remove_file(poses).unwrap();
    attempt().fails_with(&["bag", "there is no truth"]);
}

#[test]
fn weights_of_each_format_version_still_work() {
    let [speed, yaw_rate] = unseen_errors(&repository().join("tests/fixtures/weights-v1.safetensors"));
    at_most("speed, cm/s", speed, 5.3);
    at_most("yaw rate, °/s", yaw_rate, 1.0);
}

#[test]
fn weights_that_are_damaged_or_for_another_method_are_named() {
    let (folder, bag) = (tempfile::tempdir().unwrap(), repository().join("bags/street"));
    let whole = std::fs::read(repository().join("tests/fixtures/weights-v1.safetensors")).unwrap();
    let changed = |at: usize| [&whole[..at], b"X", &whole[at + 1..]].concat();
    let method = whole.windows(7).position(|own| own == b"deepego").unwrap();
    let cases =
        [(whole[..9000].to_vec(), "damaged"), (changed(whole.len() - 1), "checksum"), (changed(method), "are for X")];
    for (bytes, cause) in cases {
        let path = folder.path().join("mine.safetensors");
        std::fs::write(&path, bytes).unwrap();
        let flags = ["--set=doppler.method=deepego", &format!("--set=doppler.weights={}", path.display())];
        run(&bag, &flags).1.fails_with(&["mine.safetensors", cause]);
    }
}
