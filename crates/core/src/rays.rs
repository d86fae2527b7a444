//! Rays side by side, for the sums over a scan that are taken again and again.

use wide::f64x4;

use crate::doppler::{RadarNoise, Ray, VelocityFit};
use crate::kalman::Evidence;
use crate::lanes::dot;
use crate::{Mat3, Vec3};

/// The Huber kernel is quadratic up to here, in standard deviations.
const HUBER_SIGMAS: f64 = 1.5;

/// Four rays. Spare lanes have a range rate that nothing explains.
#[derive(Clone, Copy, Default)]
struct Block {
    range_rate: f64x4,
    bearing: [f64x4; 3],
    /// What one standard deviation of azimuth, and of elevation, adds to the bearing.
    across: [f64x4; 3],
    upward: [f64x4; 3],
    weight: f64x4,
}

pub struct PackedRays {
    blocks: Vec<Block>,
    range_rate_variance: f64,
}

/// A block's Doppler residuals at one velocity.
struct Residuals {
    value: f64x4,
    /// 1 / variance, and value² / variance.
    information: f64x4,
    squared: f64x4,
    /// The standard deviations that azimuth and elevation give it, with their signs.
    by_angles: [f64x4; 2],
}

impl PackedRays {
    pub fn new<'a>(rays: impl ExactSizeIterator<Item = &'a Ray>, noise: &RadarNoise) -> Self {
        let spare = Block { range_rate: f64x4::splat(1e30), ..Block::default() };
        let mut blocks = vec![spare; rays.len().div_ceil(4)];
        for (index, ray) in rays.enumerate() {
            let block = &mut blocks[index / 4];
            let set = |lanes: &mut f64x4, value: f64| lanes.as_mut_array()[index % 4] = value;
            set(&mut block.range_rate, ray.range_rate);
            set(&mut block.weight, ray.weight);
            for axis in 0..3 {
                set(&mut block.bearing[axis], ray.bearing[axis]);
                set(&mut block.across[axis], ray.across[axis] * noise.azimuth);
                set(&mut block.upward[axis], ray.upward[axis] * noise.elevation);
            }
        }
        Self { blocks, range_rate_variance: noise.range_rate.powi(2) }
    }

    #[inline(always)]
    fn residuals(&self, block: &Block, velocity: &[f64x4; 3]) -> Residuals {
        let value = block.range_rate + dot(&block.bearing, velocity);
        let [across, upward] = [dot(&block.across, velocity), dot(&block.upward, velocity)];
        let information = 1.0 / (across * across + upward * upward + self.range_rate_variance);
        Residuals { value, information, squared: value * value * information, by_angles: [across, upward] }
    }

    /// Σ weight · (1 − r² / gate²) over the rays inside the gate, with r and the gate in standard deviations.
    pub fn votes(&self, velocity_radar: &Vec3, gate_sigmas: f64) -> f64 {
        let (velocity, per_gate) = (splat(velocity_radar), gate_sigmas.powi(-2));
        let vote = |block: &Block| {
            block.weight * (1.0 - self.residuals(block, &velocity).squared * per_gate).fast_max(f64x4::ZERO)
        };
        self.blocks.iter().map(vote).sum::<f64x4>().reduce_add()
    }

    /// The normal equations of the rays inside the gate.
    pub(crate) fn linearise(&self, velocity_radar: &Vec3, gate_sigmas: f64) -> VelocityFit {
        let velocity = splat(velocity_radar);
        let (mut information, mut pull) = ([[f64x4::ZERO; 3]; 3], [f64x4::ZERO; 3]);
        let [mut inliers, mut weights, mut squared_weights] = [f64x4::ZERO; 3];
        for block in &self.blocks {
            let own = self.residuals(block, &velocity);
            let is_inlier = own.squared.simd_lt(gate_sigmas * gate_sigmas);
            // The measured bearing shares its error with the residual, which would shrink the velocity towards the
            // boresight. The most likely true bearing does not.
            let (residual, share) = (own.value & is_inlier, block.weight & is_inlier);
            let [across, upward] = own.by_angles.map(|sigma| sigma * residual * own.information);
            let bearing = [0, 1, 2].map(|k| block.bearing[k] - block.across[k] * across - block.upward[k] * upward);
            let weight = share * (HUBER_SIGMAS / own.squared.sqrt()).fast_min(f64x4::ONE) * own.information;
            for row in 0..3 {
                let weighted = weight * bearing[row];
                (0..=row).for_each(|column| information[row][column] += weighted * bearing[column]);
                pull[row] -= weighted * residual;
            }
            inliers += f64x4::ONE & is_inlier;
            weights += share;
            squared_weights += share * share;
        }
        // Uneven weights leave (Σw)² / Σw² points' worth of information.
        let inliers = inliers.reduce_add() as usize;
        let scale = if inliers > 0 { weights.reduce_add() / squared_weights.reduce_add() } else { 0.0 };
        let evidence = Evidence {
            information: Mat3::from_fn(|a, b| information[a.max(b)][a.min(b)].reduce_add() * scale),
            pull: Vec3::from(pull.map(f64x4::reduce_add)) * scale,
        };
        VelocityFit { velocity_radar: *velocity_radar, evidence, inliers }
    }
}

fn splat(vector: &Vec3) -> [f64x4; 3] {
    [vector.x, vector.y, vector.z].map(f64x4::splat)
}
