//! The time of each of the history's samples, and where each estimate puts the vehicle then.

use fogline::Score;
use fogline_core::{Pose, Vec3};

use super::Results;

/// A longer step between scans, like one that goes back, is a jump of the clock and takes no room on the charts.
const MAX_STEP_S: f64 = 600.0;
const NOWHERE: Vec3 = Vec3::new(f64::NAN, f64::NAN, f64::NAN);

/// One entry for each sample, NaN where there is none. Positions are in the map frame.
pub struct Places {
    /// From the first scan; they never go back.
    pub times_s: Vec<f64>,
    pub trajectory: Vec<Vec3>,
    pub odometry: Vec<Vec3>,
    /// After the rigid fit to the trajectory.
    pub truth: Vec<Vec3>,
    /// The distances from the truth, each after its own fit.
    pub trajectory_errors_m: Vec<f64>,
    pub odometry_errors_m: Vec<f64>,
}

impl Places {
    pub fn of(Results { history, trajectory, is_in_saved_map, errors, .. }: &Results) -> Self {
        let samples = &history.samples;
        let steps_s = samples.windows(2).map(|pair| pair[1].stamp.seconds_since(pair[0].stamp));
        let mut times_s = Vec::from_iter(samples.first().map(|_| 0.0));
        times_s.extend(steps_s.scan(0.0, |time_s, step_s| {
            *time_s += if (0.0..MAX_STEP_S).contains(&step_s) { step_s } else { 0.0 };
            Some(*time_s)
        }));

        // The trajectory has the samples' stamps in their order, less those without a place in a saved map.
        let mut rest = samples.iter().enumerate();
        let sample_of = |stamp| Some(rest.find(|(_, sample)| sample.stamp == stamp)?.0);
        let sample_of_pose: Vec<usize> = trajectory.stamps.iter().flatten().copied().map_while(sample_of).collect();
        let mut placed = vec![NOWHERE; samples.len()];
        for (sample, pose) in sample_of_pose.iter().zip(&trajectory.poses) {
            placed[*sample] = pose.translation.vector;
        }
        // In a saved map, the odometry is pinned to the place where the drive was first found.
        let map_from_odom = match sample_of_pose.first().filter(|_| *is_in_saved_map) {
            Some(first) => trajectory.poses[0] * samples[*first].odom_from_base.inverse(),
            None => Pose::identity(),
        };

        let offsets = |score: Option<&Score>, sample_of: &dyn Fn(usize) -> Option<usize>| {
            let mut offsets = vec![NOWHERE; samples.len()];
            for (pose, offset) in score.iter().flat_map(|score| &score.offsets_to_truth) {
                sample_of(*pose).into_iter().for_each(|sample| offsets[sample] = *offset);
            }
            offsets
        };
        let to_truth =
            offsets(errors.as_ref().map(|own| &own.of_trajectory), &|pose| sample_of_pose.get(pose).copied());
        let odometry_to_truth = offsets(errors.as_ref().map(|own| &own.of_odometry), &Some);
        Self {
            times_s,
            odometry: samples.iter().map(|own| (map_from_odom * own.odom_from_base).translation.vector).collect(),
            truth: placed.iter().zip(&to_truth).map(|(place, offset)| place + offset).collect(),
            trajectory: placed,
            trajectory_errors_m: to_truth.iter().map(Vec3::norm).collect(),
            odometry_errors_m: odometry_to_truth.iter().map(Vec3::norm).collect(),
        }
    }
}
