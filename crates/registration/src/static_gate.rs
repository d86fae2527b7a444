//! Dynamic-point removal: the final static gate, which uses the method's predicted velocity.

use fogline_core::doppler::{Ray, VelocityFit, fit_velocity};
use fogline_core::messages::{Label, LabelledScan};
use fogline_core::{Mat3, Stamp, Vec3};

/// What the prediction may be off by beyond its covariance: m/s, and a share of the speed.
const SLACK: (f64, f64) = (0.05, 0.01);
/// The Doppler stage's velocity agrees with the prediction up to this χ².
const AGREEMENT: f64 = 25.0;
/// A prediction that the Doppler stage contradicts for this long, in seconds, is the one at fault.
const PATIENCE_S: f64 = 1.5;

/// A radar's disagreement with the other sensors lasts about this many scans, and so does not average away.
const DISCORD_SCANS: f64 = 8.0;

#[derive(Default)]
pub(crate) struct StaticGate {
    contradicted_since: Option<Stamp>,
}

impl StaticGate {
    /// The indices of the static points; `None` once the prediction has proved wrong.
    pub fn select(&mut self, scan: &LabelledScan, rays: &[Ray], prediction: &(Vec3, Mat3)) -> Option<Vec<usize>> {
        let (predicted, covariance) = (&prediction.0, widened(prediction));
        let gap = scan.velocity_radar - predicted;
        let spread = covariance + Mat3::from_diagonal(&Vec3::new(0.0, 0.0, 1.0));
        let agrees = spread.cholesky().is_some_and(|factor| gap.dot(&factor.solve(&gap)) < AGREEMENT);
        let stamp = scan.scan.stamp;
        self.contradicted_since = (!agrees).then(|| self.contradicted_since.unwrap_or(stamp));
        if self.contradicted_since.is_some_and(|since| stamp.seconds_since(since) > PATIENCE_S) {
            return None;
        }
        // Where the two disagree the labels may describe a lorry, so the prediction alone decides.
        let is_static = |i: &usize| match agrees {
            true => scan.labels[*i] == Label::Static && scan.noise.is_static(&rays[*i], predicted, &covariance),
            false => scan.noise.is_static(&rays[*i], predicted, &prediction.1),
        };
        Some((0..rays.len()).filter(is_static).collect())
    }

    /// The velocity evidence of the selected rays.
    pub fn fit(&self, scan: &LabelledScan, rays: &[Ray], prediction: &(Vec3, Mat3)) -> VelocityFit {
        let start = if self.contradicted_since.is_none() { &scan.velocity_radar } else { &prediction.0 };
        let mut fit = fit_velocity(rays, &scan.noise, start, (&prediction.0, &widened(prediction)));
        fit.evidence = fit.evidence.blurred(&(Mat3::identity() * (scan.discord * DISCORD_SCANS)));

        fit
    }
}

fn widened((velocity, covariance): &(Vec3, Mat3)) -> Mat3 {
    covariance + Mat3::identity() * (SLACK.0 + SLACK.1 * velocity.norm()).powi(2)
}
