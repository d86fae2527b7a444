//! Finds which of the rigid motions in a scan is the fixed world's.
//!
//! A lorry can give most of the points, but it fills little space, and its velocity does not continue the
//! vehicle's. So each occupied voxel has one vote, and only velocities that the prediction allows stand.

use fogline_core::doppler::{RadarNoise, Ray, VelocityFit, fit_velocity};
use fogline_core::kalman::Evidence;
use fogline_core::messages::Scan;
use fogline_core::numeric::{quantile, thinned};
use fogline_core::rays::PackedRays;
use fogline_core::voxel::Voxel;
use fogline_core::{Mat3, Stamp, Vec3};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rustc_hash::FxHashMap;

/// Hypotheses are scored on at most this many points.
const MAX_VOTERS: usize = 256;
const MAX_SAMPLES: usize = 120;
const MIN_INLIERS: usize = 4;
/// A vote fades to nothing at this many standard deviations.
const VOTE_SIGMAS: f64 = 4.0;
/// A voxel's edge as a share of how far the radars usually see, and its limits in metres.
const VOXEL_SHARE: f64 = 0.08;
const VOXEL_LIMITS_M: (f64, f64) = (0.5, 5.0);
/// A fit further than this from the prediction, in χ² of three dimensions, is another body's motion.
const PREDICTION_GATE: f64 = 25.0;
/// What mount errors and jolts add to the prediction's error: m/s, and a share of the speed.
const SLACK: (f64, f64) = (0.05, 0.015);
/// Votes are remembered for about this long, so a velocity that has long been right is not given up at once.
const MEMORY_S: f64 = 1.0;
/// Rivals with at least this many votes in a scan count, and overturn the prediction at this many times its votes.
const RIVAL_VOTES: f64 = 8.0;
const RIVAL_RATIO: f64 = 2.0;

pub(crate) struct Choice {
    pub fit: VelocityFit,
    pub overturns_prediction: bool,
}

#[derive(Default)]
pub(crate) struct Consensus {
    /// The first and the latest scan.
    span: Option<(Stamp, Stamp)>,
    reach_m: f64,
    allowed_votes: f64,
    rival_votes: f64,
    pub overturns: u64,
}

#[derive(Clone, Copy)]
struct Hypothesis {
    velocity: Vec3,
    votes: f64,
}

impl Consensus {
    pub fn choose(
        &mut self,
        scan: &Scan,
        rays: &[Ray],
        noise: &RadarNoise,
        prediction: &(Vec3, Mat3),
    ) -> Option<Choice> {
        let predicted = &prediction.0;
        let covariance = &(prediction.1 + Mat3::identity() * (SLACK.0 + SLACK.1 * predicted.norm()).powi(2));
        let (first, previous) = self.span.unwrap_or((scan.stamp, scan.stamp));
        self.span = Some((first, scan.stamp));
        let kept = (-scan.stamp.seconds_since(previous) / MEMORY_S).exp();
        let voters = self.voters(rays, kept);
        let (allowed, rival) = search(&voters, noise, (predicted, covariance), scan.sequence);

        let is_challenged = rival.votes >= RIVAL_VOTES.max(allowed.votes);
        self.allowed_votes = kept * self.allowed_votes + allowed.votes;
        self.rival_votes = kept * self.rival_votes + if is_challenged { rival.votes } else { 0.0 };
        if is_challenged && self.rival_votes > RIVAL_RATIO * self.allowed_votes {
            // A first guess from one poor scan is often put right by the next; that is no fault.
            self.overturns += u64::from(scan.stamp.seconds_since(first) > MEMORY_S);
            (self.allowed_votes, self.rival_votes) = (rival.votes, 0.0);
            let fit = fit_velocity(rays, noise, &rival.velocity, (&rival.velocity, &Mat3::identity()));
            return Some(Choice { fit, overturns_prediction: true });
        }

        let fit = fit_velocity(rays, noise, &allowed.velocity, (predicted, covariance));
        let surprise = fit.evidence_about(predicted).blurred(covariance).chi_squared();
        (fit.inliers >= MIN_INLIERS && surprise < PREDICTION_GATE)
            .then_some(Choice { fit, overturns_prediction: false })
    }

    /// An even sample of the rays, weighted so that those in one voxel share one vote.
    fn voters(&mut self, rays: &[Ray], kept: f64) -> Vec<Ray> {
        let mut voters: Vec<Ray> = thinned(rays, MAX_VOTERS).copied().collect();
        // The reach fades slowly, or a lorry that hides all else would be cut into many small voxels.
        self.reach_m = (self.reach_m * kept.powf(0.02)).max(quantile(voters.iter().map(|ray| ray.range), 0.95));
        let edge = (VOXEL_SHARE * self.reach_m).clamp(VOXEL_LIMITS_M.0, VOXEL_LIMITS_M.1);
        let mut counts = FxHashMap::<Voxel, f64>::with_capacity_and_hasher(voters.len(), Default::default());
        let voxels = Vec::from_iter(voters.iter().map(|ray| Voxel::nearest(&(ray.bearing * (ray.range / edge)))));
        voxels.iter().for_each(|voxel| *counts.entry(*voxel).or_default() += 1.0);
        voters.iter_mut().zip(&voxels).for_each(|(ray, voxel)| ray.weight = counts[voxel].recip());
        voters
    }
}

/// RANSAC: the best hypothesis that the prediction allows, and the best of those it does not.
fn search(voters: &[Ray], noise: &RadarNoise, prediction: (&Vec3, &Mat3), seed: u64) -> (Hypothesis, Hypothesis) {
    let (predicted, covariance) = prediction;
    let packed = PackedRays::new(voters.iter(), noise);
    let scored = |velocity: Vec3| Hypothesis { velocity, votes: packed.votes(&velocity, VOTE_SIGMAS) };
    let cumulative: Vec<f64> =
        voters.iter().scan(0.0, |sum, ray| Some(std::mem::replace(sum, *sum + ray.weight))).collect();
    let all_votes: f64 = voters.iter().map(|ray| ray.weight).sum();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut allowed = scored(*predicted);
    let mut rival = Hypothesis { votes: 0.0, ..allowed };
    let wide = covariance + Mat3::from_diagonal(&Vec3::new(400.0, 400.0, 4.0));

    for sample in 0..MAX_SAMPLES {
        // Enough samples to have drawn three inliers together, with 99 % certainty.
        let share = (allowed.votes / all_votes).min(0.99);
        if voters.is_empty() || sample as f64 * (1.0 - share.powi(3)).ln() < 0.01f64.ln() {
            break;
        }
        let mut evidence = Evidence::<3>::none();
        for _ in 0..3 {
            let draw = rng.random::<f64>() * all_votes;
            let ray = &voters[cumulative.partition_point(|below| *below <= draw) - 1];
            let weight = noise.residual_variances(ray, predicted).sum().recip();
            evidence.information.ger(weight, &ray.bearing, &ray.bearing, 1.0);
            evidence.pull -= ray.bearing * (weight * ray.residual(predicted));
        }
        let blurred = evidence.blurred(covariance);
        let (best, step) = match blurred.chi_squared() < PREDICTION_GATE {
            true => (&mut allowed, covariance * blurred.pull),
            false => (&mut rival, wide * evidence.blurred(&wide).pull),
        };
        let hypothesis = scored(predicted + step);
        if hypothesis.votes > best.votes {
            *best = hypothesis;
        }
    }
    (allowed, rival)
}
