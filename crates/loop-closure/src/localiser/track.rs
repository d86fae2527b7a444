//! One belief about where the vehicle is in the map: a Kalman filter that odometry moves and fixes correct.

use fogline_core::keyframe::{Keyframe, Placement};
use fogline_core::{Mat6, Pose, Vec6, lie};

use super::atlas::Fix;

/// What odometry may be off by beyond its own covariance, for each root of a metre driven: m, and rad.
const DRIFT: Vec6 = Vec6::new(0.03, 0.03, 0.03, 1e-3, 1e-3, 1e-3);
/// Where the odometry was broken off and goes on.
const BREAK_SIGMAS: Vec6 = Vec6::new(10.0, 10.0, 1.0, 0.05, 0.05, 0.5);
/// A fix agrees if it is within this χ² in x, y and heading, with this much more room in cells and in rad.
const GATE: f64 = 16.0;
const SLACK: (f64, f64) = (1.0, 0.005);
/// A fix adds its merit less the first to the evidence, and a keyframe without one takes the second away.
const EVIDENCE: (f64, f64) = (0.6, 0.5);

pub(super) struct Track {
    pub map_from_odom: Pose,
    /// Of the base frame at the latest keyframe, in that frame.
    pub covariance: Mat6,
    pub evidence: f64,
    pub fixes: u32,
    pub is_proven: bool,
    /// Keyframes since the last fix.
    pub misses: u32,
}

fn variances(sigmas: &Vec6) -> Mat6 {
    Mat6::from_diagonal(&sigmas.component_mul(sigmas))
}

impl Track {
    pub fn new(map_from_base: &Pose, odom_from_base: &Pose, covariance: Mat6) -> Self {
        Self {
            map_from_odom: map_from_base * odom_from_base.inverse(),
            covariance,
            evidence: 0.0,
            fixes: 0,
            is_proven: false,
            misses: 0,
        }
    }

    pub fn of(fix: &Fix, keyframe: &Keyframe) -> Self {
        let own = Self::new(&fix.map_from_base, &keyframe.odom_from_base, fix.covariance);
        Self { evidence: fix.merit - EVIDENCE.0, fixes: 1, ..own }
    }

    pub fn pose_of(&self, keyframe: &Keyframe) -> Pose {
        self.map_from_odom * keyframe.odom_from_base
    }

    /// Three standard deviations of the position.
    pub fn radius_m(&self) -> f64 {
        3.0 * (self.covariance.m11 + self.covariance.m22).sqrt()
    }

    pub fn predict(&mut self, from: &Keyframe, to: &Keyframe) {
        self.misses += 1;
        if from.id.drive != to.id.drive {
            if to.starts_odom_frame() {
                self.map_from_odom *= lie::flattened(&from.odom_from_base);
            }
            (self.covariance, self.is_proven) = (self.covariance + variances(&BREAK_SIGMAS), false);
            return;
        }
        let carry = lie::adjoint(&(to.odom_from_base.inverse() * from.odom_from_base));
        let drift = variances(&DRIFT) * (to.distance_m - from.distance_m).abs();
        self.covariance = carry * self.covariance * carry.transpose() + to.step_covariance + drift;
    }

    fn surprise(&self, fix: &Fix, keyframe: &Keyframe) -> Vec6 {
        let between = self.pose_of(keyframe).inverse() * fix.map_from_base;
        Vec6::from_iterator(between.translation.vector.iter().chain(&lie::log(&between.rotation)).copied())
    }

    pub fn agrees(&self, fix: &Fix, keyframe: &Keyframe) -> bool {
        // Height and tilt are measured too coarsely to tell one place from another.
        let slack =
            Vec6::new(SLACK.0 * keyframe.scale.cell_m, SLACK.0 * keyframe.scale.cell_m, 10.0, 0.3, 0.3, SLACK.1);
        let (surprise, spread) = (self.surprise(fix, keyframe), self.covariance + fix.covariance + variances(&slack));
        spread.cholesky().is_some_and(|factor| surprise.dot(&factor.solve(&surprise)) < GATE)
    }

    /// Takes the fix if it agrees, and is the first for this keyframe.
    pub fn correct(&mut self, fix: &Fix, keyframe: &Keyframe) {
        let Some(spread) = (self.covariance + fix.covariance).cholesky() else { return };
        // Any straight road would confirm a belief that has yet to prove itself.
        if self.misses == 0 || !(fix.is_distinct || self.is_proven) || !self.agrees(fix, keyframe) {
            return;
        }
        let (gain, surprise) = (spread.solve(&self.covariance).transpose(), self.surprise(fix, keyframe));
        let step = gain * surprise;
        let corrected = self.pose_of(keyframe) * lie::pose(step.xyz(), lie::exp(&step.fixed_rows::<3>(3).into()));
        self.map_from_odom = corrected * keyframe.odom_from_base.inverse();
        self.map_from_odom.rotation.renormalize();
        self.covariance = (self.covariance - gain * self.covariance).symmetric_part();
        (self.evidence, self.fixes, self.misses) = (self.evidence + fix.merit - EVIDENCE.0, self.fixes + 1, 0);
    }

    /// After a keyframe's fixes.
    pub fn weigh_miss(&mut self) {
        self.evidence -= if self.misses > 0 { EVIDENCE.1 } else { 0.0 };
    }

    pub fn placement(&self, keyframe: Option<&Keyframe>) -> Placement {
        let rotation = keyframe.map_or(self.map_from_odom, |own| self.pose_of(own)).rotation;
        Placement { map_from_odom: self.map_from_odom, covariance: lie::turned_covariance(&rotation, &self.covariance) }
    }
}
