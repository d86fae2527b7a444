//! Loop closure and the pose graph, on whole drives and on real local maps.

use std::sync::Arc;

use fogline::{Input, Pipeline};
use fogline_core::keyframe::{Keyframe, Map, MapCell};
use fogline_core::{Pose, Stamp, Vec3, Vec6, lie};
use fogline_loop_closure::register_unguided;
use fogline_sim::Simulation;

use crate::support::*;

/// What a run's kept loops are worth.
struct Verdict {
    map: Map,
    /// Of each kept loop: position, then rotation.
    errors: Vec<Vec6>,
    /// eᵀ Σ⁻¹ e for each axis that is measured.
    mean_nees: f64,
}

fn true_pose(drive: &Simulation, keyframe: &Keyframe) -> Pose {
    let mut pose = drive.true_pose(keyframe.stamp);
    if keyframe.planar {
        pose.translation.z = 0.0;
        pose = lie::flattened(&pose);
    }
    pose
}

/// Asserts that the trajectory is within half a metre and no worse than the odometry, and that no kept loop is false.
#[track_caller]
fn slam(drive: &Simulation, changes: &str) -> Verdict {
    let (pipeline, steps) = pipeline_after(drive.events().map(|event| event.input), changes);
    let (map, planar) = (pipeline.map(), steps[0].odometry.planar);
    let ate_m = score_of(drive, &pipeline.trajectory(), planar).ate_m;
    at_most("ATE", ate_m, score(drive, &steps, planar).ate_m.min(0.5));
    let (mut errors, mut nees) = (Vec::new(), 0.0);
    for (own, ends) in map.loops_with_ends().filter(|(own, _)| own.is_kept) {
        let [from, to] = ends.map(|end| true_pose(drive, &end.keyframe));
        let error = own.found.from_from_to.inverse() * from.inverse() * to;
        assert!(error.translation.vector.norm() < 1.0 && error.rotation.angle() < 2f64.to_radians(), "{error}");
        let error = Vec6::from_iterator(error.translation.vector.iter().chain(&lie::log(&error.rotation)).copied());
        nees += error.dot(&own.found.covariance.cholesky().unwrap().solve(&error)) / if planar { 3.0 } else { 6.0 };
        errors.push(error);
    }
    Verdict { map, mean_nees: nees / errors.len() as f64, errors }
}

/// Of the keyframes that come within 6 m of an earlier street at about this heading: how many, and the share closed.
fn closed(drive: &Simulation, map: &Map, heading_deg: f64) -> (usize, f64) {
    let keyframes = || map.keyframes.iter().map(|placed| &placed.keyframe).filter(|own| !own.is_provisional);
    let is_revisit = |later: &&Arc<Keyframe>| {
        keyframes().filter(|earlier| later.distance_m - earlier.distance_m > 110.0).any(|earlier| {
            let between = true_pose(drive, earlier).inverse() * true_pose(drive, later);
            between.translation.vector.norm() < 6.0
                && (between.rotation.angle().to_degrees() - heading_deg).abs() < 30.0
        })
    };
    let is_closed = |later: &&Arc<Keyframe>| map.loops.iter().any(|own| own.is_kept && own.found.to == later.id);
    let revisits = keyframes().filter(is_revisit).count();
    (revisits, keyframes().filter(is_revisit).filter(is_closed).count() as f64 / revisits as f64)
}

#[test]
fn revisits_close_at_any_heading_with_every_kind_of_radar() {
    for (name, changes, settings) in [
        ("town", "", ""),
        ("town-2d", "length=900 block_size=80", "imu.enabled=false"),
        ("town-spinning", "length=900 block_size=80", ""),
    ] {
        let drive = simulate(name, changes, 41);
        let verdict = slam(&drive, settings);
        for (heading_deg, least) in [(0.0, 0.75), (90.0, 0.75), (180.0, 0.9)] {
            let (revisits, share) = closed(&drive, &verdict.map, heading_deg);
            assert!(revisits > 0 && share >= least, "{name} at {heading_deg}°: {share} of {revisits}");
        }
        println!("{name}: loops' mean eᵀΣ⁻¹e by dimension {:.2}", verdict.mean_nees);
        assert!((0.4..2.5).contains(&verdict.mean_nees), "{name}: {}", verdict.mean_nees);
    }
}

#[test]
fn a_room_is_mapped_at_a_finer_scale() {
    let verdict = slam(&simulate("room", "length=70", 42), "");
    assert!(verdict.errors.len() > 10 && verdict.errors.iter().all(|error| error.xyz().norm() < 0.25));
}

#[test]
fn identical_blocks_give_false_loops_and_none_is_kept() {
    // With this much drift allowed, the next block is always within the gate. Following it then costs true loops, of
    // which 11 to 22 are left, by the seed.
    for (settings, least_kept) in [("", 16), ("loops.max_drift=0.15", 10)] {
        let verdict = slam(&simulate("identical-blocks", "length=1200", 43), settings);
        let rejected = verdict.map.loops.len() - verdict.errors.len();
        let kept = verdict.errors.len();
        assert!(kept >= least_kept && (settings.is_empty() || rejected > 10), "{kept} kept and {rejected} rejected");
    }
}

#[test]
fn real_drives_without_a_revisit_are_left_as_they_are() {
    for name in ["ntu-eagle", "nuscenes-0061", "nuscenes-0916", "radarscenes-108", "oxford-tiny", "radiate-foggy"] {
        let Some(folder) = real(name) else { return };
        let (out, outcome) = run(&folder, &[]);
        outcome.ok();
        assert_eq!(json(&text(&out, "summary.json"))["loops"], 0, "{name}");
        assert!(text(&out, "trajectory.tum") == text(&out, "odometry.tum"), "{name}");
    }
}

/// The keyframes of a run on those scans that `keeps` chooses, by their number and topic.
fn keyframes_of(inputs: &[Input], keeps: impl Fn(usize, &str) -> bool) -> (Pipeline, Vec<Arc<Keyframe>>) {
    let (pipeline, _) = pipeline_after(with_scans(inputs, keeps), "");
    let keyframes = pipeline.map().keyframes.into_iter().map(|placed| placed.keyframe).collect();
    (pipeline, keyframes)
}

fn pose_near(pipeline: &Pipeline, stamp: Stamp) -> Pose {
    let trajectory = pipeline.trajectory();
    let (stamps, poses) = (trajectory.stamps.unwrap(), trajectory.poses);
    let after = stamps.partition_point(|own| *own < stamp).clamp(1, stamps.len() - 1);
    let fraction = stamp.seconds_since(stamps[after - 1]) / stamps[after].seconds_since(stamps[after - 1]);
    lie::interpolate(&poses[after - 1], &poses[after], fraction)
}

#[test]
fn real_local_maps_register_at_any_turn_and_strangers_do_not() {
    let mut halves = Vec::new();
    for (name, scans) in [("oxford-tiny", 11), ("radiate-foggy", 18)] {
        let Some(folder) = real(name) else { return };
        let inputs = inputs(&folder);
        let (whole, _) = keyframes_of(&inputs, |_, _| true);
        let [first, second] = [false, true]
            .map(|is_second| keyframes_of(&inputs, |scan, _| (scan >= scans / 2) == is_second).1.pop().unwrap());
        let expected = pose_near(&whole, first.stamp).inverse() * pose_near(&whole, second.stamp);
        let mut worst = (0.0f64, 0.0f64);
        for degrees in (0..360).step_by(13) {
            let turn = lie::exp(&(Vec3::z() * f64::from(degrees).to_radians()));
            let cell = |cell: &MapCell| MapCell::new(&(turn.inverse() * cell.position()), cell.strength().into());
            let turned = Keyframe { cells: second.cells.iter().map(cell).collect(), ..(*second).clone() };
            let found = register_unguided(&first, &turned, &config("").loops).expect(name);
            let error = (expected * turn).inverse() * found.from_from_to;
            worst = (worst.0.max(error.translation.vector.norm()), worst.1.max(error.rotation.angle().to_degrees()));
        }
        at_most(&format!("{name}, {:.0} m apart, worst m", expected.translation.vector.norm()), worst.0, 0.5);
        at_most(&format!("{name}, worst degrees"), worst.1, 0.5);
        halves.extend([(name, first), (name, second)]);
    }
    halves.extend(
        real("mulran-frames").map(|folder| ("mulran", keyframes_of(&inputs(&folder), |_, _| true).1.pop().unwrap())),
    );
    for ((name, earlier), (other, later)) in halves.iter().flat_map(|a| halves.iter().map(move |b| (a, b))) {
        assert!(name == other || register_unguided(earlier, later, &config("").loops).is_none(), "{name} and {other}");
    }
}

#[test]
fn real_point_radars_know_a_place_that_other_radars_mapped_and_no_other() {
    let Some(folder) = real("radarscenes-108") else { return };
    let inputs = inputs(&folder);
    let (mapping, earlier) = keyframes_of(&inputs, |_, topic| topic.contains(['1', '3']));
    let (_, later) = keyframes_of(&inputs, |_, topic| topic.contains(['2', '4']));
    let (mut tried, mut right, mut wrong) = (0, 0, 0);
    for later in later.iter().skip(5).step_by(5) {
        let same = earlier.iter().min_by_key(|own| own.stamp.0.abs_diff(later.stamp.0)).unwrap();
        let expected = same.odom_from_base.inverse() * pose_near(&mapping, later.stamp);
        let is_right = |found: Pose| (expected.inverse() * found).translation.vector.norm() < 1.0;
        let register = |earlier: &Keyframe| register_unguided(earlier, later, &config("").loops);
        match register(same).map(|found| is_right(found.from_from_to)) {
            Some(true) => right += 1,
            Some(false) => wrong += 1,
            None => {}
        }
        let elsewhere = earlier.iter().step_by(40).filter(|own| (own.distance_m - same.distance_m).abs() > 120.0);
        wrong += elsewhere.filter_map(|own| register(own)).count();
        tried += 1;
    }
    println!("{right} of {tried} places registered, {wrong} wrongly");
    assert!(right * 4 > tried && wrong == 0);
}
