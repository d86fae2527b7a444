//! A trajectory's errors against the truth.

mod axes;

use anyhow::{Result, bail, ensure};
use fogline_core::{Mat3, Pose, Vec3, lie};
use fogline_io::trajectory::Trajectory;
use serde::Serialize;

/// KITTI starts a segment at every tenth pose.
const SEGMENT_STRIDE: usize = 10;
const KITTI_LENGTHS_M: [f64; 8] = [100.0, 200.0, 300.0, 400.0, 500.0, 600.0, 700.0, 800.0];
/// For drives too short to hold KITTI's longest segment.
const SHORT_LENGTHS_M: [f64; 5] = [20.0, 40.0, 60.0, 80.0, 100.0];
/// The truth is interpolated across gaps of up to this many seconds, or three of its usual steps.
const MAX_TRUTH_GAP_S: f64 = 1.0;

/// How to score. Start from the default and change fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ScoreOptions {
    /// Keeps only x, y and heading of each pose.
    pub planar: bool,
    /// Segment lengths in metres; empty chooses them by the length of the drive.
    pub lengths_m: Vec<f64>,
    /// Turns the truth's body and world axes to the estimate's, where they differ grossly.
    pub align_axes: bool,
}

/// A trajectory's errors against the truth, as `fogline eval` prints them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// Poses of the estimate that the truth covers.
    pub poses: usize,
    /// Of the truth, along those poses.
    pub length_m: f64,
    /// Only x, y and heading were compared.
    pub planar: bool,
    /// RMS position error after the best rigid fit.
    pub ate_m: f64,
    /// RMS position error with only the first poses made to coincide.
    pub ate_first_pose_m: f64,
    /// RMS position error of the step from each pose to the next.
    pub rpe_m: f64,
    /// RMS rotation error of that step.
    pub rpe_deg: f64,
    /// Mean position error of KITTI's segments; `None` if the drive is shorter than every segment.
    pub drift_percent: Option<f64>,
    /// Mean rotation error of those segments.
    pub drift_deg_per_100m: Option<f64>,
    /// How many there were.
    pub segments: usize,
    /// The lengths that were tried.
    pub segment_lengths_m: Vec<f64>,
    /// By how much the truth's body axes differ from the estimate's, if grossly and they were left so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub axes_differ_deg: Option<f64>,
    /// For each pose that the truth covers, its index and the way from it to the truth after the best rigid fit, in
    /// metres in the estimate's frame.
    #[serde(skip)]
    pub offsets_to_truth: Vec<(usize, Vec3)>,
}

impl Score {
    /// Compares each pose of the estimate with the truth at its time. The two may be in different fixed frames.
    ///
    /// # Errors
    ///
    /// If fewer than two poses can be paired, or the truth's positions are too large to be metres.
    pub fn of(estimate: &Trajectory, truth: &Trajectory, options: &ScoreOptions) -> Result<Self> {
        let (indices, mut pairs): (Vec<usize>, Vec<_>) = pair_up(estimate, truth)?.into_iter().unzip();
        let body_turn = axes::body_turn(&pairs);
        if options.align_axes {
            axes::align(&mut pairs, body_turn);
        }
        if options.planar {
            pairs.iter_mut().for_each(|(own, truth)| (*own, *truth) = (in_plane(own), in_plane(truth)));
        }
        let driven_m = distances_driven(&pairs);
        let length_m = driven_m[driven_m.len() - 1];
        ensure!(length_m.is_finite(), "the truth's positions are too large to be metres");
        let segment_lengths_m = match &options.lengths_m[..] {
            [] if length_m > KITTI_LENGTHS_M[7] => KITTI_LENGTHS_M.to_vec(),
            [] => SHORT_LENGTHS_M.to_vec(),
            chosen => chosen.to_vec(),
        };
        let segments = segment_drifts(&pairs, &driven_m, &segment_lengths_m);
        let mean = |part: fn(&(f64, f64)) -> f64| {
            (!segments.is_empty()).then(|| segments.iter().map(part).sum::<f64>() / segments.len() as f64)
        };
        let steps = || pairs.windows(2).map(|step| error_between(&step[0], &step[1]));
        let errors =
            |fit: Pose| pairs.iter().map(move |(own, truth)| (position(&(fit * own)) - position(truth)).norm());
        let truth_from_estimate = rigid_fit(&pairs, options.planar);
        let estimate_from_truth = truth_from_estimate.inverse();
        let offsets = pairs.iter().map(|(own, truth)| position(&(estimate_from_truth * truth)) - position(own));
        Ok(Self {
            poses: pairs.len(),
            length_m,
            planar: options.planar,
            ate_m: rms(errors(truth_from_estimate)),
            ate_first_pose_m: rms(errors(pairs[0].1 * pairs[0].0.inverse())),
            rpe_m: rms(steps().map(|(metres, _)| metres)),
            rpe_deg: rms(steps().map(|(_, degrees)| degrees)),
            drift_percent: mean(|segment| segment.0),
            drift_deg_per_100m: mean(|segment| segment.1),
            segments: segments.len(),
            offsets_to_truth: indices.into_iter().zip(offsets).collect(),
            segment_lengths_m,
            axes_differ_deg: body_turn.filter(|_| !options.align_axes).map(|turn| turn.angle().to_degrees()),
        })
    }

    /// Why the figures may mislead.
    pub fn warning(&self) -> Option<String> {
        self.axes_differ_deg.map(|degrees| {
            format!(
                "the truth's body axes are turned by {degrees:.0}° against the estimate's, which spoils all figures but the ATE in 3D. \
                 If the truth is for another frame, score with `fogline eval --align-axes`; if not, run `fogline check`"
            )
        })
    }
}

/// Each pose of the estimate, by its index, with the truth at its time; line by line where a file has no times.
fn pair_up(estimate: &Trajectory, truth: &Trajectory) -> Result<Vec<(usize, (Pose, Pose))>> {
    let (own_count, truth_count) = (estimate.poses.len(), truth.poses.len());
    ensure!(
        own_count > 1 && truth_count > 1,
        "a score needs two poses, but the estimate has {own_count} and the truth {truth_count}"
    );
    let (Some(stamps), Some(truth_stamps)) = (&estimate.stamps, &truth.stamps) else {
        ensure!(
            own_count == truth_count,
            "KITTI files have no times and are matched line by line, but the estimate has {own_count} poses and the \
             truth {truth_count}. Give files of one length, or two TUM files"
        );
        return Ok(estimate.poses.iter().copied().zip(truth.poses.iter().copied()).enumerate().collect());
    };
    let (first, last) = (truth_stamps[0], truth_stamps[truth_count - 1]);
    let mut steps_s: Vec<f64> = truth_stamps.windows(2).map(|pair| pair[1].seconds_since(pair[0])).collect();
    steps_s.sort_by(f64::total_cmp);
    let max_gap_s = MAX_TRUTH_GAP_S.max(3.0 * steps_s[steps_s.len() / 2]);
    let pairs: Vec<_> = stamps
        .iter()
        .zip(&estimate.poses)
        .enumerate()
        .filter_map(|(index, (stamp, own))| Some((index, (*own, truth.at(*stamp, max_gap_s)?))))
        .collect();
    if pairs.len() < 2 {
        bail!(
            "the estimate runs from {} to {} s and the truth from {first} to {last} s, so they do not overlap. \
             Put both on one clock",
            stamps[0],
            stamps[own_count - 1]
        );
    }
    Ok(pairs)
}

/// By the truth, up to each pair.
fn distances_driven(pairs: &[(Pose, Pose)]) -> Vec<f64> {
    let mut driven_m = vec![0.0];
    for step in pairs.windows(2) {
        driven_m.push(driven_m[driven_m.len() - 1] + (position(&step[1].1) - position(&step[0].1)).norm());
    }
    driven_m
}

/// The error of the estimated motion from one pair to another, in metres and degrees.
fn error_between(from: &(Pose, Pose), to: &(Pose, Pose)) -> (f64, f64) {
    let error = (from.0.inverse() * to.0).inverse() * (from.1.inverse() * to.1);
    (position(&error).norm(), lie::log(&error.rotation).norm().to_degrees())
}

/// The error of each of KITTI's segments, in percent and in degrees per 100 m.
fn segment_drifts(pairs: &[(Pose, Pose)], driven_m: &[f64], lengths_m: &[f64]) -> Vec<(f64, f64)> {
    let mut drifts = Vec::new();
    for start in (0..pairs.len()).step_by(SEGMENT_STRIDE) {
        for length in lengths_m {
            let end = driven_m.partition_point(|driven| *driven <= driven_m[start] + length);
            if let Some(end) = pairs.get(end) {
                let (metres, degrees) = error_between(&pairs[start], end);
                drifts.push((100.0 * metres / length, 100.0 * degrees / length));
            }
        }
    }
    drifts
}

fn position(pose: &Pose) -> Vec3 {
    pose.translation.vector
}

fn in_plane(pose: &Pose) -> Pose {
    Pose::new(position(pose).xy().push(0.0), Vec3::z() * lie::heading(&pose.rotation))
}

fn rms(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

/// Kabsch's fit. In the plane it is a turn about z, or a mirrored drive would fit by being turned over.
fn rigid_fit(pairs: &[(Pose, Pose)], planar: bool) -> Pose {
    let centre = |side: fn(&(Pose, Pose)) -> &Pose| {
        pairs.iter().map(|pair| position(side(pair))).sum::<Vec3>() / pairs.len() as f64
    };
    let (own_centre, truth_centre) = (centre(|pair| &pair.0), centre(|pair| &pair.1));
    let cross: Mat3 = pairs
        .iter()
        .map(|(own, truth)| (position(truth) - truth_centre) * (position(own) - own_centre).transpose())
        .sum();
    let about_z = || lie::exp(&(Vec3::z() * (cross.m21 - cross.m12).atan2(cross.m11 + cross.m22)));
    let rotation = lie::nearest_rotation(&cross).filter(|_| !planar).unwrap_or_else(about_z);
    lie::pose(truth_centre - rotation * own_centre, rotation)
}

#[cfg(test)]
mod tests {
    use fogline_core::Stamp;

    use super::*;

    fn drive(count: i64, step_ms: i64, pose: impl Fn(f64) -> Pose) -> Trajectory {
        (0..count).map(|k| (Stamp(k * step_ms * 1_000_000), pose((k * step_ms) as f64 / 1000.0))).collect()
    }

    fn helix(t: f64) -> Pose {
        Pose::rotation(Vec3::z() * 0.1 * t) * Pose::translation(0.0, -100.0, 0.3 * t)
    }

    #[test]
    fn another_frame_and_rate_is_no_error() {
        let elsewhere = Pose::new(Vec3::new(5e5, 4e6, 9.0), Vec3::new(0.3, 0.2, 2.0));
        let score =
            Score::of(&drive(100, 253, helix), &drive(3000, 10, |t| elsewhere * helix(t)), &ScoreOptions::default())
                .unwrap();
        assert!(score.ate_m < 1e-4 && score.ate_first_pose_m < 1e-4 && score.drift_percent.unwrap() < 1e-3);
    }

    #[test]
    fn a_scale_error_is_that_much_drift() {
        let line = |speed: f64| drive(10_000, 10, move |t| Pose::translation(speed * t, 0.0, 0.0));
        let score = Score::of(&line(10.2), &line(10.0), &ScoreOptions::default()).unwrap();
        assert!((score.drift_percent.unwrap() - 2.0).abs() < 0.01 && (score.ate_m - 20.0 / 12f64.sqrt()).abs() < 0.01);
        assert_eq!(score.segment_lengths_m, KITTI_LENGTHS_M);
        let (index, offset) = score.offsets_to_truth[9999];
        assert!(index == 9999 && (offset + Vec3::x() * 10.0).norm() < 0.01);
    }

    #[test]
    fn a_mirrored_drive_does_not_fit_in_the_plane() {
        let mirrored = drive(300, 100, |t| Pose::rotation(Vec3::z() * -0.1 * t) * Pose::translation(0.0, 100.0, 0.0));
        let planar = ScoreOptions { planar: true, ..ScoreOptions::default() };
        assert!(Score::of(&mirrored, &drive(300, 100, helix), &planar).unwrap().ate_m > 20.0);
    }
}
