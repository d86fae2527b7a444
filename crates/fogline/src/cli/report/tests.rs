use std::sync::Arc;

use fogline::{Score, ScoreOptions, Trajectory};
use fogline_core::drawing::{MapDrawing, Occupancy};
use fogline_core::keyframe::{JudgedLoop, Keyframe, KeyframeId, Loop, Map, MapScale, PlacedKeyframe};
use fogline_core::{Mat6, Pose, Rotation, Stamp};

use super::history::Sample;
use super::results::Errors;
use super::*;

/// From 0 to 1, with no pattern that packing could use.
fn noise(seed: usize) -> f32 {
    let mixed = (seed as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 40) as f32 / 2f32.powi(24)
}

/// At 20 Hz and 10 m/s.
fn sample(index: usize) -> Sample {
    let noisy = |column: usize| noise(32 * index + column);
    Sample {
        stamp: Stamp(index as i64 * 50_000_000),
        odom_from_base: Pose::translation(0.5 * index as f64, noisy(0).into(), noisy(1).into()),
        twist: [2, 3, 4, 5, 6, 7].map(noisy),
        imu_bias: [8, 9, 10, 11, 12, 13].map(noisy),
        velocity_sigma: [14, 15, 16].map(noisy),
        label_counts: [17, 18, 19].map(|column| (1000.0 * noisy(column)) as u32),
        stage_ms: [20, 21, 22, 23, 24, 25].map(noisy),
    }
}

fn keyframe((index, sample): (usize, &Sample)) -> PlacedKeyframe {
    let keyframe = Keyframe {
        id: KeyframeId { drive: 0, index: index as u32 },
        stamp: sample.stamp,
        odom_from_base: sample.odom_from_base,
        distance_m: 0.0,
        step_covariance: Mat6::identity(),
        gyro_s: 0.0,
        planar: false,
        tilt_variance: None,
        level_from_base: Rotation::identity(),
        scale: MapScale::OUTDOOR,
        is_of_intensities: false,
        is_provisional: false,
        cells: Vec::new(),
    };
    PlacedKeyframe { keyframe: Arc::new(keyframe), map_from_base: sample.odom_from_base, follows_previous: true }
}

/// With a loop at every keyframe, a truth, and for each scan 30 map points and 100 cells.
fn results(samples: Vec<Sample>) -> Results {
    let keyframes: Vec<_> = samples.iter().step_by(10).enumerate().map(keyframe).collect();
    let judged = |placed: &PlacedKeyframe| {
        let (from, to) = (KeyframeId { drive: 0, index: placed.keyframe.id.index / 2 }, placed.keyframe.id);
        let found = Loop { from, to, from_from_to: Pose::identity(), covariance: Mat6::identity(), score: 0.5 };
        JudgedLoop { found, is_kept: to.index.is_multiple_of(2) }
    };
    let map = Map { loops: keyframes.iter().map(judged).collect(), keyframes };
    let cell = |index| [Occupancy::Unknown, Occupancy::Free, Occupancy::Occupied][(3.0 * noise(index)) as usize];
    let side = 10 * samples.len().isqrt();
    let drawing = MapDrawing {
        points: (0..30 * samples.len()).map(|k| [0.01 * k as f32, 5000.0 * noise(k), 0.0, noise(k + 1)]).collect(),
        origin_map: [0.0; 2],
        cell_m: 0.25,
        width: side,
        grid: (0..side * side).map(cell).collect(),
    };
    let truth: Trajectory =
        samples.iter().enumerate().map(|(k, own)| (own.stamp, Pose::translation(0.5 * k as f64, 0.0, 0.0))).collect();
    let mut history = History::default();
    history.samples = samples;
    let trajectory = history.odometry();
    let score = Score::of(&trajectory, &truth, &ScoreOptions::default()).ok();
    let errors = score.map(|score| Errors { of_trajectory: score.clone(), of_odometry: score });
    Results { history, trajectory, map, is_in_saved_map: false, drawing, errors }
}

fn page_of(samples: Vec<Sample>) -> String {
    page("drive", &Summary::default(), &results(samples)).unwrap()
}

#[test]
fn the_page_stays_small_for_an_hour_of_noise_and_for_three() {
    for hours in [1, 3] {
        let page = page_of((0..hours * 72_000).map(sample).collect());
        assert!(page.len() < 8_000_000, "{} bytes for {hours} hours", page.len());
        assert!(page.matches("<figure").count() == 9 && page.contains("later loops are only in loops.csv"));
    }
}

#[test]
fn no_scan_one_scan_and_values_that_are_no_numbers_give_a_page() {
    assert_eq!(page_of(Vec::new()).matches("<figure").count(), 0);
    assert!(page_of(vec![sample(1)]).contains("Velocity (m/s)"));
    let broken = |index| Sample { twist: [f32::NAN, f32::INFINITY, f32::MAX, f32::NAN, 0.0, 0.0], ..sample(index) };
    let mut results = results((0..30).map(broken).collect());
    results.trajectory.poses.fill(Pose::translation(f64::NAN, 0.0, f64::INFINITY));
    results.drawing.points[3] = [f32::NAN; 4];
    let page = page("drive", &Summary::default(), &results).unwrap();
    assert!(page.contains("Gyro bias") && !page.contains("Angular rate") && !page.contains(r#""id":"trajectory""#));
}

#[test]
fn a_jump_of_the_clock_takes_no_time_and_poses_without_a_place_are_gaps() {
    let mut results = results([0, 1, 2, 1, 2, 900_000, 900_001].map(sample).into());
    results.trajectory = [2, 3, 6].map(|k| (results.history.samples[k].stamp, Pose::identity())).into_iter().collect();
    let places = Places::of(&results);
    assert!(places.times_s.iter().map(|time_s| (20.0 * time_s).round()).eq([0.0, 1.0, 2.0, 2.0, 3.0, 3.0, 4.0]));
    assert!((0..7).filter(|k| places.trajectory[*k].x.is_finite()).eq([2, 3, 6]));
}
