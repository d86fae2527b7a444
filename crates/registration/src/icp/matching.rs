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
use crate::knob;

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
    let (matches, cells) = associate(rays, scan, map, odom_from_radar, covariance);
    let mut step = Vec6::zeros();
    let mut evidence = Evidence::none();
    for _ in 0..knob("iters", 3.0) as usize {
        evidence = linearise(&matches, &cells, &step).shifted(&-step);
        step = covariance * evidence.blurred(covariance).pull;
    }
    let (r, t) = (knob("brot", 3e-4).powi(2), knob("btr", 0.02).powi(2));
    evidence.blurred(&Mat6::from_diagonal(&Vec6::new(r, r, r, t, t, t)))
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
    let (k, inflate, floor, wpow) =
        (knob("k", 8.0) as usize, knob("inflate", 1.5), knob("floor", 0.4) * map.edge(), knob("wpow", 1.0));
    let cap = knob("cap", 1e9);
    for ray in rays {
        let point = ray.bearing * ray.range;
        let mut motion = SMatrix::<f64, 3, 6>::zeros();
        motion.fixed_columns_mut::<3>(0).copy_from(&-skew(&point));
        motion.fixed_columns_mut::<3>(3).fill_with_identity();
        let axes = Mat3::from_columns(&[ray.bearing, ray.upward.cross(&ray.bearing), ray.upward]).transpose();
        let motion = axes * motion;

        let noise = Vec3::new(
            scan.noise.range,
            scan.noise.azimuth.min(cap) * ray.range,
            scan.noise.elevation.min(2.0 * cap) * ray.range,
        );
        let unsure = (motion * covariance).component_mul(&motion).column_sum();
        let sigma = (noise.component_mul(&noise) * inflate + unsure).map(|variance| (variance + floor * floor).sqrt());
        let mut whiten = sigma.map(f64::recip);
        let radius = 3.0 * if scan.scan.planar { sigma.xy().max() } else { sigma.max() };
        if scan.scan.planar {
            whiten.z = 0.0;
        }

        let point_odom = lie::apply(odom_from_radar, &point);
        let to_sigmas = Mat3::from_diagonal(&whiten) * axes * radar_from_odom;
        let first = cells.len();
        let near = map.nearest(&point_odom, k, radius);
        cells.extend(near.map(|cell| {
            (
                to_sigmas * (cell.position_odom - point_odom),
                if wpow == 1.0 { cell.weight } else { cell.weight.powf(wpow) },
            )
        }));
        if cells.len() > first {
            matches.push(Match { jacobian: Mat3::from_diagonal(&whiten) * motion, cells: first..cells.len() });
        }
    }
    (matches, cells)
}

fn linearise(matches: &[Match], cells: &[(Vec3, f64)], step: &Vec6) -> Evidence<6> {
    let mut evidence = Evidence::<6>::none();
    let (clutter, spread_gain, gain, mode) =
        (knob("clutter", 0.5), knob("spread", 3.0), knob("gain", 0.5), knob("mode", 0.0));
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
        let Some(information) = (Mat3::identity() + spread * spread_gain).try_inverse() else { continue };
        let share = gain * mass / (mass + clutter);
        let weighted = jacobian.transpose() * information * share;
        evidence.information += weighted * jacobian;
        evidence.pull += if mode == 0.0 { weighted * mean } else { jacobian.transpose() * mean * share };
    }
    evidence
}
