//! Where each row of a sweep lies in the odom frame, for a state of the radar at the sweep's middle.
//!
//! At the time τ of a row with direction d, the radar has turned by φ = ω τ, or by the gyro's track less b τ, and is at
//! p + R(θ + ½ φ) v τ. It closes on the row's targets at u = d·v, so a cell measured at range r lies at r ± β u.

use fogline_core::lie::left_of;
use fogline_core::messages::ImuMotion;
use fogline_core::sweep::{Sweep, Vec2};
use fogline_core::{Vec3, Vec6, lie};
use nalgebra::{Rotation2, SMatrix, SVector};

// Where each part lies in the state.
pub(super) const X: usize = 0;
pub(super) const HEADING: usize = 2;
pub(super) const VX: usize = 3;
pub(super) const RATE: usize = 5;
pub(super) const GYRO_BIAS: usize = 6;
/// What the Doppler shift adds to the sideways velocity, m/s.
pub(super) const LATERAL_BIAS: usize = 7;
/// How fast the forward speed and the rate change. They carry the twist from sweep to sweep, and are not used within one.
pub(super) const ACCELERATION: usize = 8;
pub(super) const SPIN: usize = 9;
pub(super) const STATES: usize = 10;

pub(super) type State = SVector<f64, STATES>;
pub(super) type Square = SMatrix<f64, STATES, STATES>;

/// The lateral bias grows with speed up to this, in m/s.
const FULL_BIAS_SPEED: f64 = 3.0;

/// The gyro about the vertical, bias included.
pub(super) struct Gyro {
    /// Since the previous sweep's middle.
    pub turn: f64,
    pub turn_variance: f64,
    /// The angle since this sweep's middle, at even steps from its start to its end.
    track: Vec<f64>,
    /// At the middle.
    pub rate: f64,
    pub rate_variance: f64,
    up_imu: Vec3,
}

impl Gyro {
    pub fn of(imu: &ImuMotion) -> Option<Self> {
        let up_imu = imu.base_from_imu.rotation.inverse() * Vec3::z();
        (imu.track.len() > 1).then(|| Self {
            turn: lie::log(&imu.delta.rotation).dot(&up_imu),
            turn_variance: up_imu.dot(&(imu.delta.covariance.fixed_view::<3, 3>(0, 0) * up_imu)),
            track: imu.track.iter().map(|angle| angle.dot(&up_imu)).collect(),
            rate: imu.gyro_imu.dot(&up_imu),
            rate_variance: imu.gyro_variance.dot(&up_imu.component_mul(&up_imu)),
            up_imu,
        })
    }

    /// `share` runs from 0 at the sweep's start to 1 at its end.
    fn angle(&self, share: f64) -> f64 {
        let at = share * (self.track.len() - 1) as f64;
        let index = (at.max(0.0) as usize).min(self.track.len() - 2);
        self.track[index] + (self.track[index + 1] - self.track[index]) * (at - index as f64)
    }

    /// A bias about the vertical as that of a whole IMU.
    pub fn bias_imu(&self, bias: f64) -> Vec6 {
        (self.up_imu * bias).fixed_resize(0.0)
    }
}

/// A row as a ray: a cell measured at range r lies at `origin + r direction`.
#[derive(Clone, Copy)]
pub(super) struct RowPlace {
    pub origin: Vec2,
    pub direction: Vec2,
    /// Of the origin and the direction's angle, by the state.
    pub jacobian: SMatrix<f64, 3, STATES>,
}

impl RowPlace {
    pub fn at(&self, range: f64) -> Vec2 {
        self.origin + self.direction * range
    }
}

pub(super) struct SweepMotion<'a> {
    pub sweep: &'a Sweep,
    gyro: Option<&'a Gyro>,
    /// From the state to the velocity that the Doppler shift shows.
    pub doppler_velocity: SMatrix<f64, 2, STATES>,
}

impl<'a> SweepMotion<'a> {
    pub fn new(sweep: &'a Sweep, gyro: Option<&'a Gyro>, predicted: &State) -> Self {
        let mut doppler_velocity = SMatrix::<f64, 2, STATES>::zeros();
        doppler_velocity.fixed_columns_mut::<2>(VX).fill_with_identity();
        if sweep.chirp_match.is_some() {
            doppler_velocity[(1, LATERAL_BIAS)] = (predicted[VX] / FULL_BIAS_SPEED).clamp(-1.0, 1.0);
        }
        Self { sweep, gyro, doppler_velocity }
    }

    pub fn has_gyro(&self) -> bool {
        self.gyro.is_some()
    }

    pub fn rows(&self, state: &State) -> Vec<RowPlace> {
        let (position, velocity): (Vec2, Vec2) = (state.fixed_rows::<2>(X).into(), state.fixed_rows::<2>(VX).into());
        let place = |row: &fogline_core::sweep::SweepRow| {
            let time = row.time_s;
            let (turn, by, turn_slope) = match self.gyro {
                Some(gyro) => {
                    (gyro.angle(time / self.sweep.duration_s + 0.5) - state[GYRO_BIAS] * time, GYRO_BIAS, -time)
                }
                None => (state[RATE] * time, RATE, time),
            };
            let (own, chord) = (row.direction(), Rotation2::new(state[HEADING] + 0.5 * turn).into_inner() * time);
            let direction = Rotation2::new(state[HEADING] + turn) * own;
            let shift_by_state = own.transpose() * self.doppler_velocity * self.sweep.range_shift_s(row);
            let (travel, shift) = (chord * velocity, direction * (shift_by_state * state).x);

            let mut jacobian: SMatrix<f64, 3, STATES> = (direction * shift_by_state).fixed_resize(0.0);
            jacobian.fixed_view_mut::<2, 2>(0, X).fill_with_identity();
            jacobian.set_column(HEADING, &left_of(&(travel + shift)).push(1.0));
            jacobian.set_column(by, &(left_of(&(travel * 0.5 + shift)).push(1.0) * turn_slope));
            let mut by_velocity = jacobian.fixed_view_mut::<2, 2>(0, VX);
            by_velocity += chord;
            RowPlace { origin: position + travel + shift, direction, jacobian }
        };
        self.sweep.rows.iter().map(place).collect()
    }
}

/// The steady velocity and rate that lead from one pose to the other.
pub(super) fn twist_between(from: &State, to: &State, dt: f64) -> (Vec2, f64) {
    let (step, dt) = (to - from, dt.max(1e-3));
    (
        Rotation2::new(-from[HEADING] - 0.5 * step[HEADING]) * Vec2::from(step.fixed_rows::<2>(X)) / dt,
        step[HEADING] / dt,
    )
}

#[cfg(test)]
pub(super) mod tests {
    use fogline_core::numeric::assert_jacobian;
    use fogline_core::sweep::{Chirp, ChirpMatch, SweepRow};

    use super::*;

    /// A hundred rows, each with an echo a metre deep somewhere from 6 to 30 m.
    pub fn sweep() -> Sweep {
        let row = |k: usize| SweepRow {
            time_s: (k as f64 - 49.5) * 0.0025,
            azimuth: -0.0628 * k as f64,
            chirp: [Chirp::Up, Chirp::Down][k % 2],
            cells: 11 * k..11 * k + 11,
        };
        let cell = |k: usize| {
            (
                18.0 + 12.0 * (0.21 * (k / 11) as f32).sin() + 0.1 * (k % 11) as f32,
                1.0 - 0.18 * ((k % 11) as f32 - 5.0).abs(),
            )
        };
        let (ranges, intensities) = (0..1100).map(cell).unzip();
        let chirp_match = Some(ChirpMatch { step: 1.0, columns: 5, values: vec![0.0; 500] });
        Sweep {
            duration_s: 0.25,
            azimuth_step: 0.0628,
            cell_m: 0.1,
            doppler_beta: 0.05,
            rows: (0..100).map(row).collect(),
            ranges,
            intensities,
            chirp_match,
        }
    }

    pub fn state() -> State {
        State::from([300.0, -40.0, 0.8, 9.0, -1.0, 0.4, 0.02, 0.1, 1.0, -0.3])
    }

    #[test]
    fn row_jacobians_match_finite_differences() {
        let gyro = Gyro {
            turn: 0.0,
            turn_variance: 0.0,
            track: vec![-0.06, 0.0, 0.04],
            rate: 0.0,
            rate_variance: 0.0,
            up_imu: Vec3::z(),
        };
        let sweep = sweep();
        for (gyro, row) in [(None, 3), (Some(&gyro), 88)] {
            let motion = SweepMotion::new(&sweep, gyro, &state());
            assert_jacobian(&motion.rows(&state())[row].jacobian, |step| {
                let place = motion.rows(&(state() + step))[row];
                place.origin.push(place.direction.y.atan2(place.direction.x))
            });
        }
    }

    #[test]
    fn an_approaching_target_is_further_than_an_up_chirp_shows_it() {
        let mut sweep = sweep();
        sweep.rows.iter_mut().for_each(|row| (row.time_s, row.azimuth) = (0.0, 0.0));
        let forward = State::from([0.0, 0.0, 0.0, 10.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        let rows = SweepMotion::new(&sweep, None, &forward).rows(&forward);
        assert_eq!([rows[0].at(20.0).x, rows[1].at(20.0).x], [20.5, 19.5]);
    }
}
