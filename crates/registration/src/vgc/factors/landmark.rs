//! The point-to-point residual of a landmark l that was seen at z from a state, in that state's IMU frame:
//!
//! r = Rᵀ (l − p) − (z + yaw · swing), where `swing` is how z moves with the radar's mount error.
//!
//! Landmarks are eliminated by the Schur complement, so the system holds only states.

use fogline_core::lie::{self, matrix, skew};
use fogline_core::{Mat3, Pose, Vec3};
use nalgebra::{SMatrix, SVector};

use crate::calibration::{Calibration, YAW};
use crate::knob;
use crate::vgc::state::{STATE, State};
use crate::vgc::system::System;

/// The detections of one landmark that hang on one state, fused.
struct Sighting {
    state: u64,
    information: Mat3,
    /// Each multiplied by the detection's information, and summed.
    weighted_position: Vec3,
    weighted_swing: Vec3,
}

pub(in crate::vgc) struct Landmark {
    radar: usize,
    sightings: Vec<Sighting>,
}

/// A sighting, solved for its means.
struct Observation {
    /// Of its state in the window.
    index: usize,
    position: Vec3,
    swing: Vec3,
    information: Mat3,
}

impl Observation {
    /// The residual, and its Jacobians by the state's rotation and position and by the landmark. That by yaw is −swing.
    fn linearise(&self, state: &State, yaw: f64, landmark: &Vec3) -> (Vec3, SMatrix<f64, 3, 6>, Mat3) {
        let back = matrix(&state.nav.rotation).transpose();
        let expected = back * (landmark - state.nav.position);
        let mut by_pose = SMatrix::<f64, 3, 6>::zeros();
        by_pose.fixed_columns_mut::<3>(0).copy_from(&skew(&expected));
        by_pose.fixed_columns_mut::<3>(3).copy_from(&-back);
        (expected - self.position - self.swing * yaw, by_pose, back)
    }
}

impl Landmark {
    pub fn new(radar: usize) -> Self {
        Self { radar, sightings: Vec::new() }
    }

    pub fn sight(&mut self, state: u64, imu_from_radar: &Pose, position_radar: &Vec3, covariance_radar: &Mat3) {
        let turn = matrix(&imu_from_radar.rotation);
        let Some(information) = (turn * covariance_radar * turn.transpose()).try_inverse() else { return };
        let weighted_position = information * lie::apply(imu_from_radar, position_radar);
        let weighted_swing = information * (turn * Vec3::z().cross(position_radar));
        match self.sightings.last_mut().filter(|last| last.state == state) {
            Some(last) => {
                last.information += information;
                last.weighted_position += weighted_position;
                last.weighted_swing += weighted_swing;
            }
            None => self.sightings.push(Sighting { state, information, weighted_position, weighted_swing }),
        }
    }

    pub fn ties_states(&self) -> bool {
        self.sightings.len() > 1
    }

    /// Whether this state, or an earlier one, has seen it.
    pub fn is_seen_by(&self, state: u64) -> bool {
        self.sightings.first().is_some_and(|first| first.state <= state)
    }

    pub fn clear(&mut self) {
        self.sightings.clear();
    }

    pub fn add(&self, system: &mut System, oldest: u64, states: &[State], calibration: &Calibration) {
        if !self.ties_states() {
            return;
        }
        let yaw = calibration.yaw(self.radar);
        let mut observations: Vec<Observation> =
            self.sightings.iter().filter_map(|sighting| sighting.solved(oldest)).collect();
        let Some(position) = locate_robustly(&mut observations, states, yaw) else { return };

        let at_yaw = system.calibration() + YAW + self.radar;
        let (mut own, mut own_pull, mut with_yaw) = (Mat3::zeros(), Vec3::zeros(), Vec3::zeros());
        let mut with_poses: Vec<(usize, SMatrix<f64, 6, 3>)> = Vec::with_capacity(observations.len());
        for seen in &observations {
            let (residual, by_pose, by_landmark) = seen.linearise(&states[seen.index], yaw, &position);
            let (at, pull) = (seen.index * STATE, -seen.information * residual);
            let evidence = fogline_core::kalman::Evidence { information: seen.information, pull };
            system.add(&evidence, (at, &by_pose), (at_yaw, &-seen.swing));
            let weighted = seen.information * by_landmark;
            own += by_landmark.tr_mul(&weighted);
            own_pull += by_landmark.tr_mul(&pull);
            with_yaw -= weighted.tr_mul(&seen.swing);
            with_poses.push((at, by_pose.tr_mul(&weighted)));
        }

        let covariance = own.try_inverse().unwrap_or_default();
        for (row, left) in &with_poses {
            let left = -left * covariance;
            for (column, right) in &with_poses {
                system.add_block(*row, *column, &(left * right.transpose()));
            }
            system.add_block(*row, at_yaw, &(left * with_yaw));
            system.add_block(at_yaw, *row, &(left * with_yaw).transpose());
            system.add_pull(*row, &(left * own_pull));
        }
        let left = -covariance * with_yaw;
        system.add_block(at_yaw, at_yaw, &SVector::from([left.dot(&with_yaw)]));
        system.add_pull(at_yaw, &SVector::from([left.dot(&own_pull)]));
    }
}

impl Sighting {
    fn solved(&self, oldest: u64) -> Option<Observation> {
        let covariance = self.information.try_inverse()?;
        Some(Observation {
            index: self.state.checked_sub(oldest)? as usize,
            position: covariance * self.weighted_position,
            swing: covariance * self.weighted_swing,
            // A scatterer wanders over its object as the view changes, which averaging does not remove.
            information: (covariance * knob("linf", 1.0) + Mat3::identity() * knob("wander", 0.1).powi(2))
                .try_inverse()?,
        })
    }
}

/// The landmark's position in the odom frame. Scales each observation's information by its Huber weight.
fn locate_robustly(observations: &mut [Observation], states: &[State], yaw: f64) -> Option<Vec3> {
    let origin = states[observations.first()?.index].nav.position;
    let locate = |observations: &[Observation]| {
        let (mut information, mut pull) = (Mat3::zeros(), Vec3::zeros());
        for seen in observations {
            let (residual, _, by_landmark) = seen.linearise(&states[seen.index], yaw, &origin);
            let weighted = by_landmark.transpose() * seen.information;
            information += weighted * by_landmark;
            pull -= weighted * residual;
        }
        Some(origin + information.try_inverse()? * pull)
    };
    let rough = locate(observations)?;
    let huber = knob("huber", 1.5);
    for seen in observations.iter_mut() {
        let residual = seen.linearise(&states[seen.index], yaw, &rough).0;
        seen.information *= (huber / residual.dot(&(seen.information * residual)).sqrt()).min(1.0);
    }
    locate(observations)
}

#[cfg(test)]
mod tests {
    use fogline_core::numeric::assert_jacobian;

    use super::*;

    #[test]
    fn jacobians_match_finite_differences() {
        let (mount, point) =
            (Pose::new(Vec3::new(3.0, -0.7, 0.5), Vec3::new(0.1, 0.2, -0.9)), Vec3::new(20.0, 5.0, 2.0));
        let observe = |mount: &Pose| {
            let mut landmark = Landmark::new(0);
            landmark.sight(0, mount, &point, &Mat3::identity());
            landmark.sightings[0].solved(0).unwrap()
        };
        let (seen, state, position) = (observe(&mount), State::example(2.0), Vec3::new(7.0, -9.0, 4.0));
        let (_, by_pose, by_landmark) = seen.linearise(&state, 0.0, &position);
        assert_jacobian(&by_pose, |step| seen.linearise(&state.plus(&step.fixed_resize(0.0)), 0.0, &position).0);
        assert_jacobian(&by_landmark, |step| seen.linearise(&state, 0.0, &(position + step)).0);
        let turned = |yaw: f64| observe(&(mount * Pose::rotation(Vec3::z() * yaw)));
        assert_jacobian(&-seen.swing, |step| turned(step.x).linearise(&state, 0.0, &position).0);
    }
}
