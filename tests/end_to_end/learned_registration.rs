//! `registration.method: dnoi` and `hero`, with their shipped weights and with those of `fogline train`.

use std::path::Path;

use fogline::{Input, Score, ScoreOptions, Step, Trajectory};
use fogline_core::{Pose, Vec3};
use fogline_sim::Simulation;

use crate::covariances::{pose_consistencies, twist_consistency};
use crate::support::*;

/// Each method, its kind of town, and its target for the drift.
const METHODS: [(&str, &str, f64); 2] = [("dnoi", "town", 2.3), ("hero", "town-spinning", 2.0)];

fn recording(town: &str, seconds: u32) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fogline(&[&"simulate", &town, &format!("--set=max_duration={seconds}"), &"--out", &folder.path()]).ok();
    folder
}

fn train(method: &str, recording: &Path, steps: u32) -> Outcome {
    let (steps, out) = (format!("--steps={steps}"), recording.join("weights"));
    fogline(&[&"train", &method, &recording, &"--from-scratch", &steps, &"--out", &out])
}

fn with_weights(method: &str, weights: &Path) -> String {
    format!("registration.method={method} registration.weights={}", weights.display())
}

/// Over 20 to 160 m.
fn drift_percent(drive: &Simulation, steps: &[Step]) -> f64 {
    let poses = |pose: &dyn Fn(&Step) -> Pose| steps.iter().map(|own| (own.odometry.stamp, pose(own))).collect();
    let [own, truth]: [Trajectory; 2] =
        [poses(&|own| own.odometry.odom_from_base), poses(&|own| drive.true_pose(own.odometry.stamp))];
    let mut options = ScoreOptions::default();
    (options.planar, options.lengths_m) =
        (steps[0].odometry.planar, (1..=8).map(|own| 20.0 * f64::from(own)).collect());
    Score::of(&own, &truth, &options).unwrap().drift_percent.unwrap()
}

#[test]
fn in_unseen_towns_they_meet_their_targets_with_honest_covariances() {
    let mut are_honest = true;
    for (method, town, target) in METHODS {
        let (mut drifts, mut twists, mut poses) = (Vec::new(), Vec::new(), Vec::new());
        for seed in 101..105 {
            let drive = simulate(town, "length=170 imu.enabled=false", seed);
            let (steps, warnings) = estimate(drive.events(), &format!("registration.method={method}"));
            assert!(
                !warnings.iter().any(|own| own.contains("another method") || own.contains("coasted")),
                "{warnings:?}"
            );
            drifts.push(drift_percent(&drive, &steps));
            twists.extend(
                steps.iter().map(|own| twist_consistency(&own.odometry.twist, &drive.true_twist(own.odometry.stamp))),
            );
            poses.extend(pose_consistencies(
                &drive,
                &steps,
                if method == "hero" { &[0, 1, 5] } else { &[0, 1, 2, 3, 4, 5] },
            ));
        }
        let [drift, twist, pose] = [drifts, twists, poses].map(|own| own.iter().sum::<f64>() / own.len() as f64);
        println!("{method}: twist {twist:.2}, pose {pose:.2}");
        at_most("drift, %", drift, target);
        are_honest &= (0.5..2.0).contains(&twist) && (0.25..4.0).contains(&pose);
    }
    assert!(are_honest);
}

#[test]
fn they_feed_loop_closure() {
    for (method, town, _) in METHODS {
        let drive = simulate(town, "length=330 block_size=50 imu.enabled=false", 101);
        let (pipeline, steps) =
            pipeline_after(drive.events().map(|own| own.input), &format!("registration.method={method}"));
        let (planar, loops) =
            (steps[0].odometry.planar, pipeline.map().loops_with_ends().filter(|own| own.0.is_kept).count());
        assert!(pipeline.method() == method && loops >= 3, "{method} closed {loops} loops");
        at_most("ATE", score_of(&drive, &pipeline.trajectory(), planar).ate_m, score(&drive, &steps, planar).ate_m);
    }
}

#[test]
fn shipped_weights_carry_over_to_real_radars() {
    for (method, name, limits) in
        [("dnoi", "ntu-eagle", &[("ate_m", 1.5)][..]), ("hero", "oxford-tiny", &[("rpe_m", 0.2), ("rpe_deg", 0.3)])]
    {
        let Some(folder) = real(name) else { return };
        let (out, said) = run(&folder, &[&format!("--set=registration.method={method}")]);
        assert!(!said.ok().stderr.contains("coasted"));
        let score = json(
            &fogline(&[&"eval", &out.path().join("odometry.tum"), &folder.join("truth.tum"), &"--json"]).ok().stdout,
        );
        limits.iter().for_each(|(key, limit)| at_most(key, score[key].as_f64().unwrap(), *limit));
    }
}

#[test]
fn a_brief_training_beats_the_untrained_network_and_hero_needs_no_truth() {
    for (method, town, _) in METHODS {
        let (own, unseen) = (recording(town, 12), simulate(town, "max_duration=8 imu.enabled=false", 102));
        if method == "hero" {
            std::fs::write(own.path().join("truth.tum"), "no truth").unwrap();
        }
        let [before, after] = [0, 75].map(|steps| {
            train(method, own.path(), steps).ok();
            let (steps, _) = estimate(unseen.events(), &with_weights(method, &own.path().join("weights")));
            score(&unseen, &steps, method == "hero").rpe_m
        });
        at_most("metres a step", after, 0.9 * before);
    }
}

#[test]
fn dnoi_finds_how_the_truth_is_turned_and_refuses_one_that_cannot_be() {
    let own = recording("town", 12);
    let (path, truth) = (own.path().join("truth.tum"), Trajectory::read(&own.path().join("truth.tum")).unwrap());
    let attempt = |change: &dyn Fn(Pose) -> Pose| {
        let mut file = Vec::new();
        for (stamp, pose) in truth.stamps.iter().flatten().zip(&truth.poses) {
            fogline_io::trajectory::write_tum_line(&mut file, *stamp, &change(*pose)).unwrap();
        }
        std::fs::write(&path, file).unwrap();
        train("dnoi", own.path(), 0)
    };
    let loss = |said: &Outcome| said.stderr.split("validation loss ").nth(1).unwrap().trim().parse::<f64>().unwrap();
    let (plain, pitched) = (attempt(&|pose| pose).ok(), attempt(&|pose| pose * Pose::rotation(Vec3::y() * 0.35)).ok());
    assert!(
        !plain.stderr.contains("turned") && ["by 19.", "by 20."].iter().any(|own| pitched.stderr.contains(own)),
        "{}",
        pitched.stderr
    );
    assert!((loss(&plain) - loss(&pitched)).abs() < 0.3);
    attempt(&|pose| Pose::from_parts((pose.translation.vector * 100.0).into(), pose.rotation))
        .fails_with(&["truth.tum", "in metres"]);
    std::fs::remove_file(&path).unwrap();
    train("dnoi", own.path(), 0).fails_with(&["there is no truth"]);
    train("hero", own.path(), 0).fails_with(&["needs a spinning radar"]);
    train("dnoi", recording("town-2d", 2).path(), 0).fails_with(&["measures elevation"]);
}

#[test]
fn scans_with_too_little_in_them_coast_with_a_wider_covariance_and_a_warning() {
    for ((method, town, _), (poorer, lost)) in
        METHODS.into_iter().zip([("radar.max_points=8", 20..26), ("scenery=tunnel", 8..9)])
    {
        let [drive, other] =
            ["", poorer].map(|own| simulate(town, &format!("max_duration=5 imu.enabled=false {own}"), 101));
        let radar = |own: &Simulation| -> Vec<Input> {
            own.events().map(|own| own.input).filter(|own| matches!(own, Input::Radar(_))).collect()
        };
        let (mut scans, poor) = (radar(&drive), radar(&other));
        scans[lost.clone()].clone_from_slice(&poor[lost.clone()]);
        let mounts = drive.events().map(|own| own.input).filter(|own| matches!(own, Input::Transforms(_)));
        let (pipeline, steps) = pipeline_after(mounts.chain(scans), &format!("registration.method={method}"));
        assert!(pipeline.warnings().iter().any(|own| own.contains("coasted")), "{:?}", pipeline.warnings());
        let variance = |index: usize| steps[index].odometry.twist.covariance[(0, 0)];
        assert!(variance(lost.end - 1) > 3.0 * variance(lost.start - 1).max(variance(steps.len() - 1)));
        at_most("ATE", score(&drive, &steps, method == "hero").ate_m, 1.0);
    }
}

#[test]
fn another_kind_of_radar_goes_to_its_own_method_with_a_warning() {
    for method in ["dnoi", "hero"] {
        let (_, warnings) =
            estimate(simulate("town-2d", "max_duration=2", 1).events(), &format!("registration.method={method}"));
        assert!(warnings.iter().any(|own| own.contains("another method")));
    }
}

#[test]
fn weights_of_each_format_version_still_work_on_any_number_of_threads_and_only_for_their_method() {
    for ((method, town, _), other) in METHODS.into_iter().zip(["hero", "dnoi"]) {
        let (own, fixture) =
            (recording(town, 4), |name| repository().join(format!("tests/fixtures/{name}-v1.safetensors")));
        let attempt = |weights: &Path, threads: &str| {
            let flags: Vec<String> =
                with_weights(method, weights).splitn(2, ' ').map(|own| format!("--set={own}")).collect();
            run(own.path(), &[&flags[0], &flags[1], threads, "--truth", own.path().join("truth.tum").to_str().unwrap()])
        };
        let [one, two] = ["--threads=1", "--threads=2"].map(|threads| attempt(&fixture(method), threads).0);
        assert!(text(&one, "odometry.tum") == text(&two, "odometry.tum"));
        at_most("ATE", json(&text(&one, "summary.json"))["errors"]["ate_m"].as_f64().unwrap(), 0.3);
        attempt(&fixture(other), "--threads=1").1.fails_with(&[
            "registration.weights",
            "-v1.safetensors",
            &format!("are for {other}"),
        ]);
    }
}
