//! The whole stage, on made-up laps of a ring road.

use std::f64::consts::TAU;

use fogline_core::keyframe::{KeyframeId, MapScale};
use fogline_core::{Rotation, Vec3, Vec6};
use rand::SeedableRng;

use super::*;
use crate::testing::{Random, noisy};

const LAP: u32 = 60;
const STEP_SIGMAS: Vec6 = Vec6::new(0.02, 0.02, 0.02, 5e-4, 5e-4, 5e-4);
const LOOP_SIGMAS: Vec6 = Vec6::new(0.03, 0.03, 0.03, 1e-3, 1e-3, 1e-3);

fn covariance(sigmas: &Vec6) -> Mat6 {
    Mat6::from_diagonal(&sigmas.component_mul(sigmas))
}

fn truth(index: u32) -> Pose {
    Pose::translation(0.0, 80.0, 0.0)
        * Pose::rotation(Vec3::z() * TAU * f64::from(index) / f64::from(LAP))
        * Pose::translation(0.0, -80.0, 0.0)
}

/// Keyframes two seconds apart, whose odometry starts at the origin and has `error` in each step.
fn drive(drive: i64, places: std::ops::Range<u32>, mut error: impl FnMut(Pose) -> Pose) -> Vec<Keyframe> {
    let (first, mut odom_from_base) = (places.start, Pose::identity());
    let keyframe = |index: u32| {
        if index > first {
            odom_from_base *= error(truth(index - 1).inverse() * truth(index));
        }
        Keyframe {
            id: KeyframeId { drive, index },
            stamp: Stamp(0).plus_seconds(2.0 * f64::from(index)),
            odom_from_base,
            distance_m: 8.0 * f64::from(index - first),
            step_covariance: covariance(&STEP_SIGMAS),
            gyro_s: 0.0,
            planar: false,
            tilt_variance: None,
            level_from_base: Rotation::identity(),
            scale: MapScale::OUTDOOR,
            is_of_intensities: false,
            is_provisional: false,
            cells: Vec::new(),
        }
    };
    places.map(keyframe).collect()
}

fn noisy_laps(seed: u64) -> Vec<Keyframe> {
    let mut random = Random::seed_from_u64(seed);
    drive(0, 0..2 * LAP, |step| noisy(&step, &STEP_SIGMAS, &mut random))
}

/// Says that both keyframes are at one place.
fn same_place(from: u32, (drive, to): (i64, u32)) -> Loop {
    Loop {
        from: KeyframeId { drive: 0, index: from },
        to: KeyframeId { drive, index: to },
        from_from_to: Pose::identity(),
        covariance: covariance(&LOOP_SIGMAS),
        score: 0.8,
    }
}

fn true_loops(to: std::ops::Range<u32>) -> impl Iterator<Item = Loop> {
    to.map(|to| same_place(to - LAP, (0, to)))
}

fn add(stage: &mut PoseGraph, keyframes: &[Keyframe], loops: impl IntoIterator<Item = Loop>) {
    loops.into_iter().for_each(|found| stage.push_loop(found));
    keyframes.iter().for_each(|keyframe| stage.push_keyframe(Arc::new(keyframe.clone())));
    stage.solve().unwrap();
}

fn solved(keyframes: &[Keyframe], loops: impl IntoIterator<Item = Loop>) -> PoseGraph {
    let mut stage = PoseGraph::new(&Config::default());
    add(&mut stage, keyframes, loops);
    stage
}

fn worst_error(map: &Map) -> f64 {
    let error = |own: &PlacedKeyframe| (truth(own.keyframe.id.index).inverse() * own.map_from_base).translation.vector;
    map.keyframes.iter().map(|own| error(own).norm()).fold(0.0, f64::max)
}

#[test]
fn a_look_alike_street_is_believed_until_more_loops_contradict_it() {
    // It is one keyframe off, which a lap's drift could explain.
    let (keyframes, lies) = (noisy_laps(1), (62..65).map(|to| same_place(to - LAP + 1, (0, to))));
    let mut stage = solved(&keyframes[..66], lies);
    assert!(stage.map().kept_loops() == 3 && worst_error(&stage.map()) > 5.0);

    add(&mut stage, &keyframes[66..], true_loops(70..2 * LAP));
    let map = stage.map();
    assert_eq!(Vec::from_iter(map.loops.iter().map(|own| own.is_kept)), Vec::from_iter((0..53).map(|k| k >= 3)));
    assert!(worst_error(&map) < 1.0);
}

#[test]
fn a_lone_loop_and_an_impossible_stretch_change_nothing() {
    let loops = true_loops(70..71).chain((90..100).map(|to| same_place(to - 50, (0, to))));
    let stage = solved(&noisy_laps(2), loops);
    assert_eq!((stage.map().loops.len(), stage.map().kept_loops()), (11, 0));
    assert_eq!(stage.map_from_odom(), Some(Pose::identity()));
}

#[test]
fn the_result_does_not_depend_on_when_it_was_solved() {
    let (keyframes, mut often) = (noisy_laps(3), PoseGraph::new(&Config::default()));
    for (keyframe, index) in keyframes.chunks(1).zip(0..) {
        add(&mut often, keyframe, true_loops(index.max(LAP)..index + 1));
    }
    assert!(often.map() == solved(&keyframes, true_loops(LAP..2 * LAP)).map());
}

#[test]
fn a_gyro_bias_that_the_first_lap_reveals_straightens_the_second() {
    let biased = drive(0, 0..2 * LAP, |step| step * Pose::rotation(Vec3::z() * 2.0 * 1e-4));
    let error = |gyro_s: f64| {
        let step_covariance = covariance(&(STEP_SIGMAS * 0.1));
        let planar = |own: &Keyframe| Keyframe { planar: true, gyro_s, step_covariance, ..own.clone() };
        let stage = solved(&Vec::from_iter(biased.iter().map(planar)), true_loops(LAP..LAP + 5));
        let last = stage.map().keyframes.pop().unwrap().map_from_base;
        (truth(2 * LAP - 1).inverse() * last).rotation.angle()
    };
    assert!(error(2.0) < 0.25 * error(0.0), "{} and {}", error(2.0), error(0.0));
}

#[test]
fn gravity_keeps_a_drift_in_height_from_tilting_the_map() {
    let climbing = drive(0, 0..LAP + 5, |step| step * Pose::translation(0.0, 0.0, 0.04));
    let worst_tilt = |tilt_variance: Option<f64>| {
        let keyframes = Vec::from_iter(climbing.iter().map(|own| Keyframe { tilt_variance, ..own.clone() }));
        let map = solved(&keyframes, true_loops(LAP..LAP + 5)).map();
        assert_eq!(map.kept_loops(), 5);
        map.keyframes.iter().map(|own| (own.map_from_base * Vec3::z()).xy().norm()).fold(0.0, f64::max)
    };
    assert!(worst_tilt(Some(1e-8)) < 0.25 * worst_tilt(None));
}

#[test]
fn a_new_drive_has_no_place_in_a_loaded_map_until_loops_find_it() {
    let mut stage = PoseGraph::new(&Config::default());
    stage.start_from(solved(&noisy_laps(4), true_loops(LAP..2 * LAP)).map());
    let later = drive(7, 20..40, |step| step);
    add(&mut stage, &later[..10], (20..22).map(|place| same_place(place, (7, place))));
    assert!(stage.map_from_odom().is_none() && stage.map().keyframes.len() == 120 && stage.warnings().len() == 1);

    add(&mut stage, &later[10..], (22..30).map(|place| same_place(place, (7, place))));
    assert!(stage.map().keyframes.len() == 140 && worst_error(&stage.map()) < 1.0 && stage.warnings().is_empty());
}

#[test]
fn the_pose_covariance_is_that_of_the_odometry_and_falls_at_a_loop() {
    let nees = |seed| {
        let stage = solved(&noisy_laps(seed)[..40], []);
        let (own, truth) = (stage.map().keyframes[39].map_from_base, truth(39));
        let (shift, turn) = (own.translation.vector - truth.translation.vector, own.rotation / truth.rotation);
        let error = Vec6::from_iterator(shift.iter().chain(&lie::log(&turn)).copied());
        error.dot(&stage.pose_covariance().cholesky().unwrap().solve(&error)) / 6.0
    };
    // The floor on each step doubles the variance of tilt here.
    let mean = (0..300).map(nees).sum::<f64>() / 300.0;
    assert!((0.7..1.1).contains(&mean), "{mean}");
    let spread = |to| solved(&noisy_laps(5)[..65], true_loops(LAP..to)).pose_covariance().trace();
    assert!(spread(65) < 0.05 * spread(LAP));
}
