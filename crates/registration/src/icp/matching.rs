//! Aligns a scan with the map, weighing each error by the radar's polar noise.
//!
//! A detection rarely repeats an earlier one, so it is not tied to one neighbour. Its likelihood is a mixture over
//! the nearest map cells, plus a constant for clutter. In the ray's own axes (range, azimuth, elevation) the noise
//! is diagonal. The step is (φ, t) in the radar frame, and moves a point q to q + φ × q + t.

use fogline_core::doppler::Ray;
use fogline_core::kalman::Evidence;
use fogline_core::lie::{matrix, skew};
use fogline_core::messages::LabelledScan;
use fogline_core::{Mat3, Mat6, Pose, Vec3, Vec6, lie};
use nalgebra::SMatrix;

use super::map::LocalMap;

const NEIGHBOURS: usize = 10;
const MAX_SEARCHES: usize = 12;
/// A search is the last once the attitude was known to the first of these and then moved less than the second, rad.
const SETTLED: (f64, f64) = (0.04, 0.005);
/// Each further search allows for this share of the last one's variance.
const NARROWING: f64 = 0.55;
/// The cells are noisy too, though less than one detection.
const NOISE_WITH_MAP: f64 = 1.5;
/// No match is sharper than this share of a voxel.
const VOXEL_BLUR: f64 = 0.7;
/// The likelihood of clutter, as that of a perfect match with a cell of this many hits.
const CLUTTER: f64 = 2.0;
/// How strongly the spread of a point's cells weakens it in that direction.
const SPREAD_GAIN: f64 = 3.0;
/// Neighbouring points share their cells, so each counts for less than one.
const POINT_SHARE: f64 = 0.5;
/// The map's own error, which no number of points removes: rad and m.
const MAP_ERROR: [f64; 2] = [3e-4, 0.02];

struct Match {
    /// From the step to the point's movement, in standard deviations along the ray's axes.
    jacobian: SMatrix<f64, 3, 6>,
    /// Its cells in the list of all: each one's offset in those units, and its weight.
    cells: std::ops::Range<usize>,
}

/// What the map says of the step from `odom_from_radar`, which is known to `covariance`.
pub(super) fn align(
    rays: &[Ray],
    scan: &LabelledScan,
    map: &LocalMap,
    odom_from_radar: &Pose,
    covariance: &Mat6,
) -> Evidence<6> {
    let (mut total, mut unsure) = (Vec6::zeros(), *covariance);
    let mut evidence = Evidence::none();
    for _ in 0..MAX_SEARCHES {
        let searched_at = total;
        let moved =
            odom_from_radar * lie::pose(total.fixed_rows::<3>(3).into(), lie::exp(&total.fixed_rows::<3>(0).into()));
        let (matches, cells) = associate(rays, scan, map, &moved, &unsure);
        for _ in 0..2 {
            evidence = linearise(&matches, &cells, &(total - searched_at)).shifted(&-total);
            total = covariance * evidence.blurred(covariance).pull;
        }
        // A shaken rig is poorly predicted. Its search starts wide and narrows until the radar's own noise rules.
        let is_narrow = unsure.fixed_view::<3, 3>(0, 0).trace().sqrt() < SETTLED.0;
        if is_narrow && (total - searched_at).fixed_rows::<3>(0).norm() < SETTLED.1 {
            break;
        }
        unsure *= NARROWING;
    }
    evidence.blurred(&Mat6::from_diagonal(&Vec6::from_fn(|i, _| MAP_ERROR[i / 3].powi(2))))
}

fn associate(
    rays: &[Ray],
    scan: &LabelledScan,
    map: &LocalMap,
    odom_from_radar: &Pose,
    covariance: &Mat6,
) -> (Vec<Match>, Vec<(Vec3, f64)>) {
    let (mut matches, mut cells) = (Vec::new(), Vec::new());
    let radar_from_odom = matrix(&odom_from_radar.rotation).transpose();
    let floor = VOXEL_BLUR * map.edge();
    for ray in rays {
        let point = ray.bearing * ray.range;
        let mut motion = SMatrix::<f64, 3, 6>::zeros();
        motion.fixed_columns_mut::<3>(0).copy_from(&-skew(&point));
        motion.fixed_columns_mut::<3>(3).fill_with_identity();
        let axes = Mat3::from_columns(&[ray.bearing, ray.upward.cross(&ray.bearing), ray.upward]).transpose();
        let motion = axes * motion;

        let noise = Vec3::new(scan.noise.range, scan.noise.azimuth * ray.range, scan.noise.elevation * ray.range);
        let unsure = (motion * covariance).component_mul(&motion).column_sum();
        let sigma =
            (noise.component_mul(&noise) * NOISE_WITH_MAP + unsure).map(|variance| (variance + floor * floor).sqrt());
        let mut whiten = sigma.map(f64::recip);
        let radius = 3.0 * if scan.scan.planar { sigma.xy().max() } else { sigma.max() };
        if scan.scan.planar {
            whiten.z = 0.0;
        }

        let point_odom = lie::apply(odom_from_radar, &point);
        let to_sigmas = Mat3::from_diagonal(&whiten) * axes * radar_from_odom;
        let first = cells.len();
        let near = map.nearest(&point_odom, NEIGHBOURS, radius);
        cells.extend(near.map(|cell| (to_sigmas * (cell.position_odom - point_odom), cell.weight)));
        if cells.len() > first {
            matches.push(Match { jacobian: Mat3::from_diagonal(&whiten) * motion, cells: first..cells.len() });
        }
    }
    (matches, cells)
}

fn linearise(matches: &[Match], cells: &[(Vec3, f64)], step: &Vec6) -> Evidence<6> {
    let mut evidence = Evidence::<6>::none();

    for Match { jacobian, cells: own } in matches {
        let moved = jacobian * step;
        let (mut mass, mut mean, mut scatter) = (0.0, Vec3::zeros(), Mat3::zeros());
        for (offset, weight) in &cells[own.clone()] {
            let error = offset - moved;
            let likelihood = weight * (-0.5 * error.norm_squared()).exp();
            mass += likelihood;
            mean += error * likelihood;
            scatter.ger(likelihood, &error, &error, 1.0);
        }
        if mass < 1e-6 {
            continue;
        }
        mean /= mass;
        // Cells that spread along a wall say little about the position along it.
        let spread = scatter / mass - mean * mean.transpose();
        let Some(information) = (Mat3::identity() + spread * SPREAD_GAIN).try_inverse() else { continue };
        let share = POINT_SHARE * mass / (mass + CLUTTER);
        evidence.information += jacobian.transpose() * (information * share) * jacobian;
        evidence.pull += jacobian.tr_mul(&(mean * share));
    }
    evidence
}
