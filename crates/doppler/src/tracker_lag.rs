//! Undoes an error of 2D radars that report tracked points instead of detections, such as the ARS408.
//!
//! In a turn, a fixed point at range r sweeps through the radar's frame at ω r. A tracker's velocity for it trails
//! its position by some lag τ, so part of that sweep shows as range rate: τ ω² r, which reaches 1 m/s at a street
//! corner. τ is learned for each radar from how the residuals grow with range; for a true Doppler it comes out as zero.

use fogline_core::Mat3;
use fogline_core::Vec3;
use fogline_core::doppler::{RadarNoise, Ray};

/// Before any turn, in seconds.
const PRIOR_SIGMA_S: f64 = 0.04;
/// Below this yaw rate, in rad/s, the error is too small to learn from.
const MIN_YAW_RATE: f64 = 0.1;
/// Tracked points repeat their errors from scan to scan, so each scan counts for only this share.
const SCAN_SHARE: f64 = 0.3;

pub(crate) struct TrackerLag {
    lag_s: f64,
    information: f64,
}

impl Default for TrackerLag {
    fn default() -> Self {
        Self { lag_s: 0.0, information: PRIOR_SIGMA_S.powi(-2) }
    }
}

impl TrackerLag {
    /// Corrects rays as the driver gave them.
    pub fn correct(&self, rays: &mut [Ray], yaw_rate: f64) {
        shift(rays, self.lag_s, yaw_rate);
    }

    /// Fits vx, vy and τ together to corrected rays, and corrects them again. Returns the velocity, if it learned.
    pub fn learn(&mut self, rays: &mut [Ray], yaw_rate: f64, noise: &RadarNoise, velocity: &Vec3) -> Option<Vec3> {
        if yaw_rate.abs() < MIN_YAW_RATE {
            return None;
        }
        let (mut step, mut variance) = (Vec3::zeros(), 0.0);
        for _ in 0..3 {
            let mut hessian = Mat3::from_diagonal(&Vec3::new(1.0, 1.0, self.information));
            let mut pull = Vec3::zeros();
            for ray in rays.iter() {
                let jacobian = ray.bearing.xy().push(-yaw_rate * yaw_rate * ray.range);
                let (residual, variance) = (ray.residual(velocity), noise.residual_variances(ray, velocity).sum());
                // Geman-McClure, wide enough to reach the far points before τ is known.
                let squared =
                    (residual + jacobian.dot(&step)).powi(2) / (9.0 * variance + jacobian.z.powi(2) / self.information);
                let weight = SCAN_SHARE / (variance * (1.0 + squared).powi(2));
                hessian.ger(weight, &jacobian, &jacobian, 1.0);
                pull -= jacobian * (weight * residual);
            }
            let covariance = hessian.try_inverse()?;
            (step, variance) = (covariance * pull, covariance.m33);
        }
        (self.lag_s, self.information) = (self.lag_s + step.z, variance.recip());
        shift(rays, step.z, yaw_rate);
        Some(velocity + step.xy().push(0.0))
    }
}

fn shift(rays: &mut [Ray], lag_s: f64, yaw_rate: f64) {
    rays.iter_mut().for_each(|ray| ray.range_rate -= lag_s * yaw_rate * yaw_rate * ray.range);
}

#[cfg(test)]
mod tests {
    use fogline_core::messages::RadarPoint;

    use super::*;

    #[test]
    fn learns_the_lag_of_a_tracker_and_none_for_a_true_doppler() {
        let (velocity, yaw_rate) = (Vec3::new(5.0, 1.0, 0.0), 0.4);
        let noise = RadarNoise { range: 0.1, azimuth: 0.01, elevation: 0.0, range_rate: 0.1 };
        for lag_s in [0.05, 0.0] {
            let ray = |k: f64| {
                let (bearing, range) = (Vec3::new(k.sin().cos(), k.sin().sin(), 0.0), 5.0 + k);
                let range_rate = lag_s * yaw_rate * yaw_rate * range - bearing.dot(&velocity);
                Ray::new(&RadarPoint {
                    position_radar: bearing * range,
                    range_rate,
                    rcs_db: 0.0,
                    azimuth_cell: 0,
                    elevation_cell: 0,
                })
            };
            let mut lag = TrackerLag::default();
            for _ in 0..10 {
                let mut rays: Vec<Ray> = (0..90).map(f64::from).map(ray).collect();
                lag.correct(&mut rays, yaw_rate);
                let found = lag.learn(&mut rays, yaw_rate, &noise, &(velocity - Vec3::x() * 0.2)).unwrap();
                assert!(
                    (found - velocity).norm() < 0.05 && rays.iter().all(|ray| ray.residual(&velocity).abs() < 0.06)
                );
            }
            assert!((lag.lag_s - lag_s).abs() < 1e-3);
        }
    }
}
