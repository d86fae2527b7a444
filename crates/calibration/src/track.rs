//! What calibration needs of a radar: its raw points, and its own velocity scan by scan.

use fogline_core::doppler::{Ray, fit_velocity};
use fogline_core::messages::{Label, LabelledScan, Scan};
use fogline_core::numeric::{quantile, thinned};
use fogline_core::{Mat3, Pose, Stamp, Vec3};

const MAX_RAYS: usize = 400;
/// A velocity rests on at least so many points, and this share of the scan.
const MIN_STATIC: (usize, f64) = (6, 0.2);
/// What no number of points averages away: m/s, and a share of the speed.
const FLOOR: (f64, f64) = (0.015, 0.002);
/// A 2D radar travels in its own plane, give or take this many m/s.
const OUT_OF_PLANE: f64 = 0.15;

pub struct Echoes {
    pub stamp: Stamp,
    pub rays: Vec<Ray>,
}

#[derive(Clone)]
pub struct Velocity {
    pub stamp: Stamp,
    pub velocity_radar: Vec3,
    pub covariance: Mat3,
    /// A radar whose points are tracked with a lag τ shows a velocity that is short by this times τ ω².
    pub by_lag: Vec3,
    /// For a spinning radar: its yaw rate over so many seconds around the stamp.
    pub turning: Option<(f64, f64)>,
}

#[derive(Clone, Default)]
pub struct RadarTrack {
    pub base_from_radar: Pose,
    pub planar: bool,
    /// In rad, as the Doppler stage has learned it.
    pub elevation_noise: f64,
    /// In order of stamp.
    pub velocities: Vec<Velocity>,
}

impl Echoes {
    pub fn of(scan: &Scan) -> Self {
        Self { stamp: scan.stamp, rays: thinned(&scan.points, MAX_RAYS).map(Ray::new).collect() }
    }

    pub(crate) fn typical_rate(&self) -> f64 {
        quantile(self.rays.iter().map(|ray| ray.range_rate.abs()), 0.5)
    }

    /// The first scan that is about this much later, and by how much.
    pub(crate) fn later<'a>(&self, all: &'a [Self], seconds: f64) -> Option<(&'a Self, f64)> {
        let later = all.get(all.partition_point(|own| own.stamp.seconds_since(self.stamp) < 0.9 * seconds))?;
        Some((later, later.stamp.seconds_since(self.stamp))).filter(|(_, dt)| *dt < 2.5 * seconds)
    }
}

impl RadarTrack {
    pub fn push(&mut self, labelled: &LabelledScan) {
        (self.planar, self.elevation_noise) = (labelled.scan.planar, labelled.noise.elevation);
        self.velocities.extend(Velocity::of(labelled));
    }
}

impl Velocity {
    /// From the scan's static points alone.
    fn of(labelled: &LabelledScan) -> Option<Self> {
        let (all, guess) = (labelled.scan.points.len(), &labelled.velocity_radar);
        let fixed: Vec<_> = labelled.points_labelled(Label::Static).collect();
        if fixed.len() < MIN_STATIC.0.max((MIN_STATIC.1 * all as f64) as usize) {
            return None;
        }
        let rays: Vec<Ray> = thinned(&fixed, MAX_RAYS).map(|point| Ray::new(point)).collect();
        let fit = fit_velocity(&rays, &labelled.noise, guess, (guess, &Mat3::identity()));
        let (mut velocity_radar, mut prior, mut by_lag) = (fit.velocity_radar, Vec3::repeat(0.1), Vec3::zeros());
        if labelled.scan.planar {
            (velocity_radar.z, prior.z) = (0.0, OUT_OF_PLANE.powi(-2));
            let (mut information, mut pull) = (Mat3::identity(), Vec3::zeros());
            for ray in &rays {
                let weight = labelled.noise.residual_variances(ray, guess).sum().recip();
                information.ger(weight, &ray.bearing, &ray.bearing, 1.0);
                pull += ray.bearing * (weight * ray.range);
            }
            by_lag = information.try_inverse()? * pull;
        }
        let floor = Mat3::identity() * (FLOOR.0.powi(2) + (FLOOR.1 * velocity_radar.norm()).powi(2));
        let covariance = (fit.evidence.information + Mat3::from_diagonal(&prior)).try_inverse()? + floor;
        Some(Self { stamp: labelled.scan.stamp, velocity_radar, covariance, by_lag, turning: None })
    }

    /// From a spinning radar's odometry, between two of its poses.
    pub fn between((start, from): (Stamp, Pose), (end, to): (Stamp, Pose)) -> Option<Self> {
        let seconds = Some(end.seconds_since(start)).filter(|seconds| (0.01..0.7).contains(seconds))?;
        let (step, halfway) = (from.inverse() * to, fogline_core::lie::interpolate(&from, &to, 0.5));
        Some(Self {
            stamp: start.plus_seconds(0.5 * seconds),
            velocity_radar: halfway.rotation.inverse() * (to.translation.vector - from.translation.vector) / seconds,
            covariance: Mat3::from_diagonal(&Vec3::new(0.08, 0.08, OUT_OF_PLANE).map(|sigma| sigma * sigma)),
            by_lag: Vec3::zeros(),
            turning: Some((seconds, fogline_core::lie::heading(&step.rotation) / seconds)),
        })
    }
}
