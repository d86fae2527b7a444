//! Aligns a scan with the map, weighing each error by the radar's polar noise.
//!
//! A detection rarely repeats an earlier one, so it is not tied to one neighbour. Its likelihood is a mixture over
//! the nearest map cells, plus a constant for clutter. In the ray's own axes (range, azimuth, elevation) the noise
//! is diagonal. The step is (φ, t) in the radar frame, and moves a point q to q + φ × q + t.

use std::array::from_fn;

use fogline_core::doppler::Ray;
use fogline_core::kalman::Evidence;
use fogline_core::lanes::{self, dot};
use fogline_core::lie::matrix;
use fogline_core::messages::LabelledScan;
use fogline_core::{Mat6, Pose, Vec3, Vec6, lie};
use wide::f32x8;

use super::map::LocalMap;

const NEIGHBOURS: usize = 10;
const MAX_SEARCHES: usize = 12;
/// A search is the last once the attitude was known to the first of these and then moved less than the second, rad.
const SETTLED: (f64, f64) = (0.04, 0.005);
/// Each further search allows for this share of the last one's variance.
const NARROWING: f64 = 0.55;
/// The cells are noisy too, though less than one detection.
const NOISE_WITH_MAP: f32 = 1.5;
/// No match is sharper than this share of a voxel.
const VOXEL_BLUR: f64 = 0.7;
/// The likelihood of clutter, as that of a perfect match with a cell of this many hits.
const CLUTTER: f32 = 2.0;
/// How strongly the spread of a point's cells weakens it in that direction.
const SPREAD_GAIN: f32 = 3.0;
/// Neighbouring points share their cells, so each counts for less than one.
const POINT_SHARE: f64 = 0.5;
/// The map's own error, which no number of points removes: rad and m.
const MAP_ERROR: [f64; 2] = [3e-4, 0.02];

/// A few times the precision of f32.
const ROUNDING: f64 = 1e-6;

/// Eight rays, one in each lane, with their nearest cells. Lengths are in standard deviations along each ray's axes.
struct Matches {
    /// From the step to the point's movement.
    jacobian: [[f32x8; 6]; 3],
    /// Each cell's offset from the point, and its weight, which is zero where there are no more.
    cells: [([f32x8; 3], f32x8); NEIGHBOURS],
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
        let matches = associate(rays, scan, map, &moved, &unsure);
        for _ in 0..2 {
            evidence = linearise(&matches, &(total - searched_at)).shifted(&-total);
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

fn associate(rays: &[Ray], scan: &LabelledScan, map: &LocalMap, odom_from_radar: &Pose, unsure: &Mat6) -> Vec<Matches> {
    let (turn, shift) =
        (matrix(&odom_from_radar.rotation).cast::<f32>(), odom_from_radar.translation.vector - map.origin);
    let turned = |vector: &[f32x8; 3]| -> [f32x8; 3] {
        from_fn(|row| vector[0] * turn[(row, 0)] + vector[1] * turn[(row, 1)] + vector[2] * turn[(row, 2)])
    };
    let (unsure, floor) = (unsure.cast::<f32>(), (VOXEL_BLUR * map.edge()) as f32);
    let matches = |rays: &[Ray]| {
        let (range, point, axes) = side_by_side(rays);
        let motion = motion(&point, &axes);
        let noise = [
            f32x8::splat(scan.noise.range as f32),
            range * scan.noise.azimuth as f32,
            range * scan.noise.elevation as f32,
        ];
        let sigmas: [f32x8; 3] = from_fn(|axis| {
            let by_pose = |i: usize| motion[axis][i] * (0..6).map(|j| motion[axis][j] * unsure[(j, i)]).sum::<f32x8>();
            let unsure = (0..6).map(by_pose).sum::<f32x8>().fast_max(f32x8::ZERO);
            (noise[axis] * noise[axis] * NOISE_WITH_MAP + unsure + floor * floor).sqrt()
        });
        let (mut whiten, mut widest) = (sigmas.map(|sigma| 1.0 / sigma), sigmas[0].fast_max(sigmas[1]));
        match scan.scan.planar {
            true => whiten[2] = f32x8::ZERO,
            false => widest = widest.fast_max(sigmas[2]),
        }

        let point_odom = turned(&point);
        let point_odom: [f32x8; 3] = from_fn(|axis| point_odom[axis] + shift[axis] as f32);
        let to_sigmas: [[f32x8; 3]; 3] = from_fn(|axis| turned(&axes[axis]).map(|part| part * whiten[axis]));
        let near = nearest_cells(map, &point_odom, &(widest * 3.0).to_array()[..rays.len()]);
        let cells = near.map(|cell| {
            let offset = from_fn(|axis| f32x8::new(cell[axis]) - point_odom[axis]);
            (from_fn(|axis| dot(&to_sigmas[axis], &offset)), f32x8::new(cell[3]))
        });
        Matches { jacobian: from_fn(|axis| motion[axis].map(|part| part * whiten[axis])), cells }
    };
    rays.chunks(8).map(matches).collect()
}

/// The rays' ranges, points and axes.
#[inline(always)]
fn side_by_side(rays: &[Ray]) -> (f32x8, [f32x8; 3], [[f32x8; 3]; 3]) {
    let range: f32x8 = lanes::of(rays, |ray| ray.range as f32);
    let bearing: [f32x8; 3] = from_fn(|axis| lanes::of(rays, |ray| ray.bearing[axis] as f32));
    let upward = from_fn(|axis| lanes::of(rays, |ray| ray.upward[axis] as f32));
    (range, bearing.map(|part| part * range), [bearing, cross(&upward, &bearing), upward])
}

/// Along an axis a, the step moves the point q by (q × a) · φ + a · t.
#[inline(always)]
fn motion(point: &[f32x8; 3], axes: &[[f32x8; 3]; 3]) -> [[f32x8; 6]; 3] {
    from_fn(|axis| {
        let ([a, b, c], [x, y, z]) = (cross(point, &axes[axis]), axes[axis]);
        [a, b, c, x, y, z]
    })
}

#[inline(always)]
fn cross(a: &[f32x8; 3], b: &[f32x8; 3]) -> [f32x8; 3] {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// By rank, then x, y, z and weight, then lane.
fn nearest_cells(map: &LocalMap, points: &[f32x8; 3], radii: &[f32]) -> [[[f32; 8]; 4]; NEIGHBOURS] {
    let mut near = [[[0.0; 8]; 4]; NEIGHBOURS];
    for (lane, radius) in radii.iter().enumerate() {
        let point = Vec3::from_fn(|axis, _| points[axis].as_array()[lane].into());
        for (rank, cell) in near.iter_mut().zip(map.nearest(&point, NEIGHBOURS, (*radius).into())) {
            rank.iter_mut().zip(cell).for_each(|(lanes, value)| lanes[lane] = *value);
        }
    }
    near
}

fn linearise(matches: &[Matches], step: &Vec6) -> Evidence<6> {
    let (mut information, mut pull) = ([[f32x8::ZERO; 6]; 6], [f32x8::ZERO; 6]);
    for Matches { jacobian, cells } in matches {
        let moved = from_fn(|axis| (0..6).map(|part| jacobian[axis][part] * step[part] as f32).sum());
        let (mass, mean, spread) = mixture(cells, &moved);
        let share = (mass / (mass + CLUTTER)) & mass.simd_gt(1e-6);
        // Cells that spread along a wall say little about the position along it.
        let sureness = inverse_of_identity_plus(&spread);
        for row in 0..6 {
            let column_of = |part: usize| -> [f32x8; 3] { from_fn(|axis| jacobian[axis][part]) };
            let own = column_of(row).map(|part| part * share);
            let weighted = from_fn(|axis| dot(&sureness[axis], &own));
            (0..=row).for_each(|column| information[row][column] += dot(&weighted, &column_of(column)));
            pull[row] += dot(&own, &mean);
        }
    }
    let total = |lanes: f32x8| POINT_SHARE * lanes.to_array().into_iter().map(f64::from).sum::<f64>();
    let information = Mat6::from_fn(|a, b| total(information[a.max(b)][a.min(b)]));
    // Rounding to f32 could leave a direction that no point sees with less than no information.
    Evidence {
        information: information + Mat6::from_diagonal(&information.diagonal()) * ROUNDING,
        pull: pull.map(total).into(),
    }
}

/// The cells' total likelihood, and the mean and covariance of their errors under it.
#[inline(always)]
fn mixture(cells: &[([f32x8; 3], f32x8)], moved: &[f32x8; 3]) -> (f32x8, [f32x8; 3], [[f32x8; 3]; 3]) {
    let (mut mass, mut mean, mut scatter) = (f32x8::splat(1e-20), [f32x8::ZERO; 3], [[f32x8::ZERO; 3]; 3]);
    for (offset, weight) in cells {
        let error = from_fn(|axis| offset[axis] - moved[axis]);
        let likelihood = *weight * bell(dot(&error, &error));
        mass += likelihood;
        for row in 0..3 {
            let weighted = error[row] * likelihood;
            mean[row] += weighted;
            (0..=row).for_each(|column| scatter[row][column] += weighted * error[column]);
        }
    }
    let per_mass = 1.0 / mass;
    let mean = mean.map(|sum| sum * per_mass);
    (mass, mean, from_fn(|a| from_fn(|b| scatter[a.max(b)][a.min(b)] * per_mass - mean[a] * mean[b])))
}

/// exp(−x / 2) within 10⁻⁴, and nothing from x = 40 on: the 32nd power of a short series.
#[inline(always)]
fn bell(squared: f32x8) -> f32x8 {
    let x = squared.fast_min(f32x8::splat(40.0)) * (-1.0 / 64.0);
    let root = (((x * (1.0 / 24.0) + 1.0 / 6.0) * x + 0.5) * x + 1.0) * x + 1.0;
    (0..5).fold(root, |power, _| power * power) & squared.simd_lt(40.0)
}

/// (I + gain · spread)⁻¹.
#[inline(always)]
fn inverse_of_identity_plus(spread: &[[f32x8; 3]; 3]) -> [[f32x8; 3]; 3] {
    let rows: [[f32x8; 3]; 3] = from_fn(|a| from_fn(|b| spread[a][b] * SPREAD_GAIN + f32::from(u8::from(a == b))));
    let adjugate = [cross(&rows[1], &rows[2]), cross(&rows[2], &rows[0]), cross(&rows[0], &rows[1])];
    let scale = 1.0 / dot(&rows[0], &adjugate[0]);
    from_fn(|a| from_fn(|b| adjugate[a][b] * scale))
}

#[cfg(test)]
mod tests {
    use fogline_core::Mat3;
    use fogline_core::messages::RadarPoint;
    use fogline_core::numeric::assert_jacobian;
    use nalgebra::SMatrix;

    use super::*;

    #[test]
    fn the_motion_along_a_rays_axes_matches_finite_differences() {
        let position_radar = Vec3::new(20.0, -7.0, 3.0);
        let ray =
            Ray::new(&RadarPoint { position_radar, range_rate: 0.0, rcs_db: 0.0, azimuth_cell: 0, elevation_cell: 0 });
        let (_, point, axes) = side_by_side(&[ray]);
        let analytic =
            SMatrix::<f64, 3, 6>::from_fn(|axis, part| motion(&point, &axes)[axis][part].as_array()[0].into());
        let along = Mat3::from_columns(&[ray.bearing, ray.upward.cross(&ray.bearing), ray.upward]).transpose();
        assert_jacobian(&analytic, |step| along * (lie::exp(&step.xyz()) * position_radar + step.fixed_rows::<3>(3)));
    }

    #[test]
    fn the_bell_is_a_gaussian() {
        for squared in (0..900).map(|k| k as f32 * 0.1) {
            assert!((bell(f32x8::splat(squared)).as_array()[0] - (-0.5 * squared).exp()).abs() < 1e-4);
        }
    }
}
