//! The sliding-window estimator. A state is x, y, heading, vx, vy and the rate, at a sweep's middle, in the frame of the
//! window's first sweep. Matches join each sweep to that one, and a prior of white noise on acceleration joins neighbours.

use fogline_core::lie::left_of;
use fogline_core::sweep::Vec2;
use fogline_core::{Mat6, Vec3, Vec6};
use nalgebra::{DMatrix, DVector, Isometry2, Matrix2, Matrix2x6, Rotation2, SMatrix, SVector};

/// √Qc: m/s/√s along both axes, and rad/s/√s.
const AGILITY: Vec3 = Vec3::new(1.0, 1.0, 0.25);
/// Geman and McClure's scale, as a squared Mahalanobis distance.
const ROBUST_SCALE: f64 = 16.0;
const ITERATIONS: usize = 8;
/// The information that holds the first pose.
const LOCK: f64 = 1e12;

/// A place in a picture as it was measured.
#[derive(Clone, Copy, Debug)]
pub struct Echo {
    pub place_radar: Vec2,
    /// Since the sweep's middle.
    pub time_s: f64,
    pub doppler_beta: f64,
}

impl Echo {
    /// Where its target is, and the Jacobian by the state: p + R(θ + ω t) (z + β d d·v) + R(θ + ½ ω t) v t.
    pub fn placed(&self, state: &Vec6) -> (Vec2, Matrix2x6<f64>) {
        let (velocity, time) = (Vec2::new(state[3], state[4]), self.time_s);
        let direction = self.place_radar / self.place_radar.norm().max(1e-6);
        let [turned, halfway] = [1.0, 0.5].map(|share| Rotation2::new(state[2] + share * state[5] * time).into_inner());
        let shift = direction * direction.transpose() * self.doppler_beta;
        let (ray, travel) = (turned * (self.place_radar + shift * velocity), halfway * velocity * time);
        let mut jacobian = Matrix2x6::identity();
        jacobian.set_column(2, &left_of(&(ray + travel)));
        jacobian.fixed_columns_mut::<2>(3).copy_from(&(turned * shift + halfway * time));
        jacobian.set_column(5, &(left_of(&(ray + travel * 0.5)) * time));
        (state.xy() + ray + travel, jacobian)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Match {
    pub own: Echo,
    pub reference: Echo,
    /// In the own radar's frame, m⁻².
    pub weight: Matrix2<f64>,
}

impl Match {
    /// In the own radar's frame, and its Jacobian by the reference's state and then the own.
    pub fn error(&self, reference: &Vec6, own: &Vec6) -> (Vec2, SMatrix<f64, 2, 12>) {
        let ((here, by_own), (there, by_reference)) = (self.own.placed(own), self.reference.placed(reference));
        let back = Rotation2::new(-own[2]).into_inner();
        let (error, mut jacobian) = (back * (here - there), SMatrix::<f64, 2, 12>::zeros());
        jacobian.fixed_columns_mut::<6>(0).copy_from(&(-back * by_reference));
        jacobian.fixed_columns_mut::<6>(6).copy_from(&(back * by_own));
        jacobian.set_column(8, &(jacobian.column(8) - left_of(&error)));
        (error, jacobian)
    }
}

/// The step between two states less what the first one's twist explains, then the change of twist; and its Jacobian.
fn prior_error(from: &Vec6, to: &Vec6, dt: f64) -> (Vec6, SMatrix<f64, 6, 12>) {
    let (change, back) = (to - from, Rotation2::new(-0.5 * (from[2] + to[2])).into_inner());
    let (chord, mut error) = (back * change.xy(), change);
    error.fixed_rows_mut::<3>(0).copy_from(&(chord.push(change[2]) - from.fixed_rows::<3>(3) * dt));
    let mut jacobian = SMatrix::<f64, 6, 12>::zeros();
    for (first, sign) in [(0, -1.0), (6, 1.0)] {
        jacobian.fixed_columns_mut::<6>(first).fill_diagonal(sign);
        jacobian.fixed_view_mut::<2, 2>(0, first).copy_from(&(back * sign));
        jacobian.fixed_view_mut::<2, 1>(0, first + 2).copy_from(&(left_of(&chord) * -0.5));
    }
    jacobian.fixed_view_mut::<3, 3>(0, 3).fill_diagonal(-dt);
    (error, jacobian)
}

fn prior_information(dt: f64) -> Mat6 {
    let in_time = Matrix2::new(12.0 / dt.powi(3), -6.0 / dt.powi(2), -6.0 / dt.powi(2), 4.0 / dt);
    in_time.kronecker(&nalgebra::Matrix3::from_diagonal(&AGILITY.map(|own| own.powi(-2))))
}

/// One sweep of a window. The first has no matches.
pub struct Node {
    pub time_s: f64,
    pub state: Vec6,
    pub matches: Vec<Match>,
}

impl Node {
    pub fn new(time_s: f64, pose: &Isometry2<f64>, matches: Vec<Match>) -> Self {
        Self { time_s, state: pose.translation.vector.push(pose.rotation.angle()).fixed_resize(0.0), matches }
    }

    pub fn pose(&self) -> Isometry2<f64> {
        Isometry2::new(self.state.xy(), self.state[2])
    }
}

struct Equations {
    information: DMatrix<f64>,
    pull: DVector<f64>,
}

impl Equations {
    fn add<const N: usize>(
        &mut self,
        nodes: [usize; 2],
        (error, jacobian): (SVector<f64, N>, SMatrix<f64, N, 12>),
        weight: SMatrix<f64, N, N>,
    ) {
        let weighted = jacobian.transpose() * weight;
        let (information, pull) = (weighted * jacobian, -weighted * error);
        let place = |index: usize| 6 * nodes[index / 6] + index % 6;
        for row in 0..12 {
            self.pull[place(row)] += pull[row];
            (0..12).for_each(|column| self.information[(place(row), place(column))] += information[(row, column)]);
        }
    }

    fn of(nodes: &[Node]) -> Self {
        let size = 6 * nodes.len();
        let mut own = Self { information: DMatrix::zeros(size, size), pull: DVector::zeros(size) };
        own.information.fixed_view_mut::<3, 3>(0, 0).fill_diagonal(LOCK);
        for (index, node) in nodes.iter().enumerate().skip(1) {
            let (before, dt) = (&nodes[index - 1].state, (node.time_s - nodes[index - 1].time_s).max(1e-3));
            own.add([index - 1, index], prior_error(before, &node.state, dt), prior_information(dt));
            for one in &node.matches {
                let (error, jacobian) = one.error(&nodes[0].state, &node.state);
                let robust = (1.0 + error.dot(&(one.weight * error)) / ROBUST_SCALE).powi(-2);
                own.add([0, index], (error, jacobian), one.weight * robust);
            }
        }
        own
    }
}

/// Gauss-Newton from the nodes' poses, and the twists that those imply. Returns each state's covariance.
pub fn solve(nodes: &mut [Node]) -> Option<Vec<Mat6>> {
    for index in 0..nodes.len() {
        let (from, to) = (&nodes[index.saturating_sub(1)], &nodes[(index + 1).min(nodes.len() - 1)]);
        let twist = prior_error(&from.state, &to.state, 0.0).0.xyz() / (to.time_s - from.time_s).max(1e-3);
        nodes[index].state.fixed_rows_mut::<3>(3).copy_from(&twist);
    }
    for _ in 0..ITERATIONS {
        let Equations { information, pull } = Equations::of(nodes);
        let step = information.cholesky()?.solve(&pull);
        nodes.iter_mut().enumerate().for_each(|(index, node)| node.state += step.fixed_rows::<6>(6 * index));
    }
    let covariance = Equations::of(nodes).information.cholesky()?.inverse();
    let block = |index: usize| covariance.fixed_view::<6, 6>(6 * index, 6 * index).into();
    covariance.iter().all(|value| value.is_finite()).then(|| (0..nodes.len()).map(block).collect())
}

#[cfg(test)]
mod tests {
    use fogline_core::numeric::assert_jacobian;
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;
    use crate::layers::Random;

    fn echo(place_radar: Vec2) -> Echo {
        Echo { place_radar, time_s: 0.04 * place_radar.y.atan2(place_radar.x), doppler_beta: 0.05 }
    }

    #[test]
    fn jacobians_match_finite_differences() {
        let (from, to) = (Vec6::new(0.1, -0.2, 0.1, 9.0, 0.4, 0.3), Vec6::new(2.5, 0.3, 0.25, 10.0, -0.3, 0.5));
        let moved = |step: &SVector<f64, 12>| [from + step.fixed_rows::<6>(0), to + step.fixed_rows::<6>(6)];
        assert_jacobian(&prior_error(&from, &to, 0.25).1, |step| prior_error(&moved(step)[0], &moved(step)[1], 0.25).0);
        let [own, reference] = [Vec2::new(-20.0, 9.0), Vec2::new(-18.0, 5.0)].map(echo);
        let one = Match { own, reference, weight: Matrix2::identity() };
        assert_jacobian(&one.error(&from, &to).1, |step| one.error(&moved(step)[0], &moved(step)[1]).0);
    }

    #[test]
    fn it_finds_a_turn_through_distortion_and_outliers_with_an_honest_covariance() {
        let (mut random, runs) = (Random::seed_from_u64(1), 200);
        let state = |time: f64| {
            Vec6::new(25.0 * (0.4 * time).sin(), 25.0 * (1.0 - (0.4 * time).cos()), 0.4 * time, 10.0, 0.0, 0.4)
        };
        let seen = |target: Vec2, state: Vec6| {
            let back = Rotation2::new(-state[2]);
            let closer =
                |own: Echo, _| Echo { place_radar: own.place_radar + back * (target - own.placed(&state).0), ..own };
            (0..12).fold(echo(back * (target - state.xy())), closer)
        };
        let mut nees = 0.0;
        for _ in 0..runs {
            let mut node = |time: f64| {
                let mut one = |index: usize| {
                    let target = Vec2::from_fn(|_, _| random.random_range(-50.0..50.0));
                    let (mut own, sigma) =
                        (seen(target, state(time)), if index.is_multiple_of(10) { 5.0 } else { 0.2 });
                    own.place_radar += Vec2::from_fn(|_, _| sigma * random.sample::<f64, _>(StandardNormal));
                    Match { own, reference: seen(target, state(0.0)), weight: Matrix2::identity() * 25.0 }
                };
                let guess = Isometry2::new(state(time).xy() * 0.97, 0.39 * time);
                Node::new(time, &guess, (0..if time > 0.0 { 60 } else { 0 }).map(&mut one).collect())
            };
            let mut nodes = [0.0, 0.25, 0.5, 0.75].map(&mut node);
            let covariance = solve(&mut nodes).unwrap()[3];
            let error = (nodes[3].state - state(0.75)).xyz();
            nees +=
                error.dot(&(covariance.fixed_view::<3, 3>(0, 0).try_inverse().unwrap() * error)) / (3 * runs) as f64;
        }
        assert!((0.6..1.4).contains(&nees), "{nees}");
    }
}
