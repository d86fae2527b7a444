//! Registers two keyframes from coarse to fine.

use fogline_core::graph::PLANAR_AXES;
use fogline_core::keyframe::{Keyframe, Loop, MapScale};
use fogline_core::{Mat3, Mat6, Pose, Vec3, Vec6, lie};

use crate::view::View;
use crate::{direct, features, lift, ransac};

/// Key points agree within this many cells. So many must, and from so many on no other turn is tried.
const TOLERANCE_CELLS: f32 = 3.0;
const MIN_INLIERS: usize = 6;
const AMPLE_INLIERS: usize = 30;
/// For maps of intensities, and for maps of points, which are sparse and show each thing from one side.
const MIN_SCORES: (f64, f64) = (0.5, 0.3);
const MAX_AMBIGUITY: f64 = 0.8;
/// Along an ambiguous direction, the peak that is found is off by about this many cells.
const RIDGE_CELLS: f64 = 3.0;
/// As a share of the maps' reach; further apart they have too little in common.
const MAX_OFFSET: f64 = 0.4;
/// What all parts of a map have wrong alike, from the odometry that it was drawn with: in cells, and for
/// angles in metres at the map's reach. Without gravity, the odometry's tilt has this many times the error.
const SHARED_ERROR: Vec6 = Vec6::new(0.12, 0.12, 0.25, 0.15, 0.15, 0.11);
const UNLEVELLED: f64 = 5.0;

/// `turns` are the headings to try for the later keyframe in the earlier one's frame.
pub(crate) fn register(
    (earlier_keyframe, earlier): (&Keyframe, &View),
    (later_keyframe, later): (&Keyframe, &View),
    turns: &[f32],
    min_score: Option<f64>,
) -> Option<Loop> {
    let coarse = by_features(earlier, later, turns)?;
    let pose = direct::refine(earlier, later, &direct::grid_search(earlier, later, &coarse));
    let score = direct::scaled_score(earlier, later, &pose);
    if score <= least_score(later_keyframe, min_score) || direct::ambiguity(earlier, later, &pose).0 > MAX_AMBIGUITY {
        return None;
    }
    let in_plane = direct::covariance(earlier, later, &pose)?;
    Some(lifted((earlier_keyframe, earlier), (later_keyframe, later), (pose, in_plane), score))
}

pub(crate) fn least_score(keyframe: &Keyframe, configured: Option<f64>) -> f64 {
    configured.unwrap_or(if keyframe.is_of_intensities { MIN_SCORES.0 } else { MIN_SCORES.1 })
}

/// For two maps that nearly lie over each other, or do to a cell if `is_close`. Along a wall or a guard rail the loop
/// says little of the distance driven; the flag is whether it does.
pub(crate) fn register_near(
    (earlier_keyframe, earlier): (&Keyframe, &View),
    (later_keyframe, later): (&Keyframe, &View),
    is_close: bool,
    min_score: f64,
) -> Option<(Loop, bool)> {
    let start = if is_close { Vec3::zeros() } else { direct::grid_search(earlier, later, &Vec3::zeros()) };
    let pose = direct::refine(earlier, later, &start);
    let score = Some(direct::scaled_score(earlier, later, &pose)).filter(|score| *score > min_score)?;
    let (mut in_plane, (ambiguity, along)) =
        (direct::covariance(earlier, later, &pose)?, direct::ambiguity(earlier, later, &pose));
    let is_distinct = ambiguity <= MAX_AMBIGUITY;
    if !is_distinct {
        in_plane += along * along.transpose() * (RIDGE_CELLS * later_keyframe.scale.cell_m).powi(2);
    }
    Some((lifted((earlier_keyframe, earlier), (later_keyframe, later), (pose, in_plane), score), is_distinct))
}

/// From x, y and heading between the upright maps, with their covariance.
fn lifted(
    (earlier_keyframe, earlier): (&Keyframe, &View),
    (later_keyframe, later): (&Keyframe, &View),
    (pose, in_plane): (Vec3, Mat3),
    score: f64,
) -> Loop {
    let (rise, out_of_plane) = match earlier_keyframe.planar || later_keyframe.planar {
        true => (Vec3::zeros(), Mat3::zeros()),
        false => lift::lift(earlier, later, &pose),
    };

    let between_levels =
        Pose::new(pose.xy().push(rise.x), Vec3::z() * pose.z) * lie::exp(&Vec3::new(rise.y, rise.z, 0.0));
    let from_from_to = earlier_keyframe.level_from_base.inverse() * between_levels * later_keyframe.level_from_base;
    let covariance_level = covariance(&in_plane, &out_of_plane, pose.z, later_keyframe);
    let covariance = lie::turned_covariance(&later_keyframe.level_from_base.inverse(), &covariance_level);
    Loop { from: earlier_keyframe.id, to: later_keyframe.id, from_from_to, covariance, score }
}

/// x, y and heading, from the turn at which most key points agree.
fn by_features(earlier: &View, later: &View, turns: &[f32]) -> Option<Vec3> {
    let mut best: Option<ransac::Consensus> = None;
    for turn in turns {
        let matches = features::matches(earlier.features(), later.features(), *turn);
        let own = ransac::consensus(&matches, *turn, TOLERANCE_CELLS * later.cell_m);
        best = best.into_iter().chain(own).max_by_key(|consensus| consensus.inliers);
        if best.as_ref().is_some_and(|best| best.inliers >= AMPLE_INLIERS) {
            break;
        }
    }
    let motion = best.filter(|best| best.inliers >= MIN_INLIERS)?.earlier_from_later;
    let pose: Vec3 = motion.translation.vector.push(motion.rotation.angle()).cast();
    (pose.xy().norm() < MAX_OFFSET * f64::from(later.reach_m)).then_some(pose)
}

/// About the later keyframe's level axes.
fn covariance(in_plane: &Mat3, out_of_plane: &Mat3, heading: f64, later: &Keyframe) -> Mat6 {
    let back = lie::matrix(&lie::exp(&(Vec3::z() * -heading)));
    let (MapScale { cell_m, reach_m }, tilt) = (later.scale, later.tilt_variance.map_or(UNLEVELLED, |_| 1.0));
    let sigmas =
        SHARED_ERROR.component_mul(&Vec6::new(cell_m, cell_m, cell_m, tilt / reach_m, tilt / reach_m, 1.0 / reach_m));
    let mut covariance = Mat6::from_diagonal(&sigmas.map(|sigma| sigma * sigma));
    for (axes, part) in [(PLANAR_AXES, &(back * in_plane * back.transpose())), ([2, 3, 4], out_of_plane)] {
        (0..9).for_each(|k| covariance[(axes[k / 3], axes[k % 3])] += part[(k / 3, k % 3)]);
    }
    covariance
}
