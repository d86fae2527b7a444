//! The point-to-point residual of a landmark l that was seen at z from a state, in that state's IMU frame:
//!
//! r = Rᵀ (l − p) − (z + yaw · swing), where `swing` is how z moves with the radar's mount error.
//!
//! Landmarks are eliminated by the Schur complement, so the system holds only states.

use fogline_core::lie::{self, matrix, skew};
use fogline_core::{Mat3, Mat6, Pose, Vec3, kalman::Evidence};
use nalgebra::SMatrix;
use smallvec::SmallVec;

use super::poses::PoseSystem;
use crate::calibration::Calibration;
use crate::vgc::state::State;

/// A scatterer wanders over its object by this much, in metres, as the view changes. Averaging does not remove it.
const WANDER: f64 = 0.1;
/// Two sightings may be one scan apart, and would then only echo the velocity that fused them.
const MIN_STATES: usize = 3;
const HUBER_SIGMAS: f64 = 1.5;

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

/// A state's pose in the form that thousands of sightings need.
pub(in crate::vgc) struct StatePose {
    imu_from_odom: Mat3,
    position: Vec3,
}

impl From<&State> for StatePose {
    fn from(state: &State) -> Self {
        Self { imu_from_odom: matrix(&state.nav.rotation).transpose(), position: state.nav.position }
    }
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
    #[inline(always)]
    fn linearise(&self, state: &StatePose, yaw: f64, landmark: &Vec3) -> (Vec3, SMatrix<f64, 3, 6>, Mat3) {
        let back = state.imu_from_odom;
        let expected = back * (landmark - state.position);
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
        self.sightings.len() >= MIN_STATES
    }

    /// Whether this state, or an earlier one, has seen it.
    pub fn is_seen_by(&self, state: u64) -> bool {
        self.sightings.first().is_some_and(|first| first.state <= state)
    }

    pub fn clear(&mut self) {
        self.sightings.clear();
    }

    pub fn add(&self, system: &mut PoseSystem, oldest: u64, states: &[StatePose], calibration: &Calibration) {
        if !self.ties_states() {
            return;
        }
        let yaw = calibration.yaw(self.radar);
        let mut observations: Vec<Observation> =
            self.sightings.iter().filter_map(|sighting| sighting.solved(oldest)).collect();
        let Some(position) = locate_robustly(&mut observations, states, yaw) else { return };

        let (mut own, mut with_yaw) = (Evidence::<3>::none(), Vec3::zeros());
        let linearised: SmallVec<[_; 12]> =
            observations.iter().map(|seen| (seen, seen.linearise(&states[seen.index], yaw, &position))).collect();
        for (seen, (residual, _, by_landmark)) in &linearised {
            let weighted = by_landmark.transpose() * seen.information;
            own.information += weighted * by_landmark;
            own.pull -= weighted * residual;
            with_yaw -= weighted * seen.swing;
        }
        let covariance = own.information.try_inverse().unwrap_or_default();

        // The landmark follows the yaw and its own pull at once, which leaves only the poses' cross terms.
        let mut with_landmark: SmallVec<[(usize, SMatrix<f64, 6, 3>); 12]> = SmallVec::new();
        let (own_step, yaw_step) = (covariance * own.pull, covariance * with_yaw);
        for (seen, (residual, by_pose, by_landmark)) in &linearised {
            let pull = -seen.information * (residual + by_landmark * own_step);
            let by_yaw = -seen.swing - by_landmark * yaw_step;
            let (at, weighted) = (seen.index, by_pose.transpose() * seen.information);
            add_outer(&mut system.with_poses[at][at], &weighted, &by_pose.transpose());
            system.pulls[at] += by_pose.tr_mul(&pull);
            system.with_yaws[at][self.radar] += weighted * by_yaw;
            system.yaws[self.radar].0 += by_yaw.dot(&(seen.information * by_yaw));
            system.yaws[self.radar].1 += by_yaw.dot(&pull);
            with_landmark.push((at, weighted * by_landmark));
        }
        for (count, (row, left)) in with_landmark.iter().enumerate() {
            let left = left * -covariance;
            for (column, right) in &with_landmark[..=count] {
                add_outer(&mut system.with_poses[*row][*column], &left, right);
            }
        }
    }
}

/// sum += left · rightᵀ.
#[inline(always)]
fn add_outer(sum: &mut Mat6, left: &SMatrix<f64, 6, 3>, right: &SMatrix<f64, 6, 3>) {
    let ([a, b, c], [x, y, z]) = (&left.data.0, &right.data.0);
    for (column, sums) in sum.data.0.iter_mut().enumerate() {
        *sums = std::array::from_fn(|row| sums[row] + a[row] * x[column] + b[row] * y[column] + c[row] * z[column]);
    }
}

impl Sighting {
    fn solved(&self, oldest: u64) -> Option<Observation> {
        let covariance = self.information.try_inverse()?;
        Some(Observation {
            index: self.state.checked_sub(oldest)? as usize,
            position: covariance * self.weighted_position,
            swing: covariance * self.weighted_swing,
            information: (covariance + Mat3::identity() * WANDER.powi(2)).try_inverse()?,
        })
    }
}

/// The landmark's position in the odom frame. Scales each observation's information by its Huber weight.
fn locate_robustly(observations: &mut [Observation], states: &[StatePose], yaw: f64) -> Option<Vec3> {
    let origin = states[observations.first()?.index].position;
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

    for seen in observations.iter_mut() {
        let residual = seen.linearise(&states[seen.index], yaw, &rough).0;
        seen.information *= (HUBER_SIGMAS / residual.dot(&(seen.information * residual)).sqrt()).min(1.0);
    }
    locate(observations)
}

#[cfg(test)]
mod tests {
    use fogline_core::numeric::assert_jacobian;
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::calibration::CALIBRATION;
    use crate::vgc::state::STATE;
    use crate::vgc::system::System;

    const POINT: Vec3 = Vec3::new(20.0, 5.0, 2.0);

    fn mount(yaw: f64) -> Pose {
        Pose::new(Vec3::new(3.0, -0.7, 0.5), Vec3::new(0.1, 0.2, -0.9)) * Pose::rotation(Vec3::z() * yaw)
    }

    #[test]
    fn jacobians_match_finite_differences() {
        let observe = |yaw: f64| {
            let mut landmark = Landmark::new(0);
            landmark.sight(0, &mount(yaw), &POINT, &Mat3::identity());
            landmark.sightings[0].solved(0).unwrap()
        };
        let (seen, state, position) = (observe(0.0), State::example(2.0), Vec3::new(7.0, -9.0, 4.0));
        let pose = StatePose::from(&state);
        let (_, by_pose, by_landmark) = seen.linearise(&pose, 0.0, &position);
        assert_jacobian(&by_pose, |step| {
            seen.linearise(&StatePose::from(&state.plus(&step.fixed_resize(0.0))), 0.0, &position).0
        });
        assert_jacobian(&by_landmark, |step| seen.linearise(&pose, 0.0, &(position + step)).0);
        assert_jacobian(&-seen.swing, |step| observe(step.x).linearise(&pose, 0.0, &position).0);
    }

    #[test]
    fn the_eliminated_hessian_is_the_derivative_of_the_pull() {
        const SIZE: usize = 3 * STATE + CALIBRATION;
        let (states, mut landmark) = ([0.0, 0.2, 0.5].map(State::example), Landmark::new(1));
        for (number, state) in (0..).zip(&states) {
            let odom_from_radar = lie::pose(state.nav.position, state.nav.rotation) * mount(0.0);
            landmark.sight(
                number,
                &mount(0.0),
                &lie::apply(&odom_from_radar.inverse(), &POINT),
                &Mat3::from_diagonal(&Vec3::new(0.1, 0.5, 2.0)),
            );
        }
        let system_at = |step: &SMatrix<f64, SIZE, 1>| {
            let moved: Vec<_> =
                (0..3).map(|k| StatePose::from(&states[k].plus(&step.fixed_rows::<STATE>(k * STATE).into()))).collect();
            let mut system = System { hessian: DMatrix::zeros(SIZE, SIZE), pull: DVector::zeros(SIZE) };
            let mut own = PoseSystem::new(3);
            landmark.add(&mut own, 0, &moved, &Calibration(step.fixed_rows::<CALIBRATION>(3 * STATE).into()));
            own.add_to(&mut system);
            system
        };
        let hessian: SMatrix<f64, SIZE, SIZE> =
            system_at(&SMatrix::zeros()).hessian.fixed_view::<SIZE, SIZE>(0, 0).into();
        assert!(hessian.amax() > 100.0);
        assert_jacobian(&hessian, |step| -system_at(step).pull.fixed_rows::<SIZE>(0));
    }
}
