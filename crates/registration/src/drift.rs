//! The covariance of the pose in the odom frame.
//!
//! The methods know the pose only against their window or local map, which drifts with them. So the covariance is
//! compounded here: a rotation error so far swings every further step, and each step adds its own errors.

use fogline_core::lie::{matrix, skew};
use fogline_core::messages::Odometry;
use fogline_core::{Mat3, Mat6, Pose, Vec3};

/// How long an error of scale, bias or tilt lasts before the estimator has corrected it, in seconds.
pub(crate) const ERRORS_LAST_S: f64 = 12.0;

/// How fast a method's errors grow.
pub(crate) struct DriftRate {
    /// m²/s along each axis of the base frame.
    pub position: Vec3,
    /// rad²/s about each axis of the odom frame.
    pub rotation: Vec3,
    /// Where gravity bounds roll and pitch: their variance.
    pub tilt: Option<f64>,
}

impl DriftRate {
    pub const LOST: Self =
        Self { position: Vec3::new(1.0, 1.0, 1.0), rotation: Vec3::new(0.01, 0.01, 0.01), tilt: None };
}

pub(crate) struct Drift {
    covariance: Mat6,
    position: Option<Vec3>,
}

impl Default for Drift {
    fn default() -> Self {
        Self { covariance: Mat6::identity() * 1e-8, position: None }
    }
}

impl Drift {
    /// With no error so far.
    pub fn starting_at(odom_from_base: &Pose) -> Self {
        Self { position: Some(odom_from_base.translation.vector), ..Self::default() }
    }

    pub fn resuming(odometry: &Odometry) -> Self {
        Self { covariance: odometry.pose_covariance, ..Self::starting_at(&odometry.odom_from_base) }
    }

    pub fn advance(&mut self, odom_from_base: &Pose, rate: &DriftRate, dt: f64) -> Mat6 {
        let position = odom_from_base.translation.vector;
        let step = position - self.position.replace(position).unwrap_or(position);
        let mut transition = Mat6::identity();
        transition.fixed_view_mut::<3, 3>(0, 3).copy_from(&-skew(&step));
        let rotation = matrix(&odom_from_base.rotation);
        let mut noise = Mat6::zeros();
        noise
            .fixed_view_mut::<3, 3>(0, 0)
            .copy_from(&(rotation * Mat3::from_diagonal(&rate.position) * rotation.transpose() * dt));
        noise.fixed_view_mut::<3, 3>(3, 3).set_diagonal(&(rate.rotation * dt));
        if let Some(variance) = rate.tilt {
            for axis in 3..5 {
                let kept = (-dt / ERRORS_LAST_S).exp().min((variance / self.covariance[(axis, axis)]).sqrt());
                transition[(axis, axis)] = kept;
                noise[(axis, axis)] = (variance - kept * kept * self.covariance[(axis, axis)]).max(0.0);
            }
        }
        self.covariance = transition * self.covariance * transition.transpose() + noise;
        self.covariance
    }
}
